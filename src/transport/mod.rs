//! The Hub's door: a channel on a real socket, driven by a tokio thread that never takes the GIL.

mod driver;
mod inbound;
mod link;
mod socket;
mod state;
mod tcp;
mod wire;

pub use link::{Link, LinkOptions};
pub use state::Event;
pub use wire::{Inbound, read_call};
