//! The registry and the lowering, as Python holds them.

use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

use super::invalid;
use crate::definition::{self, Kind};
use crate::registry;
use crate::serializer::{from_value, to_value};

fn kind_of(name: &str) -> PyResult<Kind> {
    let unknown = || invalid(format!("\"{name}\" is not a kind of feature; use \"tool\", \"credential\" or \"model\""));
    Kind::ALL.into_iter().find(|kind| kind.name() == name).ok_or_else(unknown)
}

#[pyclass(module = "atomemo._core")]
pub struct Registry(registry::Registry<Py<PyAny>>);

#[pymethods]
impl Registry {
    #[new]
    fn new(metadata: &Bound<PyAny>) -> PyResult<Self> {
        registry::Registry::new(to_value(metadata, "plugin")?).map(Self).map_err(invalid)
    }

    fn complete<'py>(&self, kind: &str, definition: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        from_value(definition.py(), &self.0.complete(kind_of(kind)?, to_value(definition, kind)?).map_err(invalid)?)
    }

    /// The replaced handle is returned so that no finaliser runs while the registry is borrowed.
    fn register(&mut self, kind: &str, definition: &Bound<PyAny>, handle: Py<PyAny>) -> PyResult<Option<Py<PyAny>>> {
        self.0.register(kind_of(kind)?, to_value(definition, kind)?, handle).map_err(invalid)
    }

    fn resolve(&self, py: Python, kind: &str, name: &str) -> PyResult<Option<Py<PyAny>>> {
        Ok(self.0.resolve(kind_of(kind)?, name).map(|handle| handle.clone_ref(py)))
    }

    fn handles(&self, py: Python, kind: &str) -> PyResult<Vec<Py<PyAny>>> {
        Ok(self.0.handles(kind_of(kind)?).map(|handle| handle.clone_ref(py)).collect())
    }

    fn serialize<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        from_value(py, &self.0.serialize())
    }

    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        Kind::ALL.into_iter().flat_map(|kind| self.0.handles(kind)).try_for_each(|handle| visit.call(handle))
    }

    fn __clear__(&mut self) {
        self.0.clear();
    }
}

#[pyfunction]
pub fn lower<'py>(schema: &Bound<'py, PyAny>, with_expressions: bool) -> PyResult<Bound<'py, PyAny>> {
    let properties = definition::lower(&to_value(schema, "parameters")?, with_expressions).map_err(invalid)?;
    from_value(schema.py(), &properties.into())
}

#[pyfunction]
pub fn raise_properties<'py>(properties: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let list = to_value(properties, "parameters")?;
    from_value(properties.py(), &definition::raise(list.as_array().map_or(&[], Vec::as_slice)))
}

#[pyfunction]
pub fn form_names(keys: Vec<String>) -> Vec<String> {
    definition::form_names(keys.iter().map(String::as_str))
}
