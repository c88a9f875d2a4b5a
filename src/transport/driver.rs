//! The tokio side of a link: it connects, reads, writes and keeps one timer for everything.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::time::Sleep;

use super::link::Link;
use super::socket::{Closure, ConnectError, Socket};
use super::state::Event;
use crate::net;
use crate::phoenix::{Answer, ChannelEvent, Loss};

/// A message up to this multiple of the inbound limit is read so that its call can be refused.
/// A larger one ends the connection, since WebSockets cannot skip a message.
const OVERSIZE_FACTOR: usize = 4;
const MIN_READABLE_BYTES: usize = 64 << 20;

struct Driver {
    link: Arc<Link>,
    connecting: Option<BoxFuture<'static, Result<Socket, ConnectError>>>,
    timer: Pin<Box<Sleep>>,
    established: u64,
    lost_answers: usize,
    /// The last answer that the Hub refused. It is logged as failed only once the Hub has taken its stand-in.
    refused: Option<Answer>,
}

impl Link {
    pub fn start(self: &Arc<Self>) -> io::Result<()> {
        let link = self.clone();
        net::spawn("atomemo-link", move || run(link))
    }
}

async fn run(link: Arc<Link>) {
    let timer = Box::pin(tokio::time::sleep(Duration::ZERO));
    let mut driver = Driver { link, connecting: None, timer, established: 0, lost_answers: 0, refused: None };
    let reason = poll_fn(|context| driver.poll(context)).await;
    let socket = driver.link.socket.lock().take();
    if let Some(socket) = socket {
        socket.close().await;
        driver.link.update(|state| state.emit(Event::Closed { code: 1000, reason: String::new() }));
    }
    driver
        .link
        .update(|state| state.emit(Event::Finished { reason, lost_calls: driver.lost_answers + state.open_calls }));
}

impl Driver {
    fn poll(&mut self, context: &mut Context) -> Poll<Option<String>> {
        let link = self.link.clone();
        link.driver.get_or_init(|| context.waker().clone());
        loop {
            let mut has_more = self.poll_connecting(context) | link.read(context);
            let has_moved = link.socket.lock().as_ref().is_some_and(|socket| socket.shared.take_movement());
            link.update(|state| {
                let now = Instant::now();
                if has_moved {
                    state.channel.handle_movement(now);
                }
                state.channel.handle_timeout(now);
            });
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
            link.apply_back_pressure();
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
                self.connecting =
                    Some(Socket::connect(link.url.lock().clone(), options.connect_timeout, readable).boxed());
            }
            ChannelEvent::HeartbeatMissed => {
                let _no_other_reader = link.inbound.lock();
                link.disconnect(Closure::abnormal("no reply to a heartbeat"));
            }
            ChannelEvent::Joined => link.update(|state| state.emit(Event::Joined)),
            ChannelEvent::Left => link.update(|state| state.emit(Event::Left)),
            ChannelEvent::Crashed { repeats } => link.update(|state| state.emit(Event::Crashed { answers: repeats })),
            ChannelEvent::RepeatsDropped(answers) => link.update(|state| state.emit(Event::RepeatsDropped { answers })),
            ChannelEvent::Reply { request, payload } => {
                link.update(|state| state.emit(Event::Reply { request, payload }))
            }
            ChannelEvent::RejoinFailed(reason) => self.report(reason),
            ChannelEvent::Lost(answer, loss) => {
                self.lost_answers += usize::from(loss == Loss::Undelivered);
                let has_stand_in = link.send_stand_in(&answer, loss);
                if has_stand_in && loss == Loss::Refused {
                    self.refused = Some(answer);
                } else {
                    link.report_loss(&answer, loss);
                }
            }
            ChannelEvent::StandInTaken(call) => {
                if let Some(answer) = self.refused.take_if(|answer| answer.call == call) {
                    link.report_loss(&answer, Loss::Refused);
                }
            }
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
        let origin = self.link.url.lock().origin().ascii_serialization();
        let reason = format!("Can't connect to the Hub at {origin}: {reason}");
        self.report(reason.clone());
        self.link.update(|state| match status {
            Some(401 | 403) => state.emit(Event::KeyRefused { reason }),
            // A wrong address is final, but a Hub that we have joined may answer anything while it restarts.
            Some(status) if status < 500 && !matches!(status, 408 | 429) && !state.channel.has_joined() => {
                state.channel.finish(Some(reason));
            }
            _ => state.channel.handle_disconnected(Instant::now(), None),
        });
    }

    fn poll_timer(&mut self, context: &mut Context) -> Poll<()> {
        let is_elapsed = self.timer.is_elapsed();
        let moved = self.link.update(|state| {
            // A timer that is too early only costs a wake, so it is not moved for every call.
            let wanted =
                Some(state.next_wake(Instant::now())).filter(|&wanted| is_elapsed || wanted < state.timer_at)?;
            state.timer_at = wanted;
            Some(wanted)
        });
        if let Some(wanted) = moved {
            self.timer.as_mut().reset(wanted.into());
        }
        self.timer.as_mut().poll(context)
    }
}
