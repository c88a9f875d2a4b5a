//! A call that a task waits for. To drop it is to cancel it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::budget::Share;
use crate::calls::{Dispatcher, Door, DoorKind, Fault, Outcome, Progress, Request, Ticket, Wake};
use crate::files::CallFiles;

const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub enum Update {
    Progress(Progress),
    Done(Outcome),
}

pub struct Pending {
    dispatcher: Arc<Dispatcher>,
    /// The dispatcher's id of the call, or nothing if it was refused at once.
    id: Option<u64>,
    is_answered: bool,
    updates: UnboundedReceiver<Update>,
    ticket: Arc<Ticket>,
    /// Counts the answer until the door has taken it.
    _share: Arc<Share>,
    _files: CallFiles,
}

/// The door through which one call's progress and outcome come back. The channel needs no bound of its own: a call has
/// one outcome, a deadline, and a limit on its reports a second.
struct GatewayDoor {
    updates: UnboundedSender<Update>,
    max_result_bytes: usize,
    wants_progress: bool,
    /// Weak, since Python may keep a call long after its end.
    share: Weak<Share>,
}

impl Door for GatewayDoor {
    fn deliver(&self, _: &Ticket, outcome: Outcome) -> Result<(), Fault> {
        if let (Ok(answer), Some(share)) = (&outcome, self.share.upgrade()) {
            share.keep(answer.data().len());
        }
        let _ = self.updates.send(Update::Done(outcome));
        Ok(())
    }

    fn max_result_bytes(&self) -> usize {
        self.max_result_bytes
    }

    /// Whether the request's transport has counted it. Stdio reads one message at a time, and so needs no count of its
    /// own.
    fn has_counted(&self, request: &Request) -> bool {
        matches!(request.caller.door, DoorKind::Http | DoorKind::Mcp)
    }

    fn show_progress(&self, progress: Progress) {
        if self.wants_progress {
            let _ = self.updates.send(Update::Progress(progress));
        }
    }
}

impl Pending {
    pub fn submit(
        dispatcher: &Arc<Dispatcher>,
        request: Request,
        files: CallFiles,
        max_result_bytes: usize,
        wants_progress: bool,
    ) -> Self {
        let (sender, updates) = unbounded_channel();
        let share = Arc::new(dispatcher.budget.share());
        let door = GatewayDoor { updates: sender, max_result_bytes, wants_progress, share: Arc::downgrade(&share) };
        let ticket = Ticket::new(request, Arc::new(door));
        let id = dispatcher.submit(ticket.clone(), Wake::Loop);
        Self { dispatcher: dispatcher.clone(), id, is_answered: false, updates, ticket, _share: share, _files: files }
    }

    pub async fn next(&mut self) -> Update {
        let lost = || Update::Done(Err(Fault::unanswered()));
        let update = self.updates.recv().await.unwrap_or_else(lost);
        if matches!(update, Update::Done(_)) {
            self.is_answered = true;
        }
        update
    }

    pub async fn outcome(&mut self) -> Outcome {
        loop {
            if let Update::Done(outcome) = self.next().await {
                return outcome;
            }
        }
    }

    /// A call whose tool has not run can safely be made again.
    pub fn has_run(&self) -> bool {
        self.ticket.has_run()
    }

    /// Cancels the call unless it has its answer. The future resolves when its work has ended too.
    pub fn stop(&mut self) -> impl Future<Output = ()> + use<> {
        self.cancel();
        let (dispatcher, id) = (self.dispatcher.clone(), self.id);
        async move {
            let mut pause = FIRST_PAUSE;
            while id.is_some_and(|id| !dispatcher.has_ended(id)) {
                tokio::time::sleep(pause).await;
                pause = LONGEST_PAUSE.min(pause * 2);
            }
        }
    }

    fn cancel(&mut self) {
        if let Some(id) = self.id.filter(|_| !self.is_answered) {
            self.dispatcher.cancel(id);
        }
        self.is_answered = true;
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        self.cancel();
    }
}
