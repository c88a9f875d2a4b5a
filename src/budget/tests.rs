//! The budget's rules.

use proptest::prelude::*;

use super::*;

const LIMIT: usize = 160_000;
/// What is left of the limit beside the reserve.
const COMMON: usize = 150_000;
const SMALL: usize = 100;
const LARGE: usize = 10_000;

#[test]
fn a_body_is_refused_where_a_running_call_would_overdraw() {
    let budget = Budget::new(LIMIT);
    let _full = budget.keeping(COMMON);
    assert_eq!(budget.share().receive(LARGE), Err(NoRoom));
    assert_eq!(budget.share().grow(LARGE), Ok(()));
}

#[test]
fn one_call_at_a_time_overdraws() {
    let budget = Budget::new(LIMIT);
    let (first, second) = (budget.share(), budget.share());
    first.grow(10 * LIMIT).unwrap();
    assert_eq!(second.grow(LARGE), Err(NoRoom));
    assert_eq!(first.grow(LARGE), Ok(()));
    drop(first);
    assert_eq!(second.grow(10 * LIMIT), Ok(()));
}

#[test]
fn an_overdraft_ends_when_the_total_is_within_the_limit() {
    let budget = Budget::new(LIMIT);
    let answer = budget.keeping(COMMON);
    let (first, second) = (budget.share(), budget.share());
    first.grow(LARGE).unwrap();
    drop(answer);
    assert_eq!(second.grow(LIMIT), Ok(()));
    assert_eq!(first.grow(LARGE), Err(NoRoom));
}

#[test]
fn answers_are_always_kept_and_hold_the_others_back() {
    let budget = Budget::new(LIMIT);
    let mut answers = vec![budget.keeping(2 * LIMIT), budget.keeping(2 * LIMIT)];
    assert_eq!(budget.bytes_in_flight(), 4 * LIMIT);
    while !answers.is_empty() {
        assert_eq!(budget.share().grow(LARGE), Err(NoRoom));
        answers.pop();
    }
    assert_eq!(budget.share().grow(LARGE), Ok(()));
}

#[test]
fn calls_that_fill_the_reserve_leave_room_for_smaller_ones() {
    let budget = Budget::new(LIMIT);
    let _overdraft = budget.keeping(2 * LIMIT);
    let admitted = |bytes| Some(budget.share()).filter(|share| share.receive(bytes).is_ok());
    let filling: Vec<_> = std::iter::from_fn(|| admitted(2 * SMALL)).collect();
    assert!((10..50).contains(&filling.len()));
    assert!(admitted(SMALL).is_some());
}

#[test]
fn a_body_larger_than_the_budget_comes_alone_and_leaves_the_overdraft_free() {
    let budget = Budget::new(LIMIT);
    let body = budget.share();
    body.receive(2 * LIMIT).unwrap();
    assert_eq!(budget.share().receive(LARGE), Err(NoRoom));
    assert_eq!(budget.share().grow(LARGE), Ok(()));
}

#[test]
fn a_body_that_was_read_becomes_a_call_and_leaves_the_overdraft_free() {
    let budget = Budget::new(LIMIT);
    let (body, call) = (budget.share(), budget.share());
    body.receive(COMMON).unwrap();
    call.adopt(COMMON);
    assert_eq!((budget.bytes_in_flight(), budget.is_overdrawn()), (2 * COMMON, false));
}

#[test]
fn absurd_sizes_do_not_overflow() {
    let budget = Budget::new(LIMIT);
    drop([budget.keeping(usize::MAX), budget.keeping(usize::MAX), budget.keeping(usize::MAX)]);
    assert_eq!((budget.bytes_in_flight(), budget.is_overdrawn()), (0, false));
}

#[test]
fn many_small_values_cost_more_than_one_text_of_their_size() {
    assert!(decoded_bytes(&"{},".repeat(1000)) > 50 * decoded_bytes(&"abc".repeat(1000)));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn all_shares_but_one_are_within_the_limit(
        steps in prop::collection::vec((0..4u8, 0..8usize, prop_oneof![0..SMALL, 0..LIMIT]), 0..200)
    ) {
        let budget = Budget::new(LIMIT);
        let mut shares: Vec<_> = (0..8).map(|_| budget.share()).collect();
        for (step, pick, bytes) in steps {
            match step {
                0 if shares[pick].bytes() + bytes <= COMMON => drop(shares[pick].receive(bytes)),
                0 | 1 => drop(shares[pick].grow(bytes)),
                2 => shares[pick].give_back(bytes),
                _ => shares[pick] = budget.share(),
            }
            let sizes = || shares.iter().map(Share::bytes);
            prop_assert_eq!(budget.bytes_in_flight(), sizes().sum::<usize>());
            prop_assert!(budget.bytes_in_flight() - sizes().max().unwrap() <= LIMIT);
        }
        shares.clear();
        prop_assert_eq!((budget.bytes_in_flight(), budget.is_overdrawn()), (0, false));
    }
}
