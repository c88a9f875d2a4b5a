//! HTTP for Python: a transfer blocks its own thread, without the GIL, and can be cancelled from another.

use std::path::PathBuf;

use bytes::Bytes;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::seconds;
use crate::net::http::{self, Exchange, Source};

pyo3::create_exception!(
    _core,
    HttpError,
    pyo3::exceptions::PyException,
    "Its arguments are the reason and whether to retry."
);

#[derive(FromPyObject)]
enum Body {
    Memory(PyBackedBytes),
    Disk(PathBuf),
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Request {
    method: String,
    url: String,
    headers: Vec<(String, String)>,
    body: Option<Body>,
    save_to: Option<PathBuf>,
    max_bytes: Option<u64>,
    stall_timeout: f64,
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

    fn run<'py>(&self, py: Python<'py>, request: Request) -> PyResult<(u16, Bound<'py, PyBytes>)> {
        let exchange = Exchange {
            method: request.method,
            url: request.url,
            headers: request.headers,
            body: match request.body {
                None => Source::Nothing,
                Some(Body::Memory(content)) => Source::Memory(Bytes::from_owner(content)),
                Some(Body::Disk(path)) => Source::Disk(path),
            },
            save_to: request.save_to,
            max_bytes: request.max_bytes.unwrap_or(u64::MAX),
            stall_timeout: seconds(request.stall_timeout)?,
        };
        let outcome = py.detach(|| {
            let runtime = crate::net::runtime()?;
            let outcome = runtime.block_on(self.cancelled.run_until_cancelled(exchange.run(&self.moved)));
            runtime.shutdown_background();
            outcome.unwrap_or(Err(http::HttpError::Final("it was cancelled".into())))
        });
        match outcome {
            Ok((status, body)) => Ok((status, PyBytes::new(py, &body))),
            Err(http::HttpError::Disk(error)) => Err(error.into()),
            Err(error) => Err(HttpError::new_err((error.to_string(), matches!(error, http::HttpError::Network(_))))),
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
