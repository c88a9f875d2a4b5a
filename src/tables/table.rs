//! What reading a file comes to: a table, or the reason why there is none.

use arrow_array::ArrayRef;

use super::cells::Moment;

pub const MAX_CELLS: usize = 20_000_000;
pub const MAX_COLUMNS: usize = 1_000_000;
pub const FORMATS: &str = "Save it as CSV, TSV, JSON, JSON Lines, Parquet or Excel.";

#[derive(Default)]
pub struct Table {
    pub height: usize,
    pub names: Vec<String>,
    pub columns: Vec<Cells>,
    /// What was detected, each as a few words.
    pub findings: Vec<String>,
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

/// The message goes on from the file's name, and names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unreadable(pub String);

pub type Read<T> = Result<T, Unreadable>;

pub fn refuse<T>(message: impl Into<String>) -> Read<T> {
    Err(Unreadable(message.into()))
}

pub fn check_size(height: usize, width: usize) -> Read<()> {
    if height.saturating_mul(width) > MAX_CELLS {
        return refuse("has over 20,000,000 cells, which is the limit. Split it.");
    }
    if width > MAX_COLUMNS {
        return refuse("has over 1,000,000 columns, which is the limit. Check its line ends, or split it.");
    }
    Ok(())
}

pub fn too_large<T>(max_bytes: usize) -> Read<T> {
    refuse(format!(
        "is too large after decompression, and the limit is {max_bytes} bytes. Split it, or raise max_bytes=."
    ))
}

/// A column's name without its case, spaces, `_` and `-`.
pub fn loosely(name: &str) -> String {
    name.chars()
        .filter(|each| !each.is_whitespace() && !matches!(each, '_' | '-'))
        .flat_map(char::to_lowercase)
        .collect()
}
