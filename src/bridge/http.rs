//! HTTP for Python: a transfer blocks its own thread, without the GIL, and can be cancelled from another.

use std::path::PathBuf;

use bytes::Bytes;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use pythonize::depythonize;
use serde::Deserialize;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::seconds;
use crate::net::http::{self, Exchange, Source};

pyo3::create_exception!(_core, HttpError, pyo3::exceptions::PyException, "An exchange failed.");
pyo3::create_exception!(_core, NetworkError, HttpError, "An exchange failed, and another attempt may succeed.");

#[derive(FromPyObject)]
pub enum Body {
    Memory(PyBackedBytes),
    Disk(PathBuf),
}

#[derive(Deserialize)]
struct Options {
    method: String,
    url: String,
    headers: indexmap::IndexMap<String, String>,
    max_bytes: Option<u64>,
    stall_timeout: f64,
    trusted_hosts: Option<Vec<String>>,
}

#[pyclass(frozen, get_all, module = "atomemo._core")]
pub struct HttpResponse {
    status: u16,
    body: Py<PyBytes>,
    retry_after: Option<String>,
}

#[pyclass(frozen, module = "atomemo._core")]
pub struct Transfer {
    cancelled: CancellationToken,
    moved: watch::Sender<u64>,
}

#[pymethods]
impl Transfer {
    #[new]
    fn new() -> Self {
        Self { cancelled: CancellationToken::new(), moved: watch::Sender::new(0) }
    }

    fn run(
        &self,
        options: &Bound<PyAny>,
        body: Option<Body>,
        save_to: Option<PathBuf>,
        take_piece: Py<PyAny>,
    ) -> PyResult<HttpResponse> {
        let py = options.py();
        let options: Options = depythonize(options)?;
        let exchange = Exchange {
            method: options.method,
            url: options.url,
            headers: options.headers.into_iter().collect(),
            body: match body {
                None => Source::Nothing,
                Some(Body::Memory(content)) => Source::Memory(Bytes::from_owner(content)),
                Some(Body::Disk(path)) => Source::Disk(path),
            },
            save_to,
            max_bytes: options.max_bytes.unwrap_or(u64::MAX),
            stall_timeout: seconds(options.stall_timeout)?,
            trusted_hosts: options.trusted_hosts,
        };
        let mut raised = None;
        let mut sink = |piece: &[u8]| {
            let taken = Python::try_attach(|py| take_piece.call1(py, (PyBytes::new(py, piece),)).map(drop));
            raised = taken.and_then(Result::err);
            if raised.is_none() { Ok(()) } else { Err(http::HttpError::Final("it was given up".into())) }
        };
        let outcome = py.detach(|| {
            let runtime = crate::net::runtime()?;
            let outcome = runtime.block_on(self.cancelled.run_until_cancelled(exchange.run(&self.moved, &mut sink)));
            runtime.shutdown_background();
            outcome.unwrap_or(Err(http::HttpError::Final("it was cancelled".into())))
        });
        if let Some(error) = raised {
            return Err(error);
        }
        match outcome {
            Ok(response) => Ok(HttpResponse {
                status: response.status,
                body: PyBytes::new(py, &response.body).unbind(),
                retry_after: response.retry_after,
            }),
            Err(http::HttpError::Disk(error)) => Err(error.into()),
            Err(http::HttpError::Network(reason)) => Err(NetworkError::new_err(reason)),
            Err(http::HttpError::Final(reason)) => Err(HttpError::new_err(reason)),
        }
    }

    fn cancel(&self) {
        self.cancelled.cancel();
    }

    #[getter]
    fn moved(&self) -> u64 {
        *self.moved.borrow()
    }
}
