//! The registry and the lowering, as Python holds them.

use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};
use serde_json::{Map, Value, json};

use super::invalid;
use crate::definition::{self, Kind};
use crate::registry;
use crate::serializer::{from_value, invalid_parameters, to_value};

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

    /// Adds or replaces a feature. The replaced handle is returned so that no finaliser runs while the registry is
    /// borrowed.
    fn register(&mut self, kind: &str, definition: &Bound<PyAny>, handle: Py<PyAny>) -> PyResult<Option<Py<PyAny>>> {
        self.0.register(kind_of(kind)?, to_value(definition, kind)?, handle).map_err(invalid)
    }

    fn metadata_warnings(&self) -> Vec<String> {
        definition::metadata_warnings(self.0.metadata())
    }

    fn feature_warnings(&self, kind: &str, definition: &Bound<PyAny>) -> PyResult<Vec<String>> {
        Ok(definition::feature_warnings(kind_of(kind)?, &to_value(definition, kind)?))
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
    let lowered = definition::lower(&to_value(schema, "parameters")?, with_expressions).map_err(invalid)?;
    from_value(schema.py(), &json!(lowered))
}

#[pyfunction]
pub fn mend_properties<'py>(properties: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let mut mended = list_of(properties)?;
    let mut warnings = Vec::new();
    for property in mended.iter_mut().filter(|property| property.is_object()) {
        definition::mend_property(property, "parameters", &mut warnings);
    }
    from_value(properties.py(), &json!({"properties": mended, "marked": mended, "warnings": warnings}))
}

#[pyfunction]
pub fn check_values<'py>(properties: &Bound<'py, PyAny>, values: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    match definition::check_values(&list_of(properties)?, &object_of(values)?) {
        Ok(passed) => from_value(values.py(), &passed),
        Err(violations) => {
            let problems = violations.into_iter().map(|violation| (violation.path, violation.problem));
            Err(invalid_parameters(values.py(), problems.collect(), None))
        }
    }
}

#[pyfunction]
pub fn form_values<'py>(marked: &Bound<'py, PyAny>, values: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    from_value(values.py(), &definition::form_values(&list_of(marked)?, &object_of(values)?))
}

fn list_of(properties: &Bound<PyAny>) -> PyResult<Vec<Value>> {
    match to_value(properties, "parameters")? {
        Value::Array(properties) => Ok(properties),
        _ => Err(invalid("parameters: must be a list of properties")),
    }
}

fn object_of(values: &Bound<PyAny>) -> PyResult<Map<String, Value>> {
    match to_value(values, "parameters")? {
        Value::Object(values) => Ok(values),
        _ => Err(invalid_parameters(values.py(), vec![("parameters".into(), "expected an object".into())], None)),
    }
}

#[pyfunction]
pub fn raise_properties<'py>(properties: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    from_value(properties.py(), &definition::raise(&list_of(properties)?))
}

#[pyfunction]
pub fn form_names(keys: Vec<String>) -> Vec<String> {
    definition::form_names(keys.iter().map(String::as_str))
}
