//! Reading and writing tables, as Python calls them.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::invalid;
use crate::serializer::{Column, Memory, rows_of};
use crate::tables::write::Writer;
use crate::tables::{self, Options, Reading};

pyo3::create_exception!(_core, Unreadable, PyValueError, "Its arguments are a problem and its remedies.");

fn refused(refusal: tables::Unreadable) -> PyErr {
    let remedies: Vec<_> = refusal.remedies.iter().map(|remedy| (remedy.option, remedy.purpose)).collect();
    Unreadable::new_err((refusal.problem, remedies))
}

#[derive(FromPyObject)]
pub enum Content<'py> {
    Bytes(Bound<'py, PyBytes>),
    Memory(Bound<'py, Memory>),
}

/// Reads a file without the GIL. With `is_for_one_table`, NumPy gets the columns' own memory in place of copies.
#[pyfunction]
#[pyo3(signature = (content, options, count_bytes, *, is_for_one_table))]
pub fn read_table<'py>(
    py: Python<'py>,
    content: Content<'py>,
    options: &Bound<'py, PyAny>,
    count_bytes: Py<PyAny>,
    is_for_one_table: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let options: Options = pythonize::depythonize(options)?;
    let bytes = match &content {
        Content::Bytes(bytes) => bytes.as_bytes(),
        Content::Memory(memory) => memory.get().as_bytes(),
    };
    let mut raised = None;
    let mut count = |size: usize| {
        raised = Python::try_attach(|py| count_bytes.call1(py, (size,)).err()).flatten();
        if raised.is_none() { Ok(()) } else { Err(tables::Unreadable::new("has no room in memory.")) }
    };
    let reading = py.detach(|| tables::read(bytes, &options, &mut count));
    let reading = reading.map_err(|refusal| raised.unwrap_or_else(|| refused(refusal)))?;
    let as_bytes = |unpacked: &[u8]| match &content {
        Content::Bytes(given) if std::ptr::eq(unpacked, bytes) => given.clone(),
        _ => PyBytes::new(py, unpacked),
    };
    let result = PyDict::new(py);
    match reading {
        Reading::Table(table) => {
            result.set_item("found", table.findings.join(", "))?;
            result.set_item("notices", &table.notices)?;
            result.set_item("decimal", table.decimal)?;
            result.set_item("separator", table.separator)?;
            result.set_item("has_header", table.has_header)?;
            let rows = rows_of(py, table, if is_for_one_table { Column::for_one_table } else { Column::new })
                .map_err(|error| refused(tables::Unreadable::new(format!("cannot be read: {}", error.value(py)))))?;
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

#[pyfunction]
pub fn loosely(name: &str) -> String {
    tables::loosely(name)
}

#[pyclass(module = "atomemo._core")]
pub struct TableWriter(Writer);

#[pymethods]
impl TableWriter {
    #[new]
    fn new(plan: &Bound<PyAny>) -> PyResult<Self> {
        Writer::new(pythonize::depythonize(plan)?).map(Self).map_err(invalid)
    }

    fn write(&mut self, py: Python, json: &[u8], meanings: &Bound<PyAny>) -> PyResult<()> {
        let meanings: Vec<_> = pythonize::depythonize(meanings)?;
        py.detach(|| self.0.write(json, &meanings)).map_err(invalid)
    }

    fn finish(&mut self, py: Python) -> PyResult<()> {
        py.detach(|| self.0.finish()).map_err(invalid)
    }
}
