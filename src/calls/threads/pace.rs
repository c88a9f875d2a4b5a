//! How many calls of one `def` tool run at once. No I/O, and the time is passed in.
//!
//! # Theory of operation
//!
//! Threads help a tool that waits or that releases the GIL. They harm one that computes under the GIL and lets go of
//! it for moments, as pandas does: its threads spend half their time handing it round. Nothing tells us which kind a
//! tool is, and waiting for the GIL looks like any other wait. So every tool starts with no limit, its calls are
//! measured, and after each round of them its *width* is judged by the cores that its threads asked for:
//!
//! ```text
//!  they used well over one core      the GIL is not the limit           no limit
//!  they left the GIL idle            they wait for something else       as many as would fill it
//!  several kept it full              fewer might do the same work       a third fewer
//!  none of these                     now and then, try twice as many
//! ```
//!
//! A tool that does both settles where its threads just fill the GIL. Narrowing is gradual and widening is a leap,
//! since too few threads cost far more than too many.
//!
//! Measuring needs calls to end, so two rules look at the clock alone. A call that runs for much longer than usual no
//! longer counts against the width. And when no call has ended for that long, all that wait are let through: the running
//! ones may be slow, or may be waiting for them.

use std::time::{Duration, Instant};

use super::usage::Usage;

/// Measuring costs several microseconds, and calls that are quicker than this hardly ever hand the GIL on.
const SHORTEST_MEASURED: Duration = Duration::from_micros(300);
/// Calls that compute for longer lose little by sharing the GIL, and must not make quick ones wait in line.
const LONGEST_MEASURED: Duration = Duration::from_millis(25);
const SHORTEST_ROUND: Duration = Duration::from_millis(20);
const FEWEST_CALLS_IN_A_ROUND: u32 = 4;
const LEAST_PATIENCE: Duration = Duration::from_millis(50);
const MOST_PATIENCE: Duration = Duration::from_millis(500);
const TIME_BETWEEN_TRIES: Duration = Duration::from_secs(2);
/// For this long, a tool's last round is taken for what it still asks for.
const FRESH_FOR: Duration = Duration::from_millis(500);
const WIDEST: f64 = 64.0;

/// In cores, as are the next four.
const PARALLEL: f64 = 1.45;
const GIL_IS_IDLE: f64 = 0.8;
const GIL_IS_FULL: f64 = 0.95;
/// A tool that gets less is widened although others fill the GIL, or they would starve it.
const STARVED: f64 = 0.2;
const WORTH_NARROWING: f64 = 0.3;

/// One call on its thread.
#[derive(Clone, Copy)]
pub struct Turn {
    started_at: Instant,
    pub is_measured: bool,
}

#[derive(Default)]
struct Round {
    calls: u32,
    wall: Duration,
    usage: Usage,
    /// The sum, over its calls, of how many ran at their end.
    running: usize,
}

pub struct Pace {
    /// How many calls may run at once, or `None` for no limit.
    width: Option<usize>,
    /// When each running call started.
    running: Vec<Instant>,
    /// When a call last ended, or the first of the running ones started.
    moved_at: Instant,
    are_calls_long_enough: bool,
    too_long_in_a_row: u32,
    round: Round,
    /// Calls that started before this say nothing of the present width.
    changed_at: Instant,
    judged_at: Instant,
    tried_at: Instant,
    cores_wanted: f64,
    usual_computing: Duration,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self {
            width: None,
            running: Vec::new(),
            moved_at: now,
            are_calls_long_enough: false,
            too_long_in_a_row: 0,
            round: Round::default(),
            changed_at: now,
            judged_at: now,
            tried_at: now,
            cores_wanted: 0.0,
            usual_computing: Duration::ZERO,
        }
    }

    pub fn may_start(&self, now: Instant) -> bool {
        let Some(width) = self.width else { return true };
        let patience = (LEAST_PATIENCE + self.usual_computing * 3 * width as u32).min(MOST_PATIENCE);
        let is_recent = |moment: &Instant| now.saturating_duration_since(*moment) < patience;
        !is_recent(&self.moved_at) || self.running.iter().filter(|started_at| is_recent(started_at)).count() < width
    }

    pub fn start(&mut self, now: Instant) -> Turn {
        if self.running.is_empty() {
            self.moved_at = now;
        }
        self.running.push(now);
        let has_company = self.width.is_some() || self.running.len() > 1;
        Turn { started_at: now, is_measured: has_company && self.are_calls_long_enough }
    }

    /// Returns whether a round is complete, and `judge` must follow.
    pub fn end(&mut self, now: Instant, turn: Turn, usage: Option<Usage>) -> bool {
        let running = self.running.len();
        if let Some(place) = self.running.iter().position(|&started_at| started_at == turn.started_at) {
            self.running.swap_remove(place);
        }
        let wall = now.saturating_duration_since(turn.started_at);
        self.moved_at = now;
        self.are_calls_long_enough = wall >= SHORTEST_MEASURED;
        let Some(usage) = usage.filter(|_| turn.started_at >= self.changed_at) else { return false };
        if usage.computing > LONGEST_MEASURED {
            self.too_long_in_a_row += 1;
            if self.too_long_in_a_row >= FEWEST_CALLS_IN_A_ROUND {
                self.width = None;
                self.too_long_in_a_row = 0;
            }
            return false;
        }
        self.too_long_in_a_row = 0;
        let round = &mut self.round;
        round.calls += 1;
        round.wall += wall;
        round.usage.computing += usage.computing;
        round.usage.wanting += usage.wanting;
        round.running += running;
        round.calls >= FEWEST_CALLS_IN_A_ROUND.max(running as u32) && round.wall >= SHORTEST_ROUND * running as u32
    }

    /// What the tool's threads have lately asked for, in cores.
    pub fn cores_wanted(&self, now: Instant) -> f64 {
        if now.saturating_duration_since(self.judged_at) < FRESH_FOR { self.cores_wanted } else { 0.0 }
    }

    /// Sets the width by the last round. `others` is what the other tools ask for, in cores.
    pub fn judge(&mut self, now: Instant, others: f64) {
        let round = std::mem::take(&mut self.round);
        let threads = round.running as f64 / f64::from(round.calls);
        let wanted_by_one = round.usage.wanting.div_duration_f64(round.wall);
        let wanted = wanted_by_one * threads;
        let used = round.usage.computing.div_duration_f64(round.wall) * threads;
        let before = self.width.map_or(WIDEST, |width| width as f64);
        let width = if used > PARALLEL {
            WIDEST
        } else if wanted + others < GIL_IS_IDLE || wanted < STARVED {
            before.max((GIL_IS_IDLE / wanted_by_one).ceil())
        } else if wanted + others >= GIL_IS_FULL && wanted >= WORTH_NARROWING && threads > 1.5 {
            (before.min(threads) * 2.0 / 3.0).floor().max(1.0)
        } else if now >= self.tried_at + TIME_BETWEEN_TRIES && threads > before - 0.5 {
            self.tried_at = now;
            before * 2.0
        } else {
            before
        };
        self.width = (width < WIDEST).then_some(width as usize);
        if width.min(WIDEST) != before {
            self.changed_at = now;
        }
        self.judged_at = now;
        self.cores_wanted = wanted;
        self.usual_computing = round.usage.computing / round.calls;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    /// A call's milliseconds under the GIL, computing without it, and waiting.
    #[derive(Clone, Copy)]
    struct Work {
        under_gil: f64,
        free: f64,
        waiting: f64,
    }

    const PANDAS: Work = Work { under_gil: 2.0, free: 0.0, waiting: 0.0 };

    /// Runs waves of as many of 32 callers as may start, on eight cores, and returns the last waves' mean size.
    fn settled_width(pace: &mut Pace, now: &mut Instant, work: Work) -> f64 {
        let mut sizes = Vec::new();
        for _ in 0..400 {
            let mut turns = Vec::new();
            while turns.len() < 32 && pace.may_start(*now) {
                turns.push(pace.start(*now));
            }
            let count = turns.len() as f64;
            let alone = work.under_gil + work.free + work.waiting;
            let wall = alone.max(work.under_gil * count).max((work.under_gil + work.free) * count / 8.0);
            *now += MILLISECOND.mul_f64(wall);
            let computing = MILLISECOND.mul_f64(work.under_gil + work.free);
            for &turn in &turns {
                // Each ends in the company of the whole wave, as under a steady load.
                if pace.end(*now, turn, Some(Usage { computing, wanting: computing })) {
                    pace.judge(*now, 0.0);
                }
                pace.running.push(turn.started_at);
            }
            pace.running.clear();
            sizes.push(count);
        }
        sizes[300..].iter().sum::<f64>() / 100.0
    }

    fn width_for(work: Work) -> f64 {
        let mut now = Instant::now();
        settled_width(&mut Pace::new(now), &mut now, work)
    }

    fn narrowed() -> (Pace, Instant) {
        let mut now = Instant::now();
        let mut pace = Pace::new(now);
        settled_width(&mut pace, &mut now, PANDAS);
        assert_eq!(pace.width, Some(1));
        (pace, now)
    }

    #[test]
    fn each_kind_of_tool_gets_the_threads_that_help_it() {
        assert!(width_for(PANDAS) < 1.2);
        assert_eq!(width_for(Work { under_gil: 0.1, free: 5.0, waiting: 0.0 }), 32.0);
        assert_eq!(width_for(Work { under_gil: 0.1, free: 0.0, waiting: 20.0 }), 32.0);
        assert!((8.0..=10.0).contains(&width_for(Work { under_gil: 2.0, free: 0.0, waiting: 18.0 })));
    }

    #[test]
    fn a_tool_that_changes_its_kind_is_followed() {
        for work in
            [Work { under_gil: 0.1, free: 0.0, waiting: 20.0 }, Work { under_gil: 0.1, free: 9.0, waiting: 0.0 }]
        {
            let (mut pace, mut now) = narrowed();
            assert_eq!(settled_width(&mut pace, &mut now, work), 32.0);
        }
    }

    #[test]
    fn a_tool_whose_calls_have_become_long_has_no_limit() {
        let (mut pace, mut now) = narrowed();
        assert_eq!(settled_width(&mut pace, &mut now, Work { under_gil: 40.0, ..PANDAS }), 32.0);
    }

    #[test]
    fn when_nothing_ends_all_are_let_through() {
        let (mut pace, now) = narrowed();
        pace.start(now);
        assert!(!pace.may_start(now + 10 * MILLISECOND));
        for _ in 0..63 {
            assert!(pace.may_start(now + 60 * MILLISECOND));
            pace.start(now + 60 * MILLISECOND);
        }
    }

    #[test]
    fn a_slow_call_leaves_its_place_to_the_quick_ones() {
        let (mut pace, now) = narrowed();
        pace.start(now);
        let later = now + 60 * MILLISECOND;
        let quick = pace.start(later);
        pace.end(later + MILLISECOND, quick, None);
        assert!(pace.may_start(later + MILLISECOND));
        pace.start(later + MILLISECOND);
        assert!(!pace.may_start(later + MILLISECOND));
    }
}
