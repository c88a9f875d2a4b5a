//! The serializer as plain functions.

use pyo3::prelude::*;

use crate::serializer::{self, Encoded, Encoder};

#[pyfunction]
#[pyo3(signature = (value, convert = None, root = "result"))]
pub fn encode<'py>(value: &Bound<'py, PyAny>, convert: Option<&Bound<'py, PyAny>>, root: &str) -> PyResult<Encoded> {
    let mut encoder = Encoder::new(Vec::new(), convert, None);
    encoder.encode(value, root)?;
    Ok(encoder.into_encoded(value.py()))
}

#[pyfunction]
pub fn decode<'py>(py: Python<'py>, json: &str) -> PyResult<Bound<'py, PyAny>> {
    serializer::decode(py, json.as_bytes())
}
