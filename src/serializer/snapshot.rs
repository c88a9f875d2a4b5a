//! A copy of a result that its tool can no longer change. Scalars are shared, and so cost nothing.

use std::collections::HashMap;

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};

use super::turns::Turns;
use crate::json::MAX_DEPTH;

type Value<'py> = Bound<'py, PyAny>;

/// Copies a value at every depth.
///
/// `copier_for` takes a class other than `dict`, `list` and `tuple`. It returns `None` if the instances are to be
/// shared, or else a function that returns a shallow copy and the dicts and lists in it whose items are to be copied.
pub fn snapshot<'py>(value: &Value<'py>, copier_for: &Value<'py>) -> PyResult<Value<'py>> {
    let mut snapshot =
        Snapshot { copier_for, copiers: HashMap::new(), copies: HashMap::new(), depth: 0, turns: Turns::default() };
    snapshot.copy(value)
}

/// What is known of an object, by its address. The object is kept, so that no other gets that address.
struct Known<'py> {
    _object: Value<'py>,
    known: Value<'py>,
}

struct Snapshot<'a, 'py> {
    copier_for: &'a Value<'py>,
    copiers: HashMap<usize, Known<'py>>,
    /// A value that occurs twice is copied once, since shared references can make a small value stand for terabytes.
    copies: HashMap<usize, Known<'py>>,
    depth: usize,
    turns: Turns,
}

fn is_scalar(value: &Value) -> bool {
    value.is_exact_instance_of::<PyString>()
        || value.is_exact_instance_of::<PyInt>()
        || value.is_exact_instance_of::<PyFloat>()
        || value.is_exact_instance_of::<PyBool>()
        || value.is_none()
}

impl<'py> Snapshot<'_, 'py> {
    fn copy(&mut self, value: &Value<'py>) -> PyResult<Value<'py>> {
        // What lies too deep is left for the encoder to refuse.
        if is_scalar(value) || self.depth > MAX_DEPTH {
            return Ok(value.clone());
        }
        if let Some(copied) = self.copies.get(&value.as_ptr().addr()) {
            return Ok(copied.known.clone());
        }
        self.turns.step(value.py());
        self.depth += 1;
        let copy = self.copy_compound(value)?;
        self.depth -= 1;
        Ok(copy)
    }

    fn copy_compound(&mut self, value: &Value<'py>) -> PyResult<Value<'py>> {
        if let Ok(tuple) = value.cast_exact::<PyTuple>() {
            let items = tuple.iter().map(|item| self.copy(&item)).collect::<PyResult<Vec<_>>>()?;
            let copy = PyTuple::new(value.py(), items)?.into_any();
            self.remember(value, &copy);
            return Ok(copy);
        }
        let copy = if let Ok(dict) = value.cast_exact::<PyDict>() {
            dict.copy()?.into_any()
        } else if let Ok(list) = value.cast_exact::<PyList>() {
            list.get_slice(0, list.len()).into_any()
        } else {
            return self.copy_other(value);
        };
        self.remember(value, &copy);
        self.copy_items(&copy)?;
        Ok(copy)
    }

    fn copy_other(&mut self, value: &Value<'py>) -> PyResult<Value<'py>> {
        let class = value.get_type().into_any();
        let copier = match self.copiers.get(&class.as_ptr().addr()) {
            Some(copier) => copier.known.clone(),
            None => {
                let copier = self.copier_for.call1((&class,))?;
                self.copiers.insert(class.as_ptr().addr(), Known { _object: class, known: copier.clone() });
                copier
            }
        };
        if copier.is_none() {
            return Ok(value.clone());
        }
        let (copy, containers): (Value<'py>, Vec<Value<'py>>) = copier.call1((value,))?.extract()?;
        self.remember(value, &copy);
        for container in &containers {
            self.copy_items(container)?;
        }
        Ok(copy)
    }

    fn remember(&mut self, value: &Value<'py>, copy: &Value<'py>) {
        self.copies.insert(value.as_ptr().addr(), Known { _object: value.clone(), known: copy.clone() });
    }

    /// Replaces each item of a dict or a list with its copy.
    fn copy_items(&mut self, container: &Value<'py>) -> PyResult<()> {
        if let Ok(dict) = container.cast::<PyDict>() {
            let compounds: Vec<_> = dict.iter().filter(|(_, item)| !is_scalar(item)).collect();
            for (key, item) in compounds {
                dict.set_item(key, self.copy(&item)?)?;
            }
        } else if let Ok(list) = container.cast::<PyList>() {
            for (index, item) in list.iter().enumerate().filter(|(_, item)| !is_scalar(item)) {
                list.set_item(index, self.copy(&item)?)?;
            }
        }
        Ok(())
    }
}
