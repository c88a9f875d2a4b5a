//! The probes on an address of their own.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use hyper::StatusCode;
use parking_lot::Mutex;
use pyo3::prelude::*;
use pythonize::depythonize;

use super::fork::ProcessLocal;
use super::state::State;
use crate::net::RuntimeThread;
use crate::state;
use crate::web::{Health, Listener, Probes, Request, metrics_of, text};

/// Few, so that this address cannot use up the process's descriptors.
const MAX_CONNECTIONS: u32 = 64;

/// Makes probes that ask Python. `report` returns whether the process is ready, and the JSON of its plugins' figures.
pub fn probes_from(report: Py<PyAny>) -> Arc<Probes> {
    Probes::new(move || {
        let (is_ready, plugins) = Python::try_attach(|py| report.call0(py).ok()?.extract(py).ok())??;
        Some(Health { is_ready, plugins })
    })
}

#[pyclass(frozen, module = "atomemo._core")]
#[derive(Default)]
pub struct ProbeServer {
    running: OnceLock<ProcessLocal<(RuntimeThread, Arc<Listener>)>>,
    plugins: Arc<Mutex<Vec<Arc<state::State>>>>,
}

#[pymethods]
impl ProbeServer {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    /// Begins to answer, and returns the URL.
    fn listen(&self, port: &Bound<PyAny>, report_health: Py<PyAny>) -> PyResult<String> {
        let thread = RuntimeThread::start("atomemo-probes")?;
        let probes = probes_from(report_health);
        let watched = self.plugins.clone();
        let route = move |request: Request| {
            let probes = probes.clone();
            let plugins = watched.lock().clone();
            async move {
                match request.uri().path() {
                    "/metrics" => metrics_of(&plugins).await,
                    path => probes.answer(path).await.unwrap_or_else(|| text(StatusCode::NOT_FOUND, "Not found")),
                }
            }
        };
        let listener = Listener::start_with_limit(&thread.handle, depythonize(port)?, MAX_CONNECTIONS, route)?;
        let url = format!("http://{}", listener.address);
        self.running.get_or_init(|| ProcessLocal::new((thread, Arc::new(listener))));
        Ok(url)
    }

    fn show_metrics_of(&self, state: &State) -> PyResult<()> {
        self.plugins.lock().push(state.inner.get()?.clone());
        Ok(())
    }

    fn close(&self, py: Python) -> PyResult<()> {
        let Some(running) = self.running.get() else { return Ok(()) };
        let (thread, listener) = running.get()?;
        let listener = listener.clone();
        let _ = py.detach(|| thread.wait_for(Duration::from_secs(1), async move { listener.close().await }));
        thread.stop();
        Ok(())
    }
}
