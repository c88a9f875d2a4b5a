//! Bytes that Python and the core share without a copy.

use std::ffi::c_int;

use arrow_buffer::Buffer;
use bytes::Bytes;
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::ffi;
use pyo3::prelude::*;

/// Offers a buffer through Python's buffer protocol.
#[pyclass(frozen, module = "atomemo._core")]
pub struct Memory {
    pub(super) buffer: Buffer,
    is_writable: bool,
}

impl Memory {
    pub(super) fn read_only(buffer: Buffer) -> Self {
        Self { buffer, is_writable: false }
    }

    /// Offers a buffer for writing. The buffer must lie in writable memory, and hold plain values that no other array
    /// depends on.
    pub fn writable(buffer: Buffer) -> Self {
        Self { buffer, is_writable: true }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.buffer
    }
}

#[pymethods]
impl Memory {
    /// Allocates zeros, which cost nothing until they are written to.
    #[new]
    fn new(size: usize) -> PyResult<Self> {
        let map = memmap2::MmapMut::map_anon(size)?;
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage); // It is about to be filled whole, so this saves page faults.
        Ok(Self::writable(Bytes::from_owner(map).into()))
    }

    fn __len__(&self) -> usize {
        self.buffer.len()
    }

    unsafe fn __getbuffer__(this: Bound<Self>, view: *mut ffi::Py_buffer, flags: c_int) -> PyResult<()> {
        let Self { buffer, is_writable } = this.get();
        let start = buffer.as_ptr().cast_mut().cast();
        // SAFETY: `view` comes from Python, and takes a reference to `this`, which keeps the bytes where they are.
        let status = unsafe {
            ffi::PyBuffer_FillInfo(view, this.as_ptr(), start, buffer.len() as _, c_int::from(!is_writable), flags)
        };
        if status == 0 { Ok(()) } else { Err(PyErr::fetch(this.py())) }
    }
}

struct Borrowed(PyBuffer<u8>);

impl AsRef<[u8]> for Borrowed {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the buffer is contiguous and not empty, and its exporter keeps it in place until it is released.
        unsafe { std::slice::from_raw_parts(self.0.buf_ptr().cast(), self.0.len_bytes()) }
    }
}

/// Borrows Python's own bytes. Another thread may change them, so they may be used only as plain values.
pub(super) fn borrowed(bytes: PyBuffer<u8>) -> PyResult<Buffer> {
    if !bytes.is_c_contiguous() {
        return Err(PyValueError::new_err("the buffer is not contiguous"));
    }
    Ok(if bytes.len_bytes() == 0 { Buffer::default() } else { Bytes::from_owner(Borrowed(bytes)).into() })
}
