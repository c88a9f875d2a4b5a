//! The channel on a virtual clock.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::*;

const SECOND: Duration = Duration::from_secs(1);

struct Rig {
    channel: Channel,
    now: Instant,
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
        let (before, at) = (self.now, self.channel.poll_timeout().unwrap());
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
            ChannelEvent::TooLarge(message) => format!("TooLarge({})", message.payload.len()),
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
        self.channel.push(Outgoing::new("answer", payload.to_string().into_bytes(), Delivery::UntilConfirmed));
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
    let sent = rig.sent();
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
    rig.reconnect();
    rig.accept_join();
    assert_eq!(rig.sent_answers(), [1]);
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
