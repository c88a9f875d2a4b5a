//! The channel and the calls joined together, and what they tell Python.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::calls::{Action, Calls, Fault, Reply, Started};
use crate::json::quoted;
use crate::mailbox::Mailbox;
use crate::phoenix::{Channel, Outgoing};

/// While calls run, answers that a blocked loop has queued but not flushed go out this often.
pub(super) const BUSY_TICK: Duration = Duration::from_millis(50);
const IDLE_TICK: Duration = Duration::from_secs(3600);
/// Past this many unsent bytes no call starts.
const PAUSE_BYTES: usize = 32 << 20;
/// Past this many (or four times the outbound limit) results are refused and the socket is not read.
const FULL_BYTES: usize = 128 << 20;
/// An error always fits, even in a full outbox.
const SMALL_ANSWER_BYTES: usize = 1 << 10;
/// Messages for callbacks and the debug log are dropped when Python is this far behind.
const MAX_NOTICE_BYTES: usize = 128 << 20;
/// Brackets, commas, quotes and the two refs.
const FRAME_OVERHEAD_BYTES: usize = 48;

#[derive(Debug)]
pub enum Event {
    Call(Started),
    Cancel(u64),
    /// The payload of an error that the core answered by itself.
    Refused(String),
    Drained,
    Opened,
    Closed {
        code: u16,
        reason: String,
    },
    Error {
        reason: String,
        established: u64,
    },
    Joined,
    Left,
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
        status: Option<u16>,
    },
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub succeeded: u64,
    pub failed: u64,
}

pub(super) struct State {
    pub channel: Channel,
    /// Absent on a transporter without a plugin.
    pub calls: Option<Calls>,
    pub max_outbound_bytes: usize,
    pub totals: Totals,
    pub notice_bytes: usize,
    pub must_ring: bool,
    /// When the driver's timer is set for.
    pub timer_at: Instant,
    /// The driver keeps ticking until then, so that the next call need not wake it to set its timer.
    pub busy_until: Instant,
    pub mailbox: Arc<Mailbox<Event>>,
}

impl State {
    pub fn emit(&mut self, event: Event) {
        self.must_ring |= self.mailbox.put(event);
    }

    /// Emits an event that a blocked loop must not pile up without bound.
    pub fn notify(&mut self, size: usize, event: impl FnOnce() -> Event) {
        if self.notice_bytes < MAX_NOTICE_BYTES {
            self.notice_bytes += size + size_of::<Event>();
            self.emit(event());
        }
    }

    pub fn is_outbox_full(&self) -> bool {
        self.channel.unsent_bytes() > FULL_BYTES.max(self.max_outbound_bytes.saturating_mul(4))
    }

    pub fn check_size(&self, message: &Outgoing) -> Result<(), String> {
        let bare = message.payload.len() + message.event.len() + FRAME_OVERHEAD_BYTES;
        if bare + 6 * self.channel.topic().len() <= self.max_outbound_bytes {
            return Ok(());
        }
        match bare + quoted(self.channel.topic()).len() {
            size if size <= self.max_outbound_bytes => Ok(()),
            size => Err(format!("{size} bytes and the limit is {} (max_outbound_bytes)", self.max_outbound_bytes)),
        }
    }

    /// Queues an answer, or an error in its place if it cannot go out.
    pub fn send_answer(&mut self, reply: Reply, answer: Outgoing) {
        let fault = match self.check_size(&answer) {
            Err(sizes) => {
                Fault::new("sdk:invalid_return", format!("The answer is {sizes}. Return less, or return a File."))
            }
            Ok(()) if answer.payload.len() > SMALL_ANSWER_BYTES && self.is_outbox_full() => Fault::new(
                "transient:overloaded",
                "The call ran, but its result was dropped: too many answers were waiting for the Hub.",
            ),
            Ok(()) => {
                let is_success = answer.event == reply.kind.response;
                *(if is_success { &mut self.totals.succeeded } else { &mut self.totals.failed }) += 1;
                return self.channel.push(answer);
            }
        };
        self.send_refusal(reply.failure(&fault));
    }

    pub fn send_refusal(&mut self, answer: Outgoing) {
        self.totals.failed += 1;
        self.notify(answer.payload.len(), || Event::Refused(String::from_utf8_lossy(&answer.payload).into()));
        self.channel.push(answer);
    }

    pub fn replace_too_large(&mut self, answer: &Outgoing) {
        let Some(reply) = Reply::of(answer) else { return };
        let message = format!(
            "The Hub refused an answer of {} bytes as too large. Return less, or return a File; \
             set max_outbound_bytes to the Hub's limit to keep the connection up.",
            answer.payload.len()
        );
        self.totals.succeeded = self.totals.succeeded.saturating_sub(1);
        self.send_refusal(reply.failure(&Fault::new("sdk:invalid_return", message)));
    }

    /// Carries out what the calls have decided.
    pub fn settle(&mut self) {
        let is_backed_up = self.channel.unsent_bytes() > PAUSE_BYTES;
        if let Some(calls) = &mut self.calls {
            calls.set_paused(is_backed_up);
        }
        while let Some(action) = self.calls.as_mut().and_then(Calls::poll_action) {
            match action {
                Action::Start(call) => self.emit(Event::Call(call)),
                Action::Cancel(id) => self.emit(Event::Cancel(id)),
                Action::Drained => self.emit(Event::Drained),
                Action::Send(answer) => self.send_refusal(answer),
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.channel.handle_timeout(now);
        if let Some(calls) = &mut self.calls {
            calls.handle_timeout(now);
        }
    }

    pub fn next_wake(&self, now: Instant) -> Instant {
        let is_quiet = self.is_idle() && self.channel.unsent_bytes() == 0 && self.busy_until <= now;
        let deadlines = [self.channel.poll_timeout(), self.calls.as_ref().and_then(Calls::poll_timeout)];
        deadlines.into_iter().flatten().fold(now + if is_quiet { IDLE_TICK } else { BUSY_TICK }, Instant::min)
    }

    pub fn is_idle(&self) -> bool {
        self.calls.as_ref().is_none_or(Calls::is_idle)
    }
}
