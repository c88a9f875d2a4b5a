//! Any table that speaks Arrow's stream interface, read for no longer than its size allows.

use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::SchemaRef;
use parking_lot::Mutex;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::capsule::open_stream;
use super::column::Column;
use super::grid::ColumnTable;
use crate::arrow::unless_it_panics;

#[pyclass(frozen, module = "atomemo._core")]
pub struct Stream {
    schema: SchemaRef,
    reader: Mutex<RecordBatchStreamReader>,
}

#[pymethods]
impl Stream {
    #[new]
    fn new(table: &Bound<PyAny>) -> PyResult<Self> {
        let reader = open_stream(table)?.ok_or_else(|| PyValueError::new_err("its Arrow stream is not one of rows"))?;
        Ok(Self { schema: reader.schema(), reader: Mutex::new(reader) })
    }

    fn read(&self, py: Python, least_rows: usize, max_bytes: usize) -> PyResult<ColumnTable> {
        // Its producer may need the GIL on a thread of its own.
        let batches = py.detach(|| {
            let mut reader = self.reader.lock();
            let mut batches: Vec<RecordBatch> = Vec::new();
            let mut rows = 0;
            let mut bytes = 0;
            while rows < least_rows && bytes <= max_bytes {
                let next = unless_it_panics(|| Some(reader.next())).ok_or("its Arrow stream is malformed")?;
                let Some(batch) = next.transpose().map_err(|error| error.to_string())? else { return Ok(batches) };
                rows += batch.num_rows();
                bytes += batch
                    .columns()
                    .iter()
                    .filter_map(|column| column.to_data().get_slice_memory_size().ok())
                    .sum::<usize>();
                batches.push(batch);
            }
            if rows < least_rows { Err(String::new()) } else { Ok(batches) }
        });
        let batches = batches.map_err(|problem| match problem.is_empty() {
            true => pyo3::exceptions::PyOverflowError::new_err(()),
            false => PyValueError::new_err(problem),
        })?;
        let mut rows = ColumnTable {
            names: Vec::new(),
            columns: Vec::new(),
            height: batches.iter().map(RecordBatch::num_rows).sum(),
        };
        for (index, field) in self.schema.fields().iter().enumerate() {
            let chunks = batches.iter().map(|batch| batch.column(index).clone()).collect();
            let unknown = || {
                PyValueError::new_err(format!(
                    "its column {:?} is of type {}; cast it",
                    field.name(),
                    field.data_type()
                ))
            };
            rows.names.push(field.name().into_py_any(py)?);
            rows.columns.push(Column::of_chunks((**field).clone(), chunks).ok_or_else(unknown)?.into_py_any(py)?);
        }
        Ok(rows)
    }
}
