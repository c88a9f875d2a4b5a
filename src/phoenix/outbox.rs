//! What waits to be written, and the answers that may have to be written again.
//!
//! An answer is first *waiting*, then *unconfirmed*, and after a heartbeat's reply *recent*. That reply comes from
//! the socket's process, so it shows that the answer has arrived but not that the channel has read it.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use foldhash::HashSet;

use super::trial::{Ending, Record, Step, Trial};

/// A Hub may read and never confirm. Past this many bytes the oldest answers are given up.
const MAX_UNCONFIRMED_BYTES: usize = 128 << 20;
const RECENT_TIME: Duration = Duration::from_secs(60);
const MAX_RECENT_BYTES: usize = 32 << 20;
/// More than a plugin runs and queues by default, which is all that a busy channel can have asked for.
const MAX_RECENT_ANSWERS: usize = 16_384;
/// A channel that dies later than this after an answer was written casts no suspicion on it.
const SUSPICIOUS_TIME: Duration = Duration::from_secs(3);
/// Every Hub takes a message of this size.
pub(super) const SAFE_BYTES: usize = 512 << 10;
const BOOKKEEPING_BYTES: usize = 96;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Delivery {
    /// Waits for a join and is written once.
    Once,
    /// Belongs to the current join and is dropped with it.
    ThisJoin,
    /// As `ThisJoin`, and its reply is reported under this id.
    Request(u64),
}

/// Anything that we push, other than an answer.
#[derive(Debug)]
pub struct Message {
    pub event: String,
    pub payload: Vec<u8>,
    pub delivery: Delivery,
}

/// Tells a repeated call from a new one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CallId {
    pub event: &'static str,
    /// Of the event and the request id. It is compared without following a pointer, and its seeds are random.
    digest: [u64; 2],
}

impl CallId {
    pub fn new(event: &'static str, request_id: &str) -> Self {
        static HASHERS: LazyLock<[foldhash::quality::RandomState; 2]> = LazyLock::new(Default::default);
        Self { event, digest: HASHERS.each_ref().map(|hasher| hasher.hash_one((event, request_id))) }
    }
}

#[derive(Debug)]
pub struct Answer {
    pub call: CallId,
    pub event: Cow<'static, str>,
    pub payload: Vec<u8>,
    /// Whether a repeat of the call gets this answer, instead of running.
    pub is_final: bool,
    /// An error in the place of an answer that the Hub would not take.
    pub is_stand_in: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    TooLarge,
    /// The Hub failed again and again on this answer alone.
    Refused,
    /// It was written, and there was no room to keep it until its confirmation.
    Unconfirmed,
    /// The channel ended for good first.
    Undelivered,
}

struct Kept {
    answer: Answer,
    record: Record,
    /// The number of the join under which it was last written.
    join: u64,
    written_at: Option<Instant>,
    first_confirmed_at: Option<Instant>,
}

impl Kept {
    fn size(&self) -> usize {
        self.answer.payload.len()
    }
}

#[derive(Default)]
struct Queue {
    answers: VecDeque<Kept>,
    bytes: usize,
}

impl Queue {
    fn push(&mut self, kept: Kept) {
        self.bytes += kept.size() + BOOKKEEPING_BYTES;
        self.answers.push_back(kept);
    }

    fn remove(&mut self, index: usize) -> Option<Kept> {
        let kept = self.answers.remove(index)?;
        self.bytes -= kept.size() + BOOKKEEPING_BYTES;
        Some(kept)
    }

    fn pop(&mut self) -> Option<Kept> {
        self.remove(0)
    }

    fn take_all(&mut self) -> VecDeque<Kept> {
        std::mem::take(self).answers
    }
}

#[derive(Default)]
pub struct Outbox {
    messages: VecDeque<Message>,
    message_bytes: usize,
    waiting: Queue,
    unconfirmed: Queue,
    recent: Queue,
    /// The calls that are running, or whose answers are kept.
    known_calls: HashSet<[u64; 2]>,
    /// How many answers have been written in all; a heartbeat remembers it.
    pub written: u64,
    written_before_join: u64,
    join: u64,
    /// The value of `written` after the first answer of this join that was no repeat.
    pub first_fresh_answer: Option<u64>,
    /// The size of the largest answer that has been confirmed.
    proven_size: usize,
    /// An answer that is larger still awaits its confirmation. No second one follows it, so that a close for
    /// size has only one possible cause.
    is_trying_size: bool,
    pub trial: Option<Trial>,
    pub losses: Vec<(Answer, Loss)>,
}

impl Outbox {
    pub fn unsent_bytes(&self) -> usize {
        self.message_bytes + self.waiting.bytes
    }

    pub fn unconfirmed_bytes(&self) -> usize {
        self.unconfirmed.bytes
    }

    pub fn has_unsent(&self) -> bool {
        self.unsent_bytes() > 0
    }

    pub fn has_undelivered_answers(&self) -> bool {
        self.waiting.bytes + self.unconfirmed.bytes > 0
    }

    pub fn has_unwritten_answers(&self) -> bool {
        self.waiting.answers.back().is_some_and(|kept| kept.written_at.is_none())
    }

    /// Returns whether the call is new. A repeat gets the first one's answer, now or when that is ready.
    pub fn admit(&mut self, call: &CallId) -> bool {
        if self.known_calls.insert(call.digest) {
            return true;
        }
        let is_its_answer = |kept: &Kept| kept.answer.is_final && kept.answer.call == *call;
        let is_being_tried = self.trial.is_some();
        if let Some(index) = self.recent.answers.iter().rposition(is_its_answer).filter(|_| !is_being_tried)
            && let Some(kept) = self.recent.remove(index)
        {
            self.waiting.push(kept);
        }
        false
    }

    pub fn push_message(&mut self, message: Message) {
        self.message_bytes += message.payload.len() + BOOKKEEPING_BYTES;
        self.messages.push_back(message);
    }

    pub fn pop_message(&mut self) -> Option<Message> {
        let message = self.messages.pop_front()?;
        self.message_bytes -= message.payload.len() + BOOKKEEPING_BYTES;
        Some(message)
    }

    pub fn push_answer(&mut self, answer: Answer) {
        if !answer.is_final {
            self.known_calls.remove(&answer.call.digest);
        }
        self.waiting.push(Kept {
            answer,
            record: Record::default(),
            join: 0,
            written_at: None,
            first_confirmed_at: None,
        });
    }

    /// The next answer to write, which is then kept as unconfirmed.
    pub fn next_answer(&mut self, now: Instant) -> Option<&Answer> {
        let is_record_size = self.waiting.answers.front()?.size() > self.proven_size.max(SAFE_BYTES);
        let is_between_groups = self.trial.as_ref().is_some_and(|trial| trial.step != Step::Writing);
        if is_between_groups || (is_record_size && self.is_trying_size) {
            return None;
        }
        let mut kept = self.waiting.pop()?;
        self.is_trying_size |= is_record_size;
        self.written += 1;
        if kept.written_at.is_none() {
            self.first_fresh_answer.get_or_insert(self.written);
        }
        if let Some(trial) = &mut self.trial {
            trial.note_written(kept.record);
        }
        kept.join = self.join;
        kept.written_at = Some(now);
        while self.unconfirmed.bytes + kept.size() > MAX_UNCONFIRMED_BYTES
            && let Some(oldest) = self.unconfirmed.pop()
        {
            self.lose(oldest, Loss::Unconfirmed);
        }
        self.unconfirmed.push(kept);
        self.unconfirmed.answers.back().map(|kept| &kept.answer)
    }

    /// The first `written` answers have reached the Hub's socket.
    pub fn confirm(&mut self, now: Instant, written: u64) {
        while self.unconfirmed.answers.len() as u64 > self.written - written
            && let Some(mut kept) = self.unconfirmed.pop()
        {
            if kept.size() > self.proven_size {
                self.proven_size = kept.size();
                self.is_trying_size &= kept.size() <= SAFE_BYTES;
            }
            kept.first_confirmed_at.get_or_insert(now);
            self.recent.push(kept);
        }
        self.is_trying_size &= self.unconfirmed.bytes > 0;
        if self.trial.is_none() {
            self.forget_old_answers(now);
        }
    }

    fn forget_old_answers(&mut self, now: Instant) {
        while let Some(oldest) = self.recent.answers.front() {
            let is_expired = oldest.first_confirmed_at.is_some_and(|at| at + RECENT_TIME <= now);
            if !is_expired && self.recent.bytes <= MAX_RECENT_BYTES && self.recent.answers.len() <= MAX_RECENT_ANSWERS {
                return;
            }
            if let Some(oldest) = self.recent.pop() {
                self.forget(&oldest.answer);
            }
        }
    }

    fn forget(&mut self, answer: &Answer) {
        if answer.is_final {
            self.known_calls.remove(&answer.call.digest);
        }
    }

    /// The id of a refused answer stays known, for the error that takes its place.
    fn lose(&mut self, kept: Kept, loss: Loss) {
        if kept.answer.is_stand_in || matches!(loss, Loss::Unconfirmed | Loss::Undelivered) {
            self.forget(&kept.answer);
        }
        self.losses.push((kept.answer, loss));
    }

    /// The group that was on trial has been followed by a quiet pause.
    pub fn pass_group(&mut self) {
        let Some(trial) = &mut self.trial else { return };
        for kept in self.recent.answers.iter_mut().rev().take(trial.written) {
            kept.record.note_pass();
        }
        trial.begin_next_group();
        if trial.waiting == 0 {
            let others = self.waiting.take_all();
            self.queue_suspects_first(others);
        }
    }

    /// The join has ended. Queues again whatever the channel may not have read.
    pub fn rewind(&mut self, now: Instant, ending: Ending) {
        self.messages.retain(|message| message.delivery == Delivery::Once);
        self.message_bytes = self.messages.iter().map(|message| message.payload.len() + BOOKKEEPING_BYTES).sum();

        let mut again = self.take_written(now, ending);
        let on_trial = self.trial.take().map_or(0, |trial| trial.written.min(again.len()));
        let mut group = again.split_off(again.len() - on_trial);
        let was_alone = self.written - self.written_before_join == 1;
        if let Some(only) = group.front_mut().filter(|_| was_alone) {
            only.record.note_ending_alone(ending);
        }
        again.append(&mut self.waiting.take_all());
        if ending == Ending::TooLarge {
            self.lose_largest(&mut group, &mut again);
        }
        if group.front().is_some_and(|kept| kept.record.is_convicted())
            && let Some(convicted) = group.pop_front()
        {
            self.lose(convicted, Loss::Refused);
        }

        if group.is_empty() {
            self.queue_suspects_first(again);
        } else {
            self.trial = Trial::of(group.len());
            group.into_iter().chain(again).for_each(|kept| self.waiting.push(kept));
        }
        self.join += 1;
        self.written_before_join = self.written;
        self.first_fresh_answer = None;
        self.is_trying_size = false;
    }

    /// The answers that this join may have lost, oldest first.
    fn take_written(&mut self, now: Instant, ending: Ending) -> VecDeque<Kept> {
        let mut written = VecDeque::new();
        let on_trial = self.trial.as_ref().map_or(0, |trial| trial.written);
        let confirmed_on_trial = on_trial.saturating_sub(self.unconfirmed.answers.len());
        while let Some(newest) = self.recent.answers.back() {
            let may_be_unread = matches!(ending, Ending::ChannelDied | Ending::Rejected) && newest.join == self.join;
            if !may_be_unread && written.len() >= confirmed_on_trial {
                break;
            }
            let Some(mut kept) = self.recent.remove(self.recent.answers.len() - 1) else { break };
            if kept.record.has_passed_every_trial() {
                self.lose(kept, Loss::Unconfirmed);
                continue;
            }
            if kept.written_at.is_some_and(|at| at + SUSPICIOUS_TIME < now) {
                kept.record = Record::default();
            }
            written.push_front(kept);
        }
        written.append(&mut self.unconfirmed.take_all());
        if ending != Ending::TooLarge {
            written.iter_mut().for_each(|kept| kept.record.note_ending());
        }
        written
    }

    /// The largest answer of this join was over the Hub's limit, and so is any other that is as large.
    fn lose_largest(&mut self, group: &mut VecDeque<Kept>, others: &mut VecDeque<Kept>) {
        let of_this_join = |kept: &&Kept| kept.join == self.join && kept.written_at.is_some();
        let Some(largest) = group.iter().chain(&*others).filter(of_this_join).map(Kept::size).max() else { return };
        self.proven_size = self.proven_size.min(largest - 1);
        for answers in [group, others] {
            for kept in std::mem::take(answers) {
                if kept.size() >= largest { self.lose(kept, Loss::TooLarge) } else { answers.push_back(kept) }
            }
        }
    }

    fn queue_suspects_first(&mut self, answers: VecDeque<Kept>) {
        let (suspects, others): (Vec<_>, Vec<_>) = answers.into_iter().partition(|kept| kept.record.is_suspect());
        self.trial = Trial::of(suspects.len());
        suspects.into_iter().chain(others).for_each(|kept| self.waiting.push(kept));
    }

    /// Nothing more will be written. Answers that have never been confirmed are lost.
    pub fn abandon(&mut self) {
        for kept in self.unconfirmed.take_all().into_iter().chain(self.waiting.take_all()) {
            self.lose(kept, Loss::Undelivered);
        }
    }
}
