//! Which calls run, wait or are refused, and when each one's time is up.

use std::collections::{BTreeSet, VecDeque};
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};

use super::answer::Fault;
use super::request::{CALL_KINDS, Request};
use crate::phoenix::Outgoing;

/// One tool of several leaves this share of the slots to the others.
const RESERVED_SHARE: usize = 16;

#[derive(Clone, Copy)]
pub struct Limits {
    pub max_concurrency: usize,
    pub max_queued: usize,
    pub max_queued_bytes: usize,
}

#[derive(Debug)]
pub struct Started {
    pub id: u64,
    /// The event's index in `CALL_KINDS`, or what `set_tool` returned.
    pub lane: usize,
    pub deadline: Instant,
    pub request: Arc<Request>,
}

#[derive(Debug)]
pub enum Action {
    Start(Started),
    /// The call was answered here; stop its work, then `release` it.
    Cancel(u64),
    Send(Outgoing),
    /// Every call has been answered since `drain`.
    Drained,
}

/// The calls of one tool, or of one of the other events.
struct Lane {
    timeout: Duration,
    max_concurrency: usize,
    running: usize,
    queue: VecDeque<u64>,
}

struct Entry {
    request: Arc<Request>,
    lane: usize,
    deadline: Instant,
    is_running: bool,
    is_answered: bool,
}

struct ByRequestId(Arc<Request>);

impl PartialEq for ByRequestId {
    fn eq(&self, other: &Self) -> bool {
        self.0.kind == other.0.kind && self.0.reply().request_id == other.0.reply().request_id
    }
}

impl Eq for ByRequestId {}

impl Hash for ByRequestId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.reply().request_id.hash(state);
    }
}

pub struct Calls {
    limits: Limits,
    lanes: Vec<Lane>,
    tools: HashMap<String, usize>,
    entries: HashMap<u64, Entry>,
    unanswered: HashSet<ByRequestId>,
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

impl Calls {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            lanes: CALL_KINDS.iter().map(|kind| Lane::new(kind.timeout)).collect(),
            tools: HashMap::default(),
            entries: HashMap::default(),
            unanswered: HashSet::default(),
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

    /// Adds or changes a tool, and returns its lane.
    pub fn set_tool(&mut self, name: String, timeout: Option<Duration>, max_concurrency: Option<usize>) -> usize {
        let index = *self.tools.entry(name).or_insert(self.lanes.len());
        if index == self.lanes.len() {
            self.lanes.push(Lane::new(Duration::ZERO));
        }
        self.lanes[index].timeout = timeout.unwrap_or(CALL_KINDS[0].timeout);
        self.lanes[index].max_concurrency = max_concurrency.unwrap_or(usize::MAX);
        self.start_queued();
        index
    }

    pub fn handle_request(&mut self, now: Instant, request: Arc<Request>) {
        let key = ByRequestId(request.clone());
        if self.unanswered.contains(&key) {
            return; // A repeated delivery: the first one's answer serves both.
        }
        let lane = match self.admit(&request) {
            Ok(lane) => lane,
            Err(fault) => return self.actions.push_back(Action::Send(request.reply().failure(&fault))),
        };
        self.last_id += 1;
        let (id, deadline, size) = (self.last_id, now + self.lanes[lane].timeout, request.payload.len());
        self.unanswered.insert(key);
        self.deadlines.insert((deadline, id));
        self.entries.insert(id, Entry { request, lane, deadline, is_running: false, is_answered: false });
        if self.can_start(lane) {
            return self.start(id);
        }
        if self.lanes[lane].queue.is_empty() {
            self.turns.push_back(lane);
        }
        self.lanes[lane].queue.push_back(id);
        self.queued += 1;
        self.queued_bytes += size;
    }

    fn admit(&mut self, request: &Request) -> Result<usize, Fault> {
        if self.is_draining {
            return Err(Fault::new("transient:shutting_down", "The plugin is shutting down. Try again."));
        }
        let lane = if request.kind == 0 {
            let name = request.tool_name().unwrap_or_default();
            let unknown = || Fault::new("sdk:tool_not_found", format!("Feature \"{name}\" not registered"));
            *self.tools.get(&*name).ok_or_else(unknown)?
        } else {
            request.kind
        };
        if self.can_start(lane) || self.make_room(lane, request.payload.len()) {
            Ok(lane)
        } else {
            Err(self.overloaded())
        }
    }

    /// A full queue gives up the newest call of its longest lane, so one busy tool cannot lock the others out.
    fn make_room(&mut self, lane: usize, size: usize) -> bool {
        while self.queued >= self.limits.max_queued || self.queued_bytes + size > self.limits.max_queued_bytes {
            let longest = self.turns.iter().map(|&other| &self.lanes[other].queue).max_by_key(|queue| queue.len());
            let longest = longest.filter(|queue| queue.len() > self.lanes[lane].queue.len() + 1);
            let Some(&newest) = longest.and_then(VecDeque::back) else { return false };
            self.refuse(newest, &self.overloaded());
        }
        true
    }

    fn overloaded(&self) -> Fault {
        let message = format!(
            "The plugin is overloaded: {} calls are running and {} are waiting. Try again later.",
            self.running, self.queued
        );
        Fault::new("transient:overloaded", message)
    }

    fn can_start(&self, lane: usize) -> bool {
        let (lane, slots) = (&self.lanes[lane], self.limits.max_concurrency);
        let reserved = if self.tools.len() > 1 { slots / RESERVED_SHARE } else { 0 };
        !self.is_paused && self.running < slots && lane.running < lane.max_concurrency.min(slots - reserved)
    }

    fn start(&mut self, id: u64) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        entry.is_running = true;
        self.running += 1;
        self.lanes[entry.lane].running += 1;
        let started = Started { id, lane: entry.lane, deadline: entry.deadline, request: entry.request.clone() };
        self.actions.push_back(Action::Start(started));
    }

    fn start_queued(&mut self) {
        while let Some(turn) = self.turns.iter().position(|&lane| self.can_start(lane)) {
            let Some(lane) = self.turns.remove(turn) else { return };
            self.turns.push_back(lane);
            let Some(&id) = self.lanes[lane].queue.front() else { return };
            self.dequeue(id);
            self.start(id);
        }
    }

    fn dequeue(&mut self, id: u64) {
        let Some(entry) = self.entries.get(&id) else { return };
        let queue = &mut self.lanes[entry.lane].queue;
        if let Ok(at) = queue.binary_search(&id) {
            queue.remove(at);
            self.queued -= 1;
            self.queued_bytes -= entry.request.payload.len();
        }
        if queue.is_empty() {
            self.turns.retain(|&lane| lane != entry.lane);
        }
    }

    /// Takes the right to answer a call. It is given once.
    pub fn claim(&mut self, id: u64) -> bool {
        let Some(entry) = self.entries.get_mut(&id).filter(|entry| !entry.is_answered) else { return false };
        entry.is_answered = true;
        self.deadlines.remove(&(entry.deadline, id));
        self.unanswered.remove(&ByRequestId(entry.request.clone()));
        self.report_if_drained();
        true
    }

    /// Frees a started call's slot: its work has ended, which for a thread can be long after its answer.
    pub fn release(&mut self, id: u64) {
        if self.entries.get(&id).is_some_and(|entry| !entry.is_answered) {
            self.refuse(id, &Fault::new("sdk:crash", "The call ended without an answer."));
        }
        let Some(entry) = self.entries.remove(&id) else { return };
        self.running -= 1;
        self.lanes[entry.lane].running -= 1;
        self.start_queued();
    }

    fn refuse(&mut self, id: u64, fault: &Fault) {
        let Some(entry) = self.entries.get(&id) else { return };
        let is_running = entry.is_running;
        self.actions.push_back(Action::Send(entry.request.reply().failure(fault)));
        if is_running {
            self.actions.push_back(Action::Cancel(id));
        }
        self.claim(id);
        if !is_running {
            self.dequeue(id);
            self.entries.remove(&id);
        }
    }

    /// While paused no call starts, so no more answers pile up behind a Hub that is not reading.
    pub fn set_paused(&mut self, is_paused: bool) {
        if std::mem::replace(&mut self.is_paused, is_paused) && !is_paused {
            self.start_queued();
        }
    }

    /// Refuses new calls, and gives those already here until `ends_at`.
    pub fn drain(&mut self, ends_at: Instant) {
        if !std::mem::replace(&mut self.is_draining, true) {
            self.drain_ends_at = Some(ends_at);
            self.report_if_drained();
        }
    }

    fn report_if_drained(&mut self) {
        if self.unanswered.is_empty() && self.drain_ends_at.take().is_some() {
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
            self.refuse(id, &fault);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.deadlines.first().map(|(deadline, _)| *deadline).into_iter().chain(self.drain_ends_at).min()
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// How many calls are running, and how many are queued.
    pub fn load(&self) -> (usize, usize) {
        (self.running, self.queued)
    }

    pub fn is_idle(&self) -> bool {
        self.unanswered.is_empty()
    }
}

impl Lane {
    fn new(timeout: Duration) -> Self {
        Self { timeout, max_concurrency: usize::MAX, running: 0, queue: VecDeque::new() }
    }
}
