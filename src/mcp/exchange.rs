//! The replies to one message, as a transport takes them.

use futures_util::future::BoxFuture;

use super::jobs::JobCall;
use super::tool_call::{Step, ToolCall};

pub enum Exchange {
    /// No reply, as for a notification.
    Silence,
    Reply(String),
    Call(Box<ToolCall>),
    Job(Box<JobCall>),
    Later(BoxFuture<'static, Exchange>),
}

impl Exchange {
    /// The notifications of progress, and then the response. A cancelled call just ends.
    pub async fn next(&mut self) -> Option<String> {
        while let Self::Later(later) = self {
            *self = later.await;
        }
        let step = match self {
            Self::Call(call) => Some(call.next_step().await),
            Self::Job(call) => Some(call.next_step().await),
            _ => None,
        };
        if let Some(step) = step {
            *self = match step {
                Step::Progress(notification) => return Some(notification),
                Step::Response(response) => Self::Reply(response),
                Step::Cancelled => Self::Silence,
            };
        }
        match std::mem::replace(self, Self::Silence) {
            Self::Reply(reply) => Some(reply),
            _ => None,
        }
    }

    pub async fn last_reply(mut self) -> Option<String> {
        loop {
            let reply = self.next().await?;
            if matches!(self, Self::Silence) {
                return Some(reply);
            }
        }
    }
}
