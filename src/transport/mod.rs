//! The channel and the calls on a real socket, driven by a tokio thread that never takes the GIL.

mod driver;
mod inbound;
mod link;
mod socket;
mod state;
mod tcp;

pub use link::{Link, LinkOptions};
pub use state::Event;
