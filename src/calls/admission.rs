//! Which calls run, wait or are refused, and when each one's time is up. No I/O, and the time is passed in.
//!
//! # Theory of operation
//!
//! A call needs a slot of the plugin, a slot of its lane, and room in the [budget](crate::budget) for its values and
//! its answer. With all three it starts at once. Otherwise it waits in its lane's queue, and lanes take turns.
//!
//! Nobody knows the size of an answer beforehand, so a lane expects what its recent calls have given. A small call to
//! a tool with large answers is thus a large call, and leaves the reserve to other tools. The first burst of such
//! calls is admitted before anything is known, which is why `put_back` looks again just before a call's work begins.
//!
//! A call's share of the budget ends with its slot. From the answer on, its door counts the answer.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use serde::Deserialize;

use super::door::Ticket;
use super::outcome::Fault;
use super::request::{CallKind, Deadline, Request};
use crate::budget::{Budget, NoRoom, Share};

/// One tool of several leaves this share of the slots to the others.
const RESERVED_SHARE: usize = 16;
/// Stands for the deadline of a call whose timeout has not begun.
const FAR_AWAY: Duration = Duration::from_secs(365 * 24 * 3600);
/// A result is in memory as a value and as JSON.
const COPIES_OF_AN_ANSWER: usize = 2;

#[derive(Clone, Copy, Deserialize)]
pub struct Limits {
    pub max_concurrency: usize,
    pub max_queued: usize,
    pub max_queued_bytes: usize,
    pub max_bytes_in_flight: usize,
}

/// What the calls of one tool may take.
#[derive(Clone, Copy)]
pub struct Capacity {
    pub slots: usize,
    pub timeout: Duration,
    pub limits: Limits,
}

/// How the calls of one tool, or all calls of another kind, are admitted.
pub struct LaneSettings {
    /// A small number of the caller's choice, which comes back with each of these calls.
    pub lane: usize,
    pub kind: CallKind,
    pub tool_name: Option<String>,
    pub timeout: Option<Duration>,
    pub max_concurrency: Option<usize>,
    pub is_for_thread: bool,
}

pub struct Started {
    pub id: u64,
    pub lane: usize,
    pub deadline: Instant,
    pub is_for_thread: bool,
    pub ticket: Arc<Ticket>,
}

pub enum Action {
    Start(Started),
    /// The call was answered here; stop its work, then `release` it.
    Cancel(u64),
    Refuse(Arc<Ticket>, Fault),
    /// Every call has been answered since `drain`.
    Drained,
}

/// The calls of one tool, or all calls of another kind.
#[derive(Default)]
struct Lane {
    timeout: Duration,
    max_concurrency: usize,
    is_for_thread: bool,
    running: usize,
    /// The waiting calls, in the order of their ids.
    queue: VecDeque<u64>,
    queued_bytes: usize,
    /// What its next answer is expected to take.
    answer_bytes: usize,
}

struct Entry {
    ticket: Arc<Ticket>,
    lane: usize,
    deadline: Instant,
    is_answered: bool,
    share: Share,
    /// What `share` has been given for the answer.
    answer_bytes: usize,
    /// The share for the files that it has made. It is apart from `share`, whose right to overdraw it must not give.
    files: Option<Box<Share>>,
}

impl Entry {
    fn size(&self) -> usize {
        self.ticket.request.message.len()
    }
}

pub struct Admission {
    pub budget: Arc<Budget>,
    limits: Limits,
    lanes: Vec<Lane>,
    tool_lanes: HashMap<String, usize>,
    other_lanes: HashMap<CallKind, usize>,
    entries: HashMap<u64, Entry>,
    /// The deadline of every call that is not answered yet.
    deadlines: BTreeSet<(Instant, u64)>,
    /// Lanes with a queue, in the order of their next turn.
    turns: VecDeque<usize>,
    last_id: u64,
    running: usize,
    queued: usize,
    queued_bytes: usize,
    is_paused: bool,
    is_draining: bool,
    drain_ends_at: Option<Instant>,
    actions: VecDeque<Action>,
}

impl Admission {
    pub fn new(limits: Limits) -> Self {
        Self {
            budget: Budget::new(limits.max_bytes_in_flight),
            limits,
            lanes: Vec::new(),
            tool_lanes: HashMap::default(),
            other_lanes: HashMap::default(),
            entries: HashMap::default(),
            deadlines: BTreeSet::new(),
            turns: VecDeque::new(),
            last_id: 0,
            running: 0,
            queued: 0,
            queued_bytes: 0,
            is_paused: false,
            is_draining: false,
            drain_ends_at: None,
            actions: VecDeque::new(),
        }
    }

    pub fn set_lane(&mut self, settings: LaneSettings) {
        match settings.tool_name {
            Some(name) => self.tool_lanes.insert(name, settings.lane),
            None => self.other_lanes.insert(settings.kind, settings.lane),
        };
        self.lanes.resize_with(self.lanes.len().max(settings.lane + 1), Lane::default);
        let lane = &mut self.lanes[settings.lane];
        lane.timeout = settings.timeout.unwrap_or(settings.kind.default_timeout());
        lane.max_concurrency = settings.max_concurrency.unwrap_or(usize::MAX);
        lane.is_for_thread = settings.is_for_thread;
        self.start_queued();
    }

    /// Returns the call's id, unless it was refused.
    pub fn handle_request(&mut self, now: Instant, ticket: Arc<Ticket>) -> Option<u64> {
        let admitted = self.admit(now, ticket.clone());
        admitted.map_err(|fault| self.actions.push_back(Action::Refuse(ticket, fault))).ok()
    }

    fn admit(&mut self, now: Instant, ticket: Arc<Ticket>) -> Result<u64, Fault> {
        if self.is_draining {
            return Err(Fault::new("transient:shutting_down", "The plugin is shutting down. Try again."));
        }
        let lane = self.lane_of(&ticket.request)?;
        let size = ticket.request.message.len();
        let share = self.share_for(&ticket)?;
        let deadline = match ticket.request.job.map(|job| job.deadline) {
            None => now + self.lanes[lane].timeout,
            Some(Deadline::FromStart) => now + FAR_AWAY,
            Some(Deadline::At(deadline)) => deadline,
        };
        let mut entry = Entry { ticket, lane, deadline, is_answered: false, share, answer_bytes: 0, files: None };
        let starts_now = self.has_slot(lane) && take_memory(&mut entry, &self.lanes[lane]);
        if !starts_now && !self.make_room(lane, size) {
            return Err(self.overloaded());
        }
        self.last_id += 1;
        let id = self.last_id;
        self.deadlines.insert((deadline, id));
        self.entries.insert(id, entry);
        if starts_now {
            self.start(id);
        } else {
            self.enqueue(id, lane, size);
        }
        Ok(id)
    }

    fn share_for(&self, ticket: &Ticket) -> Result<Share, NoRoom> {
        let share = self.budget.share();
        let size = ticket.request.message.len();
        if ticket.door.has_counted(&ticket.request) {
            share.adopt(size);
        } else {
            share.receive(size)?;
        }
        Ok(share)
    }

    fn lane_of(&self, request: &Request) -> Result<usize, Fault> {
        if request.kind != CallKind::InvokeTool {
            let unserved = || Fault::new("sdk:method_not_supported", format!("{} is not served", request.kind.name()));
            return self.other_lanes.get(&request.kind).copied().ok_or_else(unserved);
        }
        let name = request.tool_name().unwrap_or_default();
        let unknown = || Fault::new("sdk:tool_not_found", format!("Feature \"{name}\" not registered"));
        self.tool_lanes.get(&*name).copied().ok_or_else(unknown)
    }

    /// Gives up calls of the lanes that have most of a full queue, so that one busy tool cannot lock the others out.
    fn make_room(&mut self, lane: usize, size: usize) -> bool {
        self.make_room_for_bytes(lane, size) && self.make_room_for_one(lane)
    }

    /// Frees `size` bytes of the queue, and returns whether it could. Nobody is given up for a call that is then
    /// refused all the same.
    fn make_room_for_bytes(&mut self, lane: usize, size: usize) -> bool {
        let lacking = |calls: &Self| (calls.queued_bytes + size).saturating_sub(calls.limits.max_queued_bytes);
        let own_bytes = self.lanes[lane].queued_bytes + size;
        let spare = self.turns.iter().map(|&other| self.lanes[other].queued_bytes.saturating_sub(own_bytes));
        if lacking(self) > spare.sum() {
            return false;
        }
        while lacking(self) > 0 {
            let fullest = self.turns.iter().map(|&other| &self.lanes[other]).max_by_key(|other| other.queued_bytes);
            let waiting = fullest.into_iter().flat_map(|other| &other.queue);
            let Some(&largest) = waiting.max_by_key(|id| self.entries.get(id).map(Entry::size)) else { return false };
            self.refuse(largest, self.overloaded());
        }
        true
    }

    fn make_room_for_one(&mut self, lane: usize) -> bool {
        if self.queued < self.limits.max_queued {
            return true;
        }
        let longest = self.turns.iter().map(|&other| &self.lanes[other].queue).max_by_key(|queue| queue.len());
        let longest = longest.filter(|queue| queue.len() > self.lanes[lane].queue.len() + 1);
        let Some(&newest) = longest.and_then(VecDeque::back) else { return false };
        self.refuse(newest, self.overloaded());
        true
    }

    fn overloaded(&self) -> Fault {
        let message = format!(
            "The plugin is overloaded: {} calls are running and {} are waiting. Try again later.",
            self.running, self.queued
        );
        Fault::new("transient:overloaded", message)
    }

    fn has_slot(&self, lane: usize) -> bool {
        !self.is_paused && self.running < self.limits.max_concurrency && self.lanes[lane].running < self.slots_of(lane)
    }

    fn slots_of(&self, lane: usize) -> usize {
        let slots = self.limits.max_concurrency;
        let reserved = if self.tool_lanes.len() > 1 { slots / RESERVED_SHARE } else { 0 };
        self.lanes[lane].max_concurrency.min(slots - reserved)
    }

    /// Returns nothing for an unknown tool, or once no call is admitted.
    pub fn capacity_for(&self, tool_name: &str) -> Option<Capacity> {
        let lane = *self.tool_lanes.get(tool_name).filter(|_| !self.is_draining)?;
        Some(Capacity { slots: self.slots_of(lane), timeout: self.lanes[lane].timeout, limits: self.limits })
    }

    /// Sets the deadline of a call that is starting, if its timeout counts from its start.
    pub fn start_clock(&mut self, call: &mut Started, now: impl FnOnce() -> Instant) {
        if call.ticket.request.job.is_some_and(|job| job.deadline == Deadline::FromStart)
            && let Some(entry) = self.entries.get_mut(&call.id)
            && self.deadlines.remove(&(entry.deadline, call.id))
        {
            entry.deadline = now() + self.lanes[call.lane].timeout;
            call.deadline = entry.deadline;
            self.deadlines.insert((entry.deadline, call.id));
        }
    }

    /// Whether the call waits or has a slot. A thread keeps its slot past its answer.
    pub fn has(&self, id: u64) -> bool {
        self.entries.contains_key(&id)
    }

    fn start(&mut self, id: u64) {
        let Some(entry) = self.entries.get(&id) else { return };
        let lane = &mut self.lanes[entry.lane];
        lane.running += 1;
        self.running += 1;
        entry.ticket.set_started(true);
        self.actions.push_back(Action::Start(Started {
            id,
            lane: entry.lane,
            deadline: entry.deadline,
            is_for_thread: lane.is_for_thread,
            ticket: entry.ticket.clone(),
        }));
    }

    /// Starts every waiting call that can start. It is also to be called when bytes have come back to the budget.
    pub fn start_queued(&mut self) {
        while let Some(turn) = (0..self.turns.len()).find(|&turn| self.prepare_first(self.turns[turn])) {
            let Some(lane) = self.turns.remove(turn) else { return };
            self.turns.push_back(lane);
            let Some(&id) = self.lanes[lane].queue.front() else { return };
            self.dequeue(id);
            self.start(id);
        }
    }

    /// Returns whether the lane's first call has a slot and has been given its memory.
    fn prepare_first(&mut self, lane: usize) -> bool {
        if !self.has_slot(lane) {
            return false;
        }
        let lane = &self.lanes[lane];
        let first = lane.queue.front().and_then(|id| self.entries.get_mut(id));
        first.is_some_and(|entry| take_memory(entry, lane))
    }

    /// Queues a started call again if its tool's answers have since turned out too large for the room that is left.
    /// Returns whether it did. The call's work must not have begun.
    pub fn put_back(&mut self, id: u64) -> bool {
        let Some(entry) = self.entries.get_mut(&id).filter(|entry| !entry.is_answered) else { return false };
        let lane = &mut self.lanes[entry.lane];
        let lacking = lane.answer_bytes.saturating_sub(entry.answer_bytes);
        if entry.share.grow(lacking).is_ok() {
            entry.answer_bytes += lacking;
            return false;
        }
        entry.share.give_back(entry.ticket.decoded_bytes + entry.answer_bytes);
        entry.ticket.set_started(false);
        lane.running -= 1;
        self.running -= 1;
        let (lane, size) = (entry.lane, entry.size());
        self.enqueue(id, lane, size);
        self.start_queued();
        true
    }

    /// Learns from an answer's size. A large one is believed at once, and forgotten over the next few dozen.
    pub fn note_answer(&mut self, lane: usize, size: usize) {
        let expected = &mut self.lanes[lane].answer_bytes;
        *expected = (size * COPIES_OF_AN_ANSWER).max(*expected - *expected / 4);
    }

    /// Counts the files that a running call has made, `size` bytes in all, and expects as much of its tool's next calls.
    pub fn keep_files(&mut self, id: u64, size: usize) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        let share = entry.files.get_or_insert_with(|| self.budget.share().into());
        share.keep_exactly(size.saturating_sub(entry.answer_bytes));
        let lane = entry.lane;
        self.note_answer(lane, size);
    }

    /// A running call's share. There is none once its slot is free.
    pub fn share_of(&self, id: u64) -> Option<&Share> {
        self.entries.get(&id).map(|entry| &entry.share)
    }

    fn enqueue(&mut self, id: u64, lane: usize, size: usize) {
        if self.lanes[lane].queue.is_empty() {
            self.turns.push_back(lane);
        }
        let lane = &mut self.lanes[lane];
        lane.queue.insert(lane.queue.partition_point(|&other| other < id), id);
        lane.queued_bytes += size;
        self.queued += 1;
        self.queued_bytes += size;
    }

    fn dequeue(&mut self, id: u64) {
        let Some(entry) = self.entries.get(&id) else { return };
        let lane = &mut self.lanes[entry.lane];
        if let Ok(at) = lane.queue.binary_search(&id) {
            lane.queue.remove(at);
            lane.queued_bytes -= entry.size();
            self.queued -= 1;
            self.queued_bytes -= entry.size();
        }
        if lane.queue.is_empty() {
            self.turns.retain(|&lane| lane != entry.lane);
        }
    }

    /// Takes the right to answer a call. It is given once.
    pub fn claim(&mut self, id: u64) -> bool {
        let Some(entry) = self.entries.get_mut(&id).filter(|entry| !entry.is_answered) else { return false };
        entry.is_answered = true;
        self.deadlines.remove(&(entry.deadline, id));
        self.report_if_drained();
        true
    }

    pub fn id_of(&self, request_id: &str) -> Option<u64> {
        self.entries.iter().find(|(_, entry)| entry.ticket.request.id() == request_id).map(|(id, _)| *id)
    }

    pub fn is_answered(&self, id: u64) -> bool {
        self.entries.get(&id).is_none_or(|entry| entry.is_answered)
    }

    /// Frees a started call's slot: its work has ended, which for a thread can be long after its answer.
    pub fn release(&mut self, id: u64) {
        if !self.is_answered(id) {
            self.refuse(id, Fault::unanswered());
        }
        let Some(entry) = self.entries.remove(&id) else { return };
        self.running -= 1;
        self.lanes[entry.lane].running -= 1;
        drop(entry); // The next call may need its share.
        self.start_queued();
    }

    /// Answers with `fault`, unless the call has its answer.
    pub fn refuse(&mut self, id: u64, fault: Fault) {
        let Some(entry) = self.entries.get(&id).filter(|entry| !entry.is_answered) else { return };
        let has_started = entry.ticket.has_started();
        self.actions.push_back(Action::Refuse(entry.ticket.clone(), fault));
        if has_started {
            self.actions.push_back(Action::Cancel(id));
        }
        self.claim(id);
        if !has_started {
            self.dequeue(id);
            self.entries.remove(&id);
        }
    }

    /// While paused no call starts, so no more answers pile up behind a caller who is not reading.
    pub fn set_paused(&mut self, is_paused: bool) {
        self.is_paused = is_paused;
        self.start_queued();
    }

    /// Refuses new calls, and gives those already here until `ends_at`.
    pub fn drain(&mut self, ends_at: Instant) {
        if !self.is_draining {
            self.is_draining = true;
            self.drain_ends_at = Some(ends_at);
            self.report_if_drained();
        }
    }

    pub fn abandon_all(&mut self, now: Instant) {
        self.is_draining = true;
        self.drain_ends_at = Some(now);
        self.handle_timeout(now);
    }

    fn report_if_drained(&mut self) {
        if self.is_idle() && self.drain_ends_at.take().is_some() {
            self.actions.push_back(Action::Drained);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(&(deadline, id)) = self.deadlines.first() {
            let fault = if deadline <= now {
                let seconds = self.entries.get(&id).map_or(0.0, |entry| self.lanes[entry.lane].timeout.as_secs_f64());
                Fault::new("sdk:timeout", format!("The call timed out after {seconds} s."))
            } else if self.drain_ends_at.is_some_and(|at| at <= now) {
                Fault::new("transient:shutting_down", "The plugin shut down before the call finished.")
            } else {
                return;
            };
            self.deadlines.pop_first();
            self.refuse(id, fault);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let (deadline, _) = self.deadlines.first()?;
        Some(self.drain_ends_at.map_or(*deadline, |at| at.min(*deadline)))
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn running(&self) -> usize {
        self.running
    }

    pub fn queued(&self) -> usize {
        self.queued
    }

    pub fn is_idle(&self) -> bool {
        self.deadlines.is_empty()
    }

    pub fn is_draining(&self) -> bool {
        self.is_draining
    }
}

/// Counts what a call needs in order to run, and returns whether there was room.
fn take_memory(entry: &mut Entry, lane: &Lane) -> bool {
    entry.answer_bytes = lane.answer_bytes;
    entry.share.grow(entry.ticket.decoded_bytes + entry.answer_bytes).is_ok()
}

impl From<NoRoom> for Fault {
    fn from(refusal: NoRoom) -> Self {
        Self::new("transient:overloaded", refusal.to_string())
    }
}
