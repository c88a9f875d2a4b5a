//! Reading the socket, and delivering what came.
//!
//! The driver listens, and an idle event loop may listen too. Once the loop has read, the socket is lent to it, so that
//! a lone call wakes one thread and not two. The driver takes the socket back when calls overlap, when the loop stops
//! watching, and when the loop has not read for `BUSY_TICK`, as happens if a tool blocks it.

use std::io;
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::Instant;

use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::link::Link;
use super::socket::Closure;
use super::state::{Event, State};
use super::wire::{Inbound, call_id, read_call};
use crate::calls::{Door, Ticket, Wake};
use crate::phoenix::Frame;

#[derive(Clone, Copy, PartialEq)]
enum Reader {
    Driver,
    EventLoop,
}

impl Link {
    /// Returns a descriptor of the current connection, for an event loop to watch.
    pub fn duplicate_socket(&self) -> io::Result<Option<TcpStream>> {
        self.socket.lock().as_ref().map(|socket| socket.shared.stream.try_clone()).transpose()
    }

    /// Reads and delivers one batch for the driver. Returns whether there may be more to do.
    pub(super) fn read(self: &Arc<Self>, context: &mut Context) -> bool {
        self.read_batch(context, &mut self.inbound.lock(), Reader::Driver)
    }

    /// Reads for an event loop, which must then take the dispatcher's news. With `false`, it should stop watching.
    pub fn read_if_idle(self: &Arc<Self>) -> bool {
        let (Some(driver), Some(mut batch)) = (self.driver.get(), self.inbound.try_lock()) else { return false };
        if !self.update(|state| state.lend_if_quiet(Instant::now())) {
            self.take_socket_back();
            return false;
        }
        let has_more = self.read_batch(&mut Context::from_waker(driver), &mut batch, Reader::EventLoop);
        let mut is_burst = false;
        let needs_driver = self.update(|state| {
            is_burst = state.open_calls > 1;
            let wants_earlier_timer = state.next_wake(Instant::now()) < state.timer_at;
            state.channel.has_events() || state.channel.unsent_bytes() > 0 || wants_earlier_timer
        });
        if has_more || is_burst {
            self.take_socket_back();
        }
        if has_more || needs_driver {
            driver.wake_by_ref();
        }
        !has_more
    }

    /// Has the driver read again, if the socket was lent to the event loop.
    pub fn take_socket_back(&self) {
        if self.update(|state| std::mem::take(&mut state.is_lent)) {
            self.flush_soon();
        }
    }

    fn read_batch(self: &Arc<Self>, context: &mut Context, batch: &mut Vec<Utf8Bytes>, reader: Reader) -> bool {
        let outcome = match &mut *self.socket.lock() {
            None => return false,
            Some(socket) => {
                let is_lent = reader == Reader::EventLoop || self.update(State::is_still_lent);
                let was_lent = socket.shared.is_lent.swap(is_lent, Relaxed);
                // tokio knows nothing of a lent socket, and a heartbeat's reply must be seen before its time is judged.
                socket.shared.reads_next.store(is_lent || was_lent, Relaxed);
                let must_wait = socket.is_blocked() && self.update(|state| state.is_outbox_full());
                let outcome = if must_wait { Poll::Pending } else { socket.poll_read(context, batch) };
                match (outcome, &socket.write_error) {
                    (Poll::Pending, Some(error)) => Poll::Ready(Err(Closure::abnormal(error))),
                    (outcome, _) => outcome,
                }
            }
        };
        if !batch.is_empty() {
            self.receive(batch, reader);
            batch.clear();
        }
        match outcome {
            Poll::Ready(Err(closure)) => self.disconnect(closure),
            Poll::Ready(Ok(())) => {}
            Poll::Pending => return false,
        }
        true
    }

    /// Hands each frame to the channel, and each new call to the dispatcher.
    ///
    /// The batch is parsed before the lock is taken, so that a large call does not keep Python's threads waiting.
    fn receive(self: &Arc<Self>, batch: &[Utf8Bytes], reader: Reader) {
        let parse = |text| {
            let frame = Frame::parse(text)?;
            let inbound = match self.dispatcher {
                Some(_) => read_call(&frame.event, frame.payload, self.options.max_inbound_bytes),
                None => Inbound::NotACall,
            };
            Some((frame, inbound))
        };
        let parsed: Vec<_> = batch.iter().map(|text| (text.as_str(), parse(text.as_str()))).collect();
        let mut tickets = Vec::with_capacity(batch.len());
        let mut refusals = Vec::new();
        self.update(|state| {
            let now = Instant::now();
            for (text, message) in parsed {
                if self.options.trace_inbound {
                    state.emit_if_room(text.len(), || Event::Traced { is_inbound: true, text: text.into() });
                }
                let Some((frame, inbound)) = message else { continue };
                if !state.channel.handle_frame(now, &frame) {
                    continue;
                }
                match inbound {
                    Inbound::Call(request) => {
                        if state.channel.admit(&call_id(&request)) {
                            state.open_calls += 1;
                            tickets.push(Ticket::new(request, self.clone()));
                        }
                    }
                    Inbound::Refused(answer, fault) => refusals.push((answer, fault)),
                    Inbound::NotACall => {
                        let message =
                            || Event::Message { event: frame.event.to_string(), payload: frame.payload.into() };
                        state.emit_if_room(frame.payload.len(), message);
                    }
                }
            }
        });
        for (answer, fault) in refusals {
            self.report(&answer, &fault);
            self.update(|state| state.channel.push_answer(answer));
        }
        if let Some(dispatcher) = self.dispatcher.as_ref().filter(|_| !tickets.is_empty()) {
            dispatcher.submit_all(tickets, if reader == Reader::Driver { Wake::Loop } else { Wake::Nobody });
        }
    }

    pub(super) fn disconnect(&self, Closure { code, reason }: Closure) {
        if self.socket.lock().take().is_none() {
            return;
        }
        self.update(|state| {
            state.is_lent = false;
            state.channel.handle_disconnected(Instant::now(), Some(code));
            state.emit(Event::Closed { code, reason });
        });
    }
}
