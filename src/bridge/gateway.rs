//! The HTTP and MCP doors and their files, as Python holds them.

use std::borrow::Cow;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use pythonize::{depythonize, pythonize};

use super::call::Call;
use super::dispatcher::Dispatcher;
use super::fork::ProcessLocal;
use super::http::Body;
use super::probes::probes_from;
use super::state::State;
use super::{LONGEST_WAIT, invalid, seconds};
use crate::files::{CallFiles, Content, Kind, NewFile, Opened, Store};
use crate::gateway;
use crate::http_door::{self, HttpDoor};
use crate::jobs::Jobs;
use crate::links;
use crate::mailbox::Mailbox;
use crate::mcp::stdio::Stdio;
use crate::net::RuntimeThread;
use crate::net::http::PIECE_BYTES;
use crate::serializer::Memory;
use crate::web::{BadAddress, Listener};

enum Transport {
    Http(Listener),
    Stdio(Stdio),
}

struct Running {
    thread: RuntimeThread,
    gateway: Arc<gateway::Gateway>,
    jobs: Arc<Jobs>,
    transport: Arc<OnceLock<Transport>>,
}

#[derive(serde::Deserialize)]
struct FileToStore {
    filename: String,
    mime_type: String,
    kind: Kind,
    lifetime_seconds: Option<f64>,
}

#[pyfunction]
pub fn http_routes(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
    Ok(pythonize(py, http_door::ROUTES)?)
}

#[pyclass(frozen, module = "atomemo._core")]
pub struct Gateway(ProcessLocal<Running>);

#[pymethods]
impl Gateway {
    #[new]
    fn new(limits: &Bound<PyAny>, state: &State, store: &Bound<PyAny>, jobs: &Bound<PyAny>) -> PyResult<Self> {
        let thread = RuntimeThread::start("atomemo-server")?;
        let state = state.inner.get()?.clone();
        let opening = Store::open(depythonize(store)?, state.clone());
        let store = store.py().detach(|| thread.wait_for(LONGEST_WAIT, opening))??;
        let gateway = gateway::Gateway::new(depythonize(limits)?, state, store);
        let jobs = Jobs::new(gateway.clone(), depythonize(jobs)?).map_err(invalid)?;
        let (runtime, served) = (thread.handle.clone(), jobs.clone());
        gateway.once_started(Box::new(move || drop(runtime.spawn(served.serve()))));
        let measured = Arc::downgrade(&jobs);
        gateway.state.meter.add_source(move |figures| measured.upgrade().iter().for_each(|jobs| jobs.fill_in(figures)));
        let tidied = gateway.clone();
        thread.handle.spawn(async move { tidied.store.keep_tidy().await });
        Ok(Self(ProcessLocal::new(Running { thread, gateway, jobs, transport: Arc::default() })))
    }

    fn listen(&self, options: &Bound<PyAny>, report_health: Py<PyAny>) -> PyResult<String> {
        let Running { thread, gateway, jobs, transport } = self.0.get()?;
        let options: http_door::Options = depythonize(options)?;
        let door = HttpDoor::new(gateway.clone(), jobs.clone(), probes_from(report_health), &options, &thread.handle);
        if let Some(siblings) = &gateway.state.siblings {
            let _entered = thread.handle.enter();
            let door = door.clone();
            siblings.listen(move |message| door.hear(message))?;
        }
        let listener = Listener::start(&thread.handle, options.port, move |request| door.clone().answer(request))?;
        let url = format!("http://{}", listener.address);
        gateway.base_url.get_or_init(|| options.public_url.unwrap_or_else(|| url.clone()));
        transport.get_or_init(|| Transport::Http(listener));
        Ok(url)
    }

    fn log_access(&self) -> PyResult<()> {
        self.0.get().map(|running| running.gateway.log_access())
    }

    fn announce_end(&self) -> PyResult<()> {
        self.0.get().map(|running| running.gateway.announce_end())
    }

    fn serve_streams(&self, input: i64, output: i64) -> PyResult<i64> {
        let Running { thread, gateway, jobs, transport } = self.0.get()?;
        let (mailbox, wake_descriptor) = Mailbox::new()?;
        let streams = (duplicate(input)?, duplicate(output)?);
        let stdio = Stdio::start(&thread.handle, gateway.clone(), jobs.clone(), streams, move || mailbox.send(()))?;
        transport.get_or_init(|| Transport::Stdio(stdio));
        Ok(wake_descriptor)
    }

    fn publish(&self, dispatcher: Option<&Dispatcher>, offer: &[u8]) -> PyResult<()> {
        let dispatcher = dispatcher.map(|dispatcher| dispatcher.inner.get()).transpose()?;
        self.0.get()?.gateway.publish(dispatcher, serde_json::from_slice(offer).map_err(invalid)?);
        Ok(())
    }

    fn put_file(&self, file: &Bound<PyAny>, body: Body, call: Option<&Call>) -> PyResult<String> {
        let Running { thread, gateway, .. } = self.0.get()?;
        let FileToStore { filename, mime_type, kind, lifetime_seconds } = depythonize(file)?;
        let content = match body {
            Body::Memory(content) => Content::Memory(Bytes::from_owner(content)),
            Body::Disk(path) if kind == Kind::Table => Content::Unchanging(path), // It is a temporary file of ours.
            Body::Disk(path) => Content::Disk(path),
        };
        let organization = call.and_then(|call| call.request().caller.organization.as_deref());
        let lifetime = lifetime_seconds.map(seconds).transpose()?;
        let new = NewFile { filename: &filename, mime_type: &mime_type, kind, organization, lifetime };
        let stored = file.py().detach(|| gateway.store.reserve(&new))?;
        let holder = Holder::for_call(gateway, call);
        let gateway = gateway.clone();
        let put = async move {
            gateway.store.put(&stored, content, holder.request_id()).await?;
            io::Result::Ok(gateway.address_of(&stored))
        };
        Ok(file.py().detach(|| thread.wait_for(LONGEST_WAIT, put))??)
    }

    fn hold_file(&self, py: Python, address: &str, call: Option<&Call>) -> PyResult<()> {
        let Running { thread, gateway, .. } = self.0.get()?;
        let file = gateway.find_even_if_expired(address).map_err(|_| not_given_out())?;
        let holder = Holder::for_call(gateway, call);
        let store = gateway.store.clone();
        let hold = async move { store.hold_for_call(&file, holder.request_id()).await.map_err(gone_if_missing) };
        Ok(py.detach(|| thread.wait_for(LONGEST_WAIT, hold))??)
    }

    fn has_given_out(&self, address: &str, call: Option<&Call>) -> PyResult<bool> {
        let gateway = &self.0.get()?.gateway;
        match gateway.find(address) {
            Ok(_) => Ok(true),
            Err(BadAddress::Expired) if call.is_some_and(|call| gateway.was_valid_for_job(address, call.request())) => {
                Ok(true)
            }
            Err(BadAddress::Expired) => {
                Err(invalid("is an address that has expired. Call the tool that made the file again."))
            }
            Err(BadAddress::Forged) if gateway.is_own_address(address, call.map(|call| &call.request().caller)) => {
                Err(invalid(
                    "is an address whose signature does not match: it is forged, cut short, or signed with a key \
                     that this server no longer has. Pass the whole address, as it was given.",
                ))
            }
            Err(BadAddress::Forged) => Ok(false),
        }
    }

    fn kind_of_file<'py>(&self, py: Python<'py>, address: &str) -> PyResult<Bound<'py, PyAny>> {
        let file = self.0.get()?.gateway.find_even_if_expired(address).ok();
        Ok(pythonize(py, &file.map(|file| file.id.kind))?)
    }

    fn arrow_in_file(&self, py: Python, address: &str) -> PyResult<Option<Memory>> {
        let Running { thread, gateway, .. } = self.0.get()?;
        let file = gateway.find_even_if_expired(address).map_err(|_| not_given_out())?;
        let store = gateway.store.clone();
        let get = async move { links::arrow_in(&store, &file).await.map_err(gone_if_missing) };
        Ok(py.detach(|| thread.wait_for(LONGEST_WAIT, get))??.map(Memory::writable))
    }

    fn get_file<'py>(
        &self,
        py: Python<'py>,
        address: &str,
        save_to: Option<PathBuf>,
        max_bytes: Option<u64>,
        take_piece: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let Running { thread, gateway, .. } = self.0.get()?;
        let file = gateway.find_even_if_expired(address).map_err(|_| not_given_out())?;
        let gateway = gateway.clone();
        let get = async move {
            let content = links::get(&gateway.store, &file).await.map_err(gone_if_missing)?;
            let size = content.size.unwrap_or(0);
            let chunks = content.at_most(max_bytes.unwrap_or(u64::MAX))?;
            let Some(path) = save_to else { return io::Result::Ok(Some(chunks)) };
            Opened { size, chunks }.write_to(&mut tokio::fs::File::create(path).await?).await.map(|()| None)
        };
        let mut rest = py.detach(|| thread.wait_for(LONGEST_WAIT, get))??;
        let mut piece = Vec::new();
        while let Some(chunks) = rest {
            if !piece.is_empty() {
                take_piece.call1((PyBytes::new(py, &piece),))?;
            }
            (piece, rest) = py.detach(|| thread.wait_for(LONGEST_WAIT, next_piece(chunks)))??;
        }
        Ok(PyBytes::new(py, &piece))
    }

    /// Decodes percent escapes. Python's own function makes several objects for each escape, which is gigabytes for a
    /// large `data:` URI.
    #[staticmethod]
    fn percent_decoded<'py>(py: Python<'py>, text: &str) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &py.detach(|| Cow::from(percent_encoding::percent_decode_str(text))))
    }

    fn close(&self, py: Python, patience: f64) -> PyResult<()> {
        let Running { thread, transport, gateway, jobs } = self.0.get()?;
        let jobs = jobs.clone();
        gateway.closing.cancel();
        let transport = transport.clone();
        let patience = seconds(patience)?;
        let closing = async move {
            jobs.close(patience * 3 / 4).await;
            match transport.get() {
                Some(Transport::Http(listener)) => listener.close().await,
                Some(Transport::Stdio(stdio)) => stdio.close().await,
                None => {}
            }
        };
        let _ = py.detach(|| thread.wait_for(patience, closing));
        thread.stop();
        Ok(())
    }
}

/// Who holds a file while it is stored: its call, or else only the storing itself.
enum Holder {
    Call(String),
    Nobody(CallFiles),
}

impl Holder {
    fn for_call(gateway: &gateway::Gateway, call: Option<&Call>) -> Self {
        match call {
            Some(call) => Self::Call(call.request().id().into_owned()),
            None => Self::Nobody(gateway.store.files_of_call(&gateway.new_request_id())),
        }
    }

    fn request_id(&self) -> &str {
        match self {
            Self::Call(request_id) => request_id,
            Self::Nobody(files) => &files.request_id,
        }
    }
}

fn not_given_out() -> io::Error {
    io::Error::other("this server has not given it out")
}

fn gone_if_missing(error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::NotFound => io::Error::other("it is gone, having made room for newer files. Make it again"),
        _ => error,
    }
}

/// Gathers a few megabytes, and gives the stream back unless it has ended.
async fn next_piece<S: Stream<Item = io::Result<Bytes>> + Unpin>(mut chunks: S) -> io::Result<(Vec<u8>, Option<S>)> {
    let mut piece = Vec::new();
    while piece.len() < PIECE_BYTES {
        let Some(chunk) = chunks.try_next().await? else { return Ok((piece, None)) };
        piece.extend_from_slice(&chunk);
    }
    Ok((piece, Some(chunks)))
}

#[cfg(unix)]
fn duplicate(descriptor: i64) -> io::Result<File> {
    let descriptor = i32::try_from(descriptor).ok().filter(|&descriptor| descriptor >= 0);
    // SAFETY: Python keeps the descriptor open for the length of the call, and only a duplicate is kept.
    let borrowed = unsafe { std::os::fd::BorrowedFd::borrow_raw(descriptor.ok_or(io::ErrorKind::InvalidInput)?) };
    borrowed.try_clone_to_owned().map(File::from)
}

#[cfg(windows)]
fn duplicate(handle: i64) -> io::Result<File> {
    // SAFETY: Python keeps the handle open for the length of the call, and only a duplicate is kept.
    let borrowed = unsafe { std::os::windows::io::BorrowedHandle::borrow_raw(handle as _) };
    borrowed.try_clone_to_owned().map(File::from)
}
