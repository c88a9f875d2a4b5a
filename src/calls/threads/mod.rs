//! The calls of `def` tools, which Python's threads take from here without a visit to the event loop.
//!
//! Only one thread is on its way at a time, and it summons the next before it starts a call. So a burst of quick
//! calls is run by a few threads, not by many that fight for the GIL. `pace` does the same for calls that are long
//! enough to hand the GIL on.

mod pace;
mod usage;

use std::cell::Cell;
use std::collections::VecDeque;
use std::thread::Thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use self::pace::{Pace, Turn};
use self::usage::Usage;
use super::admission::Started;

/// How often a sleeper looks whether a call that must wait has waited long enough.
const WATCH_TIME: Duration = Duration::from_millis(10);

/// The call that a thread took last.
#[derive(Clone, Copy)]
struct Taken {
    lane: usize,
    turn: Turn,
    usage_at_start: Option<Usage>,
}

thread_local! {
    static TAKEN: Cell<Option<Taken>> = const { Cell::new(None) };
}

#[derive(Default)]
pub struct ThreadQueue {
    state: Mutex<State>,
    alarm: Condvar,
}

#[derive(Default)]
struct State {
    calls: VecDeque<Started>,
    /// Each lane's pace.
    paces: Vec<Pace>,
    /// Threads that bring their own call, and wait for its turn.
    in_line: VecDeque<InLine>,
    sleepers: usize,
    /// A sleeper looks at the calls that their pace holds back.
    is_one_watching: bool,
    /// A thread has been woken or started, and has not yet come for a call.
    is_one_coming: bool,
    /// The alarm has rung, and no sleeper has noticed yet.
    is_ringing: bool,
    is_closed: bool,
}

struct InLine {
    lane: usize,
    thread: Thread,
}

impl State {
    fn pace_of(&mut self, lane: usize) -> &mut Pace {
        while self.paces.len() <= lane {
            self.paces.push(Pace::new(Instant::now()));
        }
        &mut self.paces[lane]
    }

    fn first_in_line(&self, lane: usize) -> Option<&Thread> {
        self.in_line.iter().find(|waiting| waiting.lane == lane).map(|waiting| &waiting.thread)
    }

    fn first_startable(&self, now: Instant) -> Option<usize> {
        self.calls.iter().position(|call| self.paces[call.lane].may_start(now))
    }

    fn has_startable(&self) -> bool {
        !self.calls.is_empty() && self.first_startable(Instant::now()).is_some()
    }

    fn end(&mut self, now: Instant, taken: Taken, usage: Option<Usage>) {
        if self.paces[taken.lane].end(now, taken.turn, usage) {
            let all: f64 = self.paces.iter().map(|pace| pace.cores_wanted(now)).sum();
            let pace = &mut self.paces[taken.lane];
            pace.judge(now, all - pace.cores_wanted(now));
        }
    }
}

/// Notes that this thread has begun a call. `usage_now` saves a measurement, if one has just been made.
fn begin(lane: usize, turn: Turn, usage_now: Option<Usage>) {
    let usage_at_start = turn.is_measured.then(|| usage_now.or_else(Usage::of_this_thread)).flatten();
    TAKEN.set(Some(Taken { lane, turn, usage_at_start }));
}

impl ThreadQueue {
    pub(super) fn put(&self, call: Started) {
        let mut state = self.state.lock();
        state.pace_of(call.lane);
        state.calls.push_back(call);
    }

    /// Wakes a sleeper if there are calls and nobody is on the way to them.
    pub(super) fn wake_one(&self) {
        let mut state = self.state.lock();
        if state.calls.is_empty() || state.is_one_coming || state.sleepers == 0 {
            return;
        }
        if !state.has_startable() {
            if !state.is_one_watching {
                self.alarm.notify_one();
            }
            return;
        }
        state.sleepers -= 1;
        state.is_one_coming = true;
        state.is_ringing = true;
        drop(state);
        self.alarm.notify_one();
    }

    /// Ends the thread's last call, and gives it the next. `has_just_come` is for a thread that was woken or started.
    pub fn take(&self, has_just_come: bool) -> Option<Started> {
        let ended = TAKEN.take();
        let usage_at_start = ended.and_then(|ended| ended.usage_at_start);
        let usage_now = usage_at_start.and_then(|_| Usage::of_this_thread());
        let now = Instant::now();
        let mut state = self.state.lock();
        if has_just_come {
            state.is_one_coming = false;
        }
        if let Some(ended) = ended {
            state.end(now, ended, usage_now.zip(usage_at_start).map(|(now, start)| now.since(start)));
        }
        let call = state.first_startable(now).and_then(|place| state.calls.remove(place));
        let turn = call.as_ref().map(|call| state.paces[call.lane].start(now));
        drop(state);
        self.wake_one();
        if let Some((call, turn)) = call.as_ref().zip(turn) {
            begin(call.lane, turn, usage_now);
        }
        call
    }

    /// Begins the turn of a call that the event loop has given to this thread, if it need not wait.
    pub fn try_turn(&self, lane: usize) -> bool {
        let now = Instant::now();
        let mut state = self.state.lock();
        let may_start = state.first_in_line(lane).is_none() && state.pace_of(lane).may_start(now);
        let turn = may_start.then(|| state.pace_of(lane).start(now));
        drop(state);
        turn.inspect(|&turn| begin(lane, turn, None)).is_some()
    }

    /// Blocks until that turn has begun.
    pub fn wait_for_turn(&self, lane: usize) {
        let this = std::thread::current();
        self.state.lock().in_line.push_back(InLine { lane, thread: this.clone() });
        loop {
            let now = Instant::now();
            let mut state = self.state.lock();
            let is_first = state.first_in_line(lane).is_some_and(|first| first.id() == this.id());
            if is_first && state.pace_of(lane).may_start(now) {
                state.in_line.retain(|waiting| waiting.thread.id() != this.id());
                state.first_in_line(lane).inspect(|next| next.unpark());
                let turn = state.pace_of(lane).start(now);
                drop(state);
                return begin(lane, turn, None);
            }
            drop(state);
            if is_first { std::thread::park_timeout(WATCH_TIME) } else { std::thread::park() }
        }
    }

    pub fn end_turn(&self) {
        let Some(ended) = TAKEN.take() else { return };
        let usage = ended.usage_at_start.and_then(|start| Some(Usage::of_this_thread()?.since(start)));
        let mut state = self.state.lock();
        state.end(Instant::now(), ended, usage);
        state.first_in_line(ended.lane).inspect(|next| next.unpark());
    }

    /// Whether the caller must start a thread, because none would be left to take the next call.
    pub fn claim_new_thread(&self) -> bool {
        let mut state = self.state.lock();
        let is_needed = state.sleepers == 0 && !state.is_one_coming && !state.is_closed;
        state.is_one_coming |= is_needed;
        is_needed
    }

    /// Gives up the thread that was claimed, which could not be started.
    pub fn forgo_new_thread(&self) {
        self.state.lock().is_one_coming = false;
        self.wake_one();
    }

    /// Returns whether the thread should `take` a call. Otherwise it is not needed any more.
    pub fn sleep(&self, longest: Duration) -> bool {
        let mut state = self.state.lock();
        state.sleepers += 1;
        let retire_at = Instant::now() + longest;
        loop {
            if std::mem::take(&mut state.is_ringing) {
                return true;
            }
            if !state.is_one_coming && state.has_startable() {
                state.sleepers -= 1;
                state.is_one_coming = true;
                return true;
            }
            if !state.calls.is_empty() && !state.is_one_watching {
                state.is_one_watching = true;
                self.alarm.wait_for(&mut state, WATCH_TIME);
                state.is_one_watching = false;
                continue;
            }
            let is_last_sleeper = state.sleepers == 1;
            if state.is_closed || (!is_last_sleeper && Instant::now() >= retire_at) {
                state.sleepers -= 1;
                return false;
            }
            if is_last_sleeper {
                self.alarm.wait(&mut state);
            } else {
                self.alarm.wait_until(&mut state, retire_at);
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.state.lock().calls.is_empty()
    }

    pub(super) fn close(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        state.calls.clear();
        self.alarm.notify_all();
    }
}
