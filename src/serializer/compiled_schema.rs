//! A call's parameters, decoded and checked against a form.

use jiter::{Jiter, Peek};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString};
use serde_json::{Value, json};

use super::decode::{DecodeError, Decoded, Decoder, from_value};
use super::encode::to_value;
use super::hub_shapes::HubShapes;
use super::schema_check::{Problems, SchemaCheck};
use super::shape::{Field, Object, Scalar, Shape, ShapeId, compile};
use crate::definition::JsonTexts;
use crate::json::fits_a_float;

pyo3::create_exception!(
    _core,
    InvalidParameters,
    PyValueError,
    "Says that parameters do not fit. It has `problems`, each a path and its fault, and the `values` read, or `None`."
);

#[pyclass(frozen, module = "atomemo._core")]
pub struct CompiledSchema {
    shapes: Vec<Shape>,
    root: ShapeId,
    /// The root for a call from the Hub.
    hub_root: ShapeId,
    check: Check,
    json_texts: Option<JsonTexts>,
}

enum Check {
    /// Checks the plain scalars at these positions, and leaves the rest of a typed tool's parameters to pydantic.
    Scalars(Vec<usize>),
    /// Enforces a declared tool's whole schema, and fills in its defaults.
    Schema(Box<SchemaCheck>),
}

#[pymethods]
impl CompiledSchema {
    #[new]
    #[pyo3(signature = (schema, scalars = None, marked = None))]
    fn new(schema: &Bound<PyAny>, scalars: Option<Vec<String>>, marked: Option<&Bound<PyAny>>) -> PyResult<Self> {
        let py = schema.py();
        let schema = to_value(schema, "parameters")?;
        let (mut shapes, root) = compile(py, &schema).map_err(PyValueError::new_err)?;
        let check = match (scalars, &shapes[root]) {
            (Some(names), Shape::Object(object)) => Check::Scalars(
                names.iter().filter_map(|name| object.fields.iter().position(|f| f.name == *name)).collect(),
            ),
            _ => Check::Schema(Box::new(SchemaCheck::new(&schema).map_err(PyValueError::new_err)?)),
        };
        let marked = marked.map(|marked| to_value(marked, "parameters")).transpose()?;
        let json_texts = marked.as_ref().and_then(Value::as_array).and_then(|marked| JsonTexts::of(marked));
        let mut hub_shapes = HubShapes { py, shapes: &mut shapes, is_declared: matches!(check, Check::Schema(_)) };
        let hub_root = hub_shapes.adapt(root, &json!({"type": "object", "properties": marked}));
        Ok(Self { shapes, root, hub_root, check, json_texts })
    }

    /// Decodes and checks parameters. With `partial`, for a half-filled form, nothing is checked.
    #[pyo3(signature = (json, partial = false))]
    pub fn read<'py>(&self, py: Python<'py>, json: &str, partial: bool) -> PyResult<Bound<'py, PyDict>> {
        self.read_by(self.root, py, json, partial)
    }
}

impl CompiledSchema {
    /// Reads what the Hub's form sent, which wraps some values in JSON text and has null for an empty field.
    pub fn read_from_hub<'py>(&self, py: Python<'py>, json: &str, partial: bool) -> PyResult<Bound<'py, PyDict>> {
        let json = self.json_texts.as_ref().map_or(json.into(), |texts| texts.unwrapped(json));
        self.read_by(self.hub_root, py, &json, partial)
    }

    fn read_by<'py>(&self, root: ShapeId, py: Python<'py>, json: &str, partial: bool) -> PyResult<Bound<'py, PyDict>> {
        let refuse = |path: &str, problem: String| invalid_parameters(py, vec![(path.to_owned(), problem)], None);
        let Shape::Object(object) = &self.shapes[root] else { return Ok(PyDict::new(py)) };
        let mut decoder = Decoder::new(py, &self.shapes);
        decoder.defaults = matches!(self.check, Check::Schema(_)).then(Vec::new);
        let mut current = None;
        let values = match decode_top(&mut decoder, json, object, &mut current) {
            Ok(Some(values)) => values,
            Ok(None) => return Err(refuse("parameters", "expected an object".into())),
            Err(DecodeError::Stopped(error)) => return Err(error),
            Err(error) => {
                return Err(refuse(current.map_or("parameters", |field| &field.form_name), error.to_string()));
            }
        };
        let problems = match &self.check {
            Check::Scalars(positions) => self.check_scalars(&values, positions.iter().map(|&at| &object.fields[at]))?,
            Check::Schema(_) if partial => Vec::new(),
            Check::Schema(check) => match to_value(&values, "parameters") {
                Ok(instance) => check.problems(instance),
                Err(error) => return Err(refuse("parameters", error.value(py).to_string())),
            },
        };
        if !problems.is_empty() && !partial {
            return Err(invalid_parameters(py, problems, Some(values)));
        }
        // After the check, so that an author's odd default is not the caller's fault.
        for (dict, field) in decoder.defaults.into_iter().flatten() {
            dict.set_item(&field.key, field.default.as_ref().map(|default| from_value(py, default)).transpose()?)?;
        }
        Ok(values)
    }

    fn check_scalars<'a>(&self, values: &Bound<PyDict>, fields: impl Iterator<Item = &'a Field>) -> PyResult<Problems> {
        let mut problems = Vec::new();
        for field in fields {
            let Shape::Scalar(scalar) = self.shapes[field.shape] else { continue };
            let Some(value) = values.get_item(&field.key)? else {
                problems.extend(field.is_required.then(|| (field.form_name.clone(), "is required".into())));
                continue;
            };
            let is_integer = value.is_exact_instance_of::<PyInt>();
            let (fits, expected) = match scalar {
                Scalar::String => (value.is_exact_instance_of::<PyString>(), "a string"),
                Scalar::Integer => (is_integer, "an integer"),
                Scalar::Number => (is_integer || value.is_exact_instance_of::<PyFloat>(), "a number"),
                Scalar::Boolean => (value.is_exact_instance_of::<PyBool>(), "a boolean, true or false"),
            };
            if !fits && !value.is_none() {
                problems.push((field.form_name.clone(), format!("expected {expected}, got {}", kind_of(&value))));
            } else if scalar == Scalar::Number
                && is_integer
                && let Ok(whole) = value.extract::<i64>()
                && fits_a_float(whole)
            {
                values.set_item(&field.key, whole as f64)?;
            }
        }
        Ok(problems)
    }
}

pub fn invalid_parameters(py: Python, problems: Problems, values: Option<Bound<PyDict>>) -> PyErr {
    let error = InvalidParameters::new_err("the parameters do not fit the form");
    let exception = error.value(py);
    let described = exception.setattr("problems", problems).and_then(|()| exception.setattr("values", values));
    described.err().unwrap_or(error)
}

/// Decodes the object of parameters, or returns `None` if they are not one. Null stands for no parameters.
fn decode_top<'a, 'py>(
    decoder: &mut Decoder<'a, 'py>,
    json: &str,
    object: &'a Object,
    current: &mut Option<&'a Field>,
) -> Decoded<Option<Bound<'py, PyDict>>> {
    let json = if json == "null" { b"{}" } else { json.as_bytes() };
    let mut reader = Jiter::new(json);
    if reader.peek()? != Peek::Object {
        return Ok(None);
    }
    decoder.object(&mut reader, json, object, false, current).map(Some)
}

/// Names a value's kind for an error. The value itself is never quoted: it may be a secret.
fn kind_of(value: &Bound<PyAny>) -> &'static str {
    match () {
        () if value.is_instance_of::<PyString>() => "text that is not one",
        () if value.is_instance_of::<PyBool>() => "a boolean",
        () if value.is_instance_of::<PyList>() => "an array",
        () if value.is_instance_of::<PyDict>() => "an object",
        () => "a number that is not one",
    }
}
