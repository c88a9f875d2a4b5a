//! The tools-only part of the Model Context Protocol, and its transport over standard input and output.
//!
//! Arguments and results pass through as JSON text. `rmcp` would build a tree of each, a large table included.

mod content;
mod exchange;
mod message;
mod shorten;
pub mod stdio;

pub use exchange::{Calls, Exchange, Peer, begin, begin_batch};
pub use message::{Error, Incoming, Message, Revision};
