//! One typed column, on its way in from NumPy or Arrow or on its way out to them.

use std::borrow::Cow;
use std::io::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchReader, ffi, make_array, new_empty_array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow_data::ArrayData;
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use pyo3::IntoPyObjectExt;
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyCapsule, PyList};

use super::capsule::open_stream;
use super::from_objects::from_objects;
use super::memory::{Memory, borrowed};
use super::to_objects::to_objects;
use crate::arrow::cells::{Cells, cells, has_cells, write_list, write_run};
use crate::arrow::{MAX_TRUSTED_CELLS, read, stream_parts, unless_it_panics};

/// In a field's metadata: which of pandas' dtypes the column had, where several have the same Arrow type.
const PANDAS_DTYPE_KEY: &str = "atomemo.pandas";

#[pyclass(frozen, module = "atomemo._core")]
pub struct Column {
    pub(super) field: Field,
    chunks: Vec<ArrayRef>,
    origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// One of our readers chose its type.
    Core,
    /// As `Core`, and only one table is built of it, so NumPy may have its memory and change it.
    CoreForOneTable,
    /// Its buffers may be somebody else's.
    Library,
    /// It was read from Arrow, into memory that nothing else uses, so NumPy may have that memory and change it.
    PrivateMemory,
}

fn invalid(error: impl ToString) -> PyErr {
    PyValueError::new_err(error.to_string())
}

impl Column {
    pub fn new(array: ArrayRef) -> Self {
        Self { field: Field::new("", array.data_type().clone(), true), chunks: vec![array], origin: Origin::Core }
    }

    /// Makes a reader's column that nothing will use but the one table that is built of it.
    pub fn for_one_table(array: ArrayRef) -> Self {
        Self { origin: Origin::CoreForOneTable, ..Self::new(array) }
    }

    pub(super) fn of_field(field: Field, array: ArrayRef, origin: Origin) -> Self {
        Self { field, chunks: vec![array], origin }
    }

    /// Makes a column of Arrow's chunks, or `None` for a type that cannot be written.
    pub(super) fn of_chunks(field: Field, chunks: Vec<ArrayRef>) -> Option<Self> {
        Self { field, chunks, origin: Origin::Library }.if_supported()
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

    /// Returns the cells as a JSON array.
    pub fn to_json(&self) -> Vec<u8> {
        let mut json = Vec::new();
        if let Some(cells) = self.cells() {
            write_list(&mut json, 0..self.len(), |out, rows| write_run(out, rows, &cells));
        }
        json
    }

    fn if_supported(self) -> Option<Self> {
        has_cells(&self.field).then_some(self)
    }

    /// Joins the chunks, if there are several.
    pub(super) fn whole(&self) -> PyResult<ArrayRef> {
        match &self.chunks[..] {
            [] => Ok(new_empty_array(self.field.data_type())),
            [only] => Ok(only.clone()),
            several => {
                let several: Vec<&dyn Array> = several.iter().map(AsRef::as_ref).collect();
                let joined = unless_it_panics(|| arrow_select::concat::concat(&several).ok());
                joined.ok_or_else(|| invalid("a column is too large for its type; cast it to a large one"))
            }
        }
    }

    pub fn chunks(&self) -> &[ArrayRef] {
        &self.chunks
    }

    pub fn only_chunk(&self) -> PyResult<&ArrayRef> {
        if let [chunk] = &self.chunks[..] { Ok(chunk) } else { Err(invalid("the column has several chunks")) }
    }
}

#[pymethods]
impl Column {
    /// Makes a column of a NumPy array's buffer. The values are copied: the GIL is released while they are written, and
    /// another thread may change the array.
    /// With `borrow` they are not, which is for writing them out as the plain bytes that they are.
    #[staticmethod]
    #[pyo3(signature = (dtype, values, missing = None, zone = None, borrow = false))]
    fn from_buffer(
        py: Python,
        dtype: &str,
        values: PyBuffer<u8>,
        missing: Option<PyBuffer<u8>>,
        zone: Option<&str>,
        borrow: bool,
    ) -> PyResult<Option<Self>> {
        let Some(kind) = data_type(dtype, zone) else { return Ok(None) };
        let bytes = borrowed(values)?;
        let bytes = if borrow { bytes } else { Buffer::from(bytes.as_slice()) };
        let len = bytes.len() / kind.primitive_width().unwrap_or(1);
        let missing = missing.map(|missing| missing.to_vec(py)).transpose()?;
        if missing.as_ref().is_some_and(|missing| missing.len() != len) {
            return Err(invalid("the mask differs in length from the values"));
        }
        let nulls = missing.map(|missing| NullBuffer::new(BooleanBuffer::collect_bool(len, |row| missing[row] == 0)));
        let array: ArrayRef = match kind {
            DataType::Boolean => {
                let flags = bytes.as_slice();
                Arc::new(BooleanArray::new(BooleanBuffer::collect_bool(len, |row| flags[row] != 0), nulls))
            }
            _ => {
                let data = ArrayData::builder(kind).len(len).add_buffer(bytes).nulls(nulls).align_buffers(true);
                make_array(data.build().map_err(invalid)?)
            }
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

    /// Makes a categorical column, whose `codes` point into `categories`.
    #[staticmethod]
    fn from_codes(codes: &Self, categories: &Self, is_ordered: bool) -> PyResult<Self> {
        let codes = codes.whole()?.to_data();
        let categories = categories.whole()?.to_data();
        let kind = DataType::Dictionary(codes.data_type().clone().into(), categories.data_type().clone().into());
        let data =
            codes.into_builder().data_type(kind.clone()).child_data(vec![categories]).build().map_err(invalid)?;
        let field = Field::new("", kind, true).with_dict_is_ordered(is_ordered);
        Ok(Self { field, chunks: vec![make_array(data)], origin: Origin::Library })
    }

    #[staticmethod]
    fn from_objects(cells: Vec<Bound<PyAny>>) -> Option<Self> {
        from_objects(&cells).map(Self::new)
    }

    /// Writes columns from one of our readers as one Arrow stream, for their way to another process.
    #[staticmethod]
    fn pack<'py>(py: Python<'py>, columns: Vec<PyRef<Self>>) -> PyResult<Bound<'py, PyBytes>> {
        let named = columns.iter().enumerate().map(|(place, column)| Ok((place.to_string(), column.whole()?, true)));
        let table = RecordBatch::try_from_iter_with_nullable(named.collect::<PyResult<Vec<_>>>()?).map_err(invalid)?;
        let parts = stream_parts(&table).map_err(invalid)?;
        PyBytes::new_with(py, parts.iter().map(Buffer::len).sum(), |mut packed| {
            Ok(parts.iter().try_for_each(|part| packed.write_all(part))?)
        })
    }

    #[staticmethod]
    fn unpack(packed: &[u8]) -> PyResult<Vec<Self>> {
        let table = read(&Buffer::from(packed), MAX_TRUSTED_CELLS).map_err(invalid)?;
        Ok(table.columns().iter().cloned().map(Self::new).collect())
    }

    fn with_pandas_dtype(&self, dtype: &str) -> Self {
        let mut field = self.field.clone();
        field.metadata_mut().insert(PANDAS_DTYPE_KEY.to_owned(), dtype.to_owned());
        Self { field, chunks: self.chunks.clone(), origin: self.origin }
    }

    #[getter]
    fn pandas_dtype(&self) -> Option<&str> {
        self.field.metadata().get(PANDAS_DTYPE_KEY).map(|dtype| dtype.as_str())
    }

    #[getter]
    fn dtype(&self) -> Cow<'static, str> {
        let code_of = |unit: &TimeUnit| match unit {
            TimeUnit::Second => "s",
            TimeUnit::Millisecond => "ms",
            TimeUnit::Microsecond => "us",
            TimeUnit::Nanosecond => "ns",
        };
        match self.field.data_type() {
            _ if self.field.extension_type_name().is_some() => "json".into(),
            DataType::Boolean => "bool".into(),
            DataType::Null => "null".into(),
            DataType::Date32 => "date".into(),
            DataType::Date64 => "date64".into(),
            DataType::Timestamp(unit, _) => format!("datetime64[{}]", code_of(unit)).into(),
            DataType::Duration(unit) => format!("timedelta64[{}]", code_of(unit)).into(),
            DataType::Time32(_) | DataType::Time64(_) => "time".into(),
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => "str".into(),
            DataType::Dictionary(..) => "category".into(),
            kind if kind.is_decimal() => "decimal".into(),
            kind if kind.is_numeric() => kind.to_string().to_lowercase().into(),
            _ => "object".into(),
        }
    }

    #[getter]
    fn zone(&self) -> Option<&str> {
        if let DataType::Timestamp(_, zone) = self.field.data_type() { zone.as_deref() } else { None }
    }

    #[getter]
    fn is_ordered(&self) -> bool {
        self.field.dict_is_ordered() == Some(true)
    }

    #[getter]
    fn is_from_core(&self) -> bool {
        matches!(self.origin, Origin::Core | Origin::CoreForOneTable)
    }

    /// Returns whether polars can take the column as it is. polars panics on a decimal of 256 bits, and has types of
    /// its own for an extension and a map.
    #[getter]
    fn suits_polars(&self) -> bool {
        let suits = |field: &Field| {
            let kind = match field.data_type() {
                DataType::Dictionary(_, values) => values,
                kind => kind,
            };
            let is_odd = matches!(kind, DataType::Decimal256(..) | DataType::Map(..) | DataType::Decimal128(_, ..0));
            !is_odd && field.extension_type_name().is_none()
        };
        Schema::new(vec![self.field.clone()]).flattened_fields().into_iter().all(suits)
    }

    fn values<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let array = self.whole()?;
        if let Some(flags) = array.as_boolean_opt() {
            return Ok(as_bytes(py, flags.values(), false)?.into_any());
        }
        let data = array.to_data();
        let width = data.data_type().primitive_width().ok_or_else(|| invalid("the column holds no numbers"))?;
        let values = data.buffers()[0].slice_with_length(data.offset() * width, data.len() * width);
        match self.origin {
            Origin::PrivateMemory | Origin::CoreForOneTable => Memory::writable(values).into_bound_py_any(py),
            Origin::Core | Origin::Library => Ok(PyByteArray::new(py, &values).into_any()),
        }
    }

    fn __len__(&self) -> usize {
        self.len()
    }

    fn missing<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyByteArray>>> {
        let array = self.whole()?;
        // An optional field's column has a mask even if it has no gaps, so that its dtype does not depend on the cells.
        let mask = array.nulls().filter(|nulls| nulls.null_count() > 0 || self.is_from_core());
        mask.map(|nulls| as_bytes(py, nulls.inner(), true)).transpose()
    }

    fn objects<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        PyList::new(py, to_objects(py, &self.field, &self.whole()?)?)
    }

    fn codes_and_categories(&self) -> PyResult<(Self, Self)> {
        let array = self.whole()?;
        let dictionary = array.as_any_dictionary_opt().ok_or_else(|| invalid("the column has no categories"))?;
        // Both are copied when they are taken: other columns may share the categories.
        let part = |array| Self { origin: Origin::Library, ..Self::new(array) };
        Ok((part(make_array(dictionary.keys().to_data())), part(dictionary.values().clone())))
    }

    fn head(&self, rows: usize) -> PyResult<Self> {
        Ok(Self::of_field(self.field.clone(), self.whole()?.slice(0, rows.min(self.len())), self.origin))
    }

    fn in_utc(&self) -> PyResult<Self> {
        let data = self.whole()?.to_data();
        let DataType::Timestamp(unit, _) = *data.data_type() else { return Err(invalid("the column holds no times")) };
        let in_utc = data.into_builder().data_type(DataType::Timestamp(unit, Some("UTC".into()))).build();
        Ok(Self { origin: Origin::Library, ..Self::new(make_array(in_utc.map_err(invalid)?)) })
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_array__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<PyAny>>,
    ) -> PyResult<(Bound<'py, PyCapsule>, Bound<'py, PyCapsule>)> {
        drop(requested_schema); // The interface lets a producer ignore it.
        let schema = ffi::FFI_ArrowSchema::try_from(self.field.clone().with_name("")).map_err(invalid)?;
        let array = ffi::FFI_ArrowArray::new(&self.whole()?.to_data());
        Ok((
            PyCapsule::new_with_value(py, schema, c"arrow_schema")?,
            PyCapsule::new_with_value(py, array, c"arrow_array")?,
        ))
    }
}

/// Returns a byte for each bit, as NumPy has its booleans.
fn as_bytes<'py>(py: Python<'py>, bits: &BooleanBuffer, is_inverted: bool) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, bits.len(), |bytes| {
        for (run, word) in bytes.chunks_mut(64).zip(bits.bit_chunks().iter_padded()) {
            let word = if is_inverted { !word } else { word };
            run.iter_mut().enumerate().for_each(|(place, byte)| *byte = (word >> place) as u8 & 1);
        }
        Ok(())
    })
}

/// Returns Arrow's type for NumPy's code for a dtype, without its byte order.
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
