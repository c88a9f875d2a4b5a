//! A model's field: its type and its constraints.

use serde::Deserialize;
use serde_json::Value as Json;

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    #[default]
    Text,
    Integer,
    Float,
    Flag,
    Decimal,
    Date,
    Datetime,
    Time,
    Duration,
}

/// The constraints have pydantic's names.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Field {
    pub kind: Kind,
    pub is_nullable: bool,
    pub is_strict: bool,
    pub(super) default: Json,
    pub has_offset: Option<bool>,
    pub decimal_places: Option<u32>,
    /// How the column's file spells things, as far as that is known.
    pub dayfirst: Option<bool>,
    pub decimal: Option<char>,
    /// The mark that the file's other numbers show. The column's own come first.
    pub shown_decimal: Option<char>,
    pub is_among_semicolons: bool,
    pub(super) choices: Option<Vec<Json>>,
    pub(super) ge: Json,
    pub(super) gt: Json,
    pub(super) le: Json,
    pub(super) lt: Json,
    pub(super) multiple_of: Json,
    pub(super) min_length: Option<usize>,
    pub(super) max_length: Option<usize>,
    pub(super) pattern: Option<String>,
}
