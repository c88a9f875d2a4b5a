//! The channel on a virtual clock.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

const SECOND: Duration = Duration::from_secs(1);

struct Rig {
    channel: Channel,
    now: Instant,
}

#[derive(Default)]
struct Played {
    received: HashSet<u64>,
    refused: Vec<u32>,
    joins: usize,
}

impl Rig {
    fn connected() -> Self {
        let now = Instant::now();
        let options = ChannelOptions {
            topic: "t".into(),
            heartbeat_interval: 30 * SECOND,
            join_timeout: 10 * SECOND,
            jitter_seed: 1,
        };
        let mut rig = Self { channel: Channel::new(options, now), now };
        rig.reconnect();
        rig
    }

    fn joined() -> Self {
        let mut rig = Self::connected();
        rig.accept_join();
        rig
    }

    fn jump(&mut self) -> Duration {
        let before = self.now;
        let at = self.channel.poll_timeout().unwrap();
        self.now = at;
        self.channel.handle_timeout(at);
        at - before
    }

    fn reconnect(&mut self) {
        self.jump();
        assert_eq!(self.events().last().unwrap(), "Connect");
        self.channel.handle_connected(self.now);
    }

    fn accept_join(&mut self) -> Value {
        let [join] = &self.sent()[..] else { panic!("expected one join") };
        assert_eq!((&join[0], &join[3]), (&join[1], &json!("phx_join")));
        self.reply(join);
        assert_eq!(self.events().last().unwrap(), "Joined");
        join[0].clone()
    }

    fn sent(&mut self) -> Vec<Value> {
        std::iter::from_fn(|| self.channel.poll_transmit(self.now))
            .map(|f| serde_json::from_slice(&f).unwrap())
            .collect()
    }

    fn events(&mut self) -> Vec<String> {
        let name = |event| match event {
            ChannelEvent::Lost(answer, loss) => format!("{loss:?}({})", answer.payload.len()),
            other => format!("{other:?}"),
        };
        std::iter::from_fn(|| self.channel.poll_event()).map(name).collect()
    }

    fn receive(&mut self, frame: Value) -> bool {
        self.channel.handle_frame(self.now, &Frame::parse(&frame.to_string()).unwrap())
    }

    fn reply(&mut self, to: &Value) {
        self.receive(json!([to[0], to[1], to[2], "phx_reply", {"status": "ok", "response": {}}]));
    }

    fn answer(&mut self, payload: Value) {
        let payload = payload.to_string();
        let call = CallId::new("call", &payload);
        self.channel.admit(&call);
        let payload = payload.into_bytes();
        self.channel.push_answer(Answer { call, event: "answer".into(), payload, is_final: true, is_stand_in: false });
    }

    fn crash_channel(&mut self) {
        self.receive(json!([null, null, "t", "phx_error", {}]));
    }

    /// Writes what waits, and has a heartbeat confirm it.
    fn deliver(&mut self) {
        self.sent();
        self.jump();
        let probe = self.sent().remove(0);
        self.reply(&probe);
    }

    /// Plays for a minute a Hub that fails at each poisoned answer.
    fn play_hub(&mut self, poisoned: &[u32], crashes_channel: bool) -> Played {
        let mut played = Played::default();
        let end = self.now + 60 * SECOND;
        while self.now < end {
            let frames = self.sent();
            for frame in &frames {
                if frame[3] != "answer" {
                    played.joins += usize::from(frame[3] == "phx_join");
                    self.reply(frame);
                } else if !poisoned.iter().any(|&number| frame[4] == number) {
                    played.received.insert(frame[4].as_u64().unwrap());
                } else {
                    // The socket's process goes on answering heartbeats, and does so first.
                    frames.iter().filter(|frame| frame[3] == "heartbeat").for_each(|frame| self.reply(frame));
                    if crashes_channel {
                        self.crash_channel();
                    } else {
                        self.channel.handle_disconnected(self.now, Some(1011));
                    }
                    break;
                }
            }
            if frames.is_empty() {
                self.jump();
            }
            while let Some(event) = self.channel.poll_event() {
                match event {
                    ChannelEvent::Connect => self.channel.handle_connected(self.now),
                    ChannelEvent::Lost(answer, Loss::Refused) => {
                        played.refused.push(serde_json::from_slice(&answer.payload).unwrap());
                    }
                    _ => {}
                }
            }
        }
        played
    }

    fn sent_answers(&mut self) -> Vec<Value> {
        self.sent().into_iter().filter(|frame| frame[3] == "answer").map(|frame| frame[4].clone()).collect()
    }
}

#[test]
fn a_refused_first_join_is_final_even_with_a_null_join_ref() {
    let mut rig = Rig::connected();
    rig.receive(json!([null, "1", "t", "phx_reply", {"status": "error", "response": {"reason": "no"}}]));
    assert_eq!(rig.events(), [r#"Finished(Some("Failed to join t: no"))"#]);
}

#[test]
fn a_silent_first_join_times_out() {
    let mut rig = Rig::connected();
    assert_eq!(rig.jump(), 10 * SECOND);
    assert_eq!(rig.events(), [r#"Finished(Some("Timeout while joining t"))"#]);
}

#[test]
fn a_later_join_is_retried() {
    let mut rig = Rig::joined();
    rig.receive(json!(["1", "1", "t", "phx_error", {}]));
    rig.jump();
    rig.sent();
    rig.jump();
    assert_eq!(rig.events(), ["Left", r#"RejoinFailed("Timeout while joining t")"#]);
    rig.jump();
    assert_eq!(rig.accept_join(), "3");
}

#[test]
fn an_unanswered_heartbeat_ends_the_socket_at_the_next_one() {
    let mut rig = Rig::joined();
    assert_eq!(rig.jump(), 30 * SECOND);
    let beat = rig.sent().remove(0);
    assert_eq!(beat, json!([null, "2", "phoenix", "heartbeat", {}]));
    rig.reply(&beat);
    rig.jump();
    assert!(rig.events().is_empty());
    rig.jump();
    assert_eq!(rig.events(), ["HeartbeatMissed"]);
}

#[test]
fn retries_grow_from_ten_milliseconds_to_five_seconds() {
    let mut rig = Rig::joined();
    let mut retry = |_| {
        rig.channel.handle_disconnected(rig.now, Some(1000));
        rig.jump()
    };
    let delays: Vec<_> = (0..20).map(&mut retry).collect();
    assert_eq!(delays[0], Duration::from_millis(10));
    assert!(delays[10..].iter().all(|delay| (5 * SECOND / 2..=5 * SECOND).contains(delay)));
    assert_ne!(delays[18], delays[19]);
}

#[test]
fn frames_of_an_old_join_or_another_topic_are_ignored() {
    let mut rig = Rig::joined();
    rig.receive(json!(["1", "1", "t", "phx_error", {}]));
    rig.jump();
    let join_ref = rig.accept_join();
    assert!(!rig.receive(json!(["1", "1", "t", "phx_close", {}])));
    assert!(!rig.receive(json!(["1", null, "t", "call", {}])));
    assert!(!rig.receive(json!([null, null, "other", "call", {}])));
    assert!(rig.receive(json!([join_ref, null, "t", "call", {}])));
    assert!(rig.receive(json!([null, null, "t", "call", {}])));
    assert!(rig.channel.is_joined());
}

#[test]
fn only_unconfirmed_answers_are_written_again() {
    let mut rig = Rig::joined();
    rig.answer(json!(1));
    rig.sent();
    rig.jump();
    let probe = rig.sent().remove(0);
    rig.answer(json!(2));
    rig.sent();
    rig.reply(&probe);
    rig.channel.handle_disconnected(rig.now, None);
    rig.answer(json!(3));
    rig.reconnect();
    let join_ref = rig.accept_join();
    let sent: Vec<_> = rig.sent().into_iter().filter(|frame| frame[3] == "answer").collect();
    assert_eq!(sent.iter().map(|frame| &frame[4]).collect::<Vec<_>>(), [2, 3]);
    assert!(sent.iter().all(|frame| frame[0] == join_ref));
}

#[test]
fn a_heartbeat_from_before_a_channel_crash_confirms_nothing_after_it() {
    let mut rig = Rig::joined();
    rig.answer(json!(1));
    rig.sent();
    rig.jump();
    let probe = rig.sent().remove(0);
    rig.receive(json!(["1", "1", "t", "phx_error", {}]));
    rig.jump();
    rig.accept_join();
    assert_eq!(rig.sent_answers(), [1]);
    rig.reply(&probe);
    rig.channel.handle_disconnected(rig.now, None);
    assert_eq!(rig.play_hub(&[], false).received, HashSet::from([1]));
}

#[test]
fn the_frame_behind_a_1009_is_never_written_again() {
    let mut rig = Rig::joined();
    rig.answer(json!("x".repeat(1_999_998)));
    rig.answer(json!(1));
    rig.sent();
    rig.channel.handle_disconnected(rig.now, Some(1009));
    assert_eq!(rig.events(), ["Left", "TooLarge(2000000)"]);
    rig.reconnect();
    rig.accept_join();
    assert_eq!(rig.sent_answers(), [1]);
}

#[test]
fn closing_writes_what_waits_and_then_leaves() {
    let mut rig = Rig::joined();
    rig.answer(json!(1));
    rig.channel.close(rig.now, SECOND, SECOND);
    let sent = rig.sent();
    assert_eq!([&sent[0][3], &sent[1][3]], ["answer", "phx_leave"]);
    rig.reply(&sent[1]);
    assert_eq!(rig.events(), ["Finished(None)"]);
}

#[test]
fn a_repeated_call_does_not_run_while_its_answer_is_kept() {
    let mut rig = Rig::joined();
    let call = CallId::new("call", "1");
    assert_eq!([rig.channel.admit(&call), rig.channel.admit(&call)], [true, false]);
    rig.answer(json!(1));
    rig.deliver();
    assert!(!rig.channel.admit(&call));
    assert_eq!(rig.sent_answers(), [1]);
    rig.play_hub(&[], false);
    rig.play_hub(&[], false);
    assert!(rig.channel.admit(&call));
}

#[test]
fn a_confirmed_answer_is_written_again_after_a_channel_crash() {
    let mut rig = Rig::joined();
    rig.answer(json!(1));
    rig.deliver();
    rig.crash_channel();
    assert_eq!(rig.play_hub(&[], false).received, HashSet::from([1]));
}

#[test]
fn a_confirmed_answer_is_written_again_if_the_hub_then_blames_what_it_was_sent() {
    let mut rig = Rig::joined();
    rig.answer(json!(1));
    rig.deliver();
    rig.channel.handle_disconnected(rig.now, Some(1011));
    assert_eq!(rig.play_hub(&[], false).received, HashSet::from([1]));
}

#[test]
fn pauses_grow_over_joins_that_deliver_nothing() {
    let mut rig = Rig::joined();
    let mut crash = |_| {
        rig.crash_channel();
        let pause = rig.jump();
        rig.accept_join();
        pause
    };
    let pauses: Vec<_> = (0..12).map(&mut crash).collect();
    assert!(pauses[11] >= 5 * SECOND / 2);
    rig.answer(json!(1));
    rig.sent().iter().filter(|frame| frame[3] == "heartbeat").for_each(|frame| rig.reply(frame));
    rig.crash_channel();
    assert_eq!(rig.jump(), Duration::from_millis(10));
}

#[test]
fn moving_bytes_stand_in_for_a_heartbeats_reply() {
    let mut rig = Rig::joined();
    for _ in 0..5 {
        rig.jump();
        rig.channel.handle_movement(rig.now + SECOND);
    }
    rig.jump();
    assert!(rig.events().is_empty());
    rig.jump();
    assert_eq!(rig.events(), ["HeartbeatMissed"]);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn poisoned_answers_fail_alone(count in 1..300u32, picks in prop::collection::vec(any::<u32>(), 1..3), crashes: bool) {
        let mut poisoned: Vec<_> = picks.iter().map(|pick| pick % count).collect();
        poisoned.sort_unstable();
        poisoned.dedup();
        let mut rig = Rig::joined();
        (0..count).for_each(|number| rig.answer(json!(number)));
        let mut played = rig.play_hub(&poisoned, crashes);
        played.refused.sort_unstable();
        prop_assert_eq!(&played.refused, &poisoned);
        prop_assert_eq!(played.received.len() + poisoned.len(), count as usize);
        prop_assert!(played.joins <= 7 * poisoned.len());
    }
}
