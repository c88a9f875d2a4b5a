//! The serializer as plain functions.

use pyo3::prelude::*;

use crate::serializer::{self, Encoded, Encoder, SizeLimit};

#[pyfunction]
#[pyo3(signature = (value, convert = None, root = "result", *, max_bytes = None, only_if_light = false))]
pub fn encode<'py>(
    value: &Bound<'py, PyAny>,
    convert: Option<&Bound<'py, PyAny>>,
    root: &str,
    max_bytes: Option<usize>,
    only_if_light: bool,
) -> PyResult<Encoded> {
    let limit = if only_if_light { SizeLimit::Light } else { max_bytes.map_or(SizeLimit::Memory, SizeLimit::Door) };
    let mut encoder = Encoder::new(value.py(), Vec::new(), convert, limit);
    encoder.encode(value, root)?;
    Ok(encoder.into_encoded())
}

#[pyfunction]
pub fn snapshot<'py>(value: &Bound<'py, PyAny>, copier_for: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    serializer::snapshot(value, copier_for)
}

#[pyfunction]
pub fn decode<'py>(py: Python<'py>, json: &str) -> PyResult<Bound<'py, PyAny>> {
    serializer::decode(py, json.as_bytes())
}
