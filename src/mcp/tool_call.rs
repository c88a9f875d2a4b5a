//! `tools/call`, from its start to its response.

use std::sync::Arc;

use super::content::{self, ResultContext};
use super::message::{Error, Message, Revision};
use super::peer::Peer;
use super::progress::Rising;
use super::replies::reply;
use super::running::Listed;
use crate::calls::{Fault, Outcome, Progress};
use crate::gateway::{NewCall, Offer, Pending, Update, Visit};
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
    context: ResultContext,
    progress_token: String,
    progress: Rising,
    /// The call's entry in its session. Only a call in a session can be stopped by another message.
    listed: Option<Listed>,
    visit: Option<Visit>,
}

impl ToolCall {
    pub fn begin(peer: &Peer, offer: Arc<Offer>, message: &Message, revision: Revision) -> Result<Box<Self>, Error> {
        let invalid = |problem: String| Error::new(Error::INVALID_PARAMS, problem);
        let tool = offer.tool(message.name.as_deref().unwrap_or_default()).map_err(|fault| invalid(fault.message))?;
        if !tool.is_for_agents {
            return Err(invalid(format!("{} needs the Hub's model picker, so MCP does not have it.", tool.name)));
        }
        let parameters = arguments_in(message)?;
        let request_id = peer.gateway.new_request_id();
        let visit = begin_visit(peer, &request_id, &tool.name);
        let new_call = NewCall {
            request_id: &request_id,
            tool,
            parameters,
            caller: &peer.caller,
            wants_progress: message.progress_token.is_some(),
            notices: &[],
        };
        let pending = peer.gateway.call(&new_call).map_err(|fault| Error::new(Error::INTERNAL, fault.message))?;
        let id = message.id.unwrap_or_default().to_owned();
        let listed = peer.session.as_ref().map(|session| peer.calls.add(session, &id));
        let tool_name = tool.name.clone();
        Ok(Box::new(Self {
            id,
            pending,
            context: ResultContext {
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
                        return Step::Progress(progress_notification(&self.progress_token, &progress));
                    }
                }
                Some(Update::Done(outcome)) => return Step::Response(self.response(outcome).await),
                None => return step_after_stop(self.listed.as_ref(), &self.id),
            }
        }
    }

    async fn response(&mut self, outcome: Outcome) -> String {
        let ResultContext { gateway, caller, offer, revision, .. } = &self.context;
        end_visit(&mut self.visit, outcome.as_ref().err());
        let members = members_of_outcome(&self.context, outcome).await;
        gateway.addressed_to(caller, reply(&self.id, &members, offer, *revision))
    }
}

pub fn arguments_in<'a>(message: &Message<'a>) -> Result<&'a str, Error> {
    let arguments = message.arguments.unwrap_or("{}");
    if !arguments.starts_with('{') {
        let problem = "The arguments must be an object, with a member for each parameter.";
        return Err(Error::new(Error::INVALID_PARAMS, problem));
    }
    Ok(arguments)
}

pub fn begin_visit(peer: &Peer, request_id: &str, tool_name: &str) -> Option<Visit> {
    let mut visit = peer.gateway.begin_visit("MCP tools/call", request_id, peer.caller.x_request_id.as_deref())?;
    visit.tool = Some(tool_name.into());
    visit.organization.clone_from(&peer.caller.organization);
    Some(visit)
}

pub fn end_visit(visit: &mut Option<Visit>, fault: Option<&Fault>) {
    if let Some(visit) = visit {
        visit.status = 200;
        visit.error = fault.map(|fault| public_code(&fault.code).into());
    }
}

/// The last step of a call that another message has stopped.
pub fn step_after_stop(listed: Option<&Listed>, id: &str) -> Step {
    if !listed.is_some_and(|listed| listed.stop.is_still_awaited()) {
        return Step::Cancelled;
    }
    Step::Response(Error::new(Error::CANCELLED, "The session has ended, so the call was cancelled.").to_json(Some(id)))
}

pub fn progress_notification(token: &str, progress: &Progress) -> String {
    let mut params = format!(r#""progressToken":{token},"progress":{}"#, progress.done);
    params.extend(progress.total.map(|total| format!(r#","total":{total}"#)));
    params.extend(progress.message.as_deref().map(|message| format!(r#","message":{}"#, quoted(message))));
    format!(r#"{{"jsonrpc":"2.0","method":"notifications/progress","params":{{{params}}}}}"#)
}

/// The members of the result, with advice on a wrong parameter.
pub async fn members_of_outcome(context: &ResultContext, mut outcome: Outcome) -> String {
    if let Err(fault) = &mut outcome
        && fault.code == "sdk:invalid_parameter"
        && let Ok(tool) = context.offer.tool(&context.tool_name)
    {
        fault.message = format!("{}\n\n{}", fault.message, tool.parameters.advice_on(&fault.message));
    }
    content::of_outcome(context, outcome).await
}
