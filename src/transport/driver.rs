//! The tokio side of a link: it connects, reads, writes and keeps one timer for everything.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::time::Sleep;
use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::link::Link;
use super::socket::{Closure, ConnectError, Socket};
use super::state::{Event, State};
use crate::calls::{Calls, Request, Routed};
use crate::phoenix::{ChannelEvent, Frame};

/// While calls run, answers that a blocked loop has queued but not flushed go out this often.
const BUSY_TICK: Duration = Duration::from_millis(50);
const IDLE_TICK: Duration = Duration::from_secs(3600);
/// A message up to this multiple of the inbound limit is read so that its call can be refused.
/// A larger one ends the connection, since WebSockets cannot skip a message.
const OVERSIZE_FACTOR: usize = 4;
const MIN_READABLE_BYTES: usize = 64 << 20;

struct Driver {
    link: Arc<Link>,
    connecting: Option<BoxFuture<'static, Result<Socket, ConnectError>>>,
    timer: Pin<Box<Sleep>>,
    inbound: Vec<Utf8Bytes>,
    established: u64,
    refusal_status: Option<u16>,
}

pub(super) async fn run(link: Arc<Link>) {
    let timer = Box::pin(tokio::time::sleep(Duration::ZERO));
    let mut driver =
        Driver { link, connecting: None, timer, inbound: Vec::new(), established: 0, refusal_status: None };
    let reason = poll_fn(|context| driver.poll(context)).await;
    let socket = driver.link.socket.lock().take();
    if let Some(socket) = socket {
        socket.close().await;
        driver.link.update(|state| state.emit(Event::Closed { code: 1000, reason: String::new() }));
    }
    driver.link.update(|state| state.emit(Event::Finished { reason, status: driver.refusal_status }));
}

impl Driver {
    fn poll(&mut self, context: &mut Context) -> Poll<Option<String>> {
        let link = self.link.clone();
        link.driver.get_or_init(|| context.waker().clone());
        loop {
            let mut has_more = self.poll_connecting(context) | self.read(context);
            link.update(|state| state.handle_timeout(Instant::now()));
            while let Some(event) = link.update(|state| state.channel.poll_event()) {
                match event {
                    ChannelEvent::Finished(reason) => return Poll::Ready(reason),
                    event => self.handle(event),
                }
                has_more = true;
            }
            if let Some(socket) = &mut *link.socket.lock() {
                socket.write(context, || link.next_batch());
            }
            if !has_more && self.poll_timer(context).is_pending() {
                return Poll::Pending;
            }
        }
    }

    fn handle(&mut self, event: ChannelEvent) {
        let link = &self.link;
        match event {
            ChannelEvent::Connect => {
                let options = &link.options;
                let readable = options.max_inbound_bytes.saturating_mul(OVERSIZE_FACTOR).max(MIN_READABLE_BYTES);
                self.connecting = Some(Socket::connect(options.url.clone(), options.connect_timeout, readable).boxed());
            }
            ChannelEvent::HeartbeatMissed => self.disconnect(Closure::abnormal("no reply to a heartbeat")),
            ChannelEvent::Joined => link.update(|state| state.emit(Event::Joined)),
            ChannelEvent::Left => link.update(|state| state.emit(Event::Left)),
            ChannelEvent::Reply { request, payload } => {
                link.update(|state| state.emit(Event::Reply { request, payload }))
            }
            ChannelEvent::RejoinFailed(reason) => self.report(reason),
            ChannelEvent::TooLarge(answer) => link.update(|state| state.replace_too_large(&answer)),
            ChannelEvent::Finished(_) => {}
        }
    }

    fn report(&self, reason: String) {
        self.link.update(|state| state.emit(Event::Error { reason, established: self.established }));
    }

    fn poll_connecting(&mut self, context: &mut Context) -> bool {
        let Some(Poll::Ready(outcome)) = self.connecting.as_mut().map(|attempt| attempt.poll_unpin(context)) else {
            return false;
        };
        self.connecting = None;
        match outcome {
            Ok(socket) => {
                self.established += 1;
                *self.link.socket.lock() = Some(socket);
                self.link.update(|state| {
                    state.emit(Event::Opened);
                    state.channel.handle_connected(Instant::now());
                });
            }
            Err(error) => self.handle_connect_error(error),
        }
        true
    }

    fn handle_connect_error(&mut self, ConnectError { reason, status }: ConnectError) {
        let url = &self.link.options.url;
        let reason = format!("Can't connect to the Hub at {}: {reason}", url.origin().ascii_serialization());
        self.report(reason.clone());
        let is_final = self.link.update(|state| {
            let is_final = match status {
                Some(401 | 403) => true,
                // A wrong address is final, but a Hub that we have joined may answer anything while it restarts.
                Some(status) => status < 500 && !matches!(status, 408 | 429) && !state.channel.has_joined(),
                None => false,
            };
            match is_final {
                true => state.channel.finish(Some(reason)),
                false => state.channel.handle_disconnected(Instant::now(), None),
            }
            is_final
        });
        self.refusal_status = status.filter(|_| is_final);
    }

    fn disconnect(&self, Closure { code, reason }: Closure) {
        if self.link.socket.lock().take().is_none() {
            return;
        }
        self.link.update(|state| {
            state.channel.handle_disconnected(Instant::now(), Some(code));
            state.emit(Event::Closed { code, reason });
        });
    }

    /// Returns whether there may be more to do.
    fn read(&mut self, context: &mut Context) -> bool {
        let outcome = match &mut *self.link.socket.lock() {
            None => return false,
            Some(socket) => {
                let must_wait = socket.is_blocked() && self.link.update(|state| state.is_outbox_full());
                let outcome = if must_wait { Poll::Pending } else { socket.poll_read(context, &mut self.inbound) };
                match (outcome, &socket.write_error) {
                    (Poll::Pending, Some(error)) => Poll::Ready(Err(Closure::abnormal(error))),
                    (outcome, _) => outcome,
                }
            }
        };
        if !self.inbound.is_empty() {
            self.receive();
            self.inbound.clear();
        }
        match outcome {
            Poll::Ready(Err(closure)) => self.disconnect(closure),
            Poll::Ready(Ok(())) => {}
            Poll::Pending => return false,
        }
        true
    }

    /// Parses the batch before taking the lock, so Python's threads are not kept waiting by a large call.
    fn receive(&self) {
        let options = &self.link.options;
        let parse = |text| {
            let frame = Frame::parse(text)?;
            let routed = match options.limits.is_some() && !frame.event.starts_with("phx_") {
                true => Request::route(&frame.event, frame.payload, options.max_inbound_bytes),
                false => Routed::NotACall,
            };
            Some((frame, routed))
        };
        let parsed: Vec<_> = self.inbound.iter().map(|text| (text.as_str(), parse(text.as_str()))).collect();
        self.link.update(|state| {
            let now = Instant::now();
            for (text, message) in parsed {
                if options.trace_inbound {
                    state.notify(text.len(), || Event::Traced { is_inbound: true, text: text.into() });
                }
                if let Some((frame, routed)) = message {
                    deliver(state, now, &frame, routed);
                }
            }
        });
    }

    fn poll_timer(&mut self, context: &mut Context) -> Poll<()> {
        let wanted = self.link.update(|state| {
            let is_idle = state.is_idle() && state.channel.unsent_bytes() == 0;
            let tick = Instant::now() + if is_idle { IDLE_TICK } else { BUSY_TICK };
            let deadlines = [state.channel.poll_timeout(), state.calls.as_ref().and_then(Calls::poll_timeout)];
            deadlines.into_iter().flatten().fold(tick, Instant::min)
        });
        // A timer that is too early only costs a wake, so it is not moved for every call.
        if self.timer.is_elapsed() || wanted < self.timer.deadline().into_std() {
            self.timer.as_mut().reset(wanted.into());
        }
        self.timer.as_mut().poll(context)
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
