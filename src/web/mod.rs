//! The HTTP server that the doors, the probes and the local Hub share.

mod listener;
mod places;
mod probes;
mod response;
mod signing;
mod stall;

pub use listener::{Listener, Port, Request};
pub use probes::{Health, Probes, metrics_of};
pub use response::{Response, attachment, counted, json, query, streamed, text, with_header};
pub use signing::{BadAddress, Signer, milliseconds_now};
