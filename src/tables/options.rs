//! What the author has said about a file. All else is detected.

use serde::Deserialize;

use super::table::loosely;

/// What may follow the dot in a form's field such as `sales.sheet`. The limits are here so that they are refused by name.
pub const READING_OPTIONS: [&str; 9] =
    ["sheet", "header", "dayfirst", "decimal", "encoding", "separator", "footer", "max_bytes", "max_cells"];

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct Options {
    pub sheet: Option<Sheet>,
    pub header: Header,
    pub footer: FooterRule,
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
    pub model: Model,
    /// The table's library has no type for a workbook's column of several kinds, so that becomes text.
    pub needs_one_type: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            sheet: None,
            header: Header::Detected,
            footer: FooterRule::Auto,
            dayfirst: None,
            decimal: None,
            separator: None,
            has_encoding: false,
            max_bytes: 128 << 20,
            max_cells: 20_000_000,
            filename: String::new(),
            text_columns: Vec::new(),
            model: Model::default(),
            needs_one_type: false,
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

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum FooterRule {
    Auto,
    Keep,
}

/// The fields that a row is to have, in their order. Without `Rows` there are none.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Model(Vec<ModelField>);

#[derive(Clone, Debug, Deserialize)]
struct ModelField {
    /// A title that gives the field.
    name: String,
    /// Each spelt `loosely`.
    spellings: Vec<String>,
    is_required: bool,
}

impl Model {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_field(&self, title: &str) -> bool {
        let title = loosely(title);
        self.0.iter().any(|field| field.spellings.contains(&title))
    }

    /// Whether the titles have every required field. One name alone may be a label or a value, unless it is all there is.
    pub fn is_named_by<'a>(&self, titles: impl Iterator<Item = &'a str>) -> bool {
        if self.is_empty() {
            return false;
        }
        let titles: Vec<_> = titles.map(loosely).collect();
        let is_there = |field: &ModelField| field.spellings.iter().any(|spelling| titles.contains(spelling));
        let found = self.0.iter().filter(|field| is_there(field)).count();
        found >= self.0.len().min(2) && self.0.iter().all(|field| !field.is_required || is_there(field))
    }

    /// The names for a table with no header, which has values in the first `filled` of `width` columns. There are none
    /// if it has too many columns or too few, or if the model itself speaks of `column_1`.
    pub fn names_in_order(&self, filled: usize, width: usize) -> Vec<String> {
        let has_all_required = self.0.iter().skip(width).all(|field| !field.is_required);
        let expects_numbers = (1..=width.min(self.0.len())).any(|number| self.has_field(&format!("column_{number}")));
        if filled > self.0.len() || !has_all_required || expects_numbers {
            return Vec::new();
        }
        self.0.iter().take(width).map(|field| field.name.clone()).collect()
    }
}
