//! Taking an Arrow stream over from a Python object.

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::arrow::unless_it_panics;

pub(super) fn open_stream(table: &Bound<PyAny>) -> PyResult<Option<RecordBatchStreamReader>> {
    let capsule = table.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
    let pointer = capsule.pointer_checked(Some(c"arrow_array_stream"))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: a capsule of this name holds a valid ArrowArrayStream, by Arrow's PyCapsule interface, and the
    // capsule outlives this call. `from_raw` moves the stream out and leaves a released one for its destructor.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr()) };
    Ok(unless_it_panics(|| RecordBatchStreamReader::try_new(stream).ok()))
}
