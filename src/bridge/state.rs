//! A plugin's state folder, its keys and the core's lines for the log, as Python holds them.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use pythonize::{depythonize, pythonize};

use super::dispatcher::Dispatcher;
use super::fork::ProcessLocal;
use crate::logbook::Logbook;
use crate::state;

#[pyclass(frozen, module = "atomemo._core")]
pub struct State {
    pub(super) inner: ProcessLocal<Arc<state::State>>,
    #[pyo3(get)]
    wake_descriptor: i64,
}

#[pymethods]
impl State {
    #[new]
    fn new(options: &Bound<PyAny>) -> PyResult<Self> {
        let options = depythonize(options)?;
        let (logbook, wake_descriptor) = Logbook::new()?;
        Ok(Self { inner: ProcessLocal::new(state::State::new(options, logbook)), wake_descriptor })
    }

    fn keys<'py>(&self, purpose: &Bound<'py, PyAny>) -> PyResult<Vec<Bound<'py, PyBytes>>> {
        let py = purpose.py();
        let purpose = depythonize(purpose)?;
        let state = self.inner.get()?;
        let keys = py.detach(|| state.keys(purpose))?;
        Ok(keys.all().map(|key| PyBytes::new(py, key)).collect())
    }

    fn measure(&self, dispatcher: &Dispatcher) -> PyResult<()> {
        let dispatcher = dispatcher.inner.get()?.clone();
        self.inner.get()?.meter.add_source(move |figures| dispatcher.fill_in(figures));
        Ok(())
    }

    fn take_log<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(pythonize(py, &self.inner.get()?.logbook.take())?)
    }

    fn close(&self, py: Python) -> PyResult<()> {
        let state = self.inner.get()?;
        py.detach(|| state.folder.remove_if_temporary());
        Ok(())
    }
}
