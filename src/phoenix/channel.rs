//! One channel on one socket, as a state machine: `handle_*` feeds it and `poll_*` drains it.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::frame::{Frame, encode_frame};
use super::kept::{Answer, CallId};
use super::liveness::Liveness;
use super::outbox::{Delivery, Loss, Message, Outbox, SAFE_BYTES};
use super::trial::{CLOSING_PAUSE, Ending, Step};
use crate::json::{pick_members, unquote};

const FIRST_RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// An extra heartbeat, a probe, goes out when answers have been unconfirmed for this long.
const PROBE_DELAY: Duration = Duration::from_millis(250);
/// A join that lasts this long with nothing to send again is healthy, even if no call comes.
const HEALTHY_TIME: Duration = Duration::from_secs(5);
/// While closing, how long answers that were never written wait for the Hub to come back.
const OFFLINE_PATIENCE: Duration = Duration::from_secs(5);

pub struct ChannelOptions {
    pub topic: String,
    pub heartbeat_interval: Duration,
    pub join_timeout: Duration,
    pub jitter_seed: u64,
}

/// What the channel tells its driver, or asks of it.
#[derive(Debug)]
pub enum ChannelEvent {
    /// Open a socket, then call `handle_connected` or `handle_disconnected`.
    Connect,
    /// The socket is dead: drop it and call `handle_disconnected`.
    HeartbeatMissed,
    Joined,
    /// The join has ended, and with it every request in flight.
    Left,
    /// The Hub's channel has crashed or stopped, and this many answers will be written again after the next join.
    Crashed {
        repeats: usize,
    },
    /// This many answers will not be written again, because the Hub fails when they are.
    RepeatsDropped(usize),
    Reply {
        request: u64,
        payload: String,
    },
    /// A later join failed and will be retried.
    RejoinFailed(String),
    /// An answer that will not be written again.
    Lost(Answer, Loss),
    /// The Hub has taken this call's stand-in, so it did fail at the answer and not at the id.
    StandInTaken(CallId),
    /// Nothing more will happen. It has the reason unless `close` was called.
    Finished(Option<String>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Offline { connect_at: Instant },
    Connecting,
    Unjoined { join_at: Instant },
    Joining { give_up_at: Instant },
    Joined { since: Instant },
    Leaving,
    Finished,
}

enum Awaited {
    /// A heartbeat, whose reply confirms this many written answers.
    Heartbeat {
        confirms: u64,
    },
    Request(u64),
    Leave,
}

struct Closing {
    /// The end, if every answer has been delivered.
    soonest: Instant,
    /// The end in any case.
    latest: Instant,
    /// When closing began, or when a join last ended after that.
    offline_since: Instant,
}

/// Joins a topic, keeps it joined, and delivers the answers to its calls.
pub struct Channel {
    options: ChannelOptions,
    phase: Phase,
    has_joined: bool,
    join_ref: String,
    last_ref: u64,
    retry_delay: Duration,
    jitter: fastrand::Rng,
    awaited: HashMap<u64, Awaited>,
    liveness: Liveness,
    probe_at: Option<Instant>,
    last_probe: u64,
    closing: Option<Closing>,
    /// Joins and heartbeats, which overtake everything else.
    control: VecDeque<Vec<u8>>,
    outbox: Outbox,
    events: VecDeque<ChannelEvent>,
}

impl Channel {
    pub fn new(options: ChannelOptions, now: Instant) -> Self {
        Self {
            jitter: fastrand::Rng::with_seed(options.jitter_seed),
            liveness: Liveness::new(options.heartbeat_interval),
            options,
            phase: Phase::Offline { connect_at: now },
            has_joined: false,
            join_ref: String::new(),
            last_ref: 0,
            retry_delay: FIRST_RETRY,
            awaited: HashMap::new(),
            probe_at: None,
            last_probe: 0,
            closing: None,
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
        matches!(self.phase, Phase::Joined { .. })
    }

    pub fn is_finished(&self) -> bool {
        self.phase == Phase::Finished
    }

    pub fn unsent_bytes(&self) -> usize {
        self.outbox.unsent_bytes()
    }

    /// Notes a call, and returns whether it is new and so should run.
    pub fn admit(&mut self, call: &CallId) -> bool {
        self.outbox.admit(call)
    }

    pub fn push(&mut self, message: Message) {
        if self.is_joined() || message.delivery == Delivery::Once {
            self.outbox.push_message(message);
        }
    }

    pub fn push_answer(&mut self, answer: Answer) {
        self.outbox.push_answer(answer);
    }

    /// Writes what is waiting, then leaves. Gives up after `grace`, or `patience` while an answer is on its way.
    pub fn close(&mut self, now: Instant, grace: Duration, patience: Duration) {
        self.closing.get_or_insert(Closing {
            soonest: now + grace,
            latest: now + grace.max(patience),
            offline_since: now,
        });
        self.outbox.replay.begin_last_batch();
        self.finish_if_closing_offline();
    }

    pub fn finish(&mut self, reason: Option<String>) {
        if !self.is_finished() {
            self.phase = Phase::Finished;
            self.outbox.abandon();
            self.report_losses();
            self.events.push_back(ChannelEvent::Finished(reason));
        }
    }

    pub fn handle_connected(&mut self, now: Instant) {
        if self.phase == Phase::Connecting {
            self.liveness.handle_connected(now);
            self.join(now);
        }
    }

    pub fn handle_disconnected(&mut self, now: Instant, close_code: Option<u16>) {
        if self.is_finished() {
            return;
        }
        let ending = match close_code {
            Some(1009) => Ending::TooLarge,
            Some(1002 | 1003 | 1007 | 1008 | 1011) => Ending::Rejected,
            _ => Ending::Dropped,
        };
        self.end_join(now, ending);
        self.awaited.clear();
        self.control.clear();
        self.liveness.handle_disconnected();
        self.phase = Phase::Offline { connect_at: self.next_retry(now) };
        self.finish_if_closing_offline();
    }

    /// Notes that bytes have come, or that a full socket has taken more.
    pub fn handle_movement(&mut self, now: Instant) {
        self.liveness.handle_movement(now);
    }

    /// Acts on a frame of the protocol. Returns whether it is instead a message for the application.
    pub fn handle_frame(&mut self, now: Instant, frame: &Frame) -> bool {
        let is_ours = frame.topic == self.options.topic;
        if frame.event == "phx_reply" {
            if is_ours || frame.topic == "phoenix" {
                self.handle_reply(now, frame);
            }
            return false;
        }
        let is_current = frame.join_ref.as_ref().is_none_or(|join_ref| *join_ref == self.join_ref);
        let is_in_channel = matches!(self.phase, Phase::Joined { .. } | Phase::Joining { .. } | Phase::Leaving);
        if !is_ours || !is_current || !is_in_channel {
            return false;
        }
        match &*frame.event {
            "phx_close" if self.phase == Phase::Leaving => self.finish_leaving(now),
            "phx_error" | "phx_close" => self.handle_crash(now),
            _ => return self.phase != Phase::Leaving,
        }
        false
    }

    /// Hands a reply to whatever awaits it. It is matched by ref alone, since a refusal's join_ref may be null.
    fn handle_reply(&mut self, now: Instant, frame: &Frame) {
        let Some(reference) = &frame.reference else { return };
        if matches!(self.phase, Phase::Joining { .. }) && *reference == self.join_ref {
            return self.handle_join_reply(now, frame.payload);
        }
        let Ok(reference) = reference.parse() else { return };
        match self.awaited.remove(&reference) {
            Some(Awaited::Heartbeat { confirms }) => self.handle_heartbeat_reply(now, reference, confirms),
            Some(Awaited::Request(request)) => {
                self.events.push_back(ChannelEvent::Reply { request, payload: frame.payload.to_owned() });
            }
            Some(Awaited::Leave) => self.finish_leaving(now),
            // The server has lost our channel and says so to a push.
            None if self.is_joined() && self.is_unmatched_topic(reference, frame.payload) => self.handle_crash(now),
            None => {}
        }
    }

    fn handle_heartbeat_reply(&mut self, now: Instant, reference: u64, confirms: u64) {
        self.liveness.handle_reply();
        self.outbox.confirm(now, confirms);
        if self.outbox.first_fresh_answer.is_some_and(|answer| answer <= confirms) {
            self.retry_delay = FIRST_RETRY;
        }
        if let Some(trial) = &mut self.outbox.trial
            && trial.step == (Step::AwaitingHeartbeat { reference })
        {
            let pause = if self.closing.is_some() { CLOSING_PAUSE } else { trial.pause };
            trial.step = Step::Pausing { until: now + pause };
        }
    }

    fn is_unmatched_topic(&self, reference: u64, payload: &str) -> bool {
        let is_of_this_join = Some(reference) > self.join_ref.parse().ok();
        is_of_this_join && refusal(payload).is_some_and(|reason| reason == "unmatched topic")
    }

    fn handle_join_reply(&mut self, now: Instant, payload: &str) {
        if let Some(reason) = refusal(payload) {
            return self.fail_join(now, format!("Failed to join {}: {reason}", self.options.topic));
        }
        self.phase = Phase::Joined { since: now };
        self.has_joined = true;
        self.outbox.replay.handle_joined(now);
        if self.closing.is_some() {
            self.outbox.replay.begin_last_batch();
        }
        self.events.push_back(ChannelEvent::Joined);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        let is_due = |at: Option<Instant>| at.is_some_and(|at| at <= now);
        if is_due(self.closes_at()) {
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
        if is_due(self.liveness.heartbeat_at) {
            if self.liveness.is_dead(now) {
                self.liveness.handle_disconnected();
                return self.events.push_back(ChannelEvent::HeartbeatMissed);
            }
            self.heartbeat();
            self.liveness.handle_heartbeat_sent(now, self.outbox.unconfirmed_bytes());
        }
        if is_due(self.probe_at) {
            self.probe();
        }
        if is_due(self.trial_pause_end())
            && let Some(call) = self.outbox.pass_group(now)
        {
            self.events.push_back(ChannelEvent::StandInTaken(call));
        }
        if is_due(self.outbox.replay.batch_at) {
            self.outbox.replay.begin_batch(now);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let of_phase = match self.phase {
            Phase::Offline { connect_at: at } | Phase::Unjoined { join_at: at } | Phase::Joining { give_up_at: at } => {
                Some(at)
            }
            Phase::Finished => return None,
            Phase::Connecting | Phase::Joined { .. } | Phase::Leaving => None,
        };
        let timers = [
            of_phase,
            self.liveness.heartbeat_at,
            self.probe_at,
            self.trial_pause_end(),
            self.outbox.replay.batch_at,
            self.closes_at(),
        ];
        timers.into_iter().flatten().min()
    }

    fn trial_pause_end(&self) -> Option<Instant> {
        match self.outbox.trial.as_ref()?.step {
            Step::Pausing { until } => Some(until),
            _ => None,
        }
    }

    fn closes_at(&self) -> Option<Instant> {
        let closing = self.closing.as_ref()?;
        if !self.outbox.has_undelivered_answers() {
            return Some(closing.soonest);
        }
        if self.is_online() {
            return Some(closing.latest);
        }
        let patience = if self.outbox.has_unwritten_answers() { OFFLINE_PATIENCE } else { OFFLINE_PATIENCE / 5 };
        Some((closing.offline_since + patience).clamp(closing.soonest, closing.latest))
    }

    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub fn poll_event(&mut self) -> Option<ChannelEvent> {
        self.events.pop_front()
    }

    /// Returns the next frame for the socket.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        if self.is_online() {
            self.ask_for_confirmation(now);
        }
        if !self.control.is_empty() || !self.is_joined() {
            return self.control.pop_front();
        }
        if let Some(message) = self.outbox.pop_message() {
            let frame = self.encode(&message.event, &message.payload);
            if let Delivery::Request(request) = message.delivery {
                self.awaited.insert(self.last_ref, Awaited::Request(request));
            }
            return Some(frame);
        }
        if let Some(answer) = self.outbox.next_answer(now) {
            self.last_ref += 1;
            let frame = push_frame(&self.join_ref, self.last_ref, &self.options.topic, &answer.event, &answer.payload);
            self.report_losses();
            return Some(frame);
        }
        if self.closing.is_none() || self.outbox.has_unsent() || self.outbox.trial.is_some() {
            return None;
        }
        self.phase = Phase::Leaving;
        let frame = self.encode("phx_leave", b"{}");
        self.awaited.insert(self.last_ref, Awaited::Leave);
        Some(frame)
    }

    /// Sends or plans a heartbeat, if written answers need one.
    fn ask_for_confirmation(&mut self, now: Instant) {
        if self.outbox.trial.as_ref().is_some_and(|trial| trial.step == Step::NeedsHeartbeat) {
            let reference = self.heartbeat();
            self.outbox.trial.iter_mut().for_each(|trial| trial.step = Step::AwaitingHeartbeat { reference });
        }
        if self.outbox.unconfirmed_bytes() == 0 || self.awaited.contains_key(&self.last_probe) {
            return;
        }
        let would_prove_health = self.retry_delay > FIRST_RETRY && self.outbox.first_fresh_answer.is_some();
        if would_prove_health || self.outbox.unconfirmed_bytes() >= SAFE_BYTES {
            self.probe();
        } else {
            self.probe_at.get_or_insert(now + PROBE_DELAY);
        }
    }

    fn encode(&mut self, event: &str, payload: &[u8]) -> Vec<u8> {
        self.last_ref += 1;
        push_frame(&self.join_ref, self.last_ref, &self.options.topic, event, payload)
    }

    fn heartbeat(&mut self) -> u64 {
        self.last_ref += 1;
        self.awaited.insert(self.last_ref, Awaited::Heartbeat { confirms: self.outbox.written });
        self.control.push_back(encode_frame(None, Some(&self.last_ref.to_string()), "phoenix", "heartbeat", b"{}"));
        self.last_ref
    }

    fn probe(&mut self) {
        self.probe_at = None;
        if self.outbox.unconfirmed_bytes() > 0 {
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

    fn handle_crash(&mut self, now: Instant) {
        self.end_join(now, Ending::ChannelDied);
        self.events.push_back(ChannelEvent::Crashed { repeats: self.outbox.repeats() });
        self.rejoin_later(now);
    }

    fn rejoin_later(&mut self, now: Instant) {
        self.phase = Phase::Unjoined { join_at: self.next_retry(now) };
        self.finish_if_closing_offline();
    }

    fn end_join(&mut self, now: Instant, ending: Ending) {
        if !self.is_online() {
            return;
        }
        let has_lasted = matches!(self.phase, Phase::Joined { since } if since + HEALTHY_TIME <= now);
        if has_lasted && self.outbox.trial.is_none() {
            self.retry_delay = FIRST_RETRY;
        }
        if let Some(closing) = &mut self.closing {
            closing.offline_since = now;
        }
        self.events.push_back(ChannelEvent::Left);
        self.probe_at = None;
        self.awaited.retain(|_, awaited| matches!(awaited, Awaited::Heartbeat { .. }));
        let dropped = self.outbox.rewind(now, ending);
        if dropped > 0 {
            self.events.push_back(ChannelEvent::RepeatsDropped(dropped));
        }
        self.report_losses();
    }

    fn report_losses(&mut self) {
        for (answer, loss) in self.outbox.losses.drain(..) {
            self.events.push_back(ChannelEvent::Lost(answer, loss));
        }
    }

    /// Confirms every answer and finishes. The channel itself replies to a leave, so it has read everything before.
    fn finish_leaving(&mut self, now: Instant) {
        self.outbox.confirm(now, self.outbox.written);
        self.finish(None);
    }

    fn is_online(&self) -> bool {
        self.is_joined() || self.phase == Phase::Leaving
    }

    fn finish_if_closing_offline(&mut self) {
        let awaits_stand_in = self.events.iter().any(|event| matches!(event, ChannelEvent::Lost(..)));
        let has_more_to_write = self.outbox.has_unsent() || self.outbox.repeats() > 0 || awaits_stand_in;
        if self.closing.is_some() && !self.is_online() && !has_more_to_write {
            self.finish(None);
        }
    }

    fn next_retry(&mut self, now: Instant) -> Instant {
        let delay = self.retry_delay.mul_f64(0.5 + self.jitter.f64() / 2.0).max(FIRST_RETRY);
        self.retry_delay = (self.retry_delay * 2).min(LONGEST_RETRY);
        now + delay
    }
}

fn push_frame(join_ref: &str, reference: u64, topic: &str, event: &str, payload: &[u8]) -> Vec<u8> {
    encode_frame(Some(join_ref), Some(itoa::Buffer::new().format(reference)), topic, event, payload)
}

/// Returns the reason of a reply that is not ok.
fn refusal(payload: &str) -> Option<String> {
    let ([status, response], _) = pick_members(payload, ["status", "response"]);
    if status.and_then(unquote).is_some_and(|status| status == "ok") {
        return None;
    }
    let response = response.unwrap_or(payload);
    let ([reason], _) = pick_members(response, ["reason"]);
    let reason = reason.unwrap_or(response);
    Some(unquote(reason).unwrap_or(reason.into()).into_owned())
}
