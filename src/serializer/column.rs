//! One typed column, on its way in from NumPy or Arrow or on its way out to them.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatchReader, ffi, make_array};
use arrow_buffer::{BooleanBuffer, MutableBuffer, NullBuffer};
use arrow_data::ArrayData;
use arrow_schema::{DataType, Field, TimeUnit};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyCapsule, PyList};

use super::arrow_cells::{Cells, cells, write_list, write_run};
use super::stream::{open_stream, unless_it_panics};

#[pyclass(frozen, module = "atomemo._core")]
pub struct Column {
    field: Field,
    chunks: Vec<ArrayRef>,
}

fn invalid(error: impl ToString) -> PyErr {
    PyValueError::new_err(error.to_string())
}

impl Column {
    pub fn new(array: ArrayRef) -> Self {
        Self { field: Field::new("", array.data_type().clone(), true), chunks: vec![array] }
    }

    /// `None` for a type that cannot be written.
    pub(super) fn of_chunks(field: Field, chunks: Vec<ArrayRef>) -> Option<Self> {
        Self { field, chunks }.if_supported()
    }

    pub(super) fn len(&self) -> usize {
        self.chunks.iter().map(Array::len).sum()
    }

    pub(super) fn cells(&self) -> Option<Cells<'_>> {
        let mut chunks: Vec<_> = self.chunks.iter().map(|chunk| cells(&self.field, chunk)).collect::<Option<_>>()?;
        if chunks.len() == 1 {
            return chunks.pop();
        }
        let starts = self.chunks.iter().scan(0, |next, chunk| Some(std::mem::replace(next, *next + chunk.len())));
        let starts: Vec<usize> = starts.collect();
        Some(Box::new(move |out, row| {
            let chunk = starts.partition_point(|&start| start <= row) - 1;
            chunks[chunk](out, row - starts[chunk]);
        }))
    }

    /// The cells as a JSON array.
    pub fn to_json(&self) -> Vec<u8> {
        let mut json = Vec::new();
        if let Some(cells) = self.cells() {
            write_list(&mut json, 0..self.len(), |out, rows| write_run(out, rows, &cells));
        }
        json
    }

    fn if_supported(self) -> Option<Self> {
        let is_supported = self.cells().is_some();
        is_supported.then_some(self)
    }

    pub fn only_chunk(&self) -> PyResult<&ArrayRef> {
        if let [chunk] = &self.chunks[..] { Ok(chunk) } else { Err(invalid("the column has several chunks")) }
    }
}

#[pymethods]
impl Column {
    /// The values are copied: the GIL is released while they are written, and another thread may change the array.
    #[staticmethod]
    #[pyo3(signature = (dtype, values, missing = None, zone = None))]
    fn from_buffer(
        py: Python,
        dtype: &str,
        values: PyBuffer<u8>,
        missing: Option<PyBuffer<u8>>,
        zone: Option<&str>,
    ) -> PyResult<Option<Self>> {
        let Some(kind) = data_type(dtype, zone) else { return Ok(None) };
        let mut bytes = MutableBuffer::from_len_zeroed(values.item_count());
        values.copy_to_slice(py, bytes.as_slice_mut())?;
        let len = bytes.len() / kind.primitive_width().unwrap_or(1);
        let missing = missing.map(|missing| missing.to_vec(py)).transpose()?;
        if missing.as_ref().is_some_and(|missing| missing.len() != len) {
            return Err(invalid("the mask differs in length from the values"));
        }
        let nulls = missing.map(|missing| NullBuffer::new(BooleanBuffer::collect_bool(len, |row| missing[row] == 0)));
        let array: ArrayRef = match kind {
            DataType::Boolean => {
                Arc::new(BooleanArray::new(BooleanBuffer::collect_bool(len, |row| bytes[row] != 0), nulls))
            }
            _ => make_array(
                ArrayData::builder(kind).len(len).add_buffer(bytes.into()).nulls(nulls).build().map_err(invalid)?,
            ),
        };
        Ok(Self::new(array).if_supported())
    }

    #[staticmethod]
    fn from_arrow(table: &Bound<PyAny>) -> PyResult<Option<Self>> {
        let Some(reader) = open_stream(table)? else { return Ok(None) };
        Ok(unless_it_panics(|| {
            let field = (**reader.schema().fields().first()?).clone();
            Self::of_chunks(field, reader.map(|batch| batch.ok()?.columns().first().cloned()).collect::<Option<_>>()?)
        }))
    }

    #[getter]
    fn dtype(&self) -> &'static str {
        match self.field.data_type() {
            DataType::Boolean => "bool",
            DataType::Int64 => "int64",
            DataType::Float64 => "float64",
            DataType::Null => "null",
            DataType::Date32 | DataType::Date64 => "date",
            DataType::Timestamp(TimeUnit::Nanosecond, _) => "datetime64[ns]",
            DataType::Timestamp(..) => "datetime64[us]",
            DataType::Duration(_) => "timedelta64[us]",
            DataType::Time64(_) => "time",
            DataType::Decimal128(..) => "decimal",
            _ => "str",
        }
    }

    fn values<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        let array = self.only_chunk()?;
        if let Some(flags) = array.as_boolean_opt() {
            return Ok(PyByteArray::new(py, &flags.values().iter().map(u8::from).collect::<Vec<_>>()));
        }
        let data = array.to_data();
        let width = data.data_type().primitive_width().ok_or_else(|| invalid("the column holds no numbers"))?;
        Ok(PyByteArray::new(py, &data.buffers()[0][data.offset() * width..][..data.len() * width]))
    }

    #[getter]
    fn is_utc(&self) -> bool {
        matches!(self.field.data_type(), DataType::Timestamp(_, Some(_)))
    }

    fn __len__(&self) -> usize {
        self.len()
    }

    fn missing<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyByteArray>>> {
        let as_bytes = |nulls: &NullBuffer| nulls.iter().map(|is_valid| u8::from(!is_valid)).collect::<Vec<_>>();
        Ok(self.only_chunk()?.nulls().map(|nulls| PyByteArray::new(py, &as_bytes(nulls))))
    }

    fn texts<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        let texts = self.only_chunk()?.as_string_opt::<i64>().ok_or_else(|| invalid("the column holds no text"))?;
        PyList::new(py, texts.iter().map(|text| text.map(|text| jiter::cached_py_string(py, text))))
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_array__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<PyAny>>,
    ) -> PyResult<(Bound<'py, PyCapsule>, Bound<'py, PyCapsule>)> {
        drop(requested_schema); // The interface lets a producer ignore it.
        let (array, schema) = ffi::to_ffi(&self.only_chunk()?.to_data()).map_err(invalid)?;
        Ok((
            PyCapsule::new_with_value(py, schema, c"arrow_schema")?,
            PyCapsule::new_with_value(py, array, c"arrow_array")?,
        ))
    }
}

/// From NumPy's code for a dtype, without its byte order.
fn data_type(dtype: &str, zone: Option<&str>) -> Option<DataType> {
    let unit = || match dtype.get(2..)? {
        "[s]" => Some(TimeUnit::Second),
        "[ms]" => Some(TimeUnit::Millisecond),
        "[us]" => Some(TimeUnit::Microsecond),
        "[ns]" => Some(TimeUnit::Nanosecond),
        _ => None,
    };
    Some(match dtype {
        "b1" => DataType::Boolean,
        "i1" => DataType::Int8,
        "i2" => DataType::Int16,
        "i4" => DataType::Int32,
        "i8" => DataType::Int64,
        "u1" => DataType::UInt8,
        "u2" => DataType::UInt16,
        "u4" => DataType::UInt32,
        "u8" => DataType::UInt64,
        "f2" => DataType::Float16,
        "f4" => DataType::Float32,
        "f8" => DataType::Float64,
        "date[ms]" => DataType::Date64,
        _ if dtype.starts_with("M8") => DataType::Timestamp(unit()?, zone.map(Into::into)),
        _ if dtype.starts_with("m8") => DataType::Duration(unit()?),
        _ => return None,
    })
}
