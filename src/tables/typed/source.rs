//! The cells of a column that is to be typed.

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

#[derive(Clone, Copy)]
pub enum Value<'a> {
    Null,
    Flag(bool),
    Integer(i64),
    Float(f64),
    /// A JSON number, with every digit that it was written with.
    Digits(&'a str),
    Text(&'a str),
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
            serde_json::Value::Number(number) => Value::Digits(number.as_str()),
            serde_json::Value::String(text) => Value::Text(text),
            _ => Value::Nested,
        }
    }
}

impl Source {
    /// Gives `visit` each cell in turn, so that a column is never held a second time as values.
    pub(super) fn each(&self, mut visit: impl FnMut(Value)) -> Result<(), String> {
        match self {
            Self::Absent(height) => (0..*height).for_each(|_| visit(Value::Null)),
            Self::Json(json) => each_in(json, visit).map_err(|error| error.to_string())?,
            Self::Array(array) => match array.data_type() {
                DataType::Boolean => {
                    array.as_boolean().iter().for_each(|flag| visit(flag.map_or(Value::Null, Value::Flag)));
                }
                DataType::Int64 => {
                    let integers = array.as_primitive::<Int64Type>().iter();
                    integers.for_each(|integer| visit(integer.map_or(Value::Null, Value::Integer)));
                }
                DataType::Float64 => {
                    let floats = array.as_primitive::<Float64Type>().iter();
                    let floats = floats.map(|float| float.filter(|float| !float.is_nan()));
                    floats.for_each(|float| visit(float.map_or(Value::Null, Value::Float)));
                }
                _ => {
                    // Another library's column may claim to be UTF-8, and not be.
                    array.to_data().validate_full().map_err(|error| error.to_string())?;
                    array.as_string::<i64>().iter().for_each(|text| visit(text.map_or(Value::Null, Value::Text)));
                }
            },
        }
        Ok(())
    }
}

fn each_in(json: &[u8], mut visit: impl FnMut(Value)) -> Result<(), JiterError> {
    let mut reader = Jiter::new(json);
    let mut item = reader.next_array()?;
    while let Some(peek) = item {
        let start = reader.current_index();
        visit(match peek {
            Peek::String => Value::Text(reader.known_str()?),
            _ => {
                reader.known_skip(peek)?;
                match peek {
                    Peek::Null => Value::Null,
                    Peek::True | Peek::False => Value::Flag(peek == Peek::True),
                    Peek::Array | Peek::Object => Value::Nested,
                    _ => Value::Digits(str::from_utf8(&json[start..reader.current_index()]).unwrap_or_default()),
                }
            }
        });
        item = reader.array_step()?;
    }
    Ok(())
}
