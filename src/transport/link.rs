//! One connection to the Hub, shared between its driver and Python's threads.
//!
//! No Python code runs under these locks, so holding the GIL while taking them cannot deadlock.
//! They are taken in the order inbound, socket, state.

use std::io;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_tungstenite::tungstenite::Utf8Bytes;
use url::Url;

use super::driver;
use super::socket::Socket;
use super::state::{Event, State, Totals};
use crate::calls::{Calls, Limits, Reply};
use crate::mailbox::Mailbox;
use crate::net;
use crate::phoenix::{Channel, ChannelOptions, Outgoing};

/// How much goes to the socket at once, and the most that a thread holding the GIL writes itself.
const WRITE_BATCH_BYTES: usize = 256 << 10;

pub struct LinkOptions {
    pub url: Url,
    pub topic: String,
    pub heartbeat_interval: Duration,
    pub join_timeout: Duration,
    pub connect_timeout: Duration,
    pub max_inbound_bytes: usize,
    pub max_outbound_bytes: usize,
    pub trace_inbound: bool,
    pub trace_outbound: bool,
    /// With limits the link admits and answers calls; without, every message goes to Python.
    pub limits: Option<Limits>,
}

pub struct Link {
    pub options: LinkOptions,
    /// Held from reading a batch to delivering it, so that two readers keep the order.
    pub(super) inbound: Mutex<Vec<Utf8Bytes>>,
    pub(super) socket: Mutex<Option<Socket>>,
    pub(super) driver: OnceLock<Waker>,
    state: Mutex<State>,
    mailbox: Arc<Mailbox<Event>>,
}

impl Link {
    /// Also returns the descriptor that becomes readable when there are events.
    pub fn new(options: LinkOptions) -> io::Result<(Arc<Self>, i64)> {
        let (mailbox, ear) = Mailbox::new()?;
        let mailbox = Arc::new(mailbox);
        let channel = ChannelOptions {
            topic: options.topic.clone(),
            heartbeat_interval: options.heartbeat_interval,
            join_timeout: options.join_timeout,
            jitter_seed: fastrand::u64(..),
        };
        let state = State {
            channel: Channel::new(channel, Instant::now()),
            calls: options.limits.map(Calls::new),
            max_outbound_bytes: options.max_outbound_bytes,
            totals: Totals::default(),
            notice_bytes: 0,
            must_ring: false,
            timer_at: Instant::now(),
            busy_until: Instant::now(),
            mailbox: mailbox.clone(),
        };
        let link = Self {
            options,
            inbound: Mutex::default(),
            socket: Mutex::new(None),
            driver: OnceLock::new(),
            state: Mutex::new(state),
            mailbox,
        };
        Ok((Arc::new(link), ear))
    }

    pub fn start(self: &Arc<Self>) -> io::Result<()> {
        let link = self.clone();
        net::spawn("atomemo-link", move || driver::run(link))
    }

    /// Changes the state, carries out what follows from that, and wakes Python if it has news.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let outcome = change(&mut state);
        state.settle();
        let must_ring = std::mem::take(&mut state.must_ring);
        drop(state);
        if must_ring {
            self.mailbox.ring();
        }
        outcome
    }

    fn update_and_wake<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = self.update(change);
        if let Some(driver) = self.driver.get() {
            driver.wake_by_ref();
        }
        outcome
    }

    pub fn take_events(&self) -> Vec<Event> {
        let events = self.mailbox.take();
        if events.iter().any(|event| matches!(event, Event::Message { .. } | Event::Traced { .. } | Event::Refused(_)))
        {
            self.state.lock().notice_bytes = 0;
        }
        events
    }

    pub fn set_tool(&self, name: String, timeout: Option<Duration>, max_concurrency: Option<usize>) -> Option<usize> {
        self.update(|state| Some(state.calls.as_mut()?.set_tool(name, timeout, max_concurrency)))
    }

    /// Returns whether a join is current.
    pub fn push(&self, message: Outgoing) -> Result<bool, String> {
        self.update_and_wake(|state| {
            state.check_size(&message).map_err(|sizes| format!("The message {} is {sizes}.", message.event))?;
            if state.is_outbox_full() {
                return Err("Too many messages are waiting for the Hub.".into());
            }
            state.channel.push(message);
            Ok(state.channel.is_joined())
        })
    }

    /// Calls running, calls queued, and the totals.
    pub fn counts(&self) -> (usize, usize, Totals) {
        let state = self.state.lock();
        let (running, queued) = state.calls.as_ref().map_or((0, 0), Calls::load);
        (running, queued, state.totals)
    }

    /// Queues a call's answer unless it has one, and returns whether it did.
    pub fn answer(&self, id: u64, reply: Reply, answer: Outgoing, release: bool) -> bool {
        let (is_first, is_idle) = self.update(|state| {
            let is_first = state.calls.as_mut().is_some_and(|calls| calls.claim(id));
            if is_first {
                state.send_answer(reply, answer);
            }
            if let Some(calls) = state.calls.as_mut().filter(|_| release) {
                calls.release(id);
            }
            (is_first, state.is_idle())
        });
        // With other calls in flight, the loop flushes once for all that finish in this turn.
        if is_idle {
            self.flush();
        }
        is_first
    }

    pub fn release(&self, id: u64) {
        self.update_and_wake(|state| state.calls.as_mut().map(|calls| calls.release(id)));
    }

    /// Writes a small batch from this thread, which saves a thread switch; anything else is left to the driver.
    pub fn flush(&self) {
        let Some(driver) = self.driver.get() else { return };
        let unsent_bytes = self.state.lock().channel.unsent_bytes();
        match self.socket.try_lock().as_deref_mut() {
            _ if unsent_bytes == 0 => {}
            Some(Some(socket)) if unsent_bytes <= WRITE_BATCH_BYTES => {
                socket.write(&mut Context::from_waker(driver), || self.next_batch());
            }
            _ => driver.wake_by_ref(),
        }
    }

    pub(super) fn next_batch(&self) -> Vec<Vec<u8>> {
        self.update(|state| {
            let (now, mut batch, mut bytes) = (Instant::now(), Vec::new(), 0);
            while bytes < WRITE_BATCH_BYTES
                && let Some(frame) = state.channel.poll_transmit(now)
            {
                if self.options.trace_outbound {
                    let traced = || Event::Traced { is_inbound: false, text: String::from_utf8_lossy(&frame).into() };
                    state.notify(frame.len(), traced);
                }
                bytes += frame.len();
                batch.push(frame);
            }
            batch
        })
    }

    pub fn drain(&self, timeout: Duration) {
        self.update_and_wake(|state| state.calls.as_mut().map(|calls| calls.drain(Instant::now() + timeout)));
    }

    pub fn close(&self, grace: Duration, patience: Duration) {
        self.update_and_wake(|state| state.channel.close(Instant::now(), grace, patience));
    }
}
