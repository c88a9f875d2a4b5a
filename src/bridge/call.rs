//! One call from the Hub, as Python holds it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Instant;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::fork::ProcessLocal;
use crate::calls::{Fault, Started};
use crate::json::{pick_members, unquote};
use crate::phoenix::Outgoing;
use crate::serializer::{Encoded, Encoder, Form, decode};
use crate::transport::Link;

/// Writing goes on well past the outbound limit, so that the refusal can usually give the true size.
const MIN_ENCODED_BYTES: usize = 256 << 20;

#[pyclass(frozen, module = "atomemo._core")]
pub struct Call {
    link: ProcessLocal<Arc<Link>>,
    started: Started,
    /// The slot is freed when the answer's hold and every extra one are gone.
    holds: AtomicU32,
    is_settled: AtomicBool,
}

impl Call {
    pub fn new(link: Arc<Link>, started: Started) -> Self {
        Self { link: ProcessLocal::new(link), started, holds: AtomicU32::new(1), is_settled: AtomicBool::new(false) }
    }

    /// Returns whether this became the call's answer.
    fn settle(&self, answer: Outgoing) -> PyResult<bool> {
        let link = self.link.get()?;
        if self.is_settled.swap(true, Relaxed) {
            return Ok(false);
        }
        let is_last_hold = self.holds.fetch_sub(1, Relaxed) == 1;
        Ok(link.answer(self.started.id, self.started.request.reply(), answer, is_last_hold))
    }

    fn member_text(&self, name: &str) -> &str {
        pick_members(&self.started.request.payload, [name]).0[0].unwrap_or("null")
    }
}

#[pymethods]
impl Call {
    #[getter]
    fn id(&self) -> u64 {
        self.started.id
    }

    #[getter]
    fn lane(&self) -> usize {
        self.started.lane
    }

    #[getter]
    fn event(&self) -> &'static str {
        self.started.request.reply().kind.event
    }

    #[getter]
    fn request_id(&self) -> std::borrow::Cow<'_, str> {
        let raw = self.started.request.reply().request_id;
        unquote(raw).unwrap_or(raw.into())
    }

    #[getter]
    fn is_expired(&self) -> bool {
        self.started.deadline <= Instant::now()
    }

    fn message<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        decode(py, self.started.request.payload.as_bytes())
    }

    fn member<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        decode(py, self.member_text(name).as_bytes())
    }

    fn mentions(&self, text: &str) -> bool {
        memchr::memmem::find(self.started.request.payload.as_bytes(), text.as_bytes()).is_some()
    }

    #[pyo3(signature = (form, member = None, partial = false))]
    fn read<'py>(&self, form: &Bound<'py, Form>, member: Option<&str>, partial: bool) -> PyResult<Bound<'py, PyDict>> {
        let json = member.map_or_else(|| self.started.request.parameters(), |name| self.member_text(name));
        form.get().read(form.py(), json, partial)
    }

    fn resolve<'py>(&self, value: &Bound<'py, PyAny>, convert: &Bound<'py, PyAny>) -> PyResult<Option<Encoded>> {
        let reply = self.started.request.reply();
        let max_bytes = self.link.get()?.options.max_outbound_bytes.max(MIN_ENCODED_BYTES);
        let mut encoder = Encoder::new(reply.open(), Some(convert), Some(max_bytes));
        let head = encoder.out.len();
        encoder.encode(value, "result")?;
        if !encoder.files.is_empty() {
            encoder.out.drain(..head);
            return Ok(Some(encoder.into_encoded(value.py())));
        }
        self.settle(reply.success(encoder.out)).map(|_| None)
    }

    #[pyo3(signature = (code, name, message, stack = None))]
    fn reject(
        &self,
        code: &Bound<PyString>,
        name: &Bound<PyString>,
        message: &Bound<PyString>,
        stack: Option<&Bound<PyString>>,
    ) -> PyResult<bool> {
        // Lossy, because a lone surrogate in an error must not cost the answer.
        let text = |text: &Bound<PyString>| text.to_string_lossy().into_owned();
        let fault = Fault { code: text(code), name: text(name), message: text(message), stack: stack.map(text) };
        self.settle(self.started.request.reply().failure(&fault))
    }

    fn hold(&self) {
        self.holds.fetch_add(1, Relaxed);
    }

    fn release(&self) {
        if let Some(link) = self.link.own()
            && self.holds.fetch_sub(1, Relaxed) == 1
        {
            link.release(self.started.id);
        }
    }
}

impl Drop for Call {
    /// The last resort, for a task that was destroyed before it ran: the call still gets an answer.
    fn drop(&mut self) {
        if let Some(link) = self.link.own().filter(|_| *self.holds.get_mut() > 0) {
            link.release(self.started.id);
        }
    }
}
