//! A statement with its values, and the rows that it gives.

use bytes::Bytes;

/// SQL that both databases read, with three marks that each replaces by its own words:
///
/// - `$1` is a value.
/// - `{now}` is the database's clock, in milliseconds since 1970.
/// - `IN [SELECT ...]` takes the selected rows for this transaction, and skips those that another has taken.
#[derive(Clone)]
pub struct Statement {
    pub sql: &'static str,
    pub values: Vec<Value>,
}

/// What a connection is used for.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Write,
}

/// A value in a statement or a row. A null has a type too, because PostgreSQL prepares a statement for the types of its
/// values.
#[derive(Clone, Debug)]
pub enum Value {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Bytes>),
}

/// Gives its columns one after the other. One of another type than was asked for counts as null.
pub struct Row(std::vec::IntoIter<Value>);

impl Statement {
    pub fn new(sql: &'static str, values: impl Into<Vec<Value>>) -> Self {
        Self { sql, values: values.into() }
    }

    pub fn size(&self) -> usize {
        let size_of = |value: &Value| match value {
            Value::Bytes(Some(bytes)) => bytes.len(),
            _ => 0,
        };
        self.values.iter().map(size_of).sum()
    }
}

impl Row {
    pub fn new(values: Vec<Value>) -> Self {
        Self(values.into_iter())
    }

    pub fn optional_integer(&mut self) -> Option<i64> {
        if let Some(Value::Integer(value)) = self.0.next() { value } else { None }
    }

    pub fn optional_text(&mut self) -> Option<String> {
        if let Some(Value::Text(value)) = self.0.next() { value } else { None }
    }

    pub fn optional_bytes(&mut self) -> Option<Bytes> {
        if let Some(Value::Bytes(value)) = self.0.next() { value } else { None }
    }

    pub fn integer(&mut self) -> i64 {
        self.optional_integer().unwrap_or_default()
    }

    pub fn count(&mut self) -> usize {
        usize::try_from(self.integer()).unwrap_or_default()
    }

    pub fn text(&mut self) -> String {
        self.optional_text().unwrap_or_default()
    }

    pub fn bytes(&mut self) -> Bytes {
        self.optional_bytes().unwrap_or_default()
    }
}

impl From<i64> for Value {
    fn from(value: i64) -> Self {
        Self::Integer(Some(value))
    }
}

impl From<usize> for Value {
    fn from(value: usize) -> Self {
        i64::try_from(value).unwrap_or(i64::MAX).into()
    }
}

impl From<bool> for Value {
    fn from(value: bool) -> Self {
        i64::from(value).into()
    }
}

/// Stores a duration as milliseconds, and small enough to be added to a moment.
impl From<std::time::Duration> for Value {
    fn from(value: std::time::Duration) -> Self {
        (value.as_millis().min(1 << 60) as i64).into()
    }
}

impl From<&str> for Value {
    fn from(value: &str) -> Self {
        Some(value).into()
    }
}

impl From<&String> for Value {
    fn from(value: &String) -> Self {
        value.as_str().into()
    }
}

impl From<Option<&str>> for Value {
    fn from(value: Option<&str>) -> Self {
        Self::Text(value.map(str::to_owned))
    }
}

impl From<Bytes> for Value {
    fn from(value: Bytes) -> Self {
        Self::Bytes(Some(value))
    }
}

impl From<Option<Bytes>> for Value {
    fn from(value: Option<Bytes>) -> Self {
        Self::Bytes(value)
    }
}
