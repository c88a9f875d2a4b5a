//! Phoenix Channels, client side: no I/O, no Python, and the time is passed in.

mod channel;
mod frame;
mod kept;
mod liveness;
mod outbox;
mod replay;
#[cfg(test)]
mod tests;
mod trial;

pub use channel::{Channel, ChannelEvent, ChannelOptions};
pub use frame::{Frame, encode_frame};
pub use kept::{Answer, CallId};
pub use outbox::{Delivery, Loss, Message};
