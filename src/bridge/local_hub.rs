//! The local Hub, as Python holds it.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;

use super::fork::ProcessLocal;
use super::seconds;
use crate::local_hub::LocalHub;

#[pyclass(frozen, module = "atomemo._core")]
pub struct HubServer {
    hub: ProcessLocal<Arc<LocalHub>>,
    #[pyo3(get)]
    port: u16,
    #[pyo3(get)]
    wake_descriptor: i64,
}

#[pymethods]
impl HubServer {
    #[new]
    fn new(api_key: String, folder: PathBuf, max_message_bytes: usize) -> PyResult<Self> {
        let (hub, wake_descriptor) = LocalHub::start(api_key, folder, max_message_bytes)?;
        Ok(Self { port: hub.port(), hub: ProcessLocal::new(hub), wake_descriptor })
    }

    fn take<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(pythonize::pythonize(py, &self.hub.get()?.mailbox.take())?)
    }

    fn push(&self, topic: &str, event: &str, payload: &[u8]) -> PyResult<bool> {
        Ok(self.hub.get()?.push(topic, event, payload))
    }

    fn path_of(&self, res_key: &str) -> PyResult<PathBuf> {
        Ok(self.hub.get()?.store.path_of(res_key))
    }

    fn sign(&self, method: &str, res_key: &str, lifetime: f64) -> PyResult<String> {
        Ok(format!("http://127.0.0.1:{}{}", self.port, self.hub.get()?.store.sign(method, res_key, seconds(lifetime)?)))
    }

    fn stop(&self) {
        if let Some(hub) = self.hub.own() {
            hub.stop();
        }
    }
}

impl Drop for HubServer {
    fn drop(&mut self) {
        self.stop();
    }
}
