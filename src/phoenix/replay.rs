//! Pacing the settled answers that are written again after a crash, and deciding when to stop.

use std::time::{Duration, Instant};

use super::kept::{Kept, Queue};
use super::trial::{Ending, SUSPICIOUS_TIME, TWO_CRASHES};

/// Nothing shows how fast the channel reads, so the pace is fixed. It takes half the time of a Hub that needs 2 ms
/// for each answer.
const BATCH_ANSWERS: usize = 10;
const BATCH_INTERVAL: Duration = Duration::from_millis(40);
/// How many answers go out at once before a leave, since a shutdown cannot wait for the pace.
const LAST_BATCH_ANSWERS: usize = 512;
/// A channel that outlives the replay's first answers by this long does not crash at every one.
const WITHSTOOD_TIME: Duration = Duration::from_millis(200);

/// The settled answers that wait to be written again, newest first.
#[derive(Default)]
pub(super) struct Replay {
    pub answers: Queue,
    /// When the next batch is due; `None` while there is no join or nothing to write.
    pub batch_at: Option<Instant>,
    /// How many more answers the current batch may have.
    allowance: usize,
    /// When it first wrote under the current join.
    first_written_at: Option<Instant>,
    last_written_at: Option<Instant>,
    blame: u8,
}

/// What the end of a join means for the replay.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    GoOn,
    /// Its answers are dropped, and those that have settled since make a new replay.
    BeginAnew,
    /// Every settled answer is dropped.
    Stop,
}

impl Replay {
    /// Plans the first batch. It comes a little late, so that a crash at what goes before is not blamed on it.
    pub fn handle_joined(&mut self, now: Instant) {
        self.batch_at = (!self.answers.is_empty()).then(|| now + BATCH_INTERVAL);
    }

    /// Allows one batch, and plans the next.
    pub fn begin_batch(&mut self, now: Instant) {
        self.allowance = self.allowance.max(BATCH_ANSWERS);
        self.batch_at = (!self.answers.is_empty()).then(|| now + BATCH_INTERVAL);
    }

    /// Allows one large batch at once.
    pub fn begin_last_batch(&mut self) {
        self.allowance = LAST_BATCH_ANSWERS;
    }

    /// Takes the next answer, if the pace allows one.
    pub fn pop(&mut self, now: Instant) -> Option<Kept> {
        self.allowance = self.allowance.checked_sub(1)?;
        let kept = self.answers.pop_front()?;
        self.first_written_at.get_or_insert(now);
        self.last_written_at = Some(now);
        Some(kept)
    }

    /// Stops writing, and counts the ending against the replay if that was under way.
    pub fn handle_ending(&mut self, now: Instant, ending: Ending) -> Verdict {
        self.batch_at = None;
        self.allowance = 0;
        let was_under_way = self.last_written_at.take().is_some_and(|at| now <= at + SUSPICIOUS_TIME);
        let was_withstood = self.first_written_at.take().is_some_and(|at| at + WITHSTOOD_TIME <= now);
        if was_under_way {
            self.blame += ending.blame();
        } else if self.answers.is_empty() {
            self.blame = 0;
        }
        if self.blame < TWO_CRASHES {
            return Verdict::GoOn;
        }
        self.blame = 0;
        if was_withstood { Verdict::BeginAnew } else { Verdict::Stop }
    }
}
