//! The calls that are running, so that a notification or the end of a session can stop them.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// What names a session. The same id is another session in another organisation, so none can reach another's calls.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Session {
    pub organization: Option<String>,
    pub id: String,
}

type Key = (Arc<Session>, String);
type CancelElsewhere = dyn Fn(&Session, &str) + Send + Sync;

/// The calls by session and request id. A careless client may use one id for several.
#[derive(Clone, Default)]
pub struct Calls {
    stops: Arc<Mutex<HashMap<Key, Vec<Arc<Stop>>>>>,
    /// Is told of a cancellation that finds no call here, since another worker may have it.
    elsewhere: Option<Arc<CancelElsewhere>>,
}

#[derive(Default)]
pub struct Stop {
    pub signal: CancellationToken,
    has_session_ended: AtomicBool,
}

/// A call's entry, which is removed when this is dropped.
pub struct Listed {
    pub stop: Arc<Stop>,
    calls: Calls,
    key: Key,
}

impl Calls {
    pub fn among_workers(elsewhere: impl Fn(&Session, &str) + Send + Sync + 'static) -> Self {
        Self { stops: Arc::default(), elsewhere: Some(Arc::new(elsewhere)) }
    }

    pub fn add(&self, session: &Arc<Session>, request_id: &str) -> Listed {
        let key = (session.clone(), request_id.to_owned());
        let stop = Arc::new(Stop::default());
        self.stops.lock().entry(key.clone()).or_default().push(stop.clone());
        Listed { stop, calls: self.clone(), key }
    }

    pub fn cancel(&self, session: &Arc<Session>, request_id: &str) {
        if !self.cancel_here(session, request_id)
            && let Some(elsewhere) = &self.elsewhere
        {
            elsewhere(session, request_id);
        }
    }

    /// Returns whether this process has the call.
    pub fn cancel_here(&self, session: &Arc<Session>, request_id: &str) -> bool {
        let calls = self.stops.lock();
        let stops = calls.get(&(session.clone(), request_id.to_owned()));
        stops.into_iter().flatten().for_each(|stop| stop.signal.cancel());
        stops.is_some()
    }

    pub fn end_session(&self, session: &Session) {
        let calls = self.stops.lock();
        for stop in calls.iter().filter(|((owner, _), _)| **owner == *session).flat_map(|(_, stops)| stops) {
            stop.has_session_ended.store(true, Relaxed);
            stop.signal.cancel();
        }
    }
}

impl Stop {
    /// Whether the client still wants a response. Whoever cancels a call waits for it no longer, but another part of a
    /// client may end the session.
    pub fn is_still_awaited(&self) -> bool {
        self.has_session_ended.load(Relaxed)
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        let mut calls = self.calls.stops.lock();
        let Some(stops) = calls.get_mut(&self.key) else { return };
        stops.retain(|stop| !Arc::ptr_eq(stop, &self.stop));
        if stops.is_empty() {
            calls.remove(&self.key);
        }
    }
}
