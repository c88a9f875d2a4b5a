//! The table that reading a file comes to.

use arrow_array::ArrayRef;

use super::cells::Moment;

#[derive(Default)]
pub struct Table {
    pub height: usize,
    pub names: Vec<String>,
    pub columns: Vec<Cells>,
    /// What was detected, each as a few words.
    pub findings: Vec<String>,
    /// What whoever sent the file should know, each as a sentence: rows that were left out, and guesses.
    pub notices: Vec<String>,
    /// The decimal mark that the file's numbers prove.
    pub decimal: Option<char>,
    /// Whether all its cells were text in the file, which then cannot say that one is meant as such.
    pub is_delimited: bool,
    /// That of delimited text.
    pub separator: Option<char>,
    /// Whether a row gave the names. JSON has no such rows to find.
    pub has_header: Option<bool>,
}

pub enum Cells {
    Typed(ArrayRef),
    /// JSON values that no one type holds, as the text of an array.
    Json(Vec<u8>),
    /// A workbook's cells that no one type holds.
    Mixed(Vec<Cell>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Empty,
    Text(String),
    Integer(i64),
    Float(f64),
    Flag(bool),
    Moment(Moment),
    /// In microseconds, as is a duration.
    TimeOfDay(i64),
    Duration(i64),
}

/// Returns a column's name without its case, spaces, `_` and `-`.
pub fn loosely(name: &str) -> String {
    name.chars()
        .filter(|each| !each.is_whitespace() && !matches!(each, '_' | '-'))
        .flat_map(char::to_lowercase)
        .collect()
}
