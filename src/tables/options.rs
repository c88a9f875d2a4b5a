//! What the author has said about a file. All else is detected.

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct Options {
    pub sheet: Option<Sheet>,
    pub header: Header,
    pub dayfirst: Option<bool>,
    pub decimal: Option<char>,
    pub separator: Option<char>,
    /// The caller knows far more encodings by name, and decodes a file that is not Unicode itself.
    pub has_encoding: bool,
    pub max_bytes: usize,
    pub max_cells: usize,
    /// It settles only what the content cannot.
    pub filename: String,
    /// The columns that are not to be converted, each spelt `loosely`.
    pub text_columns: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            sheet: None,
            header: Header::Detected,
            dayfirst: None,
            decimal: None,
            separator: None,
            has_encoding: false,
            max_bytes: 128 << 20,
            max_cells: 20_000_000,
            filename: String::new(),
            text_columns: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sheet {
    Name(String),
    /// From 0, or from the end if it is negative.
    Index(i64),
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Header {
    Detected,
    Absent,
    /// Counted from 1, in ascending order.
    Rows(Vec<usize>),
}

impl Header {
    /// Nothing above this row matters.
    pub fn first_row(&self) -> usize {
        match self {
            Self::Rows(rows) => rows.first().copied().unwrap_or(1),
            _ => 1,
        }
    }
}
