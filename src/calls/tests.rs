//! Admission on a virtual clock.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use serde_json::json;

use super::admission::{Action, Admission};
use super::*;

const SECOND: Duration = Duration::from_secs(1);
const MB: usize = 1_000_000;
const ROOMY: Limits =
    Limits { max_concurrency: 1000, max_queued: 1000, max_queued_bytes: 100 * MB, max_bytes_in_flight: 100 * MB };

/// Admission only hands tickets back, and delivers nothing.
struct UnusedDoor;

impl Door for UnusedDoor {
    fn deliver(&self, _: &Ticket, _: Outcome) -> Result<(), Fault> {
        unreachable!()
    }

    fn max_result_bytes(&self) -> usize {
        unreachable!()
    }
}

fn calls(max_concurrency: usize, max_queued: usize) -> Admission {
    calls_within(Limits { max_concurrency, max_queued, ..ROOMY })
}

fn calls_within(limits: Limits) -> Admission {
    let mut calls = Admission::new(limits);
    for (lane, (name, timeout)) in [("slow", Some(SECOND)), ("fast", None)].into_iter().enumerate() {
        let tool_name = Some(name.into());
        let kind = CallKind::InvokeTool;
        calls.set_lane(LaneSettings { lane, kind, tool_name, timeout, max_concurrency: None, is_for_thread: false });
    }
    calls
}

fn invoke(calls: &mut Admission, now: Instant, tool: &str, id: impl ToString) {
    invoke_with(calls, now, tool, id, 0);
}

fn invoke_with(calls: &mut Admission, now: Instant, tool: &str, id: impl ToString, size: usize) {
    let message = json!({"request_id": id.to_string(), "tool_name": tool, "parameters": "@"}).to_string();
    let message = message.replace('@', &"x".repeat(size));
    let request = Request::parse(CallKind::InvokeTool, &message).unwrap();
    calls.handle_request(now, Ticket::new(request, Arc::new(UnusedDoor)));
}

fn actions(calls: &mut Admission) -> Vec<String> {
    let describe = |action| match action {
        Action::Start(call) => format!("start {}", call.ticket.request.id()),
        Action::Refuse(ticket, fault) => format!("{} {}", fault.code, ticket.request.id()),
        Action::Cancel(id) => format!("Cancel({id})"),
        Action::Drained => "Drained".into(),
    };
    std::iter::from_fn(|| calls.poll_action()).map(describe).collect()
}

fn finish(calls: &mut Admission, id: u64) {
    assert!(calls.claim(id));
    calls.release(id);
}

#[test]
fn a_timed_out_call_keeps_its_slot_until_released() {
    let mut calls = calls(1, 1);
    let now = Instant::now();
    invoke(&mut calls, now, "slow", "a");
    invoke(&mut calls, now, "fast", "b");
    invoke(&mut calls, now, "fast", "c");
    calls.handle_timeout(now + SECOND);
    assert_eq!(actions(&mut calls), ["start a", "transient:overloaded c", "sdk:timeout a", "Cancel(1)"]);
    assert!(!calls.claim(1));
    calls.release(1);
    assert_eq!(actions(&mut calls), ["start b"]);
}

#[test]
fn one_tool_leaves_slots_to_the_others() {
    let mut calls = calls(32, 100);
    let now = Instant::now();
    (0..50).for_each(|id| invoke(&mut calls, now, "slow", id));
    assert_eq!(actions(&mut calls).len(), 30);
    invoke(&mut calls, now, "fast", "f");
    assert_eq!(actions(&mut calls), ["start f"]);
}

#[test]
fn tools_take_turns_and_share_a_full_queue() {
    let mut calls = calls(1, 3);
    let now = Instant::now();
    ["a", "b", "c", "d"].into_iter().for_each(|id| invoke(&mut calls, now, "slow", id));
    invoke(&mut calls, now, "fast", "f");
    finish(&mut calls, 1);
    finish(&mut calls, 2);
    assert_eq!(actions(&mut calls), ["start a", "transient:overloaded d", "start b", "start f"]);
}

#[test]
fn draining_refuses_new_calls_and_ends_on_time() {
    let mut calls = calls(4, 4);
    let now = Instant::now();
    invoke(&mut calls, now, "fast", "a");
    calls.drain(now + SECOND);
    invoke(&mut calls, now, "fast", "b");
    calls.handle_timeout(calls.poll_timeout().unwrap());
    let expected = ["start a", "transient:shutting_down b", "transient:shutting_down a", "Cancel(1)", "Drained"];
    assert_eq!(actions(&mut calls), expected);
}

#[test]
fn a_large_call_does_not_push_small_ones_out_of_the_queue() {
    let mut calls = calls_within(Limits { max_queued_bytes: 256_000, ..ROOMY });
    let now = Instant::now();
    calls.set_paused(true);
    (0..4).for_each(|id| invoke_with(&mut calls, now, "slow", id, 60_000));
    (4..204).for_each(|id| invoke(&mut calls, now, "fast", id));
    invoke_with(&mut calls, now, "slow", "fifth", 60_000);
    assert_eq!(actions(&mut calls), ["transient:overloaded fifth"]);
    invoke_with(&mut calls, now, "fast", "other", 20_000);
    assert_eq!(actions(&mut calls), ["transient:overloaded 3"]);
}

#[test]
fn large_calls_wait_for_memory_and_small_ones_pass() {
    let mut calls = calls_within(Limits { max_bytes_in_flight: 4 * MB, ..ROOMY });
    let now = Instant::now();
    calls.set_paused(true);
    ["a", "b", "c", "d"].into_iter().for_each(|id| invoke_with(&mut calls, now, "slow", id, MB));
    calls.set_paused(false);
    invoke(&mut calls, now, "fast", "small");
    assert_eq!(actions(&mut calls), ["transient:overloaded d", "start a", "start small"]);
    finish(&mut calls, 1);
    assert_eq!(actions(&mut calls), ["start b"]);
}

#[test]
fn unread_answers_pause_their_tool_and_no_other() {
    let mut calls = calls_within(ROOMY);
    let now = Instant::now();
    ["a", "b"].into_iter().for_each(|id| invoke(&mut calls, now, "slow", id));
    calls.note_answer(0, 200 * MB);
    let unread = calls.budget.keeping(200 * MB);
    finish(&mut calls, 1);
    assert!(calls.put_back(2));
    invoke(&mut calls, now, "slow", "c");
    invoke(&mut calls, now, "fast", "small");
    assert_eq!(actions(&mut calls), ["start a", "start b", "start small"]);
    drop(unread);
    calls.start_queued();
    assert_eq!(actions(&mut calls), ["start b"]);
    assert!(!calls.put_back(2));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_call_waits_for_memory_for_ever(steps in prop::collection::vec((0..4u8, 0..60_000usize), 0..60)) {
        let mut calls = calls_within(Limits { max_concurrency: 3, max_bytes_in_flight: 50_000, ..ROOMY });
        let now = Instant::now();
        let mut running = Vec::<Started>::new();
        let finishing = std::iter::repeat_n((2, 0), steps.len() + 1);
        for (id, (step, size)) in steps.into_iter().chain(finishing).enumerate() {
            match step {
                0 | 1 => invoke_with(&mut calls, now, ["slow", "fast"][size % 2], id, size >> (8 * step)),
                _ if running.is_empty() => prop_assert_eq!(calls.queued(), 0),
                2 => {
                    let call = running.swap_remove(size % running.len());
                    calls.note_answer(call.lane, size);
                    finish(&mut calls, call.id);
                }
                _ => drop(running.pop_if(|call| calls.put_back(call.id))),
            }
            while let Some(action) = calls.poll_action() {
                if let Action::Start(call) = action {
                    running.push(call);
                }
            }
        }
        prop_assert_eq!((calls.queued(), calls.budget.bytes_in_flight()), (0, 0));
    }

    #[test]
    fn every_call_gets_one_answer(steps in prop::collection::vec((0..5u8, any::<usize>()), 0..200)) {
        let mut calls = calls(3, 4);
        let mut now = Instant::now();
        let (mut sent, mut running, mut answers) = (0, Vec::<Started>::new(), HashMap::<String, u32>::new());
        for (step, pick) in steps.into_iter().chain([(5, 0)]) {
            match step {
                0 | 1 => {
                    sent += 1;
                    invoke(&mut calls, now, ["slow", "fast", "unknown"][pick % 3], sent);
                }
                2 if !running.is_empty() => {
                    let call = running.swap_remove(pick % running.len());
                    if calls.claim(call.id) {
                        *answers.entry(call.ticket.request.id().into()).or_default() += 1;
                    }
                    calls.release(call.id);
                }
                3 => calls.set_paused(pick % 2 == 0),
                5 => now += 3600 * SECOND,
                _ => now += SECOND / 3,
            }
            calls.handle_timeout(now);
            while let Some(action) = calls.poll_action() {
                match action {
                    Action::Start(call) => running.push(call),
                    Action::Refuse(ticket, _) => *answers.entry(ticket.request.id().into()).or_default() += 1,
                    Action::Cancel(_) | Action::Drained => {}
                }
            }
            prop_assert!(running.len() <= 3);
        }
        prop_assert_eq!(answers.len(), sent);
        prop_assert!(answers.values().all(|&count| count == 1));
    }
}
