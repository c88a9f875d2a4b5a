//! The seam between a wire and the calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use super::outcome::{Fault, Outcome};
use super::request::Request;
use crate::budget::decoded_bytes;

/// Where a call came in, and where its outcome goes.
pub trait Door: Send + Sync {
    /// Queues the outcome. It runs under the dispatcher's lock, so it neither blocks nor calls the dispatcher.
    ///
    /// A door that cannot carry an outcome says why, and is then given that fault instead.
    fn deliver(&self, ticket: &Ticket, outcome: Outcome) -> Result<(), Fault>;

    /// The size of the largest result that the door carries.
    fn max_result_bytes(&self) -> usize;

    /// Whether it found room in the budget for the request while reading it. Otherwise admission does.
    fn has_counted(&self, _: &Request) -> bool {
        false
    }

    /// Shows a report to the caller. It neither blocks nor calls the dispatcher. A door with no way to show it does
    /// nothing.
    fn show_progress(&self, _: Progress) {}

    /// Writes what is queued, from this thread if that is quick.
    fn flush(&self) {}

    /// Has the door's own thread write what is queued, because this one has more to do.
    fn flush_soon(&self) {}
}

/// A tool's report of how far it has come. The numbers are finite.
#[derive(Clone, serde::Deserialize, serde::Serialize)]
pub struct Progress {
    pub done: f64,
    pub total: Option<f64>,
    pub message: Option<String>,
}

/// A request together with its way back.
pub struct Ticket {
    pub request: Request,
    pub door: Arc<dyn Door>,
    pub(super) decoded_bytes: usize,
    pub(super) arrived_at: Instant,
    has_started: AtomicBool,
    is_turned_away: AtomicBool,
}

impl Ticket {
    pub fn new(request: Request, door: Arc<dyn Door>) -> Arc<Self> {
        let decoded_bytes = decoded_bytes(&request.message);
        Arc::new(Self {
            request,
            door,
            decoded_bytes,
            arrived_at: Instant::now(),
            has_started: AtomicBool::new(false),
            is_turned_away: AtomicBool::new(false),
        })
    }

    /// Whether the call was started. A call that was refused before it started can safely be made again.
    pub fn has_started(&self) -> bool {
        self.has_started.load(Relaxed)
    }

    /// Whether its tool may have begun. That is not so if it was turned away while its inputs were being fetched.
    pub fn has_run(&self) -> bool {
        self.has_started() && !self.is_turned_away.load(Relaxed)
    }

    pub fn mark_turned_away(&self) {
        self.is_turned_away.store(true, Relaxed);
    }

    pub(super) fn set_started(&self, has_started: bool) {
        self.has_started.store(has_started, Relaxed);
    }
}
