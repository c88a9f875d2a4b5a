//! What the HTTP and MCP doors share: the tools on offer, their credentials and files, and the making of a call.

mod access_log;
mod credentials;
mod offer;
mod output_check;
mod parameters;
mod pending;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use tokio_util::sync::CancellationToken;

pub use access_log::Visit;
pub use offer::{Field, Offer, OfferedTool, Uploads};
pub use pending::{Pending, Update};

use crate::budget::Budget;
use crate::calls::{Answer, Caller, Dispatcher, DoorKind, Fault, JobTerms, Request, ToolCall};
use crate::files::{Store, Stored};
use crate::state::State;
use crate::web::BadAddress;

/// Work on a larger text leaves the thread that serves every connection.
const MAX_INLINE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, serde::Deserialize)]
pub struct Limits {
    pub max_body_bytes: usize,
    pub max_upload_bytes: u64,
    pub max_result_bytes: usize,
    /// What an agent is shown of one result.
    pub agent_result_bytes: usize,
}

/// One call, as a door has read it.
pub struct NewCall<'a> {
    pub request_id: &'a str,
    pub tool: &'a OfferedTool,
    /// A JSON object, already checked.
    pub parameters: &'a str,
    pub caller: &'a Caller,
    pub wants_progress: bool,
    /// What the door has noticed about the request.
    pub notices: &'a [String],
}

pub struct Gateway {
    pub limits: Limits,
    pub state: Arc<State>,
    pub store: Arc<Store>,
    /// The start of the files' addresses. Over stdio there is none.
    pub base_url: OnceLock<String>,
    /// Is cancelled when no more calls will be made.
    pub closing: CancellationToken,
    logs_access: AtomicBool,
    is_leaving: AtomicBool,
    dispatcher: OnceLock<Arc<Dispatcher>>,
    waiting_for_start: Mutex<Vec<Box<dyn FnOnce() + Send>>>,
    /// Serves until there is a dispatcher, while nothing can be called.
    starting_budget: Arc<Budget>,
    offer: RwLock<Option<Arc<Offer>>>,
    /// Counts on from a random start, so that the ids of replicas differ.
    next_id: AtomicU64,
}

impl Gateway {
    pub fn new(limits: Limits, state: Arc<State>, store: Arc<Store>) -> Arc<Self> {
        Arc::new(Self {
            limits,
            state,
            store,
            base_url: OnceLock::new(),
            closing: CancellationToken::new(),
            logs_access: AtomicBool::new(false),
            is_leaving: AtomicBool::new(false),
            dispatcher: OnceLock::new(),
            waiting_for_start: Mutex::default(),
            starting_budget: Budget::new(limits.max_body_bytes),
            offer: RwLock::default(),
            next_id: AtomicU64::new(fastrand::u64(..)),
        })
    }

    /// Gives callers the tools. Without a dispatcher the offer is provisional: it can be read, but nothing can be
    /// called yet.
    pub fn publish(&self, dispatcher: Option<&Arc<Dispatcher>>, offer: Offer) {
        *self.offer.write() = Some(Arc::new(offer));
        let Some(dispatcher) = dispatcher else { return };
        self.dispatcher.get_or_init(|| dispatcher.clone());
        let waiting = std::mem::take(&mut *self.waiting_for_start.lock());
        waiting.into_iter().for_each(|work| work());
    }

    pub fn has_started(&self) -> bool {
        self.dispatcher.get().is_some()
    }

    /// Runs `work` as soon as calls can be made.
    pub fn once_started(&self, work: Box<dyn FnOnce() + Send>) {
        let mut waiting = self.waiting_for_start.lock();
        if !self.has_started() {
            return waiting.push(work);
        }
        drop(waiting);
        work();
    }

    pub fn offer(&self) -> Result<Arc<Offer>, Fault> {
        self.offer.read().clone().ok_or_else(not_started)
    }

    pub fn budget(&self) -> &Arc<Budget> {
        self.dispatcher.get().map_or(&self.starting_budget, |dispatcher| &dispatcher.budget)
    }

    pub fn log_access(&self) {
        self.logs_access.store(true, Relaxed);
    }

    /// Begins a request's line, if there is an access log.
    pub fn begin_visit(&self, route: &str, request_id: &str, x_request_id: Option<&str>) -> Option<Visit> {
        let begin = || Visit::begin(self.state.logbook.clone(), route, request_id, x_request_id);
        self.logs_access.load(Relaxed).then(begin)
    }

    pub fn announce_end(&self) {
        self.is_leaving.store(true, Relaxed);
    }

    pub fn is_leaving(&self) -> bool {
        self.is_leaving.load(Relaxed)
    }

    pub fn new_request_id(&self) -> String {
        format!("{:016x}", self.next_id.fetch_add(1, Relaxed))
    }

    pub fn dispatcher(&self) -> Result<&Arc<Dispatcher>, Fault> {
        self.dispatcher.get().ok_or_else(not_started)
    }

    pub fn call(&self, new_call: &NewCall) -> Result<Pending, Fault> {
        self.start(new_call, None)
    }

    pub fn call_for_job(&self, new_call: &NewCall, terms: JobTerms) -> Result<Pending, Fault> {
        self.start(new_call, Some(terms))
    }

    fn start(&self, new_call: &NewCall, job: Option<JobTerms>) -> Result<Pending, Fault> {
        let dispatcher = self.dispatcher()?;
        let credentials = &credentials::for_tool(new_call.tool, new_call.caller);
        let NewCall { request_id, parameters, .. } = new_call;
        let call = ToolCall { request_id, tool_name: &new_call.tool.name, parameters, credentials };
        let mut request = Request::for_tool(&call, new_call.caller.clone());
        request.job = job;
        request.link_tables_over = match new_call.caller.door {
            DoorKind::Mcp => Some(self.limits.agent_result_bytes),
            _ => new_call.caller.wants_links.then_some(0),
        };
        if !new_call.caller.credentials.is_empty() {
            request.notices.extend(credentials::notices_of_unknown(&*self.offer()?, new_call.caller));
        }
        request.notices.extend_from_slice(new_call.notices);
        request.notices.extend(new_call.tool.parameters.notices_of_ignored(parameters));
        let files = self.store.files_of_call(request_id);
        Ok(Pending::submit(dispatcher, request, files, self.limits.max_result_bytes, new_call.wants_progress))
    }

    pub fn address_of(&self, file: &Stored) -> String {
        self.store.address_of(file, self.base_url.get().map(String::as_str))
    }

    /// The file behind an address that this server gave out.
    pub fn find(&self, address: &str) -> Result<Stored, BadAddress> {
        match self.base_url.get() {
            Some(_) => self.store.find(address),
            None => self.store.find_on_disk(address).ok_or(BadAddress::Forged),
        }
    }

    /// The file behind an address that was valid when its call came in.
    pub fn find_even_if_expired(&self, address: &str) -> Result<Stored, BadAddress> {
        match self.base_url.get() {
            Some(_) => self.store.find_even_if_expired(address),
            None => self.find(address),
        }
    }

    /// Whether an address that has expired was still valid when this call became a job.
    pub fn was_valid_for_job(&self, address: &str, request: &Request) -> bool {
        let file = self.find_even_if_expired(address).ok();
        file.zip(request.job).is_some_and(|(file, job)| file.id.expires > job.arrived_at)
    }

    /// Whether an address leads to this server's files, valid or not.
    pub fn is_own_address(&self, address: &str, caller: Option<&Caller>) -> bool {
        let reached = caller.and_then(|caller| caller.base_url.as_ref());
        let mut bases = self.base_url.get().into_iter().chain(reached);
        bases.any(|base| address.strip_prefix(base).is_some_and(|path| path.starts_with("/files/")))
    }

    /// The address under which this caller reaches the server. Over stdio it is empty.
    pub fn base_url_for<'a>(&'a self, caller: &'a Caller) -> &'a str {
        caller.base_url.as_ref().or(self.base_url.get()).map_or("", String::as_str)
    }

    /// The whole answer, as this caller gets it over HTTP.
    pub fn body_for(&self, caller: &Caller, answer: Answer) -> Bytes {
        match caller.base_url {
            None => answer.into_json().into(),
            Some(_) => self.addressed_to(caller, String::from_utf8(answer.into_json()).unwrap_or_default()).into(),
        }
    }

    /// An answer, with its files' addresses as this caller can reach them.
    pub fn addressed_to(&self, caller: &Caller, json: String) -> String {
        match self.base_url.get().zip(caller.base_url.as_ref()) {
            Some((own, reached)) if json.contains(own) => {
                json.replace(&format!("{own}/files/"), &format!("{reached}/files/"))
            }
            _ => json,
        }
    }
}

fn not_started() -> Fault {
    Fault::new("transient:shutting_down", "The plugin is still starting. Try again.")
}

/// Runs `work` here if `size` is small, and on another thread otherwise.
pub async fn by_size<T: Send + 'static>(size: usize, work: impl FnOnce() -> T + Send + 'static) -> T {
    if size <= MAX_INLINE_BYTES {
        return work();
    }
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        Err(Err(_runtime_has_ended)) => std::future::pending().await,
    }
}
