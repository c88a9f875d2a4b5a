//! The cells of a column that is to be typed.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use jiter::{Jiter, JiterError, Peek};

pub enum Source {
    /// Of a type that `is_read_directly`.
    Array(ArrayRef),
    /// The text of a JSON array. Any other column can be written as one.
    Json(Vec<u8>),
    /// The table has this many rows, and lacks the column.
    Absent(usize),
}

pub enum Value<'a> {
    Null,
    Flag(bool),
    Integer(i64),
    Float(f64),
    /// A JSON number, with every digit that it was written with.
    Digits(Cow<'a, str>),
    Text(Cow<'a, str>),
    Nested,
}

pub fn is_read_directly(array: &ArrayRef) -> bool {
    matches!(array.data_type(), DataType::Boolean | DataType::Int64 | DataType::Float64 | DataType::LargeUtf8)
}

impl Value<'_> {
    pub fn of_json(json: &serde_json::Value) -> Value<'_> {
        match json {
            serde_json::Value::Null => Value::Null,
            serde_json::Value::Bool(flag) => Value::Flag(*flag),
            serde_json::Value::Number(number) => Value::Digits(number.as_str().into()),
            serde_json::Value::String(text) => Value::Text(text.into()),
            _ => Value::Nested,
        }
    }
}

impl Source {
    pub(super) fn values(&self) -> Result<Vec<Value<'_>>, String> {
        fn each<'a, T>(cells: impl Iterator<Item = Option<T>>, as_value: impl Fn(T) -> Value<'a>) -> Vec<Value<'a>> {
            cells.map(|cell| cell.map_or(Value::Null, &as_value)).collect()
        }
        Ok(match self {
            Self::Absent(height) => (0..*height).map(|_| Value::Null).collect(),
            Self::Json(json) => values_in(json).map_err(|error| error.to_string())?,
            Self::Array(array) => match array.data_type() {
                DataType::Boolean => each(array.as_boolean().iter(), Value::Flag),
                DataType::Int64 => each(array.as_primitive::<Int64Type>().iter(), Value::Integer),
                DataType::Float64 => {
                    let floats = array.as_primitive::<Float64Type>().iter();
                    each(floats.map(|float| float.filter(|float| !float.is_nan())), Value::Float)
                }
                _ => {
                    // Another library's column may claim to be UTF-8, and not be.
                    array.to_data().validate_full().map_err(|error| error.to_string())?;
                    each(array.as_string::<i64>().iter(), |text| Value::Text(text.into()))
                }
            },
        })
    }
}

fn values_in(json: &[u8]) -> Result<Vec<Value<'_>>, JiterError> {
    let mut reader = Jiter::new(json);
    let mut values = Vec::new();
    let mut item = reader.next_array()?;
    while let Some(peek) = item {
        let start = reader.current_index();
        values.push(match peek {
            Peek::String => Value::Text(reader.known_str()?.to_owned().into()),
            _ => {
                reader.known_skip(peek)?;
                match peek {
                    Peek::Null => Value::Null,
                    Peek::True | Peek::False => Value::Flag(peek == Peek::True),
                    Peek::Array | Peek::Object => Value::Nested,
                    _ => Value::Digits(String::from_utf8_lossy(&json[start..reader.current_index()])),
                }
            }
        });
        item = reader.array_step()?;
    }
    Ok(values)
}
