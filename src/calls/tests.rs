//! Admission on a virtual clock.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use serde_json::json;

use super::admission::{Action, Admission};
use super::*;

const SECOND: Duration = Duration::from_secs(1);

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
    let mut calls = Admission::new(Limits { max_concurrency, max_queued, max_queued_bytes: 10_000 });
    for (lane, (name, timeout)) in [("slow", Some(SECOND)), ("fast", None)].into_iter().enumerate() {
        let tool_name = Some(name.into());
        let kind = CallKind::InvokeTool;
        calls.set_route(Route { lane, kind, tool_name, timeout, max_concurrency: None, is_for_thread: false });
    }
    calls
}

fn invoke(calls: &mut Admission, now: Instant, tool: &str, id: impl ToString) {
    let message = json!({"request_id": id.to_string(), "tool_name": tool}).to_string();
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

proptest! {
    #![proptest_config(crate::seeded())]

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
