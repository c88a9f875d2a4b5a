//! `tools/call`, from its start to its response.

use std::sync::Arc;

use super::content::{self, Audience};
use super::exchange::{Peer, reply};
use super::message::{Error, Message, Revision};
use super::progress::Rising;
use super::running::Listed;
use crate::calls::{Outcome, Progress};
use crate::gateway::{Offer, Order, Pending, Update, Visit};
use crate::json::quoted;
use crate::metrics::public_code;

pub enum Step {
    Progress(String),
    Response(String),
    Cancelled,
}

pub struct ToolCall {
    id: String,
    pending: Pending,
    audience: Audience,
    progress_token: String,
    progress: Rising,
    /// Only a call in a session can be stopped by another message.
    listed: Option<Listed>,
    visit: Option<Visit>,
}

impl ToolCall {
    pub fn begin(peer: &Peer, offer: Arc<Offer>, message: &Message, revision: Revision) -> Result<Box<Self>, Error> {
        let invalid = |problem: String| Error::new(Error::INVALID_PARAMS, problem);
        let tool = offer.tool(message.name.as_deref().unwrap_or_default()).map_err(|fault| invalid(fault.message))?;
        let parameters = message.arguments.unwrap_or("{}");
        if !tool.is_for_agents {
            return Err(invalid(format!("{} needs the Hub's model picker, so MCP does not have it.", tool.name)));
        }
        if !parameters.starts_with('{') {
            return Err(invalid("The arguments must be an object, with a member for each parameter.".into()));
        }
        let request_id = peer.gateway.new_request_id();
        let mut visit = peer.gateway.begin_visit("MCP tools/call", &request_id, peer.caller.x_request_id.as_deref());
        if let Some(visit) = &mut visit {
            visit.tool = Some(tool.name.clone());
            visit.organization.clone_from(&peer.caller.organization);
        }
        let order = Order {
            request_id: &request_id,
            tool,
            parameters,
            caller: &peer.caller,
            wants_progress: message.progress_token.is_some(),
            notices: &[],
        };
        let pending = peer.gateway.call(&order).map_err(|fault| Error::new(Error::INTERNAL, fault.message))?;
        let id = message.id.unwrap_or_default().to_owned();
        let listed = peer.session.as_ref().map(|session| peer.calls.add(session, &id));
        let tool_name = tool.name.clone();
        Ok(Box::new(Self {
            id,
            pending,
            audience: Audience {
                gateway: peer.gateway.clone(),
                caller: peer.caller.clone(),
                offer,
                request_id,
                tool_name,
                revision,
            },
            progress_token: message.progress_token.unwrap_or_default().into(),
            progress: Rising::default(),
            listed,
            visit,
        }))
    }

    pub async fn next_step(&mut self) -> Step {
        loop {
            let update = match &self.listed {
                Some(listed) => listed.stop.signal.run_until_cancelled(self.pending.next()).await,
                None => Some(self.pending.next().await),
            };
            match update {
                Some(Update::Progress(progress)) => {
                    if let Some(progress) = self.progress.next(progress) {
                        return Step::Progress(self.notification(&progress));
                    }
                }
                Some(Update::Done(outcome)) => return Step::Response(self.response(outcome).await),
                None if self.listed.as_ref().is_some_and(|listed| listed.stop.is_still_awaited()) => {
                    let error = Error::new(Error::CANCELLED, "The session has ended, so the call was cancelled.");
                    return Step::Response(error.to_json(Some(&self.id)));
                }
                None => return Step::Cancelled,
            }
        }
    }

    fn notification(&self, progress: &Progress) -> String {
        let mut params = format!(r#""progressToken":{},"progress":{}"#, self.progress_token, progress.done);
        params.extend(progress.total.map(|total| format!(r#","total":{total}"#)));
        params.extend(progress.message.as_deref().map(|message| format!(r#","message":{}"#, quoted(message))));
        format!(r#"{{"jsonrpc":"2.0","method":"notifications/progress","params":{{{params}}}}}"#)
    }

    async fn response(&mut self, mut outcome: Outcome) -> String {
        let Audience { gateway, caller, offer, revision, tool_name, .. } = &self.audience;
        if let Some(visit) = &mut self.visit {
            visit.status = 200;
            visit.error = outcome.as_ref().err().map(|fault| public_code(&fault.code).into());
        }
        if let Err(fault) = &mut outcome
            && fault.code == "sdk:invalid_parameter"
            && let Ok(tool) = offer.tool(tool_name)
        {
            fault.message = format!("{}\n\n{}", fault.message, tool.parameters.advice_on(&fault.message));
        }
        let members = content::of_outcome(&self.audience, outcome).await;
        gateway.addressed_to(caller, reply(&self.id, &members, offer, *revision))
    }
}
