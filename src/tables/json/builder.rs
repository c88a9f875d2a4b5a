//! One column of JSON values, typed as it is read.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, NullArray};
use arrow_buffer::{BooleanBuffer, NullBufferBuilder};
use jiter::{Jiter, JiterError, NumberAny, NumberInt, Peek};

use crate::json::fits_a_float;
use crate::tables::cells::{Mark, Number, parse_simple, text_array};
use crate::tables::eight_bytes::{below, equal_to, position};

enum Values {
    Unknown,
    Flags(Vec<bool>),
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Texts {
        ends: Vec<i64>,
        bytes: Vec<u8>,
    },
    /// No one type holds them all without loss; they are read again as text.
    Mixed,
    /// Each value's JSON, and a comma.
    Raw(Vec<u8>),
}

pub struct Builder {
    values: Values,
    present: NullBufferBuilder,
}

#[inline]
fn put<T: Clone>(values: &mut Vec<T>, row: usize, gap: T, value: T) {
    if values.len() < row {
        values.resize(row, gap);
    }
    values.push(value);
}

impl Builder {
    pub fn typed() -> Self {
        Self { values: Values::Unknown, present: NullBufferBuilder::new(0) }
    }

    pub fn raw() -> Self {
        Self { values: Values::Raw(Vec::new()), present: NullBufferBuilder::new(0) }
    }

    pub fn take_json(&mut self, height: usize) -> Vec<u8> {
        self.pad_to(height);
        if let Values::Raw(json) = &mut self.values { std::mem::take(json) } else { Vec::new() }
    }

    #[inline]
    fn pad_to(&mut self, height: usize) {
        let gaps = height.saturating_sub(self.present.len());
        if gaps > 0 {
            self.present.append_n_nulls(gaps);
            if let Values::Raw(json) = &mut self.values {
                json.extend(b"null,".repeat(gaps));
            }
        }
    }

    pub fn read(&mut self, reader: &mut Jiter, row: usize) -> Result<(), JiterError> {
        let peek = reader.peek()?;
        if peek == Peek::Null || self.present.len() > row {
            return reader.known_skip(peek);
        }
        self.pad_to(row);
        self.present.append_non_null();
        if let Values::Unknown = self.values {
            self.values = match peek {
                Peek::True | Peek::False => Values::Flags(Vec::new()),
                Peek::String => Values::Texts { ends: vec![0], bytes: Vec::new() },
                _ => Values::Integers(Vec::new()),
            };
        }
        match (&mut self.values, peek) {
            (Values::Flags(flags), Peek::True | Peek::False) => put(flags, row, false, reader.known_bool(peek)?),
            (Values::Texts { ends, bytes }, Peek::String) => {
                let start = bytes.len() as i64;
                bytes.extend_from_slice(reader.known_str()?.as_bytes());
                put(ends, row + 1, start, bytes.len() as i64);
            }
            (Values::Integers(_) | Values::Floats(_), _) if peek.is_num() => {
                self.add_number(reader.known_number(peek)?, row)
            }
            (Values::Raw(json), _) => {
                let start = reader.current_index();
                reader.known_skip(peek)?;
                json.extend_from_slice(reader.slice_to_current(start));
                json.push(b',');
            }
            _ => {
                self.values = Values::Mixed;
                reader.known_skip(peek)?;
            }
        }
        Ok(())
    }

    /// Reads the value with which `json` starts, and returns its length.
    #[inline]
    pub fn read_start_of(&mut self, json: &[u8], row: usize) -> Result<usize, JiterError> {
        if self.present.len() == row
            && let Some(length) = self.add_plain(json, row)
        {
            self.present.append_non_null();
            return Ok(length);
        }
        let mut reader = Jiter::new(json);
        self.read(&mut reader, row)?;
        Ok(reader.current_index())
    }

    /// Adds a flag, a text with no escape or a number with no exponent, if that is the column's type so far.
    #[inline]
    fn add_plain(&mut self, json: &[u8], row: usize) -> Option<usize> {
        let number = || {
            let length = position(json, |word| equal_to(b',', word) | equal_to(b'}', word))?;
            Some((parse_simple(&json[..length], Mark::Point)?, length))
        };
        match &mut self.values {
            Values::Texts { ends, bytes } => {
                let inside = json.strip_prefix(b"\"")?;
                let special = |word| equal_to(b'"', word) | equal_to(b'\\', word) | below(b' ', word);
                let length = position(inside, special).filter(|end| inside[*end] == b'"')?;
                let start = bytes.len() as i64;
                bytes.extend_from_slice(&inside[..length]);
                put(ends, row + 1, start, bytes.len() as i64);
                Some(length + 2)
            }
            Values::Integers(integers) => {
                let (Number::Integer(value), length) = number()? else { return None };
                put(integers, row, 0, value);
                Some(length)
            }
            Values::Floats(floats) => {
                let (Number::Float(value), length) = number()? else { return None };
                put(floats, row, f64::NAN, value);
                Some(length)
            }
            Values::Flags(flags) => {
                let is_true = json.starts_with(b"true");
                (is_true | json.starts_with(b"false")).then(|| put(flags, row, false, is_true))?;
                Some("false".len() - usize::from(is_true))
            }
            _ => None,
        }
    }

    fn add_number(&mut self, number: NumberAny, row: usize) {
        match (&mut self.values, number) {
            (Values::Integers(integers), NumberAny::Int(NumberInt::Int(value))) => put(integers, row, 0, value),
            (Values::Floats(floats), NumberAny::Float(value)) => put(floats, row, f64::NAN, value),
            (Values::Floats(floats), NumberAny::Int(NumberInt::Int(value))) if fits_a_float(value) => {
                put(floats, row, f64::NAN, value as f64);
            }
            (Values::Integers(integers), NumberAny::Float(value)) if integers.iter().copied().all(fits_a_float) => {
                let as_float =
                    |(row, &value): (usize, &i64)| if self.present.is_valid(row) { value as f64 } else { f64::NAN };
                let mut floats = integers.iter().enumerate().map(as_float).collect();
                put(&mut floats, row, f64::NAN, value);
                self.values = Values::Floats(floats);
            }
            _ => self.values = Values::Mixed,
        }
    }

    /// Returns the column. Returns `None` if no one type holds the values.
    pub fn finish(mut self, height: usize) -> Option<ArrayRef> {
        self.pad_to(height);
        let nulls = self.present.finish();
        Some(match self.values {
            Values::Mixed | Values::Raw(_) => return None,
            Values::Unknown => Arc::new(NullArray::new(height)),
            Values::Flags(mut flags) => {
                flags.resize(height, false);
                Arc::new(BooleanArray::new(BooleanBuffer::collect_bool(height, |row| flags[row]), nulls))
            }
            Values::Integers(mut integers) => {
                integers.resize(height, 0);
                Arc::new(Int64Array::try_new(integers.into(), nulls).ok()?)
            }
            Values::Floats(mut floats) => {
                floats.resize(height, f64::NAN);
                Arc::new(Float64Array::try_new(floats.into(), nulls).ok()?)
            }
            Values::Texts { mut ends, bytes } => {
                ends.resize(height + 1, bytes.len() as i64);
                text_array(ends, bytes, nulls)?
            }
        })
    }
}
