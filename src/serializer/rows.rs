//! A list of row objects, read into typed columns.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, LargeStringArray};
use arrow_buffer::{NullBufferBuilder, OffsetBuffer};
use indexmap::IndexMap;
use jiter::{Jiter, NumberAny, NumberInt, Peek};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyList;

use super::column::Column;
use super::decode::{DecodeError, Decoded, Decoder, MAX_EXACT_INTEGER};
use super::grid::Rows;
use super::shape::ANY;

/// Rows that all have different keys are small as JSON and quadratic as columns, so cells are bounded by bytes.
const CELLS_FOR_A_BYTE: usize = 4;
const CELLS_ALWAYS_ALLOWED: usize = 1_000_000;
const MAX_CELLS: usize = 50_000_000;
/// From this size on, other threads may have the GIL while the rows are read.
const BYTES_TO_DETACH: usize = 64 << 10;

/// What is decoded for a table that has an item other than an object.
#[pyclass(frozen, get_all, module = "atomemo._core")]
pub struct NotRows {
    index: usize,
}

enum Values {
    Unknown,
    Flags(Vec<bool>),
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Texts {
        ends: Vec<i64>,
        bytes: Vec<u8>,
    },
    /// No one type holds them all without loss; they are read again as Python objects.
    Mixed,
}

struct Builder {
    values: Values,
    present: NullBufferBuilder,
}

type Builders = IndexMap<String, Builder, foldhash::fast::RandomState>;

impl<'py> Decoder<'_, 'py> {
    /// `Rows`, or `NotRows`.
    pub(super) fn table(&mut self, reader: &mut Jiter, json: &[u8]) -> Decoded<Bound<'py, PyAny>> {
        let start = reader.current_index();
        let max_cells = (CELLS_FOR_A_BYTE * (json.len() - start)).clamp(CELLS_ALWAYS_ALLOWED, MAX_CELLS);
        let mut builders = Builders::default();
        let mut read = || read_columns(reader, &mut builders, max_cells);
        let height = match if json.len() >= BYTES_TO_DETACH { self.py.detach(read)? } else { read()? } {
            Ok(height) => height,
            Err(not_rows) => return Ok(not_rows.into_bound_py_any(self.py)?),
        };
        let mut rows = Rows { names: Vec::new(), columns: Vec::new(), height };
        let mut mixed = IndexMap::new();
        for (name, builder) in builders {
            rows.names.push((&name).into_py_any(self.py)?);
            if let Some(array) = builder.finish(height) {
                rows.columns.push(Column::new(array).into_py_any(self.py)?);
                continue;
            }
            let list = PyList::new(self.py, (0..height).map(|_| self.py.None()))?;
            rows.columns.push(list.clone().into_any().unbind());
            mixed.insert(name, list);
        }
        if !mixed.is_empty() {
            self.read_mixed(&json[start..], height, &mixed)?;
        }
        Ok(rows.into_bound_py_any(self.py)?)
    }

    fn read_mixed(&mut self, json: &[u8], height: usize, lists: &IndexMap<String, Bound<'py, PyList>>) -> Decoded<()> {
        let mut reader = Jiter::new(json);
        reader.next_array()?;
        for row in 0..height {
            let mut next_key = reader.next_object()?;
            while let Some(key) = next_key {
                match lists.get(key) {
                    Some(list) => list.set_item(row, self.next(&mut reader, json, ANY)?)?,
                    None => reader.next_skip()?,
                }
                next_key = reader.next_key()?;
            }
            reader.array_step()?;
        }
        Ok(())
    }
}

fn read_columns(reader: &mut Jiter, builders: &mut Builders, max_cells: usize) -> Decoded<Result<usize, NotRows>> {
    let (mut height, mut stray) = (0, None);
    let mut next_row = reader.known_array()?;
    while let Some(peek) = next_row {
        if peek == Peek::Object && stray.is_none() {
            read_row(reader, builders, height, max_cells)?;
        } else {
            stray.get_or_insert(height);
            reader.known_skip(peek)?;
        }
        height += 1;
        if height * builders.len() > max_cells {
            return Err(DecodeError::Limit(format!(
                "would have over {max_cells} cells as a table, nearly all empty; give the rows the same keys"
            )));
        }
        next_row = reader.array_step()?;
    }
    Ok(stray.map_or(Ok(height), |index| Err(NotRows { index })))
}

fn read_row(reader: &mut Jiter, builders: &mut Builders, row: usize, max_cells: usize) -> Decoded<()> {
    let (mut next_key, mut expected) = (reader.known_object()?, 0);
    while let Some(key) = next_key {
        // Rows nearly always repeat the first one's keys in order.
        let index = match builders.get_index(expected) {
            Some((name, _)) if name == key => expected,
            _ => builders.get_index_of(key).unwrap_or_else(|| builders.insert_full(key.into(), Builder::new()).0),
        };
        expected = index + 1;
        if row * builders.len() > max_cells {
            reader.next_skip()?; // The caller refuses the table.
        } else {
            builders[index].read(reader, row)?;
        }
        next_key = reader.next_key()?;
    }
    Ok(())
}

fn is_exact(value: i64) -> bool {
    value.unsigned_abs() <= MAX_EXACT_INTEGER
}

#[inline]
fn put<T: Clone>(values: &mut Vec<T>, row: usize, gap: T, value: T) {
    if values.len() < row {
        values.resize(row, gap);
    }
    values.push(value);
}

impl Builder {
    fn new() -> Self {
        Self { values: Values::Unknown, present: NullBufferBuilder::new(0) }
    }

    fn read(&mut self, reader: &mut Jiter, row: usize) -> Decoded<()> {
        let peek = reader.peek()?;
        if peek == Peek::Null || self.present.len() > row {
            return Ok(reader.known_skip(peek)?);
        }
        if self.present.len() < row {
            self.present.append_n_nulls(row - self.present.len());
        }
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
            _ => {
                self.values = Values::Mixed;
                reader.known_skip(peek)?;
            }
        }
        Ok(())
    }

    fn add_number(&mut self, number: NumberAny, row: usize) {
        match (&mut self.values, number) {
            (Values::Integers(integers), NumberAny::Int(NumberInt::Int(value))) => put(integers, row, 0, value),
            (Values::Floats(floats), NumberAny::Float(value)) => put(floats, row, f64::NAN, value),
            (Values::Floats(floats), NumberAny::Int(NumberInt::Int(value))) if is_exact(value) => {
                put(floats, row, f64::NAN, value as f64);
            }
            (Values::Integers(integers), NumberAny::Float(value)) if integers.iter().copied().all(is_exact) => {
                let as_float =
                    |(row, &value): (usize, &i64)| if self.present.is_valid(row) { value as f64 } else { f64::NAN };
                let mut floats = integers.iter().enumerate().map(as_float).collect();
                put(&mut floats, row, f64::NAN, value);
                self.values = Values::Floats(floats);
            }
            _ => self.values = Values::Mixed,
        }
    }

    fn finish(mut self, height: usize) -> Option<ArrayRef> {
        if self.present.len() < height {
            self.present.append_n_nulls(height - self.present.len());
        }
        let nulls = self.present.finish();
        Some(match self.values {
            Values::Unknown | Values::Mixed => return None,
            Values::Flags(mut flags) => {
                flags.resize(height, false);
                Arc::new(BooleanArray::new(flags.into(), nulls))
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
                Arc::new(LargeStringArray::try_new(OffsetBuffer::new(ends.into()), bytes.into(), nulls).ok()?)
            }
        })
    }
}
