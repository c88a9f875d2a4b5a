//! One call from any door, as Python holds it.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Instant;

use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::fork::ProcessLocal;
use crate::calls::{Answer, Dispatcher, DoorKind, Fault, Outcome, Request, Started, shortened};
use crate::json::pick_members;
use crate::serializer::{CompiledSchema, Encoded, Encoder, SizeLimit, decode};

const MAX_NOTICES: usize = 20;

#[pyclass(frozen, module = "atomemo._core")]
pub struct Call {
    dispatcher: ProcessLocal<Arc<Dispatcher>>,
    started: Started,
    /// How many keep the call's slot. The slot is freed when the answer's hold and every extra one are gone.
    holds: AtomicU32,
    is_settled: AtomicBool,
    /// The dispatcher had answered the call by the time that it was settled.
    was_too_late: AtomicBool,
    notices: Mutex<Vec<String>>,
}

impl Call {
    pub fn new(dispatcher: Arc<Dispatcher>, started: Started) -> Self {
        Self {
            dispatcher: ProcessLocal::new(dispatcher),
            started,
            holds: AtomicU32::new(1),
            is_settled: AtomicBool::new(false),
            was_too_late: AtomicBool::new(false),
            notices: Mutex::default(),
        }
    }

    pub(super) fn request(&self) -> &Request {
        &self.started.ticket.request
    }

    /// Returns whether this became the call's answer.
    fn settle(&self, mut outcome: Outcome) -> PyResult<bool> {
        let dispatcher = self.dispatcher.get()?;
        if self.is_settled.swap(true, Relaxed) {
            return Ok(false);
        }
        let notices = std::mem::take(&mut *self.notices.lock());
        match &mut outcome {
            Ok(answer) => answer.notices = notices,
            Err(fault) => fault.notices = notices.into(),
        }
        let is_last_hold = self.holds.fetch_sub(1, Relaxed) == 1;
        let is_first = dispatcher.answer(&self.started, outcome, is_last_hold);
        self.was_too_late.store(!is_first, Relaxed);
        Ok(is_first)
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
        self.request().kind.name()
    }

    #[getter]
    fn request_id(&self) -> Cow<'_, str> {
        self.request().id()
    }

    #[getter]
    fn id_for_log(&self) -> Cow<'_, str> {
        self.request().id_for_log()
    }

    #[getter]
    fn is_from_hub(&self) -> bool {
        self.request().caller.door == DoorKind::Hub
    }

    #[getter]
    fn organization_id(&self) -> Option<&str> {
        self.request().caller.organization.as_deref()
    }

    #[getter]
    fn door_notices(&self) -> &[String] {
        &self.request().notices
    }

    #[getter]
    fn size(&self) -> usize {
        self.request().message.len()
    }

    #[getter]
    fn max_result_bytes(&self) -> usize {
        self.started.ticket.door.max_result_bytes()
    }

    #[getter]
    fn link_tables_over(&self) -> Option<usize> {
        self.request().link_tables_over
    }

    #[getter]
    fn is_expired(&self) -> bool {
        self.started.deadline <= Instant::now()
    }

    #[getter]
    fn is_usual(&self) -> bool {
        let request = self.request();
        let has_room = self.dispatcher.own().is_some_and(|dispatcher| !dispatcher.budget.is_overdrawn());
        has_room && request.notices.is_empty() && !self.is_expired()
    }

    #[getter]
    fn is_answered(&self) -> bool {
        self.dispatcher.own().is_none_or(|dispatcher| dispatcher.is_answered(self.started.id))
    }

    #[getter]
    fn is_cancelled(&self) -> bool {
        match self.dispatcher.own() {
            None => self.is_expired(), // A tool's forked child hears nothing more of the call.
            Some(_) if self.is_settled.load(Relaxed) => self.was_too_late.load(Relaxed),
            Some(dispatcher) => dispatcher.is_answered(self.started.id),
        }
    }

    fn message<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        decode(py, self.request().message.as_bytes())
    }

    fn member<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        decode(py, self.request().member(name).as_bytes())
    }

    fn mentions(&self, text: &str) -> bool {
        memchr::memmem::find(self.request().message.as_bytes(), text.as_bytes()).is_some()
    }

    #[pyo3(signature = (form, member = "parameters", partial = false))]
    pub(super) fn read<'py>(
        &self,
        form: &Bound<'py, CompiledSchema>,
        member: &str,
        partial: bool,
    ) -> PyResult<Bound<'py, PyDict>> {
        let read = if self.is_from_hub() { CompiledSchema::read_from_hub } else { CompiledSchema::read };
        read(form.get(), form.py(), self.request().member(member), partial)
    }

    pub(super) fn read_credential<'py>(
        &self,
        form: &Bound<'py, CompiledSchema>,
        name: &str,
        instance_id: Option<&str>,
    ) -> PyResult<Option<Bound<'py, PyDict>>> {
        let (found, _) = pick_members(self.request().member("credentials"), [instance_id.unwrap_or(name), name]);
        let values = found.into_iter().flatten().find(|values| values.starts_with('{'));
        let read = if self.is_from_hub() { CompiledSchema::read_from_hub } else { CompiledSchema::read };
        values.map(|values| read(form.get(), form.py(), values, false)).transpose()
    }

    #[pyo3(signature = (value, convert, only_if_light = false))]
    fn resolve<'py>(
        &self,
        value: &Bound<'py, PyAny>,
        convert: &Bound<'py, PyAny>,
        only_if_light: bool,
    ) -> PyResult<Option<Encoded>> {
        let opening = Answer::opening(self.request().id_json());
        let data_start = opening.len();
        let limit = if only_if_light { SizeLimit::Light } else { SizeLimit::Door(self.max_result_bytes()) };
        let mut encoder = Encoder::new(value.py(), opening, Some(convert), limit);
        encoder.encode(value, "result")?;
        if !encoder.files.is_empty() {
            encoder.out.drain(..data_start);
            return Ok(Some(encoder.into_encoded()));
        }
        self.settle(Ok(Answer::close(encoder.out, data_start)))?;
        Ok(None)
    }

    #[pyo3(signature = (code, name, message, stack = None, is_deliberate = false))]
    fn reject(
        &self,
        code: &Bound<PyString>,
        name: &Bound<PyString>,
        message: &Bound<PyString>,
        stack: Option<&Bound<PyString>>,
        is_deliberate: bool,
    ) -> PyResult<bool> {
        // Lossy, because a lone surrogate in an error must not cost the answer.
        let text = |text: &Bound<PyString>| shortened(&text.to_string_lossy());
        let stack = stack.map(text);
        let fault = Fault::new(&text(code), "");
        self.settle(Err(Fault { name: text(name), message: text(message), stack, is_deliberate, ..fault }))
    }

    fn add_notice(&self, text: String) {
        let mut notices = self.notices.lock();
        if notices.len() < MAX_NOTICES && !notices.contains(&text) {
            notices.push(text);
        }
    }

    fn show_progress(&self, progress: &Bound<PyAny>) -> PyResult<()> {
        if self.dispatcher.own().is_some() {
            self.started.ticket.door.show_progress(pythonize::depythonize(progress)?);
        }
        Ok(())
    }

    fn put_back(&self) -> bool {
        let is_queued_again = self.dispatcher.own().is_some_and(|dispatcher| dispatcher.put_back(self.started.id));
        if is_queued_again {
            self.is_settled.store(true, Relaxed);
            self.holds.store(0, Relaxed);
        }
        is_queued_again
    }

    fn count_bytes(&self, size: usize) -> Option<String> {
        self.dispatcher.own()?.count_bytes(self.started.id, size).err().map(|refusal| refusal.to_string())
    }

    fn keep_files(&self, size: usize) {
        if let Some(dispatcher) = self.dispatcher.own() {
            dispatcher.keep_files(self.started.id, size);
        }
    }

    fn give_back_bytes(&self, size: usize) {
        if let Some(dispatcher) = self.dispatcher.own() {
            dispatcher.give_back_bytes(self.started.id, size);
        }
    }

    fn mark_turned_away(&self) {
        self.started.ticket.mark_turned_away();
    }

    fn begin_turn(&self, py: Python) -> PyResult<()> {
        let threads = &self.dispatcher.get()?.threads;
        if !threads.try_turn(self.started.lane) {
            py.detach(|| threads.wait_for_turn(self.started.lane));
        }
        Ok(())
    }

    fn end_turn(&self) {
        if let Some(dispatcher) = self.dispatcher.own() {
            dispatcher.threads.end_turn();
        }
    }

    fn hold(&self) {
        self.holds.fetch_add(1, Relaxed);
    }

    fn release(&self) {
        if let Some(dispatcher) = self.dispatcher.own()
            && self.holds.fetch_sub(1, Relaxed) == 1
        {
            dispatcher.release(self.started.id);
        }
    }
}

impl Drop for Call {
    /// Frees the call's slot. It is the last resort, for a task that was destroyed before it ran: the call still gets
    /// an answer.
    fn drop(&mut self) {
        if let Some(dispatcher) = self.dispatcher.own().filter(|_| *self.holds.get_mut() > 0) {
            dispatcher.release(self.started.id);
        }
    }
}
