//! The table reader, as Python calls it.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::serializer::rows_of;
use crate::tables::{self, Options, Reading};

pyo3::create_exception!(_core, Unreadable, PyValueError, "The message goes on from the file's name.");

#[pyfunction]
pub fn read_table<'py>(content: &Bound<'py, PyBytes>, options: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    let py = content.py();
    let options: Options = pythonize::depythonize(options)?;
    let bytes = content.as_bytes();
    let reading = py.detach(|| tables::read(bytes, &options)).map_err(|refusal| Unreadable::new_err(refusal.0))?;
    let as_bytes = |unpacked: &[u8]| if std::ptr::eq(unpacked, bytes) { content.clone() } else { PyBytes::new(py, unpacked) };
    let result = PyDict::new(py);
    match reading {
        Reading::Table(table) => {
            result.set_item("found", table.findings.join(", "))?;
            let rows = rows_of(py, table).map_err(|error| Unreadable::new_err(format!("cannot be read: {}", error.value(py))))?;
            result.set_item("rows", rows)?;
        }
        Reading::Columnar { format, content } => {
            result.set_item("found", format)?;
            result.set_item("columnar", as_bytes(&content))?;
        }
        Reading::Undecoded(content) => result.set_item("undecoded", as_bytes(&content))?,
    }
    Ok(result)
}
