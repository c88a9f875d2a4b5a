//! Hands admitted calls to Python, keeps their deadlines, and sends each outcome back through its door.
//!
//! No Python code runs under its lock, so a thread that holds the GIL may take it.

use std::io;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::Thread;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;
use serde::Serialize;

use super::admission::{Action, Admission, Capacity, LaneSettings, Limits, Started};
use super::door::{Door, Ticket};
use super::outcome::{Fault, Outcome};
use super::request::CallKind;
use super::threads::ThreadQueue;
use crate::budget::{Budget, NoRoom};
use crate::mailbox::Mailbox;
use crate::metrics::{Figures, ToolFigures};

/// Failures go unlogged while Python is this many behind, so that a blocked loop cannot fill the memory.
const MAX_UNREAD_FAILURES: usize = 100_000;
/// The encoder begins no value past this size, unless the door carries more.
const MAX_RESULT_BYTES: usize = 256 << 20;

/// What the event loop is told.
pub enum News {
    Start(Started),
    Notice(Notice),
}

#[derive(Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Notice {
    /// The call has been answered here, so its work should stop.
    Cancel { call_id: u64 },
    /// The core has answered a call with an error by itself, or has given up an answer.
    Failed { request_id: String, code: String, message: String },
    /// A result has passed its limit with its last value, which the encoder lets through.
    Oversized { message: String },
    /// Every call has been answered since `drain`.
    Drained,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub running: usize,
    pub queued: usize,
    pub bytes_in_flight: usize,
    pub succeeded: u64,
    pub failed: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wake {
    Loop,
    /// The caller is the event loop, and takes the news next.
    Nobody,
}

pub struct Dispatcher {
    pub threads: ThreadQueue,
    pub budget: Arc<Budget>,
    mailbox: Mailbox<News>,
    state: Mutex<State>,
    /// Keeps the deadlines, and starts waiting calls when bytes come back to the budget.
    timer: OnceLock<Thread>,
    /// The doors that hold outcomes back until `flush`.
    buffering_doors: Mutex<Vec<Weak<dyn Door>>>,
}

struct State {
    admission: Admission,
    succeeded: u64,
    failed: u64,
    /// The figures by tool, and only of tools that exist, so that a caller cannot add names.
    tools: HashMap<String, ToolFigures>,
    unread_failures: usize,
    /// When the timer's thread will wake by itself.
    timer_at: Option<Instant>,
    must_ring: bool,
    is_closed: bool,
}

impl State {
    fn measure(&mut self, ticket: &Ticket, failure_code: Option<&str>) {
        if ticket.request.kind == CallKind::InvokeTool
            && let Some(figures) = ticket.request.tool_name().and_then(|name| self.tools.get_mut(&*name))
        {
            figures.count(ticket.arrived_at.elapsed(), failure_code);
        }
    }
}

impl Dispatcher {
    /// Starts a dispatcher. Also returns the descriptor that becomes readable when there is news.
    pub fn start(limits: Limits) -> io::Result<(Arc<Self>, i64)> {
        let (mailbox, descriptor) = Mailbox::new()?;
        let state = State {
            admission: Admission::new(limits),
            succeeded: 0,
            failed: 0,
            tools: HashMap::default(),
            unread_failures: 0,
            timer_at: None,
            must_ring: false,
            is_closed: false,
        };
        let dispatcher = Arc::new(Self {
            threads: ThreadQueue::default(),
            budget: state.admission.budget.clone(),
            mailbox,
            state: Mutex::new(state),
            timer: OnceLock::new(),
            buffering_doors: Mutex::default(),
        });
        let timed = dispatcher.clone();
        let timer =
            std::thread::Builder::new().name("atomemo-deadlines".into()).spawn(move || timed.keep_deadlines())?;
        dispatcher.timer.get_or_init(|| timer.thread().clone());
        dispatcher.budget.set_waiter(timer.thread().clone());
        Ok((dispatcher, descriptor))
    }

    pub fn add_buffering_door(&self, door: Weak<dyn Door>) {
        self.buffering_doors.lock().push(door);
    }

    /// Adds or changes a lane.
    pub fn set_lane(&self, settings: LaneSettings) {
        self.update(Wake::Loop, |state| {
            if let Some(name) = &settings.tool_name {
                state.tools.entry(name.clone()).or_default();
            }
            state.admission.set_lane(settings);
        });
    }

    /// Returns the call's id, unless it was refused.
    pub fn submit(&self, ticket: Arc<Ticket>, wake: Wake) -> Option<u64> {
        self.update(wake, |state| state.admission.handle_request(Instant::now(), ticket))
    }

    /// One lock and one wake for them all.
    pub fn submit_all(&self, tickets: Vec<Arc<Ticket>>, wake: Wake) {
        self.update(wake, |state| {
            let now = Instant::now();
            for ticket in tickets {
                state.admission.handle_request(now, ticket);
            }
        });
    }

    /// Delivers the outcome unless the call has one, and returns whether it did. `release` also frees its slot.
    pub fn answer(&self, call: &Started, outcome: Outcome, release: bool) -> bool {
        let (is_first, is_idle) = self.update(Wake::Loop, |state| {
            let is_first = state.admission.claim(call.id);
            if is_first {
                if let Ok(answer) = &outcome {
                    state.admission.note_answer(call.lane, answer.data().len());
                }
                self.deliver(state, &call.ticket, outcome);
            }
            if release {
                state.admission.release(call.id);
            }
            (is_first, state.admission.is_idle())
        });
        // While the loop has other calls, it flushes once for all that finish in the same turn.
        if is_idle || (call.is_for_thread && self.threads.is_empty()) {
            call.ticket.door.flush();
        } else if call.is_for_thread {
            call.ticket.door.flush_soon();
        }
        is_first
    }

    /// Returns whether a call that is about to begin has gone back to the queue, to wait for memory.
    pub fn put_back(&self, id: u64) -> bool {
        self.budget.is_overdrawn() && self.update(Wake::Loop, |state| state.admission.put_back(id))
    }

    /// Counts bytes that a running call is about to take, until it ends. A call that has ended counts nothing.
    pub fn count_bytes(&self, id: u64, bytes: usize) -> Result<(), NoRoom> {
        self.state.lock().admission.share_of(id).map_or(Ok(()), |share| share.grow(bytes))
    }

    /// Counts the files that a running call has made and still has. They exist, so they are never refused.
    pub fn keep_files(&self, id: u64, size: usize) {
        self.state.lock().admission.keep_files(id, size);
    }

    /// Gives back bytes that a running call has counted and freed.
    pub fn give_back_bytes(&self, id: u64, bytes: usize) {
        if let Some(share) = self.state.lock().admission.share_of(id) {
            share.give_back(bytes);
        }
    }

    pub fn release(&self, id: u64) {
        self.update(Wake::Loop, |state| state.admission.release(id));
    }

    /// Answers a call that its caller no longer wants, and stops its work.
    pub fn cancel(&self, id: u64) {
        let fault = Fault::new("sdk:cancelled", "The caller has cancelled the call, or has gone.");
        self.update(Wake::Loop, |state| state.admission.refuse(id, fault));
    }

    pub fn id_of(&self, request_id: &str) -> Option<u64> {
        self.state.lock().admission.id_of(request_id)
    }

    /// Returns nothing for an unknown tool, or once the drain has begun.
    pub fn capacity_for(&self, tool_name: &str) -> Option<Capacity> {
        self.state.lock().admission.capacity_for(tool_name)
    }

    /// Whether the call's work has ended, which can be long after its answer.
    pub fn has_ended(&self, id: u64) -> bool {
        !self.state.lock().admission.has(id)
    }

    pub fn is_answered(&self, id: u64) -> bool {
        self.state.lock().admission.is_answered(id)
    }

    /// Counts and logs a failure that a door found by itself. `was_success` takes back an earlier count.
    pub fn report(&self, request_id: &str, fault: &Fault, was_success: bool) {
        self.update(Wake::Loop, |state| {
            state.succeeded = state.succeeded.saturating_sub(was_success.into());
            state.failed += 1;
            self.log_failure(state, request_id, None, fault);
        });
    }

    /// Pauses or resumes admission. While paused no call starts. `is_paused` is asked under the lock, so that two
    /// changes cannot cross.
    pub fn set_paused(&self, is_paused: impl FnOnce() -> bool) {
        self.update(Wake::Loop, |state| state.admission.set_paused(is_paused()));
    }

    pub fn flush(&self) {
        for door in self.buffering_doors.lock().iter().filter_map(Weak::upgrade) {
            door.flush();
        }
    }

    pub fn take_news(&self) -> Vec<News> {
        let news = self.mailbox.take();
        if news.iter().any(|item| matches!(item, News::Notice(Notice::Failed { .. }))) {
            self.state.lock().unread_failures = 0;
        }
        news
    }

    pub fn counts(&self) -> Counts {
        let state = self.state.lock();
        Counts {
            running: state.admission.running(),
            queued: state.admission.queued(),
            bytes_in_flight: self.budget.bytes_in_flight(),
            succeeded: state.succeeded,
            failed: state.failed,
        }
    }

    /// Adds what the dispatcher knows to a plugin's figures.
    pub fn fill_in(&self, figures: &mut Figures) {
        let counts = self.counts();
        figures.gauges.processes = 1;
        figures.gauges.running = counts.running as u64;
        figures.gauges.queued = counts.queued as u64;
        figures.gauges.bytes_in_flight = counts.bytes_in_flight as u64;
        figures.tools = self.state.lock().tools.clone().into_iter().collect();
    }

    /// Refuses new calls, and gives those already here `timeout` to finish.
    pub fn drain(&self, timeout: Duration) {
        self.update(Wake::Loop, |state| state.admission.drain(Instant::now() + timeout));
    }

    pub fn is_draining(&self) -> bool {
        self.state.lock().admission.is_draining()
    }

    /// Fails whatever is still unanswered, and ends the threads.
    pub fn close(&self) {
        self.update(Wake::Nobody, |state| {
            state.admission.abandon_all(Instant::now());
            state.is_closed = true;
        });
        self.wake_timer();
        self.threads.close();
        self.mailbox.take();
    }

    /// Changes the state, carries out what follows from that, and wakes whoever has work now.
    fn update<T>(&self, wake: Wake, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        let mut has_thread_calls = false;
        while let Some(mut action) = state.admission.poll_action() {
            if let Action::Start(call) = &mut action {
                state.admission.start_clock(call, Instant::now);
            }
            has_thread_calls |= matches!(&action, Action::Start(call) if call.is_for_thread);
            self.carry_out(&mut state, action);
        }
        // A timer that is too early only costs one wake, so it is not moved for every call.
        let deadline = state.admission.poll_timeout();
        if deadline.is_some_and(|deadline| state.timer_at.is_none_or(|at| deadline < at)) {
            state.timer_at = deadline;
            self.wake_timer();
        }
        let must_ring = std::mem::take(&mut state.must_ring);
        drop(state);
        if must_ring && wake == Wake::Loop {
            self.mailbox.ring();
        }
        if has_thread_calls {
            self.threads.wake_one();
        }
        result
    }

    fn carry_out(&self, state: &mut State, action: Action) {
        match action {
            Action::Start(call) if call.is_for_thread => self.threads.put(call),
            Action::Start(call) => self.tell(state, News::Start(call)),
            Action::Cancel(call_id) => self.tell(state, News::Notice(Notice::Cancel { call_id })),
            Action::Drained => self.tell(state, News::Notice(Notice::Drained)),
            Action::Refuse(ticket, fault) => {
                self.log_failure_of(state, &ticket, &fault);
                self.deliver(state, &ticket, Err(fault));
                ticket.door.flush_soon();
            }
        }
    }

    fn deliver(&self, state: &mut State, ticket: &Ticket, outcome: Outcome) {
        let is_success = outcome.is_ok();
        let size = outcome.as_ref().map_or(0, |answer| answer.data().len());
        let code = outcome.as_ref().err().map(|fault| fault.code.clone());
        let delivered = ticket.door.deliver(ticket, outcome);
        state.measure(ticket, delivered.as_ref().err().map(|fault| &*fault.code).or(code.as_deref()));
        match delivered {
            Ok(()) if is_success => {
                state.succeeded += 1;
                if size > MAX_RESULT_BYTES && size > ticket.door.max_result_bytes() {
                    self.warn_of_size(state, ticket, size);
                }
            }
            Ok(()) => state.failed += 1,
            Err(fault) => {
                state.failed += 1;
                self.log_failure_of(state, ticket, &fault);
                let _ = ticket.door.deliver(ticket, Err(fault));
            }
        }
    }

    fn warn_of_size(&self, state: &mut State, ticket: &Ticket, size: usize) {
        let tool_name = ticket.request.tool_name().unwrap_or_default();
        let message = format!(
            "{tool_name} returned {size} bytes of JSON, and the limit is {MAX_RESULT_BYTES}. It was sent all the same. \
             Return a File instead."
        );
        self.tell(state, News::Notice(Notice::Oversized { message }));
    }

    fn log_failure_of(&self, state: &mut State, ticket: &Ticket, fault: &Fault) {
        let tool_name = ticket.request.tool_name().filter(|name| state.tools.contains_key(&**name));
        self.log_failure(state, &ticket.request.id_for_log(), tool_name.as_deref(), fault);
    }

    fn log_failure(&self, state: &mut State, request_id: &str, tool_name: Option<&str>, fault: &Fault) {
        if state.unread_failures < MAX_UNREAD_FAILURES {
            state.unread_failures += 1;
            let problem: String = fault.message.chars().take(1000).collect();
            let notice = Notice::Failed {
                request_id: request_id.into(),
                code: fault.code.clone(),
                message: tool_name.map(|name| format!("{name}: {problem}")).unwrap_or(problem),
            };
            self.tell(state, News::Notice(notice));
        }
    }

    fn tell(&self, state: &mut State, news: News) {
        state.must_ring |= self.mailbox.put(news);
    }

    fn wake_timer(&self) {
        if let Some(timer) = self.timer.get() {
            timer.unpark();
        }
    }

    fn keep_deadlines(&self) {
        loop {
            self.update(Wake::Loop, |state| {
                state.admission.handle_timeout(Instant::now());
                state.admission.start_queued();
            });
            let mut state = self.state.lock();
            if state.is_closed {
                return;
            }
            let now = Instant::now();
            let still_set = state.timer_at.filter(|&at| at > now);
            state.timer_at = state.admission.poll_timeout().into_iter().chain(still_set).min();
            let timer_at = state.timer_at;
            drop(state);
            match timer_at {
                Some(at) => std::thread::park_timeout(at.saturating_duration_since(now)),
                None => std::thread::park(),
            }
        }
    }
}
