//! One connection to the Hub, shared between its driver and Python's threads.
//!
//! No Python code runs under these locks, so holding the GIL while taking them cannot deadlock.
//! They are taken in the order inbound, socket, the dispatcher's, state.

use std::io;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_tungstenite::tungstenite::Utf8Bytes;
use url::Url;

use super::socket::Socket;
use super::state::{Event, State};
use super::wire;
use crate::budget::Share;
use crate::calls::{Dispatcher, Door, Fault, Outcome, Ticket};
use crate::json::unquote;
use crate::mailbox::Mailbox;
use crate::phoenix::{Answer, Channel, ChannelOptions, Loss, Message};

/// How much goes to the socket at once, and the most that a thread holding the GIL writes itself.
const WRITE_BATCH_BYTES: usize = 256 << 10;
/// So many bytes of answers go out before the loop's turn ends. Otherwise the Hub, the driver and Python would take
/// turns at one batch, and never work at the same time.
const EARLY_BATCH_BYTES: usize = 8 << 10;
/// The size up to which an answer is taken even by a full outbox, so that an error always fits.
const SMALL_ANSWER_BYTES: usize = 768;

pub struct LinkOptions {
    pub topic: String,
    pub heartbeat_interval: Duration,
    pub join_timeout: Duration,
    pub connect_timeout: Duration,
    pub max_inbound_bytes: usize,
    pub max_outbound_bytes: usize,
    pub trace_inbound: bool,
    pub trace_outbound: bool,
}

pub struct Link {
    pub options: LinkOptions,
    pub(super) url: Mutex<Url>,
    /// Where calls go. Without a dispatcher, every message goes to Python.
    pub(super) dispatcher: Option<Arc<Dispatcher>>,
    /// The batch being read. Its lock is held until the batch is delivered, so that two readers keep the order.
    pub(super) inbound: Mutex<Vec<Utf8Bytes>>,
    pub(super) socket: Mutex<Option<Socket>>,
    pub(super) driver: OnceLock<Waker>,
    /// Counts the answers that wait to be written.
    unsent: Option<Share>,
    state: Mutex<State>,
    mailbox: Arc<Mailbox<Event>>,
}

impl Link {
    /// Creates a link that has not started. Also returns the descriptor that becomes readable when there are events.
    pub fn new(url: Url, options: LinkOptions, dispatcher: Option<Arc<Dispatcher>>) -> io::Result<(Arc<Self>, i64)> {
        let (mailbox, descriptor) = Mailbox::new()?;
        let mailbox = Arc::new(mailbox);
        let channel = ChannelOptions {
            topic: options.topic.clone(),
            heartbeat_interval: options.heartbeat_interval,
            join_timeout: options.join_timeout,
            jitter_seed: fastrand::u64(..),
        };
        let state = State {
            channel: Channel::new(channel, Instant::now()),
            max_outbound_bytes: options.max_outbound_bytes,
            open_calls: 0,
            unread_bytes: 0,
            must_ring: false,
            is_paused: false,
            timer_at: Instant::now(),
            busy_until: Instant::now(),
            is_lent: false,
            mailbox: mailbox.clone(),
        };
        let link = Arc::new(Self {
            options,
            url: Mutex::new(url),
            unsent: dispatcher.as_ref().map(|dispatcher| dispatcher.budget.share()),
            dispatcher,
            inbound: Mutex::default(),
            socket: Mutex::new(None),
            driver: OnceLock::new(),
            state: Mutex::new(state),
            mailbox,
        });
        if let Some(dispatcher) = &link.dispatcher {
            dispatcher.add_buffering_door(Arc::<Self>::downgrade(&link));
        }
        Ok((link, descriptor))
    }

    /// Changes the state, and wakes Python if it has news.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        let must_ring = std::mem::take(&mut state.must_ring);
        drop(state);
        if must_ring {
            self.mailbox.ring();
        }
        result
    }

    fn update_and_wake<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = self.update(change);
        self.flush_soon();
        result
    }

    pub fn take_events(&self) -> Vec<Event> {
        self.state.lock().unread_bytes = 0;
        self.mailbox.take()
    }

    /// Queues a message, and returns whether a join is current.
    pub fn push(&self, message: Message) -> Result<bool, String> {
        self.update_and_wake(|state| {
            let too_large = |sizes| format!("The message {} is {sizes}.", message.event);
            state.check_size(&message.event, &message.payload).map_err(too_large)?;
            if state.is_outbox_full() {
                return Err("Too many messages are waiting for the Hub.".into());
            }
            state.channel.push(message);
            Ok(state.channel.is_joined())
        })
    }

    /// Goes on after `KeyRefused`, with an address that has a new key.
    pub fn reconnect(&self, url: Url) {
        *self.url.lock() = url;
        self.update_and_wake(|state| state.channel.handle_disconnected(Instant::now(), None));
    }

    pub fn give_up(&self, reason: String) {
        self.update_and_wake(|state| state.channel.finish(Some(reason)));
    }

    pub fn close(&self, grace: Duration, patience: Duration) {
        self.update_and_wake(|state| state.channel.close(Instant::now(), grace, patience));
    }

    pub(super) fn next_batch(&self) -> Vec<Vec<u8>> {
        self.update(|state| {
            let now = Instant::now();
            let mut batch = Vec::new();
            let mut bytes = 0;
            while bytes < WRITE_BATCH_BYTES
                && let Some(frame) = state.channel.poll_transmit(now)
            {
                if self.options.trace_outbound {
                    let traced = || Event::Traced { is_inbound: false, text: String::from_utf8_lossy(&frame).into() };
                    state.emit_if_room(frame.len(), traced);
                }
                bytes += frame.len();
                batch.push(frame);
            }
            batch
        })
    }

    /// Stops calls from starting while answers pile up behind a Hub that is not reading.
    pub(super) fn apply_back_pressure(&self) {
        let has_changed = self.update(|state| {
            if let Some(unsent) = &self.unsent {
                unsent.keep_exactly(state.channel.unsent_bytes());
            }
            state.is_backed_up() != state.is_paused
        });
        if let Some(dispatcher) = self.dispatcher.as_ref().filter(|_| has_changed) {
            dispatcher.set_paused(|| {
                self.update(|state| {
                    state.is_paused = state.is_backed_up();
                    state.is_paused
                })
            });
        }
    }

    /// Sends an error in the place of an answer that the channel has given up. Returns whether one can help.
    pub(super) fn send_stand_in(&self, lost: &Answer, loss: Loss) -> bool {
        if !matches!(loss, Loss::TooLarge | Loss::Refused) {
            return false;
        }
        let Some(stand_in) = wire::stand_in_for(lost, &fault_of(lost, loss)) else { return false };
        self.update(|state| state.channel.push_answer(stand_in));
        true
    }

    /// Logs an answer that the channel has given up, and counts its call as failed.
    pub(super) fn report_loss(&self, lost: &Answer, loss: Loss) {
        self.report(lost, &fault_of(lost, loss));
    }

    pub(super) fn report(&self, answer: &Answer, fault: &Fault) {
        let id_json = wire::request_id_of(answer);
        if let Some(dispatcher) = &self.dispatcher {
            dispatcher.report(&unquote(id_json).unwrap_or(id_json.into()), fault, wire::is_success(answer));
        }
    }
}

impl Door for Link {
    fn deliver(&self, ticket: &Ticket, outcome: Outcome) -> Result<(), Fault> {
        let is_undelivered = outcome.as_ref().is_err_and(|fault| fault.code == UNDELIVERED);
        let answer = wire::answer(&ticket.request, outcome, ticket.has_started());
        let mut state = self.state.lock();
        if state.channel.is_finished() {
            // The call stays open, and so counts among the lost ones.
            return if is_undelivered { Ok(()) } else { Err(fault_of(&answer, Loss::Undelivered)) };
        }
        let is_small = answer.payload.len() <= SMALL_ANSWER_BYTES + ticket.request.id_json().len();
        if !is_small {
            state.check_size(&answer.event, &answer.payload).map_err(|sizes| Fault::too_large(&sizes))?;
        }
        if !is_small && state.is_outbox_full() {
            let message = "The call ran, but its result was dropped: too many answers were waiting for the Hub.";
            return Err(Fault::new("transient:overloaded", message));
        }
        state.open_calls -= 1;
        let waited_before = state.channel.unsent_bytes();
        state.channel.push_answer(answer);
        let fills_a_batch = waited_before < EARLY_BATCH_BYTES && state.channel.unsent_bytes() >= EARLY_BATCH_BYTES;
        let has_other_calls = state.open_calls > 0;
        drop(state);
        if fills_a_batch && has_other_calls {
            self.flush_soon();
        }
        Ok(())
    }

    fn max_result_bytes(&self) -> usize {
        self.options.max_outbound_bytes
    }

    /// Has the waiting answers written. A small batch is written from this thread, which saves a thread switch.
    fn flush(&self) {
        let Some(driver) = self.driver.get() else { return };
        let unsent_bytes = self.state.lock().channel.unsent_bytes();
        if unsent_bytes == 0 {
            return;
        }
        match self.socket.try_lock().as_deref_mut() {
            Some(Some(socket)) if unsent_bytes <= WRITE_BATCH_BYTES => {
                socket.write(&mut Context::from_waker(driver), || self.next_batch());
            }
            _ => driver.wake_by_ref(),
        }
        if unsent_bytes > WRITE_BATCH_BYTES {
            self.apply_back_pressure();
        }
    }

    fn flush_soon(&self) {
        if let Some(driver) = self.driver.get() {
            driver.wake_by_ref();
        }
    }
}

const UNDELIVERED: &str = "transient:undelivered";

fn fault_of(lost: &Answer, loss: Loss) -> Fault {
    match loss {
        Loss::TooLarge => Fault::new(
            "sdk:invalid_return",
            format!(
                "The Hub refused an answer of {} bytes as too large. Return less, or return a File; \
                 set max_outbound_bytes to the Hub's limit to keep the connection up.",
                lost.payload.len()
            ),
        ),
        Loss::Refused => Fault::new(
            "sdk:invalid_return",
            "The call ran, but the Hub dropped the connection each time that it was sent the answer. \
             Look in the result for something unusual, or return it as a File.",
        ),
        Loss::Unconfirmed => {
            Fault::new(UNDELIVERED, "The answer was written but never confirmed, and will not be sent again.")
        }
        Loss::Undelivered => {
            Fault::new(UNDELIVERED, "The connection ended for good before the Hub confirmed the answer.")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::calls::{CallKind, Request};

    #[test]
    fn a_call_that_ends_just_after_the_channel_still_counts_as_lost() {
        let options = LinkOptions {
            topic: "debug_plugin:test".into(),
            heartbeat_interval: Duration::from_secs(30),
            join_timeout: Duration::from_secs(10),
            connect_timeout: Duration::from_secs(10),
            max_inbound_bytes: 1 << 20,
            max_outbound_bytes: 1 << 20,
            trace_inbound: false,
            trace_outbound: false,
        };
        let (link, _) = Link::new("ws://127.0.0.1".parse().unwrap(), options, None).unwrap();
        let request = Request::parse(CallKind::InvokeTool, r#"{"request_id":"a"}"#).unwrap();
        let ticket = Ticket::new(request, link.clone());
        link.update(|state| state.open_calls = 1);
        link.give_up("The key was refused.".into());

        let fault = link.deliver(&ticket, Err(Fault::unanswered())).unwrap_err();
        assert_eq!(fault.code, UNDELIVERED);
        link.deliver(&ticket, Err(fault)).unwrap();
        assert_eq!(link.update(|state| state.open_calls), 1);
    }
}
