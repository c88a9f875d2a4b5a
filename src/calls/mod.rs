//! Calls from the Hub: routing, admission, deadlines and exactly one answer. No I/O, and the time is passed in.

mod admission;
mod answer;
mod request;
#[cfg(test)]
mod tests;

pub use admission::{Action, Calls, Limits, Started};
pub use answer::{Fault, Reply};
pub use request::{CALL_KINDS, CallKind, Request, Routed};
