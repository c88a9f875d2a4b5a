//! A call from any door: its request, its admission, its deadline and its one outcome. Nothing here knows a wire.

mod admission;
mod caller;
mod dispatcher;
mod door;
mod outcome;
mod request;
#[cfg(test)]
mod tests;
mod threads;

pub use admission::{Capacity, LaneSettings, Limits, Started};
pub use caller::{Caller, DoorKind};
pub use dispatcher::{Counts, Dispatcher, News, Notice, Wake};
pub use door::{Door, Progress, Ticket};
pub use outcome::{Answer, Fault, Outcome, shortened};
pub use request::{CallKind, Deadline, JobTerms, Request, ToolCall, Unreadable};
