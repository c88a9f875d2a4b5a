//! What waits to be written, and the answers that may have to be written again.
//!
//! # Theory of operation
//!
//! The Hub never replies to an answer. All that we have is a heartbeat's reply, which comes from the socket's process:
//! it *confirms* that everything before it has arrived, but not that the channel has read it. Nor do we know what a
//! Hub does with an answer that it has had before. It may ignore it, slowly, or crash. So the outbox keeps each answer
//! for a while, writes it again when it may have been lost, and bounds the harm that this can do.
//!
//! An answer is in exactly one queue:
//!
//! ```text
//!   push_answer ─▶ fresh ───┐                   heartbeat's reply               60 s
//!              ┌─▶ suspects ├─ next_answer ─▶ unconfirmed ─▶ recent ─────────────────▶ forgotten
//!              ├─▶ again ───┤                      │           │
//!              ├─▶ replay ──┘           any ending │           │ a crash
//!              └────────────── rewind ◀────────────┴───────────┘
//! ```
//!
//! When a join ends, `rewind` sorts what the channel may not have read into two kinds.
//!
//! - A *settled* answer was confirmed, and the channel outlived it. Only a busy channel can have lost it. It goes to
//!   `replay`, which is written last and at a slow pace, and which two crashes end. A settled answer is never put on
//!   trial, never gets a stand-in and is never reported as lost, because it has most likely been read.
//! - Any other answer is in doubt, and goes to `again`. After two endings it is a suspect, and a [trial](super::trial)
//!   looks for the one that the Hub fails at. That one is replaced by a *stand-in*, which is a plain error.
//!
//! A stand-in is tried by itself. If the Hub fails twice at that too, the fault was not in the answer but in its id:
//! the Hub is *forgetful*, and would fail at every suspect in turn. So the suspects are dropped, and for the next minute
//! there is no replay and no search. Answers in doubt are then written once more as one group, which a crash drops.
//!
//! Whoever changes this must keep four rules.
//!
//! 1. A fresh answer goes first, and is always written at least once. It waits only for a trial's first group, since
//!    blame needs a join under which nothing else was written. Neither does a trial hold up an answer that is no
//!    suspect and has never been one.
//! 2. Whatever is written again goes newest first. A channel reads in order, so the answers that it missed are the
//!    newest, and they arrive before the first one that could crash it.
//! 3. A call's id stays in `known_calls` for as long as the call runs or its final answer is in a queue. So every
//!    answer leaves through `forget` or `lose`. One that is *dropped* goes back to `recent`, from where only a repeat
//!    of its call has it written.
//! 4. `unconfirmed` holds the last answers written, in order, since a heartbeat remembers only their count.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use foldhash::HashSet;

use super::kept::{Answer, BOOKKEEPING_BYTES, CallId, Kept, Queue};
use super::replay::{Replay, Verdict};
use super::trial::{Ending, Step, Trial};

/// Past this many unconfirmed bytes the oldest answers are given up, since a Hub may read and never confirm.
const MAX_UNCONFIRMED_BYTES: usize = 128 << 20;
const RECENT_TIME: Duration = Duration::from_secs(60);
const MAX_RECENT_BYTES: usize = 32 << 20;
/// More than a plugin runs and queues by default, which is all that a busy channel can have asked for.
const MAX_RECENT_ANSWERS: usize = 16_384;
/// How long a Hub counts as forgetful after it last showed that.
const FORGETFUL_TIME: Duration = Duration::from_secs(60);
/// The size of a message that every Hub takes.
pub(super) const SAFE_BYTES: usize = 512 << 10;

/// What becomes of a message when a join ends.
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

/// Why an answer was given up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    /// It is over the Hub's limit.
    TooLarge,
    /// The Hub failed again and again on this answer alone.
    Refused,
    /// It was written, and there was no room to keep it until its confirmation.
    Unconfirmed,
    /// The channel ended for good first.
    Undelivered,
}

/// Holds what is to be pushed, and decides what is written next.
#[derive(Default)]
pub struct Outbox {
    messages: VecDeque<Message>,
    message_bytes: usize,
    fresh: Queue,
    suspects: Queue,
    again: Queue,
    pub(super) replay: Replay,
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
    /// Whether an answer that is larger still awaits its confirmation. No second one follows it, so that a close for
    /// size has only one possible cause.
    is_trying_size: bool,
    pub trial: Option<Trial>,
    /// Whether a group of suspects has passed under this join.
    has_passed_group: bool,
    forgetful_until: Option<Instant>,
    pub losses: Vec<(Answer, Loss)>,
}

impl Outbox {
    /// Counts the bytes that wait to be written. The replay is left out, so that it holds back no call.
    pub fn unsent_bytes(&self) -> usize {
        self.message_bytes + self.waiting_answer_bytes()
    }

    fn waiting_answer_bytes(&self) -> usize {
        self.fresh.bytes() + self.suspects.bytes() + self.again.bytes()
    }

    pub fn unconfirmed_bytes(&self) -> usize {
        self.unconfirmed.bytes()
    }

    pub fn has_unsent(&self) -> bool {
        self.unsent_bytes() > 0
    }

    pub fn has_undelivered_answers(&self) -> bool {
        self.waiting_answer_bytes() + self.unconfirmed.bytes() > 0
    }

    pub fn has_unwritten_answers(&self) -> bool {
        !self.fresh.is_empty() || self.suspects.front().is_some_and(|kept| kept.written_at.is_none())
    }

    /// Counts the answers that wait to be written again.
    pub fn repeats(&self) -> usize {
        self.suspects.len() + self.again.len() + self.replay.answers.len()
    }

    /// Notes a call, and returns whether it is new. A repeat gets the first one's answer, now or when that is ready.
    pub fn admit(&mut self, call: &CallId) -> bool {
        if self.known_calls.insert(call.digest) {
            return true;
        }
        let is_its_answer = |kept: &Kept| kept.answer.is_final && kept.answer.call == *call && !kept.is_on_trial;
        let found = self.recent.take_one(is_its_answer).or_else(|| self.replay.answers.take_one(is_its_answer));
        if let Some(kept) = found {
            self.fresh.push_back(Kept { place: None, is_settled: false, ..kept });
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
        if answer.is_stand_in {
            self.suspects.push_front(Kept::new(answer));
            self.trial = self.trial.take().or_else(|| Trial::with_group_size(1));
        } else {
            self.fresh.push_back(Kept::new(answer));
        }
    }

    /// Returns the next answer to write, and keeps it as unconfirmed.
    pub fn next_answer(&mut self, now: Instant) -> Option<&Answer> {
        let mut kept = self.take_next(now)?;
        self.is_trying_size |= kept.size() > self.proven_size.max(SAFE_BYTES);
        self.written += 1;
        if kept.written_at.is_none() {
            self.first_fresh_answer.get_or_insert(self.written);
        }
        kept.place.get_or_insert(self.written);
        kept.join = self.join;
        kept.written_at = Some(now);
        kept.is_confirmed = false;
        while self.unconfirmed.bytes() + kept.size() > MAX_UNCONFIRMED_BYTES
            && let Some(oldest) = self.unconfirmed.pop_front()
        {
            self.lose(oldest, Loss::Unconfirmed);
        }
        self.unconfirmed.push_back(kept);
        self.unconfirmed.back().map(|kept| &kept.answer)
    }

    /// Takes an answer from the queue whose turn it is.
    fn take_next(&mut self, now: Instant) -> Option<Kept> {
        let largest = if self.is_trying_size { self.proven_size.max(SAFE_BYTES) } else { usize::MAX };
        let pop = |queue: &mut Queue| if queue.front()?.size() <= largest { queue.pop_front() } else { None };
        match &mut self.trial {
            Some(trial) if trial.step == Step::Writing => {
                let kept = pop(&mut self.suspects)?;
                trial.note_written(kept.record, kept.answer.is_stand_in || self.suspects.is_empty());
                Some(Kept { is_on_trial: true, ..kept })
            }
            Some(_) if !self.has_passed_group => None,
            Some(_) if !self.fresh.is_empty() => pop(&mut self.fresh),
            Some(_) if self.again.front()?.record.is_above_suspicion() => pop(&mut self.again),
            Some(_) => None,
            None if !self.fresh.is_empty() => pop(&mut self.fresh),
            None if !self.again.is_empty() => pop(&mut self.again),
            // On a slow link, the replay must not fill the buffers ahead of the next fresh answer.
            None if self.unconfirmed.bytes() < SAFE_BYTES => self.replay.pop(now),
            None => None,
        }
    }

    /// Notes that the first `written` answers have reached the Hub's socket.
    pub fn confirm(&mut self, now: Instant, written: u64) {
        while self.unconfirmed.len() as u64 > self.written - written
            && let Some(mut kept) = self.unconfirmed.pop_front()
        {
            if kept.size() > self.proven_size {
                self.proven_size = kept.size();
                self.is_trying_size &= kept.size() <= SAFE_BYTES;
            }
            kept.first_confirmed_at.get_or_insert(now);
            kept.is_confirmed = true;
            self.recent.push_back(kept);
        }
        self.is_trying_size &= !self.unconfirmed.is_empty();
        self.forget_old_answers(now);
    }

    fn forget_old_answers(&mut self, now: Instant) {
        while let Some(oldest) = self.recent.front() {
            let is_expired = oldest.first_confirmed_at.is_some_and(|at| at + RECENT_TIME <= now);
            if oldest.is_on_trial || !(is_expired || is_overfull(&self.recent)) {
                return;
            }
            if let Some(oldest) = self.recent.pop_front() {
                self.forget(&oldest.answer);
            }
        }
    }

    fn forget(&mut self, answer: &Answer) {
        if answer.is_final {
            self.known_calls.remove(&answer.call.digest);
        }
    }

    /// Gives an answer up, and reports it unless it is settled. A refused one's id stays known, for its stand-in.
    fn lose(&mut self, kept: Kept, loss: Loss) {
        if kept.is_settled || kept.answer.is_stand_in || matches!(loss, Loss::Unconfirmed | Loss::Undelivered) {
            self.forget(&kept.answer);
        }
        if !kept.is_settled {
            self.losses.push((kept.answer, loss));
        }
    }

    /// Clears the group on trial, after its quiet pause, and goes on to the next. Returns the call of its stand-in.
    pub fn pass_group(&mut self, now: Instant) -> Option<CallId> {
        let trial = self.trial.as_mut()?;
        let mut replaced = None;
        for kept in self.recent.iter_mut().filter(|kept| kept.is_on_trial) {
            kept.is_on_trial = false;
            kept.record.note_pass();
            if kept.answer.is_stand_in {
                replaced = Some(kept.answer.call);
            }
        }
        self.has_passed_group |= trial.written > 0;
        trial.begin_next_group();
        if self.suspects.is_empty() {
            self.plan_trial(now);
        }
        replaced
    }

    /// Queues again whatever the ended join may have lost. Returns how many answers are dropped to spare the Hub.
    pub fn rewind(&mut self, now: Instant, ending: Ending) -> usize {
        self.messages.retain(|message| message.delivery == Delivery::Once);
        self.message_bytes = self.messages.iter().map(|message| message.payload.len() + BOOKKEEPING_BYTES).sum();

        let largest = self.unconfirmed.largest_size();
        let mut written = self.take_written(ending);
        let mut dropped = self.queue_settled(now, ending, &mut written);
        dropped.extend(self.queue_doubtful(now, ending, written));
        if self.is_forgetful(now) {
            dropped.extend(self.replay.answers.take_all());
        }
        let dropped_count = dropped.len();
        self.keep_for_repeated_calls(now, dropped);
        if let Some(largest) = largest.filter(|_| ending == Ending::TooLarge) {
            self.lose_too_large(largest);
        }
        self.plan_trial(now);

        self.join += 1;
        self.written_before_join = self.written;
        self.first_fresh_answer = None;
        self.is_trying_size = false;
        self.has_passed_group = false;
        dropped_count
    }

    /// Keeps answers that no later crash will have written. The Hub may have missed one, and so repeat its call.
    fn keep_for_repeated_calls(&mut self, now: Instant, mut dropped: Vec<Kept>) {
        dropped.sort_by_key(|kept| kept.place);
        for mut kept in dropped {
            kept.first_confirmed_at.get_or_insert(now);
            self.recent.push_back(kept);
        }
        self.forget_old_answers(now);
    }

    /// Takes the answers that this join may have lost.
    fn take_written(&mut self, ending: Ending) -> Queue {
        let mut written = std::mem::take(&mut self.unconfirmed);
        let may_be_unread = |kept: &Kept| kept.is_on_trial || (ending.is_crash() && kept.join == self.join);
        self.recent.take_if(may_be_unread).into_iter().for_each(|kept| written.push_back(kept));
        written
    }

    /// Moves the settled answers from `written` to the replay. Returns those that the replay's end drops.
    fn queue_settled(&mut self, now: Instant, ending: Ending, written: &mut Queue) -> Vec<Kept> {
        let verdict = self.replay.handle_ending(now, ending);
        self.replay.answers.merge(written.take_if(|kept| kept.is_settled));
        let mut dropped = if verdict == Verdict::GoOn { Vec::new() } else { self.replay.answers.take_all() };

        let mut newly_settled = written.take_if(|kept| kept.has_settled_by(now));
        newly_settled.iter_mut().for_each(|kept| kept.is_settled = true);
        if verdict == Verdict::Stop {
            dropped.append(&mut newly_settled);
        }
        self.replay.answers.merge(newly_settled);
        while is_overfull(&self.replay.answers)
            && let Some(oldest) = self.replay.answers.pop_back()
        {
            self.forget(&oldest.answer);
        }
        dropped
    }

    /// Queues the answers in doubt, and judges the group on trial. Returns those that a forgetful Hub is spared.
    fn queue_doubtful(&mut self, now: Instant, ending: Ending, mut written: Queue) -> Vec<Kept> {
        if ending != Ending::TooLarge {
            written.iter_mut().for_each(|kept| kept.record.note_ending());
        }
        let mut group = written.take_if(|kept| kept.is_on_trial);
        group.iter_mut().for_each(|kept| kept.is_on_trial = false);
        self.again.merge(self.suspects.take_all());
        self.again.merge(written.take_all());

        if self.is_forgetful(now) && ending.is_crash() && !group.is_empty() {
            self.forgetful_until = Some(now + FORGETFUL_TIME);
            return group;
        }
        let was_alone = self.written - self.written_before_join == 1;
        if was_alone && let Some(mut only) = group.pop() {
            only.record.note_ending_alone(ending);
            if only.answer.is_stand_in && only.record.is_convicted() {
                self.forgetful_until = Some(now + FORGETFUL_TIME);
                let mut dropped = self.again.take_if(|kept| kept.record.is_suspect());
                dropped.push(only);
                return dropped;
            }
            if only.record.is_convicted() { self.lose(only, Loss::Refused) } else { group.push(only) }
        }
        self.suspects.merge(group);
        Vec::new()
    }

    fn is_forgetful(&self, now: Instant) -> bool {
        self.forgetful_until.is_some_and(|until| now < until)
    }

    /// Gives up every answer that is as large as the one which was over the Hub's limit.
    fn lose_too_large(&mut self, size: usize) {
        self.proven_size = self.proven_size.min(size.saturating_sub(1));
        let queues = [&mut self.suspects, &mut self.again, &mut self.fresh, &mut self.replay.answers];
        for kept in queues.map(|queue| queue.take_if(|kept| kept.size() >= size)).into_iter().flatten() {
            self.lose(kept, Loss::TooLarge);
        }
    }

    /// Plans the next trial: of the group that has just failed, or else of every suspect.
    fn plan_trial(&mut self, now: Instant) {
        if self.is_forgetful(now) {
            self.suspects.merge(self.again.take_all());
            self.trial = Trial::with_group_size(self.suspects.len());
            return;
        }
        if self.suspects.is_empty() {
            self.suspects.merge(self.again.take_if(|kept| kept.record.is_suspect()));
        }
        self.trial = Trial::in_groups(self.suspects.len());
    }

    /// Gives up every answer that waits or is unconfirmed, since nothing more will be written.
    pub fn abandon(&mut self) {
        let queues = [&mut self.unconfirmed, &mut self.suspects, &mut self.again, &mut self.fresh];
        for kept in queues.map(Queue::take_all).into_iter().flatten() {
            self.lose(kept, Loss::Undelivered);
        }
    }
}

fn is_overfull(queue: &Queue) -> bool {
    queue.bytes() > MAX_RECENT_BYTES || queue.len() > MAX_RECENT_ANSWERS
}
