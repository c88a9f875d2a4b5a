//! The probes on an address of their own.

use std::sync::Arc;
use std::time::Duration;

use hyper::StatusCode;
use pyo3::prelude::*;

use super::fork::ProcessLocal;
use super::invalid;
use crate::net::RuntimeThread;
use crate::web::{Health, Listener, Probes, Request, text};

/// Few, so that this address cannot use up the process's descriptors.
const MAX_CONNECTIONS: u32 = 64;

/// `report` returns whether the process is ready, and the JSON of its plugins' figures.
pub fn probes_from(report: Py<PyAny>) -> Arc<Probes> {
    Probes::new(move || {
        let (is_ready, plugins) = Python::try_attach(|py| report.call0(py).ok()?.extract(py).ok())??;
        Some(Health { is_ready, plugins })
    })
}

#[pyclass(frozen, module = "atomemo._core")]
pub struct ProbeServer {
    running: ProcessLocal<(RuntimeThread, Arc<Listener>)>,
    #[pyo3(get)]
    url: String,
}

#[pymethods]
impl ProbeServer {
    #[new]
    fn new(address: &str, report_health: Py<PyAny>) -> PyResult<Self> {
        let thread = RuntimeThread::start("atomemo-probes")?;
        let probes = probes_from(report_health);
        let route = move |request: Request| {
            let probes = probes.clone();
            let path = request.uri().path().to_owned();
            async move { probes.answer(&path).await.unwrap_or_else(|| text(StatusCode::NOT_FOUND, "Not found")) }
        };
        let address = address.parse().map_err(invalid)?;
        let listener = Listener::start_with_limit(&thread.handle, address, MAX_CONNECTIONS, route)?;
        let url = format!("http://{}", listener.address);
        Ok(Self { running: ProcessLocal::new((thread, Arc::new(listener))), url })
    }

    fn close(&self, py: Python) -> PyResult<()> {
        let (thread, listener) = self.running.get()?;
        let listener = listener.clone();
        let _ = py.detach(|| thread.wait_for(Duration::from_secs(1), async move { listener.close().await }));
        thread.stop();
        Ok(())
    }
}
