//! A job as the members of a tool's result.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::json;

use crate::calls::{Answer, Fault, Outcome};
use crate::gateway::{Offer, by_size};
use crate::jobs::{Job, Status};
use crate::json::{pick_members, quoted};
use crate::mcp::content::ResultContext;
use crate::mcp::message::Revision;
use crate::mcp::peer::Peer;
use crate::mcp::tool_call::members_of_outcome;

pub const NO_SUCH_JOB: &str = "You have no job with this id. It may have expired. Give the whole id, as you got it.";

/// Returns what a plain call of `tool_name` would have answered with this outcome.
pub async fn of_outcome(
    peer: &Peer,
    offer: &Arc<Offer>,
    revision: Revision,
    tool_name: &str,
    stored: Result<Bytes, Fault>,
) -> String {
    let request_id = peer.gateway.new_request_id();
    // A large result is shortened, and its whole becomes a file.
    let _files = peer.gateway.store.files_of_call(&request_id);
    let context = ResultContext {
        gateway: peer.gateway.clone(),
        caller: peer.caller.clone(),
        offer: offer.clone(),
        request_id,
        tool_name: tool_name.into(),
        revision,
    };
    let outcome = match stored {
        Ok(json) => by_size(json.len(), move || answer_in(&json)).await,
        Err(fault) => Err(fault),
    };
    members_of_outcome(&context, outcome).await
}

/// Reads a stored answer. `json` is the answer as a caller gets it over HTTP.
fn answer_in(json: &[u8]) -> Outcome {
    let ([data, notices], _) = pick_members(str::from_utf8(json).unwrap_or_default(), ["data", "notices"]);
    let mut answer = Answer::close(data.ok_or_else(Fault::unanswered)?.into(), 0);
    answer.notices = notices.and_then(|notices| serde_json::from_str(notices).ok()).unwrap_or_default();
    Ok(answer)
}

/// Returns the job's state in place of its result. `agent_jobs.py` has the schema of this.
pub fn of_state(job: &Job) -> String {
    let Job { id, tool, status, progress, .. } = job;
    let message = match status {
        Status::Queued | Status::Running => format!(
            "The job has not ended yet, and goes on. Do not call {tool} again. Call wait_for_job with the id {id} to \
             get its result, or cancel_job to stop it."
        ),
        Status::Cancelled => "The job has been cancelled.".into(),
        Status::Succeeded | Status::Failed => "The job had ended already. wait_for_job gives its result.".into(),
    };
    let state = json!({"job": {"id": id, "tool": tool, "status": status, "progress": progress}, "message": message});
    let state = state.to_string();
    format!(r#""content":[{{"type":"text","text":{}}}],"structuredContent":{state},"isError":false"#, quoted(&state))
}
