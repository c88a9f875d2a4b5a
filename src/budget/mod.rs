//! One budget for the memory of a plugin's calls, from a call's first byte to its answer's last.
//!
//! # Theory of operation
//!
//! Whoever is about to hold bytes for a call counts them in a [`Share`], and dropping the share gives them back.
//! There are three ways to count, one for each stage of a call:
//!
//! ```text
//!  stage       what is counted                       method     with no room
//!  arriving    a body being read, a queued call      receive    it is refused
//!  starting    its values, and its likely answer     grow       it overdraws, or else waits in the queue
//!  running     a download, an unpacked table         grow       it overdraws, or else fails as overloaded
//!  finished    a file it has made, an unread answer  keep       it overdraws, whoever else does
//! ```
//!
//! **The overdraft** lets a call of any size run: it may pass the limit if no other share has. It ends when the total
//! is within the limit again. So the total is at most the limit, plus one call, plus the answers of the calls that
//! were running already. An answer that overdraws keeps everyone else from doing so, and that pauses admission.
//!
//! **Nothing deadlocks**, because only a queued call waits, and only for an overdraft to end. An overdraft belongs to
//! a call that runs or to an answer, and those never wait for memory. That is why `receive` cannot take the
//! overdraft: its call might be queued behind one that waits for it. A body that is larger than the whole budget is
//! received while nothing else is in flight.
//!
//! **The reserve** is a sixteenth of the limit that is kept apart, and serves when the rest is full. A share may
//! hold only a small part of what is free there. As the reserve fills, it therefore admits ever smaller calls, and
//! calls of one size cannot lock out those of a smaller one.
//!
//! The counts are estimates of what the core holds and builds. What a tool allocates by itself is not counted.
//! The overdraft ends where the machine's memory does: `_base/budget.py` stops a call when too little is really free.
//!
//! `ledger` has these rules, with no lock and no I/O. `share` puts them behind a lock that is always taken last, so
//! a share may be dropped anywhere. `trim` returns freed memory to the system, and does so at once while the budget
//! is more than half full.

mod estimate;
mod ledger;
mod python_heap;
mod share;
#[cfg(test)]
mod tests;
mod trim;

pub use estimate::decoded_bytes;
pub use ledger::NoRoom;
pub use share::{Budget, Share};
