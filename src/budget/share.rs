//! The budget as threads share it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;

use parking_lot::Mutex;

use super::ledger::{Holding, Ledger, NoRoom};
use super::trim;

pub struct Budget {
    state: Mutex<State>,
    /// A copy of the ledger's, which every call reads.
    is_overdrawn: AtomicBool,
    waiter: OnceLock<Thread>,
}

struct State {
    ledger: Ledger,
    /// A share could not grow, and no bytes have come back since.
    is_awaited: bool,
}

impl Budget {
    pub fn new(limit: usize) -> Arc<Self> {
        let state = State { ledger: Ledger::new(limit), is_awaited: false };
        Arc::new(Self { state: Mutex::new(state), is_overdrawn: AtomicBool::new(false), waiter: OnceLock::new() })
    }

    /// Makes a share that holds nothing yet.
    pub fn share(self: &Arc<Self>) -> Share {
        Share { budget: self.clone(), holding: Mutex::default() }
    }

    /// Makes a share for something finished, such as an answer.
    pub fn keeping(self: &Arc<Self>, bytes: usize) -> Share {
        let share = self.share();
        share.keep(bytes);
        share
    }

    /// Names the thread to unpark when bytes come back after a share could not grow.
    pub fn set_waiter(&self, waiter: Thread) {
        self.waiter.get_or_init(|| waiter);
    }

    pub fn bytes_in_flight(&self) -> usize {
        self.state.lock().ledger.in_flight()
    }

    pub fn is_overdrawn(&self) -> bool {
        self.is_overdrawn.load(Relaxed)
    }
}

/// Bytes that count against a budget until this is dropped.
pub struct Share {
    budget: Arc<Budget>,
    holding: Mutex<Holding>,
}

impl Share {
    pub fn bytes(&self) -> usize {
        self.holding.lock().bytes()
    }

    /// Tells whether `receive` would succeed now, and counts nothing.
    pub fn can_receive(&self, bytes: usize) -> bool {
        self.change(|state, holding| state.ledger.can_receive(holding, bytes))
    }

    /// Counts bytes that can be refused, such as those of a call that has not started. It never overdraws.
    pub fn receive(&self, bytes: usize) -> Result<(), NoRoom> {
        self.change(|state, holding| state.ledger.receive(holding, bytes))
    }

    /// Counts bytes that another share has received. It neither fails nor takes the overdraft.
    pub fn adopt(&self, bytes: usize) {
        self.change(|state, holding| state.ledger.adopt(holding, bytes));
    }

    /// Counts bytes that a running call is about to take. It overdraws if no other share does.
    pub fn grow(&self, bytes: usize) -> Result<(), NoRoom> {
        self.change(|state, holding| state.ledger.grow(holding, bytes).inspect_err(|NoRoom| state.is_awaited = true))
    }

    /// Counts bytes that exist already and must be delivered.
    pub fn keep(&self, bytes: usize) {
        self.change(|state, holding| state.ledger.keep(holding, bytes));
    }

    /// Sets what is kept to `bytes`, for a buffer that grows and shrinks.
    pub fn keep_exactly(&self, bytes: usize) {
        let held = self.bytes();
        if bytes > held {
            self.keep(bytes - held);
        } else if bytes < held {
            self.give_back(held - bytes);
        }
    }

    /// Gives back `bytes`, or all that it holds if that is less.
    pub fn give_back(&self, bytes: usize) {
        let (freed, is_awaited) = self.change(|state, holding| {
            let freed = bytes.min(holding.bytes());
            state.ledger.give_back(holding, freed);
            (freed, std::mem::take(&mut state.is_awaited))
        });
        if let Some(waiter) = self.budget.waiter.get().filter(|_| is_awaited) {
            waiter.unpark();
        }
        trim::note_freed(freed);
    }

    fn change<T>(&self, change: impl FnOnce(&mut State, &mut Holding) -> T) -> T {
        let mut holding = self.holding.lock();
        let mut state = self.budget.state.lock();
        let result = change(&mut state, &mut holding);
        self.budget.is_overdrawn.store(state.ledger.is_overdrawn(), Relaxed);
        if state.ledger.is_half_full() {
            trim::hurry();
        }
        result
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if self.holding.get_mut().bytes() > 0 {
            self.give_back(usize::MAX);
        }
    }
}
