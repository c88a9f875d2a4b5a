//! An answer, what the outbox notes about it, and a queue of such answers.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::LazyLock;
use std::time::Instant;

use super::trial::Record;

/// What keeping one answer or message costs, beyond its payload.
pub(super) const BOOKKEEPING_BYTES: usize = 96;

/// Tells a repeated call from a new one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CallId {
    pub event: &'static str,
    /// A hash of the event and the request id. It is compared without following a pointer, and its seeds are random.
    pub(super) digest: [u64; 2],
}

impl CallId {
    pub fn new(event: &'static str, request_id: &str) -> Self {
        static HASHERS: LazyLock<[foldhash::quality::RandomState; 2]> = LazyLock::new(Default::default);
        Self { event, digest: HASHERS.each_ref().map(|hasher| hasher.hash_one((event, request_id))) }
    }
}

/// The push that ends a call.
#[derive(Debug)]
pub struct Answer {
    pub call: CallId,
    pub event: Cow<'static, str>,
    pub payload: Vec<u8>,
    /// Whether a repeat of the call gets this answer, instead of running.
    pub is_final: bool,
    /// Whether it is an error in the place of an answer that the Hub would not take.
    pub is_stand_in: bool,
}

/// An answer with its history.
pub(super) struct Kept {
    pub answer: Answer,
    pub record: Record,
    /// Its place in the order in which the Hub was first sent the answers that it waits for.
    pub place: Option<u64>,
    /// The number of the join under which it was last written.
    pub join: u64,
    pub written_at: Option<Instant>,
    pub first_confirmed_at: Option<Instant>,
    /// Whether its last writing has been confirmed.
    pub is_confirmed: bool,
    /// Whether it is in the group that a trial has written and not yet passed.
    pub is_on_trial: bool,
    /// Whether it has most likely been read, so that it is written again only as a precaution.
    pub is_settled: bool,
}

impl Kept {
    pub fn new(answer: Answer) -> Self {
        Self {
            answer,
            record: Record::default(),
            place: None,
            join: 0,
            written_at: None,
            first_confirmed_at: None,
            is_confirmed: false,
            is_on_trial: false,
            is_settled: false,
        }
    }

    pub fn size(&self) -> usize {
        self.answer.payload.len()
    }

    /// Returns whether it is confirmed, and was written too long ago to have caused an ending at `now`.
    pub fn has_settled_by(&self, now: Instant) -> bool {
        let is_outlived = self.written_at.is_some_and(|at| at + self.record.time_to_settle() <= now);
        self.is_confirmed && is_outlived && !self.is_on_trial
    }
}

/// Answers in order, with a count of their bytes.
#[derive(Default)]
pub(super) struct Queue {
    answers: VecDeque<Kept>,
    bytes: usize,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.answers.len()
    }

    pub fn is_empty(&self) -> bool {
        self.answers.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn front(&self) -> Option<&Kept> {
        self.answers.front()
    }

    pub fn back(&self) -> Option<&Kept> {
        self.answers.back()
    }

    pub fn largest_size(&self) -> Option<usize> {
        self.answers.iter().map(Kept::size).max()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Kept> {
        self.answers.iter_mut()
    }

    pub fn push_back(&mut self, kept: Kept) {
        self.bytes += kept.size() + BOOKKEEPING_BYTES;
        self.answers.push_back(kept);
    }

    pub fn push_front(&mut self, kept: Kept) {
        self.bytes += kept.size() + BOOKKEEPING_BYTES;
        self.answers.push_front(kept);
    }

    pub fn pop_front(&mut self) -> Option<Kept> {
        self.remove(0)
    }

    pub fn pop_back(&mut self) -> Option<Kept> {
        self.remove(self.len().checked_sub(1)?)
    }

    /// Removes the last answer that matches.
    pub fn take_one(&mut self, matches: impl Fn(&Kept) -> bool) -> Option<Kept> {
        self.remove(self.answers.iter().rposition(matches)?)
    }

    /// Removes every answer that matches.
    pub fn take_if(&mut self, matches: impl Fn(&Kept) -> bool) -> Vec<Kept> {
        let (taken, left): (Vec<_>, Vec<_>) = self.take_all().into_iter().partition(matches);
        left.into_iter().for_each(|kept| self.push_back(kept));
        taken
    }

    pub fn take_all(&mut self) -> Vec<Kept> {
        std::mem::take(self).answers.into()
    }

    /// Adds the answers, and puts the whole queue in the order newest first.
    pub fn merge(&mut self, answers: Vec<Kept>) {
        answers.into_iter().for_each(|kept| self.push_back(kept));
        self.answers.make_contiguous().sort_by_key(|kept| std::cmp::Reverse(kept.place));
    }

    fn remove(&mut self, index: usize) -> Option<Kept> {
        let kept = self.answers.remove(index)?;
        self.bytes -= kept.size() + BOOKKEEPING_BYTES;
        Some(kept)
    }
}
