//! The Model Context Protocol's tools and their files, and its transport over standard input and output.
//!
//! Arguments and results pass through as JSON text. `rmcp` would build a tree of each, a large table included.

mod content;
mod early;
mod exchange;
mod jobs;
mod message;
mod methods;
mod peer;
mod progress;
mod replies;
mod resources;
mod running;
mod shorten;
pub mod stdio;
mod tool_call;

pub use exchange::Exchange;
pub use message::{Error, Incoming, Message, Revision};
pub use methods::{begin, begin_batch, exchange_for};
pub use peer::Peer;
pub use running::{Calls, Session};
