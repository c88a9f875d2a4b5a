//! Phoenix Channels, client side: no I/O, no Python, and the time is passed in.

mod channel;
mod frame;
mod liveness;
mod outbox;
#[cfg(test)]
mod tests;
mod trial;

pub use channel::{Channel, ChannelEvent, ChannelOptions};
pub use frame::{Frame, encode_frame};
pub use outbox::{Answer, CallId, Delivery, Loss, Message};
