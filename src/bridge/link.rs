//! The connection to the Hub, as Python holds it.

use std::sync::Arc;
use std::time::Duration;

use pyo3::prelude::*;
use pythonize::{depythonize, pythonize};
use serde::Deserialize;

use super::dispatcher::Dispatcher;
use super::fork::ProcessLocal;
use super::{invalid, seconds};
use crate::phoenix::{Delivery, Message};
use crate::transport::{self, LinkOptions};

#[pyclass(frozen, module = "atomemo._core")]
pub struct Link {
    inner: ProcessLocal<Arc<transport::Link>>,
    #[pyo3(get)]
    wake_descriptor: i64,
}

#[derive(Deserialize)]
struct Options {
    url: String,
    topic: String,
    heartbeat_interval: f64,
    join_timeout: f64,
    connect_timeout: f64,
    max_inbound_bytes: usize,
    max_outbound_bytes: usize,
    trace_inbound: bool,
    trace_outbound: bool,
}

#[pymethods]
impl Link {
    #[new]
    fn new(options: &Bound<PyAny>, dispatcher: Option<&Dispatcher>) -> PyResult<Self> {
        let options: Options = depythonize(options)?;
        let url = options.url.parse().map_err(invalid)?;
        let options = LinkOptions {
            topic: options.topic,
            heartbeat_interval: seconds(options.heartbeat_interval)?,
            join_timeout: seconds(options.join_timeout)?,
            connect_timeout: seconds(options.connect_timeout)?,
            max_inbound_bytes: options.max_inbound_bytes,
            max_outbound_bytes: options.max_outbound_bytes,
            trace_inbound: options.trace_inbound,
            trace_outbound: options.trace_outbound,
        };
        let dispatcher = dispatcher.map(|dispatcher| dispatcher.inner.get().cloned()).transpose()?;
        let (link, wake_descriptor) = transport::Link::new(url, options, dispatcher)?;
        Ok(Self { inner: ProcessLocal::new(link), wake_descriptor })
    }

    fn start(&self) -> PyResult<()> {
        Ok(self.inner.get()?.start()?)
    }

    fn duplicate_socket(&self) -> PyResult<Option<i32>> {
        #[cfg(unix)]
        return Ok(self.inner.get()?.duplicate_socket()?.map(std::os::fd::IntoRawFd::into_raw_fd));
        #[cfg(not(unix))]
        Ok(None)
    }

    fn read_if_idle(&self) -> PyResult<bool> {
        Ok(self.inner.get()?.read_if_idle())
    }

    fn take_socket_back(&self) {
        if let Some(link) = self.inner.own() {
            link.take_socket_back();
        }
    }

    fn take<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(pythonize(py, &self.inner.get()?.take_events())?)
    }

    #[pyo3(signature = (event, payload, *, this_join = false, request = None))]
    fn push(&self, event: String, payload: &[u8], this_join: bool, request: Option<u64>) -> PyResult<bool> {
        let delivery = match request {
            Some(request) => Delivery::Request(request),
            None if this_join => Delivery::ThisJoin,
            None => Delivery::Once,
        };
        self.inner.get()?.push(Message { event, payload: payload.to_vec(), delivery }).map_err(invalid)
    }

    fn check_process(&self) -> PyResult<()> {
        self.inner.get().map(drop)
    }

    fn reconnect(&self, url: &str) -> PyResult<()> {
        self.inner.get()?.reconnect(url.parse().map_err(invalid)?);
        Ok(())
    }

    fn give_up(&self, reason: String) -> PyResult<()> {
        self.inner.get().map(|link| link.give_up(reason))
    }

    fn close(&self, grace: f64, patience: f64) -> PyResult<()> {
        self.inner.get()?.close(seconds(grace)?, seconds(patience)?);
        Ok(())
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if let Some(link) = self.inner.own() {
            link.close(Duration::from_secs(1), Duration::ZERO);
        }
    }
}
