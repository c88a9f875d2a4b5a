//! Which connections are open, and which of them gives way to a new one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

/// A connection gets this long to be read from before it can count as idle.
const GRACE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
enum Phase {
    /// Part of a request's head may have come.
    IdleSince(Instant),
    Answering,
    /// The answer is complete, and its end is still to be written.
    Flushing,
}

/// What one connection is doing.
pub struct Activity {
    phase: Mutex<Phase>,
    dismissal: Notify,
}

impl Activity {
    /// Marks the connection as busy. The connection is busy until the result has been dropped and the socket flushed.
    pub fn begin_answer(self: &Arc<Self>) -> Answering {
        *self.phase.lock() = Phase::Answering;
        Answering(self.clone())
    }

    pub fn note_flushed(&self) {
        let mut phase = self.phase.lock();
        if matches!(*phase, Phase::Flushing) {
            *phase = Phase::IdleSince(Instant::now());
        }
    }

    /// Returns when the connection is idle and its place is wanted.
    pub async fn dismissed(&self) {
        loop {
            self.dismissal.notified().await;
            if self.idle_since().is_some() {
                return;
            }
        }
    }

    fn idle_since(&self) -> Option<Instant> {
        match *self.phase.lock() {
            Phase::IdleSince(since) => Some(since),
            Phase::Answering | Phase::Flushing => None,
        }
    }
}

pub struct Answering(Arc<Activity>);

impl Drop for Answering {
    fn drop(&mut self) {
        *self.0.phase.lock() = Phase::Flushing;
    }
}

pub struct Places {
    count: u32,
    free: Arc<Semaphore>,
    /// The connections that have a place, by their addresses in memory.
    taken: Mutex<HashMap<usize, Arc<Activity>>>,
}

pub struct Place {
    pub activity: Arc<Activity>,
    places: Arc<Places>,
    _permit: OwnedSemaphorePermit,
}

impl Places {
    pub fn new(count: u32) -> Arc<Self> {
        Arc::new(Self { count, free: Arc::new(Semaphore::new(count as usize)), taken: Mutex::default() })
    }

    /// Takes a free place, or that of the connection which has been idle longest. `None` if all are busy.
    pub async fn take(self: &Arc<Self>) -> Option<Place> {
        let mut permit = self.free.clone().try_acquire_owned().ok();
        while permit.is_none() {
            if !self.dismiss_idlest() {
                return None;
            }
            permit = tokio::time::timeout(GRACE, self.free.clone().acquire_owned()).await.ok().and_then(Result::ok);
        }
        let phase = Mutex::new(Phase::IdleSince(Instant::now()));
        let activity = Arc::new(Activity { phase, dismissal: Notify::new() });
        self.taken.lock().insert(Arc::as_ptr(&activity).addr(), activity.clone());
        Some(Place { activity, places: self.clone(), _permit: permit? })
    }

    /// Returns whether any connection is idle. One that has only just become so is left for a later try.
    pub fn dismiss_idlest(&self) -> bool {
        let taken = self.taken.lock();
        let idle = taken.values().filter_map(|activity| Some((activity.idle_since()?, activity)));
        let Some((since, activity)) = idle.min_by_key(|(since, _)| *since) else { return false };
        if since.elapsed() >= GRACE {
            activity.dismissal.notify_one();
        }
        true
    }

    pub async fn all_free(&self) {
        let _every_place = self.free.acquire_many(self.count).await;
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.places.taken.lock().remove(&Arc::as_ptr(&self.activity).addr());
    }
}
