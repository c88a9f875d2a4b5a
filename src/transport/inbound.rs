//! Reading the socket, and delivering what came.
//!
//! The driver always listens. An idle event loop may listen too: whichever is first reads, and a lone call then
//! starts without waiting for a second thread to wake.

use std::io;
use std::net::TcpStream;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::Instant;

use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::link::Link;
use super::socket::Closure;
use super::state::{BUSY_TICK, Event, State};
use crate::calls::{Request, Routed};
use crate::phoenix::Frame;

#[derive(Clone, Copy, PartialEq)]
enum Reader {
    Driver,
    EventLoop,
}

impl Link {
    /// A descriptor of the current connection, for an event loop to watch.
    pub fn duplicate_socket(&self) -> io::Result<Option<TcpStream>> {
        self.socket.lock().as_ref().map(|socket| socket.twin.stream.try_clone()).transpose()
    }

    /// Returns whether there may be more to do.
    pub(super) fn read(&self, context: &mut Context) -> bool {
        self.read_batch(context, &mut self.inbound.lock(), Reader::Driver)
    }

    /// Reads for an event loop, which must then take the events. With `false`, it should stop watching for now.
    pub fn read_if_idle(&self) -> bool {
        let is_idle = |state: &State| state.is_idle() && state.channel.is_joined() && state.channel.unsent_bytes() == 0;
        let (Some(driver), Some(mut batch)) = (self.driver.get(), self.inbound.try_lock()) else { return false };
        if !self.update(|state| is_idle(state)) {
            return false;
        }
        let has_more = self.read_batch(&mut Context::from_waker(driver), &mut batch, Reader::EventLoop);
        let needs_driver = self.update(|state| {
            let now = Instant::now();
            state.busy_until = now + BUSY_TICK;
            state.channel.has_events() || state.channel.unsent_bytes() > 0 || state.next_wake(now) < state.timer_at
        });
        if has_more || needs_driver {
            driver.wake_by_ref();
        }
        !has_more
    }

    fn read_batch(&self, context: &mut Context, batch: &mut Vec<Utf8Bytes>, reader: Reader) -> bool {
        let outcome = match &mut *self.socket.lock() {
            None => return false,
            Some(socket) => {
                socket.twin.reads_next.store(reader == Reader::EventLoop, Relaxed);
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

    /// Parses the batch before taking the lock, so Python's threads are not kept waiting by a large call.
    fn receive(&self, batch: &[Utf8Bytes], reader: Reader) {
        let options = &self.options;
        let parse = |text| {
            let frame = Frame::parse(text)?;
            let routed = match options.limits.is_some() && !frame.event.starts_with("phx_") {
                true => Request::route(&frame.event, frame.payload, options.max_inbound_bytes),
                false => Routed::NotACall,
            };
            Some((frame, routed))
        };
        let parsed: Vec<_> = batch.iter().map(|text| (text.as_str(), parse(text.as_str()))).collect();
        self.update(|state| {
            let now = Instant::now();
            for (text, message) in parsed {
                if options.trace_inbound {
                    state.notify(text.len(), || Event::Traced { is_inbound: true, text: text.into() });
                }
                if let Some((frame, routed)) = message {
                    deliver(state, now, &frame, routed);
                }
            }
            state.settle();
            state.must_ring &= reader == Reader::Driver;
        });
    }

    pub(super) fn disconnect(&self, Closure { code, reason }: Closure) {
        if self.socket.lock().take().is_none() {
            return;
        }
        self.update(|state| {
            state.channel.handle_disconnected(Instant::now(), Some(code));
            state.emit(Event::Closed { code, reason });
        });
    }
}

fn deliver(state: &mut State, now: Instant, frame: &Frame, routed: Routed) {
    if !state.channel.handle_frame(now, frame) {
        return;
    }
    match (routed, &mut state.calls) {
        (Routed::Call(request), Some(calls)) => calls.handle_request(now, request),
        (Routed::Refused(answer), _) => state.send_refusal(answer),
        _ => {
            let message = || Event::Message { event: frame.event.to_string(), payload: frame.payload.into() };
            state.notify(frame.payload.len(), message);
        }
    }
}
