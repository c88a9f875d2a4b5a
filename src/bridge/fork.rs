//! A forked child has the parent's objects but not its threads, and a lock may be held for ever there.

use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering};

use pyo3::prelude::*;

pyo3::create_exception!(
    _core,
    ForkError,
    pyo3::exceptions::PyRuntimeError,
    "A forked child used its parent's connection."
);

/// Cheaper to read on every call than the process id.
static GENERATION: AtomicU32 = AtomicU32::new(0);

#[pyfunction]
pub fn after_fork() {
    GENERATION.fetch_add(1, Ordering::Relaxed);
}

/// A value that only the process that made it may use or drop.
pub struct ProcessLocal<T> {
    value: Option<T>,
    generation: u32,
}

impl<T> ProcessLocal<T> {
    pub fn new(value: T) -> Self {
        Self { value: Some(value), generation: GENERATION.load(Ordering::Relaxed) }
    }

    pub fn own(&self) -> Option<&T> {
        self.value.as_ref().filter(|_| self.generation == GENERATION.load(Ordering::Relaxed))
    }

    pub fn get(&self) -> PyResult<&T> {
        let message = "This is a forked child process, and the Hub connection belongs to its parent. \
                       Return the data to the parent and let it call the Hub.";
        self.own().ok_or_else(|| ForkError::new_err(message))
    }
}

impl<T> Drop for ProcessLocal<T> {
    fn drop(&mut self) {
        if self.own().is_none() {
            let _leaked = ManuallyDrop::new(self.value.take());
        }
    }
}
