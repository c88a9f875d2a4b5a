//! The dispatcher, as Python holds it.

use std::sync::Arc;
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pythonize::{depythonize, pythonize};
use serde::Deserialize;

use super::call::Call;
use super::fork::ProcessLocal;
use super::seconds;
use crate::calls::{self, CallKind, LaneSettings, News};

/// How long a thread waits for a `def` tool's call before it returns to Python's pool. The last one stays.
const THREAD_IDLE_TIME: Duration = Duration::from_secs(2);

#[pyclass(frozen, module = "atomemo._core")]
pub struct Dispatcher {
    pub(super) inner: ProcessLocal<Arc<calls::Dispatcher>>,
    #[pyo3(get)]
    wake_descriptor: i64,
}

#[derive(Deserialize)]
struct LaneOptions {
    lane: u32,
    event: String,
    tool_name: Option<String>,
    timeout: Option<f64>,
    max_concurrency: Option<usize>,
    is_for_thread: bool,
}

fn kind_named(event: &str) -> PyResult<CallKind> {
    CallKind::named(event).ok_or_else(|| PyValueError::new_err(format!("{event} is not a kind of call")))
}

#[pymethods]
impl Dispatcher {
    #[new]
    fn new(limits: &Bound<PyAny>) -> PyResult<Self> {
        let (dispatcher, wake_descriptor) = calls::Dispatcher::start(depythonize(limits)?)?;
        Ok(Self { inner: ProcessLocal::new(dispatcher), wake_descriptor })
    }

    fn set_lane(&self, options: &Bound<PyAny>) -> PyResult<()> {
        let options: LaneOptions = depythonize(options)?;
        self.inner.get()?.set_lane(LaneSettings {
            lane: options.lane as usize,
            kind: kind_named(&options.event)?,
            tool_name: options.tool_name,
            timeout: options.timeout.map(seconds).transpose()?,
            max_concurrency: options.max_concurrency,
            is_for_thread: options.is_for_thread,
        });
        Ok(())
    }

    fn take<'py>(&self, py: Python<'py>, on_notice: &Bound<'py, PyAny>) -> PyResult<Vec<Call>> {
        let dispatcher = self.inner.get()?;
        let mut calls = Vec::new();
        for news in dispatcher.take_news() {
            match news {
                News::Start(started) => calls.push(Call::new(dispatcher.clone(), started)),
                News::Notice(notice) => drop(on_notice.call1((pythonize(py, &notice)?,))?),
            }
        }
        Ok(calls)
    }

    fn next_thread_call(&self, py: Python, is_new_thread: bool) -> PyResult<Option<Call>> {
        let dispatcher = self.inner.get()?;
        let mut has_just_come = is_new_thread;
        loop {
            while let Some(started) = dispatcher.threads.take(std::mem::take(&mut has_just_come)) {
                if !dispatcher.put_back(started.id) {
                    return Ok(Some(Call::new(dispatcher.clone(), started)));
                }
            }
            has_just_come = py.detach(|| {
                dispatcher.flush();
                dispatcher.threads.sleep(THREAD_IDLE_TIME)
            });
            if !has_just_come {
                return Ok(None);
            }
        }
    }

    fn claim_new_thread(&self) -> PyResult<bool> {
        Ok(self.inner.get()?.threads.claim_new_thread())
    }

    fn forgo_new_thread(&self) -> PyResult<()> {
        self.inner.get().map(|dispatcher| dispatcher.threads.forgo_new_thread())
    }

    fn cancel(&self, request_id: &str) -> PyResult<()> {
        let dispatcher = self.inner.get()?;
        if let Some(id) = dispatcher.id_of(request_id) {
            dispatcher.cancel(id);
        }
        Ok(())
    }

    fn flush(&self) -> PyResult<()> {
        self.inner.get().map(|dispatcher| dispatcher.flush())
    }

    fn counts<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(pythonize(py, &self.inner.get()?.counts())?)
    }

    fn is_in_forked_child(&self) -> bool {
        self.inner.own().is_none()
    }

    fn drain(&self, timeout: f64) -> PyResult<()> {
        self.inner.get()?.drain(seconds(timeout)?);
        Ok(())
    }

    fn close(&self) {
        if let Some(dispatcher) = self.inner.own() {
            dispatcher.close();
        }
    }
}

impl Drop for Dispatcher {
    fn drop(&mut self) {
        self.close();
    }
}
