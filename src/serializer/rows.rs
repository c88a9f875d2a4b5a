//! Tables from the core's readers, as Python holds them.

use arrow_array::ArrayRef;
use jiter::Jiter;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyList;

use super::column::Column;
use super::decode::{DecodeError, Decoded, Decoder, decode};
use super::grid::ColumnTable;
use crate::tables::json::{Columns, RowsError, join, most_cells};
use crate::tables::{Cell, Cells, Table};

const MAX_CELLS: usize = 50_000_000;
/// From this size on, other threads may have the GIL while the rows are read.
const BYTES_TO_DETACH: usize = 64 << 10;

/// What is decoded for a table that has an item other than an object.
#[pyclass(frozen, get_all, module = "atomemo._core")]
pub struct NotRows {
    index: usize,
}

impl<'py> Decoder<'_, 'py> {
    /// Decodes an array of rows as a `ColumnTable`, or `NotRows`.
    pub(super) fn table(&mut self, reader: &mut Jiter, json: &[u8]) -> Decoded<Bound<'py, PyAny>> {
        let list = &json[reader.current_index()..];
        let max_cells = most_cells(list.len(), MAX_CELLS);
        let mut read = || {
            let mut columns = Columns::new(max_cells);
            columns.read_rows(reader)?;
            join(vec![columns], |_, columns| columns.read_rows(&mut Jiter::new(list)))
        };
        match if json.len() >= BYTES_TO_DETACH { self.py.detach(read) } else { read() } {
            Ok(table) => Ok(rows_of(self.py, table, Column::new)?.into_bound_py_any(self.py)?),
            Err(RowsError::NotRows { index }) => Ok(NotRows { index }.into_bound_py_any(self.py)?),
            Err(RowsError::Json(error)) => Err(error.into()),
            Err(RowsError::TooManyCells | RowsError::Shape(_)) => Err(DecodeError::Limit(format!(
                "would have over {max_cells} cells as a table, nearly all empty; give the rows the same keys"
            ))),
        }
    }
}

pub fn rows_of(py: Python, table: Table, typed: fn(ArrayRef) -> Column) -> PyResult<ColumnTable> {
    let names = table.names.into_iter().map(|name| name.into_py_any(py)).collect::<PyResult<_>>()?;
    let column_of = |cells| match cells {
        Cells::Typed(array) => typed(array).into_py_any(py),
        Cells::Json(json) => decode(py, &json).map(Bound::unbind),
        Cells::Mixed(cells) => {
            let objects = cells.into_iter().map(|cell| object_of(py, cell)).collect::<PyResult<Vec<_>>>()?;
            PyList::new(py, objects)?.into_py_any(py)
        }
    };
    let columns = table.columns.into_iter().map(column_of).collect::<PyResult<_>>()?;
    Ok(ColumnTable { names, columns, height: table.height })
}

fn object_of(py: Python<'_>, cell: Cell) -> PyResult<Bound<'_, PyAny>> {
    let span = |micros: i64| py.import("datetime")?.getattr("timedelta")?.call1((0, 0, micros));
    let since_1970 = |micros| py.import("datetime")?.getattr("datetime")?.call1((1970, 1, 1))?.add(span(micros)?);
    match cell {
        Cell::Empty => Ok(py.None().into_bound(py)),
        Cell::Text(text) => text.into_bound_py_any(py),
        Cell::Integer(value) => value.into_bound_py_any(py),
        Cell::Float(value) => value.into_bound_py_any(py),
        Cell::Flag(flag) => flag.into_bound_py_any(py),
        Cell::Moment(moment) if moment.has_time => since_1970(moment.micros),
        Cell::Moment(moment) => since_1970(moment.micros)?.call_method0("date"),
        Cell::TimeOfDay(micros) => since_1970(micros)?.call_method0("time"),
        Cell::Duration(micros) => span(micros),
    }
}
