//! JSON to Python objects, converting what a shape asks for where nothing is lost.
//!
//! A value that does not fit its shape is passed on as it is, for the validator to report.

use jiter::{Jiter, JiterError, NumberAny, NumberInt, Peek, cached_py_string};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyList, PyString};
use serde_json::Value;

use super::shape::{ANY, Field, Object, Scalar, Shape, ShapeId};
use super::turns::Turns;
use crate::json::{MAX_DEPTH, MAX_INTEGER_DIGITS, exact_integer};
use crate::tables::cells::with_dividers;

pub(super) enum DecodeError {
    Json(JiterError),
    Limit(String),
    Python(PyErr),
    /// The exception for a lack of memory. That is no fault of the value, so it is raised as it is.
    Stopped(PyErr),
}

impl From<JiterError> for DecodeError {
    fn from(error: JiterError) -> Self {
        Self::Json(error)
    }
}

impl From<PyErr> for DecodeError {
    fn from(error: PyErr) -> Self {
        Self::Python(error)
    }
}

impl std::fmt::Display for DecodeError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Json(error) => write!(formatter, "is not valid JSON: {error}"),
            Self::Limit(problem) => formatter.write_str(problem),
            Self::Python(error) | Self::Stopped(error) => error.fmt(formatter),
        }
    }
}

pub(super) type Decoded<T> = Result<T, DecodeError>;

/// Decodes any JSON as it is. The envelope around a value of the greatest depth is allowed for.
pub fn decode<'py>(py: Python<'py>, json: &[u8]) -> PyResult<Bound<'py, PyAny>> {
    let mut decoder = Decoder::new(py, &[Shape::Any]);
    decoder.levels_left += 4;
    decoder.document(json, ANY).map_err(|error| match error {
        DecodeError::Stopped(error) => error,
        error => PyValueError::new_err(format!("The message {error}")),
    })
}

/// Raises if the running call must stop for lack of memory. JSON can come to dozens of times its size.
#[cold]
fn check_memory(py: Python) -> PyResult<()> {
    static CHECK: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    CHECK.import(py, "atomemo._base.budget", "check_memory")?.call0().map(drop)
}

pub fn from_value<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    decode(py, value.to_string().as_bytes())
}

pub(super) struct Decoder<'a, 'py> {
    pub py: Python<'py>,
    shapes: &'a [Shape],
    levels_left: usize,
    turns: Turns,
    /// The optional fields that were absent and have a default, if the caller collects them.
    pub defaults: Option<Vec<(Bound<'py, PyDict>, &'a Field)>>,
}

impl<'a, 'py> Decoder<'a, 'py> {
    pub fn new(py: Python<'py>, shapes: &'a [Shape]) -> Self {
        Self { py, shapes, levels_left: MAX_DEPTH, turns: Turns::default(), defaults: None }
    }

    fn document(&mut self, json: &[u8], shape: ShapeId) -> Decoded<Bound<'py, PyAny>> {
        let mut reader = Jiter::new(json);
        let value = self.next(&mut reader, json, shape)?;
        reader.finish()?;
        Ok(value)
    }

    pub fn next(&mut self, reader: &mut Jiter, json: &[u8], shape: ShapeId) -> Decoded<Bound<'py, PyAny>> {
        if self.turns.step(self.py) {
            check_memory(self.py).map_err(DecodeError::Stopped)?;
        }
        let peek = reader.peek()?;
        let shape = self.choose(shape, peek, &json[reader.current_index()..]);
        match peek {
            Peek::Null => Ok(reader.known_null().map(|()| self.py.None().into_bound(self.py))?),
            Peek::True | Peek::False => Ok(reader.known_bool(peek)?.into_bound_py_any(self.py)?),
            Peek::String => self.text(reader.known_str()?, shape),
            Peek::Array | Peek::Object => {
                let too_deep = || DecodeError::Limit(format!("is nested deeper than {MAX_DEPTH} levels; flatten it"));
                self.levels_left = self.levels_left.checked_sub(1).ok_or_else(too_deep)?;
                let value = self.compound(reader, json, peek, shape);
                self.levels_left += 1;
                value
            }
            _ => {
                let start = reader.current_index();
                let number = reader.known_number(peek)?;
                let digits = reader.slice_to_current(start);
                let length = digits.len() - usize::from(digits.starts_with(b"-"));
                if length > MAX_INTEGER_DIGITS && matches!(number, NumberAny::Int(_)) {
                    return Err(DecodeError::Limit(format!("holds an integer of over {MAX_INTEGER_DIGITS} digits")));
                }
                Ok(self.number(number, digits, shape)?)
            }
        }
    }

    fn compound(&mut self, reader: &mut Jiter, json: &[u8], peek: Peek, shape: ShapeId) -> Decoded<Bound<'py, PyAny>> {
        static FREE: Object = Object { fields: Vec::new(), rest: ANY };
        let shape = &self.shapes[shape];
        if peek == Peek::Object {
            let object = if let Shape::Object(object) = shape { object } else { &FREE };
            return Ok(self.object(reader, json, object, true, &mut None)?.into_any());
        }
        if let Shape::Table = shape {
            return self.table(reader, json);
        }
        let list = PyList::empty(self.py);
        let mut more = reader.known_array()?.is_some();
        while more {
            let item = match shape {
                Shape::Array(item) => *item,
                Shape::Tuple(places) => places.get(list.len()).copied().unwrap_or(ANY),
                _ => ANY,
            };
            list.append(self.next(reader, json, item)?)?;
            more = reader.array_step()?.is_some();
        }
        Ok(list.into_any())
    }

    /// Decodes the object ahead by its fields. On a failure, `current` is left at the field that was being read.
    pub fn object(
        &mut self,
        reader: &mut Jiter,
        json: &[u8],
        object: &'a Object,
        keeps_undeclared: bool,
        current: &mut Option<&'a Field>,
    ) -> Decoded<Bound<'py, PyDict>> {
        let dict = PyDict::new(self.py);
        let mut expected = 0;
        let mut declared = 0;
        let mut next_key = reader.known_object()?;
        while let Some(key) = next_key {
            if let Some(position) = object.position(key, expected) {
                let field = &object.fields[position];
                (expected, *current) = (position + 1, Some(field));
                let value = self.next(reader, json, field.shape)?;
                // The Hub sends null for what was left empty.
                let value = (!value.is_none() && !self.is_left_empty(field, &value)?).then_some(value);
                if field.keeps_null || value.is_some() {
                    let before = dict.len();
                    dict.set_item(&field.key, value)?;
                    declared += dict.len() - before;
                }
            } else if keeps_undeclared {
                let key = cached_py_string(self.py, key);
                dict.set_item(key, self.next(reader, json, object.rest)?)?;
            } else {
                *current = None;
                reader.next_skip()?;
            }
            next_key = reader.next_key()?;
        }
        if declared < object.fields.len() {
            self.fill_absent(&dict, object)?;
        }
        Ok(dict)
    }

    /// Tells whether a value stands for null: "" or "null" for an optional field, or an optional section that has
    /// nothing but its defaults.
    fn is_left_empty(&self, field: &Field, value: &Bound<'py, PyAny>) -> PyResult<bool> {
        if let Ok(text) = value.cast_exact::<PyString>() {
            return Ok((field.takes_blank_as_null && text.is_empty()?) || (field.takes_word_as_null && text == "null"));
        }
        let (true, Shape::Object(object)) = (field.is_nullable, &self.shapes[field.shape]) else { return Ok(false) };
        let Ok(section) = value.cast_exact::<PyDict>() else { return Ok(false) };
        Ok(self.lacks_a_value(object, section)? && self.is_untouched(object, section)?)
    }

    fn lacks_a_value(&self, object: &Object, section: &Bound<'py, PyDict>) -> PyResult<bool> {
        for field in object.fields.iter().filter(|field| field.is_needed()) {
            let Some(value) = section.get_item(&field.key)? else { return Ok(true) };
            if let (Shape::Object(inner), Ok(value)) = (&self.shapes[field.shape], value.cast_exact::<PyDict>())
                && self.lacks_a_value(inner, value)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn is_untouched(&self, object: &Object, section: &Bound<'py, PyDict>) -> PyResult<bool> {
        let mut declared = 0;
        for field in &object.fields {
            let Some(value) = section.get_item(&field.key)? else { continue };
            declared += 1;
            let preset = field.default.as_ref().or(field.constant.as_ref());
            let is_untouched = match (&self.shapes[field.shape], value.cast_exact::<PyDict>(), preset) {
                _ if value.is_none() || value.len().is_ok_and(|length| length == 0) => true,
                (_, _, Some(preset)) if value.eq(from_value(self.py, preset)?)? => true,
                (Shape::Object(inner), Ok(value), _) => self.is_untouched(inner, value)?,
                _ => false,
            };
            if !is_untouched {
                return Ok(false);
            }
        }
        Ok(declared == section.len())
    }

    fn fill_absent(&mut self, dict: &Bound<'py, PyDict>, object: &'a Object) -> PyResult<()> {
        for field in &object.fields {
            match (&field.default, &mut self.defaults) {
                _ if dict.contains(&field.key)? => {}
                (Some(default), Some(_)) if field.is_required => {
                    dict.set_item(&field.key, from_value(self.py, default)?)?
                }
                (Some(_), Some(defaults)) => defaults.push((dict.clone(), field)),
                // The form shows `T | None` as optional, so it may be absent.
                (None, _)
                    if field.is_required && field.is_nullable && !matches!(self.shapes[field.shape], Shape::Any) =>
                {
                    dict.set_item(&field.key, self.py.None())?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn text(&mut self, text: &str, shape: ShapeId) -> Decoded<Bound<'py, PyAny>> {
        let trimmed = text.trim_ascii();
        let converted = match &self.shapes[shape] {
            Shape::Any | Shape::Scalar(Scalar::String) => None,
            // pydantic would take 20240101 for the seconds since 1970.
            Shape::Moment => with_dividers(trimmed).map(|spelled| spelled.into_bound_py_any(self.py)).transpose()?,
            Shape::Scalar(Scalar::Boolean) => match trimmed.to_ascii_lowercase().as_str() {
                // A browser sends "on" for a checkbox.
                "true" | "1" | "on" => Some(true.into_bound_py_any(self.py)?),
                "false" | "0" | "off" => Some(false.into_bound_py_any(self.py)?),
                _ => None,
            },
            Shape::Scalar(_) => as_json_number(trimmed).and_then(|number| self.document(number.as_bytes(), shape).ok()),
            Shape::Choices(choices) if choices.iter().any(|choice| choice == text) => None,
            Shape::Choices(choices) => {
                let meant = serde_json::from_str::<Value>(trimmed).ok().filter(|meant| choices.contains(meant));
                meant.map(|meant| from_value(self.py, &meant)).transpose()?
            }
            Shape::Union(_) if trimmed.starts_with('"') => None,
            Shape::Union(members) if !trimmed.starts_with(['{', '[']) => {
                let mut scalars = members.iter().filter(|&&member| matches!(self.shapes[member], Shape::Scalar(_)));
                scalars.find_map(|&member| {
                    self.text(text, member).ok().filter(|value| !value.is_instance_of::<PyString>())
                })
            }
            _ if trimmed.starts_with(['{', '[']) => match self.document(trimmed.as_bytes(), shape) {
                Err(DecodeError::Json(_)) => None,
                outcome => Some(outcome?),
            },
            _ => None,
        };
        Ok(converted.unwrap_or_else(|| PyString::new(self.py, text).into_any()))
    }

    fn number(&self, number: NumberAny, digits: &[u8], shape: ShapeId) -> PyResult<Bound<'py, PyAny>> {
        match (&self.shapes[shape], &number) {
            (Shape::Scalar(Scalar::String), _) => String::from_utf8_lossy(digits).into_bound_py_any(self.py),
            (Shape::Moment, _) => {
                let text = String::from_utf8_lossy(digits);
                with_dividers(&text).unwrap_or(text.into()).into_bound_py_any(self.py)
            }
            (Shape::Scalar(Scalar::Integer), &NumberAny::Float(value)) => match exact_integer(value) {
                Some(whole) => whole.into_bound_py_any(self.py),
                None => value.into_bound_py_any(self.py),
            },
            (Shape::Scalar(Scalar::Boolean), &NumberAny::Int(NumberInt::Int(value @ (0 | 1)))) => {
                (value == 1).into_bound_py_any(self.py)
            }
            _ => number.into_bound_py_any(self.py),
        }
    }

    /// Chooses the member of a union that the value ahead belongs to, or the union itself if there is none.
    fn choose(&self, shape: ShapeId, peek: Peek, ahead: &[u8]) -> ShapeId {
        let Shape::Union(members) = &self.shapes[shape] else { return shape };
        let scalar = |wanted| {
            members.iter().find(|&&member| matches!(self.shapes[member], Shape::Scalar(kind) if kind == wanted))
        };
        let fits = |member: &&ShapeId| match (&self.shapes[**member], peek) {
            (Shape::Any, _) | (Shape::Scalar(Scalar::String) | Shape::Moment, Peek::String) => true,
            (Shape::Json, Peek::Array | Peek::Object) => true,
            (Shape::Array(_) | Shape::Tuple(_) | Shape::Table, Peek::Array) => true,
            (Shape::Object(object), Peek::Object) => is_variant(object, ahead).unwrap_or(false),
            _ => false,
        };
        let for_number = || [Scalar::Number, Scalar::Integer, Scalar::String].into_iter().find_map(scalar);
        members.iter().find(fits).or_else(|| for_number().filter(|_| peek.is_num())).copied().unwrap_or(shape)
    }
}

/// Spells `.3`, `3.` and `+3` as JSON does. It returns nothing for text that does not begin like a number.
fn as_json_number(text: &str) -> Option<String> {
    let sign = if text.starts_with('-') { "-" } else { "" };
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    match unsigned.as_bytes() {
        [b'.', b'0'..=b'9', ..] => Some(format!("{sign}0{unsigned}")),
        [b'0'..=b'9', ..] => {
            let whole = unsigned.strip_suffix('.').filter(|whole| whole.bytes().all(|byte| byte.is_ascii_digit()));
            Some(format!("{sign}{}", whole.unwrap_or(unsigned)))
        }
        _ => None,
    }
}

/// Tells whether the object ahead has this variant's required keys and none against its constants.
fn is_variant(variant: &Object, ahead: &[u8]) -> Result<bool, JiterError> {
    let mut reader = Jiter::new(ahead);
    let mut found = 0;
    let mut next_key = reader.next_object()?;
    while let Some(key) = next_key {
        let field = variant.position(key, 0).map(|position| &variant.fields[position]);
        let start = reader.current_index();
        reader.next_skip()?;
        if let Some(constant) = field.and_then(|field| field.constant.as_ref())
            && serde_json::from_slice(reader.slice_to_current(start))
                .is_ok_and(|value: Value| !value.is_null() && value != *constant)
        {
            return Ok(false);
        }
        found += usize::from(field.is_some_and(Field::is_needed));
        next_key = reader.next_key()?;
    }
    Ok(found >= variant.fields.iter().filter(|field| field.is_needed()).count())
}
