//! A whole table in Arrow's form, on its way to or from a link.

use std::path::PathBuf;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_buffer::Buffer;
use arrow_schema::{ArrowError, Field, Schema};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::column::{Column, Origin};
use super::encode::{EncodeError, Encoder, SizeLimit};
use super::from_objects::from_objects;
use super::grid::ColumnTable;
use super::memory::Memory;
use crate::arrow::{self, JsonRows, MAX_TRUSTED_CELLS, Unread, json_column, unless_it_panics};
use crate::json::unquote;

pyo3::create_exception!(_core, DamagedArrow, PyValueError, "The bytes are no sound Arrow. The message says why.");
pyo3::create_exception!(_core, UnusualArrow, DamagedArrow, "They may be sound, but only a library can read them.");

/// A boolean takes one bit, and a null none at all.
const CELLS_FOR_A_BYTE: usize = 8;
const CELLS_ALWAYS_ALLOWED: usize = 20_000_000;

#[pyclass(frozen, module = "atomemo._core")]
pub struct ArrowTable {
    table: RecordBatch,
    origin: Origin,
}

#[derive(FromPyObject)]
enum Content<'py> {
    Memory(Bound<'py, Memory>),
    Bytes(Bound<'py, PyBytes>),
    Path(PathBuf),
}

#[pymethods]
impl ArrowTable {
    /// Converts the columns to Arrow. Raises `EncodeError` for a table that has no Arrow form: its names repeat, or a
    /// cell holds a file.
    #[new]
    fn new<'py>(rows: &Bound<'py, ColumnTable>, convert: &Bound<'py, PyAny>) -> PyResult<Self> {
        let py = rows.py();
        let rows = rows.get();
        let mut encoder = Encoder::new(py, Vec::new(), Some(convert), SizeLimit::Memory);
        let names =
            encoder.distinct_keys(py, &rows.names, "column").map_err(|refusal| refusal.into_error("the table"))?;
        let mut fields = Vec::new();
        let mut arrays = Vec::new();
        for (name, column) in names.iter().zip(&rows.columns) {
            let name = unquote(&String::from_utf8_lossy(name)).unwrap_or_default().into_owned();
            let (field, array) = match column.bind(py).cast::<Column>() {
                Ok(column) => (column.get().field.clone(), column.get().whole()?),
                Err(_) => array_of(&column.extract::<Vec<_>>(py)?, &name, convert)?,
            };
            fields.push(field.with_name(name).with_nullable(true));
            arrays.push(array);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows.height));
        let table = RecordBatch::try_new_with_options(Schema::new(fields).into(), arrays, &options).map_err(failed)?;
        Ok(Self { table, origin: Origin::Library })
    }

    #[staticmethod]
    #[pyo3(signature = (content, *, is_trusted))]
    fn read(py: Python, content: Content, is_trusted: bool) -> PyResult<Self> {
        let buffer = match content {
            Content::Memory(memory) => memory.get().buffer.clone(),
            Content::Bytes(bytes) => Buffer::from(bytes.as_bytes()),
            Content::Path(path) => arrow::mapped(&path)?,
        };
        let max_cells =
            if is_trusted { MAX_TRUSTED_CELLS } else { buffer.len() * CELLS_FOR_A_BYTE + CELLS_ALWAYS_ALLOWED };
        match py.detach(|| arrow::read(&buffer, max_cells)) {
            Ok(table) => Ok(Self { table, origin: Origin::PrivateMemory }),
            Err(Unread::Damaged(cause)) => Err(DamagedArrow::new_err(cause)),
            Err(Unread::Unusual(cause)) => Err(UnusualArrow::new_err(cause)),
        }
    }

    #[getter]
    fn names(&self) -> Vec<&str> {
        self.table.schema_ref().fields().iter().map(|field| field.name().as_str()).collect()
    }

    #[getter]
    fn height(&self) -> usize {
        self.table.num_rows()
    }

    #[getter]
    fn is_ours(&self) -> bool {
        arrow::is_ours(&self.table)
    }

    fn unpacked_bytes(&self, py: Python) -> usize {
        let sizes = self.table.columns().iter().map(|column| arrow::unpacked_bytes(column));
        py.detach(|| sizes.fold(0, usize::saturating_add))
    }

    fn rows(&self, py: Python) -> PyResult<ColumnTable> {
        let names = self.names().into_iter().map(|name| name.into_py_any(py)).collect::<PyResult<_>>()?;
        let fields = self.table.schema_ref().fields().iter();
        let columns = fields.zip(self.table.columns());
        let columns = columns.map(|(field, array)| Column::of_field((**field).clone(), array.clone(), self.origin));
        let columns = columns.map(|column| column.into_py_any(py)).collect::<PyResult<_>>()?;
        Ok(ColumnTable { names, columns, height: self.height() })
    }

    fn first_rows<'py>(&self, py: Python<'py>, max_rows: usize, max_bytes: usize) -> Bound<'py, PyBytes> {
        let head = self.table.slice(0, max_rows.min(self.height()));
        let json = JsonRows::of(&head).map(|rows| rows.first(max_rows, max_bytes));
        PyBytes::new(py, json.as_deref().unwrap_or(b"[]"))
    }

    fn write(&self, py: Python, path: PathBuf) -> PyResult<()> {
        py.detach(|| guarded(|| arrow::write_file(&self.table, &path)))
    }

    fn stream_parts(&self, py: Python) -> PyResult<Vec<Memory>> {
        let parts = py.detach(|| guarded(|| arrow::stream_parts(&self.table)))?;
        Ok(parts.into_iter().map(Memory::read_only).collect())
    }
}

fn guarded<T>(write: impl FnOnce() -> Result<T, ArrowError>) -> PyResult<T> {
    let malformed = || EncodeError::new_err("the table has a malformed Arrow column");
    unless_it_panics(|| Some(write())).ok_or_else(malformed)?.map_err(failed)
}

fn failed(error: ArrowError) -> PyErr {
    match error {
        ArrowError::IoError(_, error) => error.into(),
        other => EncodeError::new_err(format!("the table cannot be written as Arrow: {other}")),
    }
}

/// Makes an Arrow column of Python objects. Cells that no one type holds are kept as JSON text.
fn array_of<'py>(cells: &[Bound<'py, PyAny>], name: &str, convert: &Bound<'py, PyAny>) -> PyResult<(Field, ArrayRef)> {
    if let Some(array) = from_objects(cells) {
        return Ok((Field::new(name, array.data_type().clone(), true), array));
    }
    let mut encoder = Encoder::new(convert.py(), Vec::new(), Some(convert), SizeLimit::Memory);
    let root = format!("a cell of the column {name:?}");
    let mut texts = Vec::new();
    for cell in cells {
        encoder.encode(cell, &root)?;
        texts.push(String::from_utf8(std::mem::take(&mut encoder.out)).unwrap_or_default());
    }
    if !encoder.files.is_empty() {
        return Err(EncodeError::new_err(format!("{root} holds a file")));
    }
    let too_large =
        || EncodeError::new_err(format!("the column {name:?} has over 2 GiB of mixed values; give it a type"));
    json_column(name.into(), texts.iter()).ok_or_else(too_large)
}
