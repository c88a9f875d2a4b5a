//! The short way from a small call to its function's arguments.
//!
//! It does what `Tool.bind` does, for a call that has nothing unusual. It decides that before any of the author's
//! validators has run, so none runs twice.

use std::sync::LazyLock;

use memchr::memmem::Finder;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString, PyType};
use pyo3::{PyTraverseError, PyVisit, intern};

use super::call::Call;
use crate::calls::DoorKind;
use crate::serializer::{CompiledSchema, decode};

static FILE_MARK: LazyLock<Finder> = LazyLock::new(|| Finder::new("file_ref"));

#[derive(FromPyObject)]
struct Validator {
    validate: Py<PyAny>,
    refusal_class: Py<PyType>,
    after_refusal: Py<PyAny>,
}

#[derive(FromPyObject)]
struct CredentialPlan {
    key: Py<PyString>,
    name: String,
    form: Py<CompiledSchema>,
    validator: Validator,
}

/// How one tool's calls are bound. `BindingPlan` in Python describes the fields.
#[derive(FromPyObject)]
struct Plan {
    form: Py<CompiledSchema>,
    max_bytes: usize,
    validator: Option<Validator>,
    scalars: Vec<Py<PyString>>,
    defaults: Vec<Py<PyString>>,
    fresh_default: Py<PyAny>,
    selectors: Vec<(Py<PyString>, Py<PyString>)>,
    credentials: Vec<CredentialPlan>,
    contexts: Vec<Py<PyString>>,
    invalid_parameters: Py<PyAny>,
}

#[pyclass(frozen, module = "atomemo._core")]
pub struct Binder(Plan);

/// What a call has brought, decoded and not yet validated.
struct Brought<'py> {
    values: Bound<'py, PyDict>,
    credentials: Vec<Bound<'py, PyDict>>,
}

#[pymethods]
impl Binder {
    #[new]
    fn new(plan: Plan) -> Self {
        Self(plan)
    }

    fn bind<'py>(
        &self,
        call: &Bound<'py, Call>,
        context: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Option<Bound<'py, PyDict>>> {
        let py = call.py();
        let plan = &self.0;
        let Some(Brought { values, credentials }) = plan.read(py, call.get())? else { return Ok(None) };
        let problems = PyList::empty(py);
        let arguments = plan.parameters(&values, &problems)?;
        if let Some(context) = context {
            let parameters = arguments.copy()?;
            copy_present(plan.selectors.iter().map(|(key, _)| key), &values, &parameters)?;
            context.setattr(intern!(py, "parameters"), parameters)?;
        }
        for (credential, values) in plan.credentials.iter().zip(credentials) {
            let instance = credential.validator.run(&values, &problems, credential.key.bind(py))?;
            arguments.set_item(&credential.key, instance)?;
        }
        for name in &plan.contexts {
            arguments.set_item(name, context)?;
        }
        if problems.is_empty() {
            return Ok(Some(arguments));
        }
        Err(PyErr::from_value(plan.invalid_parameters.bind(py).call1((problems,))?))
    }

    /// Shows Python's garbage collector what the binder holds. The author's classes lead back to the tool that has this
    /// binder.
    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        let plan = &self.0;
        for validator in plan.validator.iter().chain(plan.credentials.iter().map(|each| &each.validator)) {
            visit.call(&validator.validate)?;
            visit.call(&validator.after_refusal)?;
        }
        visit.call(&plan.fresh_default)
    }
}

impl Plan {
    /// Decodes a call, unless it is large, may hold a file, lacks a credential or has a fault that the form finds.
    fn read<'py>(&self, py: Python<'py>, call: &Call) -> PyResult<Option<Brought<'py>>> {
        let request = call.request();
        if request.message.len() > self.max_bytes || FILE_MARK.find(request.message.as_bytes()).is_some() {
            return Ok(None);
        }
        let Ok(values) = call.read(self.form.bind(py), "parameters", false) else { return Ok(None) };
        if request.caller.door != DoorKind::Hub && !self.selectors.is_empty() {
            self.select_by_name(&decode(py, request.member("credentials").as_bytes())?, &values)?;
        }
        let mut credentials = Vec::with_capacity(self.credentials.len());
        for credential in &self.credentials {
            let selected = values.get_item(&credential.key)?;
            let instance_id = selected.as_ref().and_then(|id| id.cast_exact::<PyString>().ok());
            let instance_id = instance_id.map(|id| id.to_str()).transpose()?;
            match call.read_credential(credential.form.bind(py), &credential.name, instance_id) {
                Ok(Some(values)) => credentials.push(values),
                Ok(None) | Err(_) => return Ok(None),
            }
        }
        Ok(Some(Brought { values, credentials }))
    }

    /// Makes each selector name its own credential. Only the Hub has instances. Another caller must not put one
    /// credential's values in the place of another's.
    fn select_by_name(&self, arrived: &Bound<PyAny>, values: &Bound<PyDict>) -> PyResult<()> {
        for (key, name) in &self.selectors {
            if values.contains(key)? {
                values.del_item(key)?;
            }
            if arrived.contains(name)? {
                values.set_item(key, name)?;
            }
        }
        Ok(())
    }

    /// The form's parameters, validated and built. They are incomplete if that adds to `problems`.
    fn parameters<'py>(
        &self,
        values: &Bound<'py, PyDict>,
        problems: &Bound<'py, PyList>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let py = values.py();
        let validated = self.validator.as_ref().map(|validator| validator.run(values, problems, intern!(py, "")));
        let arguments = validated.transpose()?.and_then(|validated| validated.cast_into::<PyDict>().ok());
        let arguments = arguments.unwrap_or_else(|| PyDict::new(py));
        copy_present(&self.scalars, values, &arguments)?;
        for name in &self.defaults {
            if !arguments.contains(name)? {
                arguments.set_item(name, self.fresh_default.call1(py, (name,))?)?;
            }
        }
        Ok(arguments)
    }
}

impl Validator {
    /// Returns the instance; or `None`, with more `problems`, whose paths start with `root`.
    fn run<'py>(
        &self,
        values: &Bound<'py, PyDict>,
        problems: &Bound<'py, PyList>,
        root: &Bound<'py, PyString>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = values.py();
        match self.validate.bind(py).call1((values,)) {
            Err(error) if error.is_instance(py, self.refusal_class.bind(py)) => {
                self.after_refusal.bind(py).call1((error.value(py), values, problems, root))
            }
            outcome => outcome,
        }
    }
}

fn copy_present<'a>(
    keys: impl IntoIterator<Item = &'a Py<PyString>>,
    from: &Bound<PyDict>,
    to: &Bound<PyDict>,
) -> PyResult<()> {
    for key in keys {
        if let Some(value) = from.get_item(key)? {
            to.set_item(key, value)?;
        }
    }
    Ok(())
}
