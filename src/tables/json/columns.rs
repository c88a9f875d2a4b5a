//! JSON values, sorted into named columns.

use arrow_array::{Array, ArrayRef, Float64Array, cast::AsArray, new_null_array, types::Int64Type};
use arrow_schema::DataType;
use indexmap::IndexMap;
use jiter::{Jiter, JiterError, Peek};

use super::builder::Builder;
use crate::json::fits_a_float;
use crate::tables::parallel;
use crate::tables::refusal::MAX_COLUMNS;
use crate::tables::table::{Cells, Table};

type ByName<T> = IndexMap<String, T, foldhash::fast::RandomState>;

pub enum RowsError {
    Json(JiterError),
    NotRows { index: usize },
    Shape(String),
    TooManyCells,
}

impl From<JiterError> for RowsError {
    fn from(error: JiterError) -> Self {
        Self::Json(error)
    }
}

impl RowsError {
    /// Moves an error from a slice to the whole text, in which the slice starts at this place.
    pub fn moved_by(mut self, offset: usize) -> Self {
        if let Self::Json(error) = &mut self {
            error.index += offset;
        }
        self
    }
}

/// One stretch of a table's rows.
pub struct Columns {
    builders: ByName<Builder>,
    pub(super) height: usize,
    max_cells: usize,
    /// On the second reading, only the columns that are there already are kept.
    is_closed: bool,
    /// JSON would write some name with an escape.
    has_odd_names: bool,
}

impl Columns {
    pub fn new(max_cells: usize) -> Self {
        Self { builders: ByName::default(), height: 0, max_cells, is_closed: false, has_odd_names: false }
    }

    pub fn width(&self) -> usize {
        self.builders.len()
    }

    pub fn cells(&self) -> usize {
        self.height * self.width()
    }

    /// Reads a list of row objects. The reader is at an array. It is read to its end even if an item is no object.
    pub fn read_rows(&mut self, reader: &mut Jiter) -> Result<(), RowsError> {
        let mut stray = None;
        let mut item = reader.next_array()?;
        while let Some(peek) = item {
            if peek == Peek::Object && stray.is_none() {
                self.read_row(reader)?;
            } else {
                stray.get_or_insert(self.height);
                reader.known_skip(peek)?;
            }
            item = reader.array_step()?;
        }
        stray.map_or(Ok(()), |index| Err(RowsError::NotRows { index }))
    }

    pub fn read_row(&mut self, reader: &mut Jiter) -> Result<(), RowsError> {
        if reader.peek()? != Peek::Object {
            return Err(RowsError::NotRows { index: self.height });
        }
        let row = self.height;
        let mut expected = 0;
        let mut next_key = reader.known_object()?;
        while let Some(key) = next_key {
            // Rows nearly always repeat the first one's keys in order.
            let is_expected = self.builders.get_index(expected).is_some_and(|(name, _)| name == key);
            let column = if is_expected { Some(expected) } else { self.column_named(key) };
            expected = column.map_or(expected, |column| column + 1);
            self.read_cell(column, row, reader)?;
            next_key = reader.next_key()?;
        }
        self.height = row + 1;
        self.check_size()
    }

    /// Reads a line of JSON Lines.
    pub(super) fn read_line(&mut self, line: &[u8]) -> Result<(), RowsError> {
        if !self.has_odd_names && self.read_usual_line(line)? {
            self.height += 1;
            return self.check_size();
        }
        let mut reader = Jiter::new(line);
        self.read_row(&mut reader)?;
        Ok(reader.finish()?)
    }

    /// Reads a line the quick way. Nearly every line has the known keys in their order, which need only be compared. If
    /// this one has not, it returns false. The line can then be read again, since a column passes over a second value
    /// for its last row.
    fn read_usual_line(&mut self, line: &[u8]) -> Result<bool, RowsError> {
        let mut rest = line;
        let mut opening = b'{';
        for (name, builder) in &mut self.builders {
            let Some(value) = after_key(rest, opening, name) else { return Ok(false) };
            let length = builder.read_start_of(value, self.height);
            rest = &value[length.map_err(|error| RowsError::Json(error).moved_by(line.len() - value.len()))?..];
            opening = b',';
        }
        Ok(opening == b',' && rest.trim_ascii_end() == b"}")
    }

    pub(super) fn column_named(&mut self, name: &str) -> Option<usize> {
        let known = self.builders.get_index_of(name);
        self.has_odd_names |= known.is_none() && name.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\');
        known.or_else(|| (!self.is_closed).then(|| self.builders.insert_full(name.into(), Builder::typed()).0))
    }

    /// Adds the reader's next value to a column. A column's rows must come in ascending order.
    #[inline]
    pub(super) fn read_cell(&mut self, column: Option<usize>, row: usize, reader: &mut Jiter) -> Result<(), RowsError> {
        self.height = self.height.max(row + 1);
        self.check_size()?;
        match column {
            Some(column) => Ok(self.builders[column].read(reader, row)?),
            None => Ok(reader.next_skip()?),
        }
    }

    #[inline]
    fn check_size(&self) -> Result<(), RowsError> {
        if self.cells() > self.max_cells || self.width() > MAX_COLUMNS { Err(RowsError::TooManyCells) } else { Ok(()) }
    }
}

/// What follows `opening` and this key, as programs write them: with at most one space before and after.
#[inline]
fn after_key<'a>(text: &'a [u8], opening: u8, name: &str) -> Option<&'a [u8]> {
    let without_space = |text: &'a [u8]| text.strip_prefix(b" ").unwrap_or(text);
    let key = without_space(text.strip_prefix(&[opening])?).strip_prefix(b"\"")?;
    key.strip_prefix(name.as_bytes())?.strip_prefix(b"\":").map(without_space)
}

/// Joins the stretches into a table. `reread` reads the stretch with this index again, for the columns that no one type
/// holds.
pub fn join(
    parts: Vec<Columns>,
    reread: impl Fn(usize, &mut Columns) -> Result<(), RowsError> + Sync,
) -> Result<Table, RowsError> {
    let heights: Vec<_> = parts.iter().map(|part| part.height).collect();
    let height = heights.iter().sum();
    let max_cells = parts.first().map_or(0, |part| part.max_cells);
    let is_large = parts.len() > 1;
    let mut stretches: ByName<Vec<(usize, Builder)>> = ByName::default();
    for (index, part) in parts.into_iter().enumerate() {
        for (name, builder) in part.builders {
            stretches.entry(name).or_default().push((index, builder));
        }
    }
    if stretches.len() * height > max_cells {
        return Err(RowsError::TooManyCells);
    }
    let (names, stretches): (Vec<_>, Vec<_>) = stretches.into_iter().unzip();
    let typed = parallel::map(stretches, is_large, |stretches| as_one_type(stretches, &heights));

    let mixed = || names.iter().zip(&typed).filter(|(_, array)| array.is_none()).map(|(name, _)| name);
    let read_as_text = |index| {
        let builders = mixed().map(|name| (name.clone(), Builder::raw())).collect();
        let mut columns = Columns { builders, height: 0, max_cells, is_closed: true, has_odd_names: true };
        reread(index, &mut columns).map(|()| columns)
    };
    let indices = if mixed().next().is_some() { (0..heights.len()).collect() } else { Vec::new() };
    let mut raw = parallel::map(indices, is_large, read_as_text).into_iter().collect::<Result<Vec<_>, _>>()?;
    let mut as_json = |name: &String| {
        let mut json = vec![b'['];
        for (part, height) in raw.iter_mut().zip(&heights) {
            json.extend(part.builders[name].take_json(*height));
        }
        json.pop_if(|last| *last == b',');
        json.push(b']');
        Cells::Json(json)
    };
    let columns =
        names.iter().zip(typed).map(|(name, array)| array.map_or_else(|| as_json(name), Cells::Typed)).collect();
    Ok(Table { height, names, columns, ..Table::default() })
}

fn as_one_type(stretches: Vec<(usize, Builder)>, heights: &[usize]) -> Option<ArrayRef> {
    let mut arrays: Vec<_> = heights.iter().map(|height| new_null_array(&DataType::Null, *height)).collect();
    for (index, builder) in stretches {
        arrays[index] = builder.finish(heights[index])?;
    }
    if arrays.len() == 1 {
        return arrays.pop();
    }
    let kinds = || arrays.iter().map(|array| array.data_type());
    let kind =
        kinds().find(|kind| kind.is_floating()).or(kinds().find(|kind| !kind.is_null())).unwrap_or(&DataType::Null);
    let converted = |array: &ArrayRef| -> Option<ArrayRef> {
        match (array.data_type(), kind) {
            (own, _) if own == kind => Some(array.clone()),
            (DataType::Null, DataType::Float64) => {
                Some(std::sync::Arc::new(Float64Array::new(vec![f64::NAN; array.len()].into(), array.logical_nulls())))
            }
            (DataType::Null, _) => Some(new_null_array(kind, array.len())),
            (DataType::Int64, DataType::Float64) => {
                let as_float = |value: Option<i64>| {
                    value.map_or(Some(f64::NAN), |value| fits_a_float(value).then_some(value as f64))
                };
                let floats: Vec<_> = array.as_primitive::<Int64Type>().iter().map(as_float).collect::<Option<_>>()?;
                Some(std::sync::Arc::new(Float64Array::new(floats.into(), array.nulls().cloned())))
            }
            _ => None,
        }
    };
    let arrays: Vec<_> = arrays.iter().map(converted).collect::<Option<_>>()?;
    arrow_select::concat::concat(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>()).ok()
}
