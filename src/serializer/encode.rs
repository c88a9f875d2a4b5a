//! Python's containers and scalars, written straight to JSON.

use std::collections::HashSet;

use pyo3::exceptions::PyOverflowError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyIterator, PyList, PyString, PyTuple};

use super::turns::Turns;
use crate::json::{MAX_DEPTH, MAX_INTEGER_DIGITS, write_float, write_integer, write_string};

pyo3::create_exception!(_core, EncodeError, pyo3::exceptions::PyValueError, "A value has no JSON form.");
pyo3::create_exception!(_core, TooHeavy, pyo3::exceptions::PyException, "Encoding this would hold up the event loop.");

const MAX_SHOWN_STEPS: usize = 12;

/// Where writing stops: shared references can make a small value stand for terabytes.
#[derive(Clone, Copy, PartialEq)]
pub enum SizeLimit {
    /// What the event loop may write between two other calls. Past it, `TooHeavy` is raised.
    Light,
    /// The largest result that a door carries.
    Door(usize),
    /// A door's limit itself, while a value is written that may have no end.
    Exact(usize),
    Memory,
}

impl SizeLimit {
    pub(super) fn bytes(self) -> usize {
        match self {
            Self::Light => 3 << 19,
            // Well past the door's limit, so that its refusal can usually give the true size.
            Self::Door(bytes) => bytes.max(256 << 20),
            Self::Exact(bytes) => bytes,
            Self::Memory => 1 << 30,
        }
    }
}

/// JSON that is written already. In place of each file it has the file's index between two NUL bytes.
#[pyclass(frozen, get_all, module = "atomemo._core")]
pub struct Encoded {
    pub json: Py<PyBytes>,
    pub files: Vec<Py<PyAny>>,
}

#[pymethods]
impl Encoded {
    #[new]
    #[pyo3(signature = (json, files = Vec::new()), text_signature = "(json, files=...)")]
    fn new(json: Py<PyBytes>, files: Vec<Py<PyAny>>) -> Self {
        Self { json, files }
    }

    fn __getnewargs__(&self) -> (&Py<PyBytes>, &[Py<PyAny>]) {
        (&self.json, &self.files)
    }
}

/// Stands for a file that must be uploaded before its reference can be written.
#[pyclass(frozen, module = "atomemo._core")]
pub struct Upload(Py<PyAny>);

#[pymethods]
impl Upload {
    #[new]
    fn new(file: Py<PyAny>) -> Self {
        Self(file)
    }
}

/// Stands for a value that is computed as it is written. Its function is told how many bytes there may be.
#[pyclass(frozen, module = "atomemo._core")]
pub struct Lazy(Py<PyAny>);

#[pymethods]
impl Lazy {
    #[new]
    fn new(compute: Py<PyAny>) -> Self {
        Self(compute)
    }
}

/// Why a value cannot be written, and the steps to it from the inside out.
pub(super) struct Unencodable {
    problem: String,
    steps: Vec<String>,
    is_too_heavy: bool,
    /// What the author's code raised, if that is the problem.
    cause: Option<PyErr>,
}

impl Unencodable {
    /// Names the path to the fault, starting with `root`.
    pub(super) fn into_error(self, root: &str) -> PyErr {
        if self.is_too_heavy {
            return TooHeavy::new_err(());
        }
        let path: String = self.steps.iter().rev().take(MAX_SHOWN_STEPS).map(String::as_str).collect();
        let more = if self.steps.len() > MAX_SHOWN_STEPS { "…" } else { "" };
        let error = EncodeError::new_err(format!("{root}{path}{more} {}", self.problem));
        Python::attach(|py| error.set_cause(py, self.cause));
        error
    }
}

pub(super) type Written<T = ()> = Result<T, Box<Unencodable>>;

pub(super) fn refuse<T>(problem: impl Into<String>) -> Written<T> {
    Err(Box::new(Unencodable { problem: problem.into(), steps: Vec::new(), is_too_heavy: false, cause: None }))
}

pub(super) fn at<T>(outcome: Written<T>, step: impl FnOnce() -> String) -> Written<T> {
    outcome.map_err(|mut refusal| {
        refusal.steps.push(step());
        refusal
    })
}

impl From<PyErr> for Box<Unencodable> {
    fn from(error: PyErr) -> Self {
        let is_too_heavy = Python::attach(|py| error.is_instance_of::<TooHeavy>(py));
        Box::new(Unencodable {
            problem: format!("cannot be converted: {error}"),
            steps: Vec::new(),
            is_too_heavy,
            cause: Some(error),
        })
    }
}

pub struct Encoder<'a, 'py> {
    pub out: Vec<u8>,
    pub files: Vec<Py<PyAny>>,
    /// Asked for a substitute for any type that is not known here; it answers `NotImplemented` if it has none.
    pub(super) convert: Option<&'a Bound<'py, PyAny>>,
    pub(super) limit: SizeLimit,
    py: Python<'py>,
    turns: Turns,
    open: Vec<usize>,
    depth: usize,
    /// Entries are copied here before they are written, since a property or another thread may change the dict.
    entries: Vec<(Bound<'py, PyAny>, Bound<'py, PyAny>)>,
}

pub fn to_json(value: &Bound<PyAny>, root: &str) -> PyResult<Vec<u8>> {
    let mut encoder = Encoder::new(value.py(), Vec::new(), None, SizeLimit::Memory);
    encoder.encode(value, root)?;
    Ok(encoder.out)
}

pub fn to_value(value: &Bound<PyAny>, root: &str) -> PyResult<serde_json::Value> {
    serde_json::from_slice(&to_json(value, root)?).map_err(|error| EncodeError::new_err(format!("{root}: {error}")))
}

impl<'a, 'py> Encoder<'a, 'py> {
    pub fn new(py: Python<'py>, out: Vec<u8>, convert: Option<&'a Bound<'py, PyAny>>, limit: SizeLimit) -> Self {
        Self {
            out,
            files: Vec::new(),
            convert,
            limit,
            py,
            turns: Turns::default(),
            open: Vec::new(),
            depth: 0,
            entries: Vec::new(),
        }
    }

    /// Appends `value`. An error names the path to the fault, starting with `root`.
    pub fn encode(&mut self, value: &Bound<'py, PyAny>, root: &str) -> PyResult<()> {
        self.value(value).and_then(|()| check_text(&self.out)).map_err(|refusal| refusal.into_error(root))
    }

    pub fn into_encoded(self) -> Encoded {
        Encoded { json: PyBytes::new(self.py, &self.out).unbind(), files: self.files }
    }

    pub(super) fn value(&mut self, value: &Bound<'py, PyAny>) -> Written {
        if let Ok(text) = value.cast_exact::<PyString>() {
            return self.string(text);
        } else if value.is_exact_instance_of::<PyInt>() {
            return self.integer(value);
        } else if let Ok(number) = value.cast_exact::<PyFloat>() {
            write_float(&mut self.out, number.value());
        } else if value.is_none() {
            self.out.extend_from_slice(b"null");
        } else if let Ok(flag) = value.cast_exact::<PyBool>() {
            self.out.extend_from_slice(if flag.is_true() { b"true" } else { b"false" });
        } else {
            if self.open.contains(&value.as_ptr().addr()) {
                return refuse(format!("is a cycle: this {} contains itself", type_name(value)));
            }
            // Substitutes are open without adding a level, so they have a bound of their own.
            if self.open.len() > 3 * MAX_DEPTH {
                return too_deep();
            }
            self.open.push(value.as_ptr().addr());
            self.compound(value)?;
            self.open.pop();
        }
        Ok(())
    }

    fn compound(&mut self, value: &Bound<'py, PyAny>) -> Written {
        if let Ok(dict) = value.cast_exact::<PyDict>() {
            self.object(dict.iter())
        } else if let Ok(list) = value.cast_exact::<PyList>() {
            self.array(list.iter().map(Ok))
        } else if let Ok(tuple) = value.cast_exact::<PyTuple>() {
            self.array(tuple.iter().map(Ok))
        } else if let Ok(encoded) = value.cast_exact::<Encoded>() {
            self.out.extend_from_slice(encoded.get().json.as_bytes(value.py()));
            self.files.extend(encoded.get().files.iter().map(|file| file.clone_ref(value.py())));
            Ok(())
        } else if let Ok(upload) = value.cast_exact::<Upload>() {
            self.out.extend_from_slice(format!("\0{}\0", self.files.len()).as_bytes());
            self.files.push(upload.get().0.clone_ref(value.py()));
            Ok(())
        } else if let Ok(lazy) = value.cast_exact::<Lazy>() {
            self.lazy(lazy.get().0.bind(value.py()))
        } else if self.grid(value)? {
            Ok(())
        } else {
            self.other(value)
        }
    }

    fn lazy(&mut self, compute: &Bound<'py, PyAny>) -> Written {
        let outer = self.limit;
        self.limit = match outer {
            SizeLimit::Light => return Err(TooHeavy::new_err(()).into()),
            SizeLimit::Door(bytes) => SizeLimit::Exact(bytes),
            other => other,
        };
        match compute.call1((self.limit.bytes(),)) {
            Err(error) if error.is_instance_of::<PyOverflowError>(self.py) => too_large(self.limit.bytes()),
            Err(error) => Err(error.into()),
            Ok(computed) => match computed.cast::<PyIterator>() {
                Ok(items) => self.array(items.clone()),
                Err(_) => self.value(&computed),
            },
        }?;
        self.limit = outer;
        Ok(())
    }

    pub(super) fn string(&mut self, text: &Bound<'py, PyString>) -> Written {
        match text.to_str() {
            Ok(text) => write_string(&mut self.out, text),
            Err(_) => return refuse("is a str with a lone surrogate, which JSON cannot carry; decode it properly"),
        }
        Ok(())
    }

    pub(super) fn integer(&mut self, value: &Bound<'py, PyAny>) -> Written {
        if let Ok(small) = value.extract::<i64>() {
            write_integer(&mut self.out, small);
            return Ok(());
        }
        // `int.__repr__` ignores a subclass's own, and raises on a huge number before spending time on it.
        let digits = value.py().get_type::<PyInt>().call_method1("__repr__", (value,)).map(|digits| digits.to_string());
        match digits {
            Ok(digits) if digits.trim_start_matches('-').len() <= MAX_INTEGER_DIGITS => self.out.extend(digits.bytes()),
            _ => return refuse(format!("is an int of over {MAX_INTEGER_DIGITS} digits; return it as a str")),
        }
        Ok(())
    }

    pub(super) fn array(&mut self, items: impl Iterator<Item = PyResult<Bound<'py, PyAny>>>) -> Written {
        self.descend(b'[')?;
        for (index, item) in items.enumerate() {
            self.separate(index)?;
            at(self.value(&item?), || format!("[{index}]"))?;
        }
        self.ascend(b']');
        Ok(())
    }

    pub(super) fn object(&mut self, entries: impl Iterator<Item = (Bound<'py, PyAny>, Bound<'py, PyAny>)>) -> Written {
        self.descend(b'{')?;
        let first = self.entries.len();
        self.entries.extend(entries);
        let own = first..self.entries.len();
        // Distinct plain strings cannot collide; any other key may.
        let may_collide = self.entries[own.clone()].iter().any(|(key, _)| !key.is_exact_instance_of::<PyString>());
        let mut seen = may_collide.then(HashSet::new);
        for index in own {
            self.separate(index - first)?;
            let (key, value) = self.entries[index].clone();
            let start = self.out.len();
            self.key(&key)?;
            if seen.as_mut().is_some_and(|seen| !seen.insert(self.out[start..].to_vec())) {
                let key = String::from_utf8_lossy(&self.out[start..]);
                return refuse(format!("is a dict with two keys that are both {key} in JSON; make them distinct"));
            }
            let name = start..self.out.len();
            self.out.push(b':');
            let outcome = self.value(&value);
            at(outcome, || step_of(self.out.get(name).unwrap_or_default()))?;
        }
        self.entries.truncate(first);
        self.ascend(b'}');
        Ok(())
    }

    /// Writes a key as its value would be written, and then makes it a string.
    pub(super) fn key(&mut self, key: &Bound<'py, PyAny>) -> Written {
        let start = self.out.len();
        at(self.value(key), || " has a key that".into())?;
        match self.out.get(start) {
            Some(b'"') => {}
            Some(b'[' | b'{' | 0) | None => {
                return refuse(format!("has a key of type {}; use a str, a number, a bool or a date", type_name(key)));
            }
            Some(_) => {
                self.out.insert(start, b'"');
                self.out.push(b'"');
            }
        }
        Ok(())
    }

    fn descend(&mut self, bracket: u8) -> Written {
        self.depth += 1;
        self.out.push(bracket);
        if self.depth > MAX_DEPTH { too_deep() } else { Ok(()) }
    }

    fn ascend(&mut self, bracket: u8) {
        self.depth -= 1;
        self.out.push(bracket);
    }

    fn separate(&mut self, index: usize) -> Written {
        if index > 0 {
            self.out.push(b',');
        }
        self.turns.step(self.py);
        self.check_size()
    }

    pub(super) fn check_size(&self) -> Written {
        let max_bytes = self.limit.bytes();
        if self.out.len() <= max_bytes {
            return Ok(());
        }
        if self.limit == SizeLimit::Light {
            return Err(TooHeavy::new_err(()).into());
        }
        too_large(max_bytes)
    }
}

fn too_large(max_bytes: usize) -> Written {
    refuse(format!(
        "takes the JSON past {max_bytes} bytes, over the outbound limit; return a File, as from File.from_table. \
         A caller over HTTP can add ?tables=link to get each table as a link"
    ))
}

/// Refuses JSON that is not UTF-8. Arrow and Parquet columns claim to hold UTF-8, and nobody has checked. A Hub closes
/// the socket on anything else.
fn check_text(json: &[u8]) -> Written {
    let Err(error) = simdutf8::compat::from_utf8(json) else { return Ok(()) };
    let before = &json[..error.valid_up_to()];
    let key_end = memchr::memmem::rfind(before, b"\":");
    let key = key_end.and_then(|end| Some(&before[memchr::memrchr(b'"', &before[..end])?..=end]));
    let place = key.map_or(String::new(), |key| format!(" at {}", String::from_utf8_lossy(key)));
    refuse(format!("holds text that is not UTF-8{place}; decode it with its true encoding, or cast it to binary"))
}

fn too_deep() -> Written {
    refuse(format!("is nested deeper than {MAX_DEPTH} levels; flatten it"))
}

/// Returns a path step for a key that is already JSON.
pub(super) fn step_of(key: &[u8]) -> String {
    let key = String::from_utf8_lossy(key);
    let name = key.trim_matches('"');
    let is_plain = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_plain { format!(".{name}") } else { format!("[{key}]") }
}

pub(super) fn type_name(value: &Bound<PyAny>) -> String {
    value.get_type().name().map_or("object".into(), |name| name.to_string_lossy().into_owned())
}
