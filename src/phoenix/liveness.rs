//! Telling a slow connection from a dead one.

use std::time::{Duration, Instant};

/// The slowest rate at which written bytes are taken to leave the buffers that we cannot see into.
const SLOWEST_BYTES_PER_SECOND: usize = 32 << 10;
const LARGEST_BUFFERS_BYTES: usize = 8 << 20;

pub struct Liveness {
    interval: Duration,
    /// When the next heartbeat is due; `None` while there is no socket.
    pub heartbeat_at: Option<Instant>,
    silence: Option<Silence>,
}

/// The wait for a heartbeat's reply.
struct Silence {
    since: Instant,
    /// The time that the bytes ahead of the heartbeat may need.
    allowance: Duration,
}

impl Liveness {
    pub fn new(interval: Duration) -> Self {
        Self { interval, heartbeat_at: None, silence: None }
    }

    pub fn handle_connected(&mut self, now: Instant) {
        self.heartbeat_at = Some(now + self.interval);
        self.silence = None;
    }

    pub fn handle_disconnected(&mut self) {
        self.heartbeat_at = None;
    }

    /// Notes that bytes have come, or that a full socket has taken more.
    pub fn handle_movement(&mut self, now: Instant) {
        if let Some(silence) = &mut self.silence {
            silence.since = now;
        }
    }

    pub fn handle_heartbeat_sent(&mut self, now: Instant, bytes_ahead: usize) {
        self.heartbeat_at = Some(now + self.interval);
        let seconds = bytes_ahead.min(LARGEST_BUFFERS_BYTES) / SLOWEST_BYTES_PER_SECOND;
        self.silence.get_or_insert(Silence { since: now, allowance: Duration::from_secs(seconds as u64) });
    }

    pub fn handle_reply(&mut self) {
        self.silence = None;
    }

    pub fn is_dead(&self, now: Instant) -> bool {
        self.silence.as_ref().is_some_and(|silence| silence.since + self.interval + silence.allowance <= now)
    }
}
