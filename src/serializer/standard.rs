//! Subclasses, the standard library's types and pydantic models.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PyMapping, PySet, PyString, PyTuple, PyType};

use super::encode::{Encoder, Written, refuse, type_name};
use crate::arrow::temporal::write_duration;
use crate::json::{write_float, write_string};

#[derive(Clone, Copy)]
enum Standard {
    Enum,
    Moment,
    Duration,
    Decimal,
    Printed,
    Bytes,
    Sequence,
    Model,
}

const CLASSES: [(&str, &str, Standard); 13] = [
    ("enum", "Enum", Standard::Enum),
    ("datetime", "date", Standard::Moment),
    ("datetime", "time", Standard::Moment),
    ("datetime", "timedelta", Standard::Duration),
    ("decimal", "Decimal", Standard::Decimal),
    ("uuid", "UUID", Standard::Printed),
    ("pathlib", "PurePath", Standard::Printed),
    ("builtins", "bytes", Standard::Bytes),
    ("builtins", "bytearray", Standard::Bytes),
    ("builtins", "memoryview", Standard::Bytes),
    ("builtins", "range", Standard::Sequence),
    ("collections", "deque", Standard::Sequence),
    ("pydantic.main", "BaseModel", Standard::Model),
];

/// Past this many classes the cache starts again, so that it keeps none alive for ever.
const MAX_CACHED_CLASSES: usize = 512;

fn classify(value: &Bound<PyAny>) -> PyResult<Option<Standard>> {
    static PLACES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    let py = value.py();
    let class = value.get_type();
    let places = PLACES.get_or_init(py, || PyDict::new(py).unbind()).bind(py);
    let place = match places.get_item(&class).ok().flatten() {
        Some(place) => place.extract()?,
        None => {
            let place = place_among_classes(&class)?;
            if places.len() >= MAX_CACHED_CLASSES {
                places.clear();
            }
            let _ = places.set_item(class, place); // A metaclass may make its classes unhashable.
            place
        }
    };
    Ok(place.map(|place: usize| CLASSES[place].2))
}

/// Finds the class's place in `CLASSES`. A module that nobody has imported can have no instances, so nothing is
/// imported here.
fn place_among_classes(class: &Bound<PyType>) -> PyResult<Option<usize>> {
    static MODULES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
    let modules = MODULES.import(class.py(), "sys", "modules")?;
    for (place, (module, name, _)) in CLASSES.iter().enumerate() {
        if let Some(module) = modules.get_item(module)?
            && let Ok(base) = module.getattr(name)
            && class.is_subclass(&base)?
        {
            return Ok(Some(place));
        }
    }
    Ok(None)
}

impl<'py> Encoder<'_, 'py> {
    pub(super) fn other(&mut self, value: &Bound<'py, PyAny>) -> Written {
        let py = value.py();
        if let Some(standard) = classify(value)? {
            return self.standard(standard, value);
        }
        if let Ok(text) = value.cast::<PyString>() {
            return self.string(text);
        }
        if value.cast::<PyInt>().is_ok() {
            return self.integer(value);
        }
        if let Ok(number) = value.cast::<PyFloat>() {
            write_float(&mut self.out, number.value());
            return Ok(());
        }
        if value.is_instance_of::<PyTuple>() && value.hasattr(intern!(py, "_asdict"))? {
            // SciPy's results keep their raw samples under private names. `_1` is a field that was renamed.
            let is_private =
                |name: &str| name.strip_prefix('_').is_some_and(|rest| !rest.starts_with(char::is_numeric));
            let fields = value.call_method0(intern!(py, "_asdict"))?.cast_into::<PyMapping>().map_err(PyErr::from)?;
            let fields: Vec<(Bound<PyAny>, _)> = fields.items()?.extract()?;
            return self.object(fields.into_iter().filter(|(name, _)| !name.extract().is_ok_and(is_private)));
        }
        if value.is_instance_of::<PySet>() || value.is_instance_of::<PyFrozenSet>() {
            let members = PyList::new(py, value.try_iter()?.collect::<PyResult<Vec<_>>>()?)?;
            let _ = members.sort(); // A stable order where the members have one.
            return self.array(members.iter().map(Ok));
        }
        let is_sequence = value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>();
        if is_sequence && !(self.convert.is_some() && value.get_type().hasattr(intern!(py, "_atomemo_is_converted"))?) {
            return self.array(value.try_iter()?);
        }
        if let Some(convert) = self.convert {
            let substitute = convert.call1((value,))?;
            if !substitute.is(py.NotImplemented()) {
                return self.value(&substitute);
            }
        }
        if let Ok(mapping) = value.cast::<PyMapping>() {
            return self.object(mapping.items()?.extract::<Vec<_>>()?.into_iter());
        }
        if value.get_type().hasattr(intern!(py, "__dataclass_fields__"))? {
            return self.dataclass(value);
        }
        refuse(format!(
            "is of type {}, which has no JSON form; convert it to a dict, list, str or number",
            type_name(value)
        ))
    }

    fn standard(&mut self, standard: Standard, value: &Bound<'py, PyAny>) -> Written {
        let py = value.py();
        match standard {
            Standard::Enum => return self.value(&value.getattr(intern!(py, "value"))?),
            Standard::Model => {
                let fields = match self.convert {
                    Some(convert) => convert.call1((value,))?,
                    None => value.call_method0(intern!(py, "model_dump"))?,
                };
                return self.value(&fields);
            }
            Standard::Sequence => return self.array(value.try_iter()?),
            Standard::Printed => return self.string(&value.str()?),
            Standard::Decimal if value.call_method0(intern!(py, "is_finite"))?.is_truthy()? => {
                return self.string(&value.str()?);
            }
            // pandas' NaT is a datetime that differs from itself.
            Standard::Moment if value.eq(value)? => return self.value(&value.call_method0(intern!(py, "isoformat"))?),
            Standard::Decimal | Standard::Moment => self.out.extend_from_slice(b"null"),
            Standard::Duration => {
                let part = |name: &str| value.getattr_opt(name)?.map_or(Ok(0), |part| part.extract::<i128>());
                let seconds = part("days")? * 86_400 + part("seconds")?;
                write_duration(
                    &mut self.out,
                    (seconds * 1_000_000 + part("microseconds")?) * 1000 + part("nanoseconds")?,
                );
            }
            Standard::Bytes => {
                let bytes = py.get_type::<PyBytes>().call1((value,))?;
                let bytes = bytes.cast::<PyBytes>().map_err(PyErr::from)?;
                write_string(&mut self.out, &BASE64_STANDARD.encode(bytes.as_bytes()));
            }
        }
        Ok(())
    }

    fn dataclass(&mut self, value: &Bound<'py, PyAny>) -> Written {
        static FIELDS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        let py = value.py();
        let entry = |field: PyResult<Bound<'py, PyAny>>| {
            let name = field?.getattr(intern!(py, "name"))?;
            Ok((name.clone(), value.getattr(name.str()?)?))
        };
        let fields = FIELDS.import(py, "dataclasses", "fields")?.call1((value,))?;
        self.object(fields.try_iter()?.map(entry).collect::<PyResult<Vec<_>>>()?.into_iter())
    }
}
