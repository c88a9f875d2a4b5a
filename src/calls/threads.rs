//! The calls of `def` tools, which Python's threads take from here without a visit to the event loop.
//!
//! Only one thread is on its way at a time, and it summons the next before it starts a call. So a burst of quick
//! calls is run by a few threads, not by many that fight for the GIL, and a slow call never holds up the one behind.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::admission::Started;

#[derive(Default)]
pub struct ThreadQueue {
    state: Mutex<State>,
    alarm: Condvar,
}

#[derive(Default)]
struct State {
    calls: VecDeque<Started>,
    sleepers: usize,
    /// A thread has been woken or started, and has not yet come for a call.
    is_one_coming: bool,
    /// The alarm has rung, and no sleeper has noticed yet.
    is_ringing: bool,
    is_closed: bool,
}

impl ThreadQueue {
    pub(super) fn put(&self, call: Started) {
        self.state.lock().calls.push_back(call);
    }

    /// Wakes a sleeper if there are calls and nobody is on the way to them.
    pub(super) fn wake_one(&self) {
        let mut state = self.state.lock();
        if state.calls.is_empty() || state.is_one_coming || state.sleepers == 0 {
            return;
        }
        state.sleepers -= 1;
        state.is_one_coming = true;
        state.is_ringing = true;
        drop(state);
        self.alarm.notify_one();
    }

    /// `has_just_come` is for a thread that was woken or started.
    pub fn take(&self, has_just_come: bool) -> Option<Started> {
        let mut state = self.state.lock();
        if has_just_come {
            state.is_one_coming = false;
        }
        let call = state.calls.pop_front();
        drop(state);
        self.wake_one();
        call
    }

    /// Whether the caller must start a thread, because none would be left to take the next call.
    pub fn claim_new_thread(&self) -> bool {
        let mut state = self.state.lock();
        let is_needed = state.sleepers == 0 && !state.is_one_coming && !state.is_closed;
        state.is_one_coming |= is_needed;
        is_needed
    }

    /// The thread that was claimed could not be started.
    pub fn forgo_new_thread(&self) {
        self.state.lock().is_one_coming = false;
        self.wake_one();
    }

    /// Returns whether the thread should `take` a call. Otherwise it is not needed any more.
    pub fn sleep(&self, longest: Duration) -> bool {
        let mut state = self.state.lock();
        if !state.calls.is_empty() && !state.is_one_coming {
            state.is_one_coming = true;
            return true;
        }
        state.sleepers += 1;
        let retire_at = Instant::now() + longest;
        loop {
            if std::mem::take(&mut state.is_ringing) {
                return true;
            }
            let is_last_sleeper = state.sleepers == 1;
            if state.is_closed || (!is_last_sleeper && Instant::now() >= retire_at) {
                state.sleepers -= 1;
                return false;
            }
            if is_last_sleeper {
                self.alarm.wait(&mut state);
            } else {
                self.alarm.wait_until(&mut state, retire_at);
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.state.lock().calls.is_empty()
    }

    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        state.calls.clear();
        self.alarm.notify_all();
    }
}
