//! The channel with its limits, and what it tells Python.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::json::quoted;
use crate::mailbox::Mailbox;
use crate::phoenix::Channel;

/// While calls run, answers that a blocked loop has queued but not flushed go out this often.
const BUSY_TICK: Duration = Duration::from_millis(50);
const IDLE_TICK: Duration = Duration::from_secs(3600);
/// Past this many unsent bytes no call starts.
const PAUSE_BYTES: usize = 32 << 20;
/// Past this many (or four times the outbound limit) results are refused and the socket is not read.
const FULL_BYTES: usize = 128 << 20;
/// Messages for callbacks and the debug log are dropped when Python is this far behind.
const MAX_UNREAD_BYTES: usize = 128 << 20;
/// What a frame adds to a push: brackets, commas, quotes and the two refs.
const FRAME_OVERHEAD_BYTES: usize = 48;

/// What a link tells Python.
#[derive(Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Event {
    Opened,
    Closed {
        code: u16,
        reason: String,
    },
    Error {
        reason: String,
        established: u64,
    },
    /// The Hub has refused the key. The link waits for `reconnect` or `give_up`.
    KeyRefused {
        reason: String,
    },
    Joined,
    Left,
    /// The Hub's channel has crashed or stopped, and this many answers will be sent again.
    Crashed {
        answers: usize,
    },
    /// This many answers will not be sent again, because the Hub fails when they are.
    RepeatsDropped {
        answers: usize,
    },
    Reply {
        request: u64,
        payload: String,
    },
    Message {
        event: String,
        payload: String,
    },
    Traced {
        is_inbound: bool,
        text: String,
    },
    Finished {
        reason: Option<String>,
        /// The calls whose answers will never reach the Hub.
        lost_calls: usize,
    },
}

pub(super) struct State {
    pub channel: Channel,
    pub max_outbound_bytes: usize,
    /// The calls that have come through this link and have no answer yet.
    pub open_calls: usize,
    pub unread_bytes: usize,
    pub must_ring: bool,
    /// What the dispatcher was last told.
    pub is_paused: bool,
    /// When the driver's timer is set for.
    pub timer_at: Instant,
    /// The driver keeps ticking until then, so that the next call need not wake it to set its timer.
    pub busy_until: Instant,
    /// The event loop alone reads the socket, at most until `busy_until`.
    pub is_lent: bool,
    pub mailbox: Arc<Mailbox<Event>>,
}

impl State {
    pub fn emit(&mut self, event: Event) {
        self.must_ring |= self.mailbox.put(event);
    }

    /// Emits an event that a blocked loop must not pile up without bound.
    pub fn emit_if_room(&mut self, size: usize, event: impl FnOnce() -> Event) {
        if self.unread_bytes < MAX_UNREAD_BYTES {
            self.unread_bytes += size + size_of::<Event>();
            self.emit(event());
        }
    }

    pub fn is_backed_up(&self) -> bool {
        self.channel.unsent_bytes() > PAUSE_BYTES
    }

    pub fn is_outbox_full(&self) -> bool {
        self.channel.unsent_bytes() > FULL_BYTES.max(self.max_outbound_bytes.saturating_mul(4))
    }

    /// Checks a push against the outbound limit. The error has both sizes.
    pub fn check_size(&self, event: &str, payload: &[u8]) -> Result<(), String> {
        let limit = self.max_outbound_bytes;
        let without_topic = payload.len() + event.len() + FRAME_OVERHEAD_BYTES;
        let longest_topic = 6 * self.channel.topic().len();
        if without_topic + longest_topic <= limit {
            return Ok(());
        }
        let size = without_topic + quoted(self.channel.topic()).len();
        if size <= limit { Ok(()) } else { Err(format!("{size} bytes and the limit is {limit} (max_outbound_bytes)")) }
    }

    pub fn is_quiet(&self) -> bool {
        self.open_calls == 0 && self.channel.unsent_bytes() == 0
    }

    pub fn lend_if_quiet(&mut self, now: Instant) -> bool {
        let may_lend = self.is_quiet() && self.channel.is_joined();
        if may_lend {
            self.is_lent = true;
            self.busy_until = now + BUSY_TICK;
        }
        may_lend
    }

    /// Ends a loan whose time is up, and tells whether one goes on.
    pub fn is_still_lent(&mut self) -> bool {
        self.is_lent = self.is_lent && Instant::now() < self.busy_until;
        self.is_lent
    }

    pub fn next_wake(&self, now: Instant) -> Instant {
        let tick = if self.is_quiet() && self.busy_until <= now { IDLE_TICK } else { BUSY_TICK };
        let tick_at = if self.is_lent { self.busy_until } else { now + tick };
        self.channel.poll_timeout().map_or(tick_at, |timeout| timeout.min(tick_at))
    }
}
