//! Typing a table's columns by a model's fields, as Python calls it.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

use super::invalid;
use crate::serializer::{Column, Encoded, decode, to_json};
use crate::tables::Cells;
use crate::tables::typed::{self, Source, Typer};

#[derive(FromPyObject)]
pub enum Piece<'py> {
    Column(Bound<'py, Column>),
    Json(Bound<'py, Encoded>),
    Absent(usize),
}

#[pyclass(module = "atomemo._core")]
pub struct ColumnTyper(Option<Typer>);

const FINISHED: &str = "the column is finished";

#[pymethods]
impl ColumnTyper {
    #[new]
    fn new(field: &Bound<PyAny>, height: usize) -> PyResult<Self> {
        let field = serde_json::from_slice(&to_json(field, "field")?).map_err(invalid)?;
        Ok(Self(Some(Typer::new(field, height).map_err(invalid)?)))
    }

    fn add(&mut self, py: Python, cells: Piece) -> PyResult<()> {
        let typer = self.0.as_mut().ok_or_else(|| invalid(FINISHED))?;
        let source = match cells {
            Piece::Absent(height) => Source::Absent(height),
            Piece::Json(encoded) => Source::Json(encoded.get().json.as_bytes(py).to_vec()),
            Piece::Column(column) => match column.get().chunks() {
                [array] if typed::is_read_directly(array) => Source::Array(array.clone()),
                _ => {
                    let column = column.get();
                    Source::Json(py.detach(|| column.to_json()))
                }
            },
        };
        py.detach(|| typer.add(&source)).map_err(invalid)
    }

    fn finish<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let typer = self.0.take().ok_or_else(|| invalid(FINISHED))?;
        let result = PyDict::new(py);
        match py.detach(|| typer.finish()) {
            Ok(Cells::Typed(array)) => result.set_item("column", Column::new(array))?,
            Ok(Cells::Json(json)) => result.set_item("column", decode(py, &json)?)?,
            Ok(_) => return Err(invalid("the column has no type")),
            Err(faults) => {
                result.set_item("faults", faults.listed)?;
                result.set_item("fault_count", faults.count)?;
                result.set_item("settled_by", faults.settled_by)?;
            }
        }
        Ok(result)
    }
}

#[pyfunction]
pub fn cells_between<'py>(column: &Bound<'py, Column>, start: usize, stop: usize) -> PyResult<Bound<'py, PyList>> {
    let py = column.py();
    let cells = PyList::empty(py);
    let mut first_row = 0;
    for chunk in column.get().chunks() {
        let [from, to] = [start, stop].map(|row| row.saturating_sub(first_row).min(chunk.len()));
        if from < to {
            cells.call_method1("extend", (objects_of(py, chunk.slice(from, to - from))?,))?;
        }
        first_row += chunk.len();
    }
    Ok(cells)
}

/// Returns the cells as JSON has them, but for what JSON would change: bytes and infinities.
fn objects_of(py: Python<'_>, array: ArrayRef) -> PyResult<Bound<'_, PyAny>> {
    let list = match array.data_type() {
        DataType::Float64 => {
            let floats = array.as_primitive::<Float64Type>().iter();
            PyList::new(py, floats.map(|float| float.filter(|float| !float.is_nan())))
        }
        DataType::Binary => PyList::new(py, array.as_binary::<i32>().iter()),
        DataType::LargeBinary => PyList::new(py, array.as_binary::<i64>().iter()),
        DataType::BinaryView => PyList::new(py, array.as_binary_view().iter()),
        _ => return decode(py, &Column::new(array).to_json()),
    };
    list.map(Bound::into_any)
}
