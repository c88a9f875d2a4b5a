//! The connection, as Python holds it.

use std::sync::Arc;
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::call::Call;
use super::fork::ProcessLocal;
use super::seconds;
use crate::calls::Limits;
use crate::phoenix::{Delivery, Outgoing};
use crate::transport::{self, Event, LinkOptions};

#[pyclass(frozen, module = "atomemo._core")]
pub struct Link {
    link: ProcessLocal<Arc<transport::Link>>,
    #[pyo3(get)]
    bell: i64,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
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
    limits: Option<(usize, usize, usize)>,
}

type Batch<'py> = (Vec<Bound<'py, PyAny>>, Vec<Bound<'py, PyAny>>);

#[pymethods]
impl Link {
    #[new]
    fn new(options: Options) -> PyResult<Self> {
        let limits =
            |(max_concurrency, max_queued, max_queued_bytes)| Limits { max_concurrency, max_queued, max_queued_bytes };
        let (link, bell) = transport::Link::new(LinkOptions {
            url: options.url.parse().map_err(|error: url::ParseError| PyValueError::new_err(error.to_string()))?,
            topic: options.topic,
            heartbeat_interval: seconds(options.heartbeat_interval)?,
            join_timeout: seconds(options.join_timeout)?,
            connect_timeout: seconds(options.connect_timeout)?,
            max_inbound_bytes: options.max_inbound_bytes,
            max_outbound_bytes: options.max_outbound_bytes,
            trace_inbound: options.trace_inbound,
            trace_outbound: options.trace_outbound,
            limits: options.limits.map(limits),
        })?;
        Ok(Self { link: ProcessLocal::new(link), bell })
    }

    fn start(&self) -> PyResult<()> {
        Ok(self.link.get()?.start()?)
    }

    fn set_tool(&self, name: String, timeout: Option<f64>, max_concurrency: Option<usize>) -> PyResult<usize> {
        let lane = self.link.get()?.set_tool(name, timeout.map(seconds).transpose()?, max_concurrency);
        lane.ok_or_else(|| PyValueError::new_err("this link admits no calls"))
    }

    fn duplicate_socket(&self) -> PyResult<Option<i32>> {
        #[cfg(unix)]
        return Ok(self.link.get()?.duplicate_socket()?.map(std::os::fd::IntoRawFd::into_raw_fd));
        #[cfg(not(unix))]
        Ok(None)
    }

    fn read_if_idle(&self) -> PyResult<bool> {
        Ok(self.link.get()?.read_if_idle())
    }

    fn take<'py>(&self, py: Python<'py>) -> PyResult<Batch<'py>> {
        let link = self.link.get()?;
        let (mut calls, mut events) = (Vec::new(), Vec::new());
        for event in link.take_events() {
            events.push(match event {
                Event::Call(started) => {
                    calls.push(Call::new(link.clone(), started).into_bound_py_any(py)?);
                    continue;
                }
                Event::Cancel(id) => ("cancel", id).into_bound_py_any(py),
                Event::Refused(payload) => ("refused", payload).into_bound_py_any(py),
                Event::Drained => ("drained",).into_bound_py_any(py),
                Event::Opened => ("opened",).into_bound_py_any(py),
                Event::Closed { code, reason } => ("closed", code, reason).into_bound_py_any(py),
                Event::Error { reason, established } => ("error", reason, established).into_bound_py_any(py),
                Event::Joined => ("joined",).into_bound_py_any(py),
                Event::Left => ("left",).into_bound_py_any(py),
                Event::Reply { request, payload } => ("reply", request, payload).into_bound_py_any(py),
                Event::Message { event, payload } => ("message", event, payload).into_bound_py_any(py),
                Event::Traced { is_inbound, text } => ("traced", is_inbound, text).into_bound_py_any(py),
                Event::Finished { reason, status } => ("finished", reason, status).into_bound_py_any(py),
            }?);
        }
        Ok((calls, events))
    }

    #[pyo3(signature = (event, payload, *, this_join = false, request = None))]
    fn push(&self, event: String, payload: &[u8], this_join: bool, request: Option<u64>) -> PyResult<bool> {
        let delivery = request.map_or(if this_join { Delivery::ThisJoin } else { Delivery::Once }, Delivery::Request);
        self.link.get()?.push(Outgoing::new(event, payload.to_vec(), delivery)).map_err(PyValueError::new_err)
    }

    fn counts(&self) -> PyResult<(usize, usize, u64, u64)> {
        let (running, queued, totals) = self.link.get()?.counts();
        Ok((running, queued, totals.succeeded, totals.failed))
    }

    fn check_process(&self) -> PyResult<()> {
        self.link.get().map(drop)
    }

    fn flush(&self) -> PyResult<()> {
        self.link.get().map(|link| link.flush())
    }

    fn drain(&self, timeout: f64) -> PyResult<()> {
        self.link.get()?.drain(seconds(timeout)?);
        Ok(())
    }

    fn close(&self, grace: f64, patience: f64) -> PyResult<()> {
        self.link.get()?.close(seconds(grace)?, seconds(patience)?);
        Ok(())
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if let Some(link) = self.link.own() {
            link.close(Duration::from_secs(1), Duration::ZERO);
        }
    }
}
