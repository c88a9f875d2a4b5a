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
    /// How many answers the outbox dropped to spare the Hub.
    dropped: usize,
    stand_ins: usize,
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
        self.play(crashes_channel, |frame, _| frame[3] == "answer" && poisoned.iter().any(|&each| frame[4] == each))
    }

    /// Plays for a minute a Hub that crashes at an id that it has had an answer for, as it has for those below `read`.
    fn play_forgetful_hub(&mut self, read: u64) -> Played {
        self.play(true, |frame, played| {
            let number = frame[4].as_u64().unwrap();
            number < read || played.received.contains(&number)
        })
    }

    fn play(&mut self, crashes_channel: bool, fails_at: impl Fn(&Value, &Played) -> bool) -> Played {
        let mut played = Played::default();
        let end = self.now + 60 * SECOND;
        while self.now < end {
            let frames = self.sent();
            for frame in &frames {
                if frame[3] != "answer" && frame[3] != "stand-in" {
                    played.joins += usize::from(frame[3] == "phx_join");
                    self.reply(frame);
                } else if !fails_at(frame, &played) {
                    if frame[3] == "answer" {
                        played.received.insert(frame[4].as_u64().unwrap());
                    } else {
                        played.stand_ins += 1;
                    }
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
                        self.channel.push_answer(Answer { event: "stand-in".into(), is_stand_in: true, ..answer });
                    }
                    ChannelEvent::Lost(_, loss) => panic!("an answer was reported as {loss:?}"),
                    ChannelEvent::RepeatsDropped(count) => played.dropped += count,
                    _ => {}
                }
            }
        }
        played
    }

    /// Crashes the channel and accepts the next join.
    fn crash_and_rejoin(&mut self) {
        self.crash_channel();
        self.jump();
        for frame in self.sent() {
            self.reply(&frame);
        }
        assert!(self.channel.is_joined());
    }

    /// Lets time pass with every heartbeat answered, and returns the answers that were written.
    fn run_for(&mut self, time: Duration) -> Vec<Value> {
        let end = self.now + time;
        let mut answers = Vec::new();
        while self.now < end && !self.channel.is_finished() {
            let frames = self.sent();
            let is_quiet = frames.is_empty();
            for frame in frames {
                if frame[3] == "answer" { answers.push(frame[4].clone()) } else { self.reply(&frame) }
            }
            if is_quiet {
                self.now = end.min(self.channel.poll_timeout().unwrap());
                self.channel.handle_timeout(self.now);
            }
        }
        answers
    }

    fn with_confirmed_answers(count: u32) -> Self {
        let mut rig = Self::joined();
        (0..count).for_each(|number| rig.answer(json!(number)));
        rig.run_for(SECOND);
        rig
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
    assert_eq!(rig.events(), ["Left", "Crashed { repeats: 0 }", r#"RejoinFailed("Timeout while joining t")"#]);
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
    assert_eq!(sent.iter().map(|frame| &frame[4]).collect::<Vec<_>>(), [3, 2]);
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

#[test]
fn two_crashes_end_a_replay_with_no_stand_ins() {
    let mut rig = Rig::with_confirmed_answers(100);
    rig.crash_channel();
    let played = rig.play_forgetful_hub(90);
    assert_eq!((played.joins, played.dropped, played.refused.len()), (3, 100, 0));
    assert_eq!(played.received, (90..100).collect());
}

#[test]
fn a_replay_is_paced_goes_newest_first_and_lets_fresh_answers_pass() {
    let mut rig = Rig::with_confirmed_answers(16_000);
    rig.crash_and_rejoin();
    assert_eq!(rig.events(), ["Left", "Crashed { repeats: 16000 }", "Joined"]);
    assert_eq!(rig.channel.unsent_bytes(), 0);
    let replayed = rig.run_for(SECOND);
    assert_eq!((replayed.len(), &replayed[0]), (240, &json!(15_999)));
    rig.answer(json!("fresh"));
    assert!(!rig.channel.admit(&CallId::new("call", "0")));
    assert_eq!(rig.sent_answers()[..3], [json!("fresh"), json!(0), json!(15_759)]);
}

#[test]
fn a_replay_that_the_hub_takes_reaches_every_answer_once() {
    let mut rig = Rig::with_confirmed_answers(2000);
    rig.crash_and_rejoin();
    assert_eq!(rig.run_for(120 * SECOND), (0..2000).rev().collect::<Vec<_>>());
}

#[test]
fn crashes_in_a_row_neither_delay_a_fresh_answer_nor_report_a_loss() {
    let mut rig = Rig::with_confirmed_answers(16_000);
    for crash in 0..6 {
        rig.crash_and_rejoin();
        rig.answer(json!(format!("fresh {crash}")));
        assert_eq!(rig.run_for(SECOND / 2)[0], format!("fresh {crash}"));
    }
    rig.channel.finish(None);
    let is_loss = |event: &String| ["Refused", "Unconfirmed", "Undelivered"].iter().any(|loss| event.starts_with(loss));
    assert!(!rig.events().iter().any(is_loss));
}

#[test]
fn a_shutdown_writes_the_newest_of_a_replay_and_leaves() {
    let mut rig = Rig::with_confirmed_answers(2000);
    rig.crash_and_rejoin();
    rig.channel.close(rig.now, SECOND, 25 * SECOND);
    let sent = rig.sent();
    assert_eq!((sent.len(), &sent[0][4], &sent[512][3]), (513, &json!(1999), &json!("phx_leave")));
}

#[test]
fn a_shutdown_does_not_spend_its_time_on_a_trials_pauses() {
    let mut rig = Rig::joined();
    (0..32).for_each(|number| rig.answer(json!(number)));
    for _ in 0..2 {
        rig.sent();
        rig.crash_and_rejoin();
    }
    assert_eq!(rig.run_for(SECOND).len(), 32);
    // The next trial is of answers that have passed one, so its pauses would come to four seconds.
    for _ in 0..2 {
        rig.sent();
        rig.crash_and_rejoin();
    }
    rig.channel.close(rig.now, 2 * SECOND, 2 * SECOND);
    assert_eq!(rig.run_for(2 * SECOND).len(), 32);
}

#[test]
fn a_bad_answer_is_found_although_its_confirmation_overtook_the_crash() {
    let mut rig = Rig::joined();
    rig.answer(json!(1));
    rig.sent();
    rig.run_for(Duration::from_millis(240));
    rig.answer(json!(2));
    rig.run_for(Duration::from_millis(20));
    rig.crash_channel();
    let played = rig.play_hub(&[2], true);
    assert_eq!((played.refused, played.received), (vec![2], HashSet::from([1])));
}

#[test]
fn one_crash_behind_a_stand_in_does_not_make_the_hub_forgetful() {
    let mut rig = Rig::joined();
    let call = CallId::new("call", "1");
    let payload = b"1".to_vec();
    rig.channel.push_answer(Answer { call, event: "answer".into(), payload, is_final: true, is_stand_in: true });
    assert_eq!(rig.run_for(Duration::from_millis(60)), [1]);
    rig.crash_channel();
    let played = rig.play_hub(&[], true);
    assert_eq!((played.dropped, played.received), (0, HashSet::from([1])));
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
        prop_assert!(played.stand_ins >= poisoned.len());
        prop_assert!(played.joins <= 7 * poisoned.len());
    }

    #[test]
    fn a_forgetful_hub_crashes_a_few_times_and_gets_what_it_missed(
        confirmed in 0..40u32,
        read in 0..60u32,
        unread in 0..20u32,
        unwritten in 0..5u32,
    ) {
        let first_unread = confirmed + read;
        let first_unwritten = first_unread + unread;
        let mut rig = Rig::with_confirmed_answers(confirmed);
        (confirmed..first_unwritten).for_each(|number| rig.answer(json!(number)));
        rig.sent();
        rig.crash_channel();
        (0..unwritten).for_each(|number| rig.answer(json!(first_unwritten + number)));
        let played = rig.play_forgetful_hub(first_unread.into());
        prop_assert_eq!(played.received, (first_unread..first_unwritten + unwritten).map(u64::from).collect());
        prop_assert!(played.joins <= 10, "{} joins", played.joins);
    }
}
