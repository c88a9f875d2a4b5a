//! The door for a caller in this process, who waits on a thread.

use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::dispatcher::{Dispatcher, Wake};
use super::door::{Door, Ticket};
use super::outcome::{Fault, Outcome};
use super::request::Request;

pub struct DirectDoor(SyncSender<Outcome>);

impl DirectDoor {
    /// Blocks until the call has its outcome.
    pub fn call(dispatcher: &Dispatcher, request: Request) -> Outcome {
        let (sender, receiver) = sync_channel(1);
        dispatcher.submit(Ticket::new(request, Arc::new(Self(sender))), Wake::Loop);
        receiver.recv().unwrap_or_else(|_| Err(Fault::unanswered()))
    }
}

impl Door for DirectDoor {
    fn deliver(&self, _: &Ticket, outcome: Outcome) -> Result<(), Fault> {
        let _ = self.0.try_send(outcome);
        Ok(())
    }

    fn max_result_bytes(&self) -> usize {
        1 << 30
    }
}
