//! What the HTTP and MCP doors share: the tools on offer, their credentials and files, and the making of a call.

mod offer;
mod pending;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;

pub use offer::{Field, Offer, OfferedTool};
pub use pending::{Pending, Update};

use crate::calls::{CallKind, Dispatcher, Fault, Request};
use crate::files::{Store, Stored};
use crate::json::{pick_members, quoted};

/// Work on a larger text leaves the thread that serves every connection.
const MAX_INLINE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, serde::Deserialize)]
pub struct Limits {
    pub max_body_bytes: usize,
    pub max_result_bytes: usize,
    /// What an agent is shown of one result.
    pub agent_result_bytes: usize,
}

/// One call, as a door has read it.
pub struct Order<'a> {
    pub door: &'static str,
    pub request_id: &'a str,
    pub tool: &'a OfferedTool,
    /// A JSON object, already checked.
    pub parameters: &'a str,
    pub caller: &'a Caller,
    pub wants_progress: bool,
}

/// What a door knows of whoever calls.
#[derive(Clone, Default)]
pub struct Caller {
    /// A JSON object by name, already checked.
    pub credentials: Option<String>,
    /// Where the caller reached a server that does not know its own address.
    pub base_url: Option<String>,
}

pub struct Gateway {
    pub limits: Limits,
    pub store: Store,
    /// The start of the files' addresses. Over stdio there is none.
    pub base_url: OnceLock<String>,
    dispatcher: OnceLock<Arc<Dispatcher>>,
    offer: RwLock<Option<Arc<Offer>>>,
    /// Counts on from a random start, so that the ids of replicas differ.
    next_id: AtomicU64,
}

impl Gateway {
    pub fn new(limits: Limits, store: Store) -> Arc<Self> {
        Arc::new(Self {
            limits,
            store,
            base_url: OnceLock::new(),
            dispatcher: OnceLock::new(),
            offer: RwLock::default(),
            next_id: AtomicU64::new(fastrand::u64(..)),
        })
    }

    pub fn publish(&self, dispatcher: &Arc<Dispatcher>, offer: Offer) {
        self.dispatcher.get_or_init(|| dispatcher.clone());
        *self.offer.write() = Some(Arc::new(offer));
    }

    pub fn offer(&self) -> Result<Arc<Offer>, Fault> {
        self.offer.read().clone().ok_or_else(not_started)
    }

    pub fn new_request_id(&self) -> String {
        format!("{:016x}", self.next_id.fetch_add(1, Relaxed))
    }

    pub fn call(&self, order: &Order) -> Result<Pending, Fault> {
        let dispatcher = self.dispatcher.get().ok_or_else(not_started)?;
        let message = [
            r#"{"request_id":""#,
            order.request_id,
            r#"","door":""#,
            order.door,
            r#"","tool_name":"#,
            &quoted(&order.tool.name),
            r#","context":{"organization_id":null},"credentials":{"#,
            &credentials_for(order),
            r#"},"parameters":"#,
            order.parameters,
            "}",
        ];
        let unreadable = |_| Fault::new("sdk:invalid_parameter", "The parameters are not a JSON object.");
        let message = message.concat();
        let request = Request::parse(CallKind::InvokeTool, &message).map_err(unreadable)?;
        Ok(Pending::submit(dispatcher, request, self.limits.max_result_bytes, order.wants_progress))
    }

    pub fn address_of(&self, file: &Stored) -> String {
        self.store.address_of(file, self.base_url.get().map(String::as_str))
    }

    /// The file behind an address that this server gave out.
    pub fn find(&self, address: &str) -> Option<Stored> {
        match self.base_url.get() {
            Some(_) => self.store.find(address).ok(),
            None => self.store.find_on_disk(address),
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

/// The members of a JSON object. A tool is given only the credentials that it asks for.
fn credentials_for(order: &Order) -> String {
    let members = order.tool.credentials.iter().filter_map(|(name, configured)| {
        let sent = order.caller.credentials.as_deref().and_then(|sent| pick_members(sent, [name]).0[0]);
        Some(format!("{}:{}", quoted(name), sent.or(configured.as_deref())?))
    });
    members.collect::<Vec<_>>().join(",")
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
