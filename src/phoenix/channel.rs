//! One channel on one socket, as a state machine: `handle_*` feeds it and `poll_*` drains it.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::frame::{Frame, encode_frame};
use super::outbox::{Delivery, Outbox, Outgoing};
use crate::json::{pick_members, unquote};

const FIRST_RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// An extra heartbeat goes out when answers have been unconfirmed for this long, or weigh this much.
const PROBE_DELAY: Duration = Duration::from_millis(250);
const PROBE_BYTES: usize = 512 << 10;
const CLOSED_AS_TOO_LARGE: u16 = 1009;

pub struct ChannelOptions {
    pub topic: String,
    pub heartbeat_interval: Duration,
    pub join_timeout: Duration,
    pub jitter_seed: u64,
}

#[derive(Debug)]
pub enum ChannelEvent {
    /// Open a socket, then call `handle_connected` or `handle_disconnected`.
    Connect,
    /// The socket is dead: drop it and call `handle_disconnected`.
    HeartbeatMissed,
    Joined,
    /// The join has ended, and with it every request in flight.
    Left,
    Reply {
        request: u64,
        payload: String,
    },
    /// A later join failed and will be retried.
    RejoinFailed(String),
    /// An answer that the server closed the socket over.
    TooLarge(Outgoing),
    /// Nothing more will happen. It has the reason unless `close` was called.
    Finished(Option<String>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Offline { connect_at: Instant },
    Connecting,
    Unjoined { join_at: Instant },
    Joining { give_up_at: Instant },
    Joined,
    Leaving,
    Finished,
}

enum Awaited {
    /// Its reply confirms this many written answers.
    Heartbeat {
        confirms: u64,
    },
    Request(u64),
    Leave,
}

pub struct Channel {
    options: ChannelOptions,
    phase: Phase,
    has_joined: bool,
    join_ref: String,
    last_ref: u64,
    retry_delay: Duration,
    jitter: fastrand::Rng,
    awaited: HashMap<u64, Awaited>,
    heartbeat_at: Option<Instant>,
    last_heartbeat: u64,
    probe_at: Option<Instant>,
    last_probe: u64,
    close_at: Option<Instant>,
    control: VecDeque<Vec<u8>>,
    outbox: Outbox,
    events: VecDeque<ChannelEvent>,
}

impl Channel {
    pub fn new(options: ChannelOptions, now: Instant) -> Self {
        Self {
            jitter: fastrand::Rng::with_seed(options.jitter_seed),
            options,
            phase: Phase::Offline { connect_at: now },
            has_joined: false,
            join_ref: String::new(),
            last_ref: 0,
            retry_delay: FIRST_RETRY,
            awaited: HashMap::new(),
            heartbeat_at: None,
            last_heartbeat: 0,
            probe_at: None,
            last_probe: 0,
            close_at: None,
            control: VecDeque::new(),
            outbox: Outbox::default(),
            events: VecDeque::new(),
        }
    }

    pub fn topic(&self) -> &str {
        &self.options.topic
    }

    pub fn has_joined(&self) -> bool {
        self.has_joined
    }

    pub fn is_joined(&self) -> bool {
        self.phase == Phase::Joined
    }

    pub fn unsent_bytes(&self) -> usize {
        self.outbox.unsent_bytes
    }

    pub fn push(&mut self, message: Outgoing) {
        if self.is_joined() || matches!(message.delivery, Delivery::Once | Delivery::UntilConfirmed) {
            self.outbox.push(message);
        }
    }

    /// Writes what is waiting, then leaves. Gives up after `grace`, or `patience` if an answer was never written.
    pub fn close(&mut self, now: Instant, grace: Duration, patience: Duration) {
        let wait = if self.outbox.has_unwritten_answers() { grace.max(patience) } else { grace };
        self.close_at.get_or_insert(now + wait);
        self.finish_if_closing_offline();
    }

    pub fn finish(&mut self, reason: Option<String>) {
        if self.phase != Phase::Finished {
            self.phase = Phase::Finished;
            self.events.push_back(ChannelEvent::Finished(reason));
        }
    }

    pub fn handle_connected(&mut self, now: Instant) {
        if self.phase == Phase::Connecting {
            self.heartbeat_at = Some(now + self.options.heartbeat_interval);
            self.join(now);
        }
    }

    pub fn handle_disconnected(&mut self, now: Instant, close_code: Option<u16>) {
        if matches!(self.phase, Phase::Leaving | Phase::Finished) {
            return self.finish(None);
        }
        self.end_join(close_code == Some(CLOSED_AS_TOO_LARGE));
        self.awaited.clear();
        self.control.clear();
        self.heartbeat_at = None;
        self.phase = Phase::Offline { connect_at: self.next_retry(now) };
        self.finish_if_closing_offline();
    }

    /// Returns whether the frame is a message for the application.
    pub fn handle_frame(&mut self, now: Instant, frame: &Frame) -> bool {
        let is_ours = frame.topic == self.options.topic;
        if frame.event == "phx_reply" {
            if is_ours || frame.topic == "phoenix" {
                self.handle_reply(now, frame);
            }
            return false;
        }
        let is_current = frame.join_ref.as_ref().is_none_or(|join_ref| *join_ref == self.join_ref);
        if !is_ours || !is_current {
            return false;
        }
        match (&*frame.event, self.phase) {
            ("phx_error" | "phx_close", Phase::Leaving) => self.finish(None),
            ("phx_error" | "phx_close", Phase::Joined | Phase::Joining { .. }) => self.rejoin_later(now),
            ("phx_error" | "phx_close", _) => {}
            (_, phase) => return matches!(phase, Phase::Joined | Phase::Joining { .. }),
        }
        false
    }

    /// Replies are matched by ref alone: a refusal's join_ref may be null.
    fn handle_reply(&mut self, now: Instant, frame: &Frame) {
        let Some(reference) = &frame.reference else { return };
        if matches!(self.phase, Phase::Joining { .. }) && *reference == self.join_ref {
            return self.handle_join_reply(now, frame.payload);
        }
        match reference.parse().ok().and_then(|number| self.awaited.remove(&number)) {
            Some(Awaited::Heartbeat { confirms }) => self.outbox.confirm(confirms),
            Some(Awaited::Request(request)) => {
                self.events.push_back(ChannelEvent::Reply { request, payload: frame.payload.to_owned() });
            }
            Some(Awaited::Leave) => self.finish(None),
            // The server has lost our channel and says so to a push.
            None if self.is_joined() && self.is_unmatched_topic(reference, frame.payload) => self.rejoin_later(now),
            None => {}
        }
    }

    fn is_unmatched_topic(&self, reference: &str, payload: &str) -> bool {
        let is_of_this_join = reference.parse::<u64>().ok() > self.join_ref.parse().ok();
        is_of_this_join && refusal(payload).is_some_and(|reason| reason == "unmatched topic")
    }

    fn handle_join_reply(&mut self, now: Instant, payload: &str) {
        if let Some(reason) = refusal(payload) {
            return self.fail_join(now, format!("Failed to join {}: {reason}", self.options.topic));
        }
        (self.phase, self.has_joined, self.retry_delay) = (Phase::Joined, true, FIRST_RETRY);
        self.events.push_back(ChannelEvent::Joined);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        let is_due = |at: Option<Instant>| at.is_some_and(|at| at <= now);
        if is_due(self.close_at) {
            return self.finish(None);
        }
        match self.phase {
            Phase::Offline { connect_at } if connect_at <= now => {
                self.phase = Phase::Connecting;
                self.events.push_back(ChannelEvent::Connect);
            }
            Phase::Unjoined { join_at } if join_at <= now => self.join(now),
            Phase::Joining { give_up_at } if give_up_at <= now => {
                self.fail_join(now, format!("Timeout while joining {}", self.options.topic));
            }
            _ => {}
        }
        if is_due(self.heartbeat_at) {
            if self.awaited.contains_key(&self.last_heartbeat) {
                self.heartbeat_at = None;
                return self.events.push_back(ChannelEvent::HeartbeatMissed);
            }
            self.heartbeat_at = Some(now + self.options.heartbeat_interval);
            self.last_heartbeat = self.heartbeat();
        }
        if is_due(self.probe_at) {
            self.probe();
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let of_phase = match self.phase {
            Phase::Offline { connect_at: at } | Phase::Unjoined { join_at: at } | Phase::Joining { give_up_at: at } => {
                Some(at)
            }
            Phase::Finished => return None,
            Phase::Connecting | Phase::Joined | Phase::Leaving => None,
        };
        [of_phase, self.heartbeat_at, self.probe_at, self.close_at].into_iter().flatten().min()
    }

    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub fn poll_event(&mut self) -> Option<ChannelEvent> {
        self.events.pop_front()
    }

    /// The next frame for the socket. Heartbeats overtake waiting messages.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        if self.is_joined() && self.outbox.unconfirmed_bytes > 0 && !self.awaited.contains_key(&self.last_probe) {
            self.probe_at.get_or_insert(now + PROBE_DELAY);
            if self.outbox.unconfirmed_bytes >= PROBE_BYTES {
                self.probe();
            }
        }
        if !self.control.is_empty() || !self.is_joined() {
            return self.control.pop_front();
        }
        let Some(message) = self.outbox.pop() else {
            self.close_at?;
            self.phase = Phase::Leaving;
            self.awaited.insert(self.last_ref + 1, Awaited::Leave);
            return Some(self.encode("phx_leave", b"{}"));
        };
        let frame = self.encode(&message.event, &message.payload);
        match message.delivery {
            Delivery::UntilConfirmed => self.outbox.keep_until_confirmed(message),
            Delivery::Request(request) => drop(self.awaited.insert(self.last_ref, Awaited::Request(request))),
            Delivery::Once | Delivery::ThisJoin => {}
        }
        Some(frame)
    }

    fn encode(&mut self, event: &str, payload: &[u8]) -> Vec<u8> {
        self.last_ref += 1;
        let mut reference = itoa::Buffer::new();
        encode_frame(Some(&self.join_ref), Some(reference.format(self.last_ref)), &self.options.topic, event, payload)
    }

    fn heartbeat(&mut self) -> u64 {
        self.last_ref += 1;
        self.awaited.insert(self.last_ref, Awaited::Heartbeat { confirms: self.outbox.written });
        self.control.push_back(encode_frame(None, Some(&self.last_ref.to_string()), "phoenix", "heartbeat", b"{}"));
        self.last_ref
    }

    fn probe(&mut self) {
        self.probe_at = None;
        if self.outbox.unconfirmed_bytes > 0 {
            self.last_probe = self.heartbeat();
        }
    }

    fn join(&mut self, now: Instant) {
        self.join_ref = (self.last_ref + 1).to_string();
        self.phase = Phase::Joining { give_up_at: now + self.options.join_timeout };
        let frame = self.encode("phx_join", b"{}");
        self.control.push_back(frame);
    }

    fn fail_join(&mut self, now: Instant, reason: String) {
        if !self.has_joined {
            return self.finish(Some(reason));
        }
        self.events.push_back(ChannelEvent::RejoinFailed(reason));
        self.rejoin_later(now);
    }

    fn rejoin_later(&mut self, now: Instant) {
        self.end_join(false);
        self.phase = Phase::Unjoined { join_at: self.next_retry(now) };
        self.finish_if_closing_offline();
    }

    fn end_join(&mut self, closed_as_too_large: bool) {
        if self.is_joined() {
            self.events.push_back(ChannelEvent::Left);
        }
        self.probe_at = None;
        self.awaited.retain(|_, awaited| matches!(awaited, Awaited::Heartbeat { .. }));
        self.events.extend(self.outbox.rewind(closed_as_too_large).into_iter().map(ChannelEvent::TooLarge));
    }

    fn finish_if_closing_offline(&mut self) {
        let is_online = matches!(self.phase, Phase::Joined | Phase::Leaving);
        if self.close_at.is_some() && !is_online && self.outbox.is_empty() {
            self.finish(None);
        }
    }

    fn next_retry(&mut self, now: Instant) -> Instant {
        let delay = self.retry_delay.mul_f64(0.5 + self.jitter.f64() / 2.0).max(FIRST_RETRY);
        self.retry_delay = (self.retry_delay * 2).min(LONGEST_RETRY);
        now + delay
    }
}

/// Why a reply is not ok.
fn refusal(payload: &str) -> Option<String> {
    let ([status, response], _) = pick_members(payload, ["status", "response"]);
    if status.and_then(unquote).is_some_and(|status| status == "ok") {
        return None;
    }
    let response = response.unwrap_or(payload);
    let reason = pick_members(response, ["reason"]).0[0].unwrap_or(response);
    Some(unquote(reason).unwrap_or(reason.into()).into_owned())
}
