//! What stands for a link in a result: `{"columns", "row_count", "rows", "url"}`.

use crate::json::members_of;

/// What a caller is told of a link, with each member as JSON.
pub struct Summary<'a> {
    pub columns: &'a str,
    pub row_count: &'a str,
    pub rows: &'a str,
    pub url: &'a str,
}

impl<'a> Summary<'a> {
    const START: &'static str = r#"{"columns":["#;

    /// The summary that compact `json` begins with, if it does.
    pub fn at_start_of(json: &'a str) -> Option<Self> {
        let mut members = members_of(json.starts_with(Self::START).then_some(json)?);
        let mut next = |name: &str| members.next().filter(|(key, _)| *key == name).map(|(_, value)| value);
        let summary = Self {
            columns: next(r#""columns""#)?,
            row_count: next(r#""row_count""#)?,
            rows: next(r#""rows""#).filter(|rows| rows.starts_with('['))?,
            url: next(r#""url""#).filter(|url| url.contains(super::FILENAME))?,
        };
        members.next().is_none().then_some(summary)
    }

    /// Finds every summary in compact JSON. Inside a string the quotes are escaped, so only an object can begin as a
    /// summary does.
    pub fn all_in(json: &'a str) -> impl Iterator<Item = Self> {
        memchr::memmem::find_iter(json.as_bytes(), Self::START).filter_map(|at| Self::at_start_of(&json[at..]))
    }

    pub fn to_json(&self) -> String {
        let Self { columns, row_count, rows, url } = self;
        format!(r#"{{"columns":{columns},"row_count":{row_count},"rows":{rows},"url":{url}}}"#)
    }
}
