//! Keeping the files of a call's answer from being evicted before that answer is on its way.

use std::collections::HashSet;
use std::time::Duration;

use parking_lot::Mutex;

use super::index::Need;
use crate::web::milliseconds_now;

/// When a hold ends by itself, for a process that dies before it lets go.
const LONGEST_HOLD: Duration = Duration::from_secs(600);

/// The calls of this process that hold a file. Most calls hold none, and must not pay for the index.
#[derive(Default)]
pub struct Holders(Mutex<HashSet<String>>);

impl Holders {
    pub fn add(&self, holder: &str) {
        self.0.lock().insert(holder.into());
    }

    /// Returns whether it held anything.
    pub fn remove(&self, holder: &str) -> bool {
        let mut holders = self.0.lock();
        !holders.is_empty() && holders.remove(holder)
    }
}

pub fn need_of_call(holder: &str) -> Need {
    Need { holder: holder.into(), until: milliseconds_now() + LONGEST_HOLD.as_millis() as u64 }
}
