//! The extension `io.modelcontextprotocol/tasks`. A task is a job, and has its id.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::results;
use crate::calls::{Fault, Progress};
use crate::gateway::Offer;
use crate::jobs::{Job, Report, Status, timestamp};
use crate::json::{pick_members, quoted, unquote};
use crate::mcp::message::{Error, Message, Revision};
use crate::mcp::peer::Peer;
use crate::mcp::replies::{reply, typed_reply};

pub const EXTENSION: &str = "io.modelcontextprotocol/tasks";
const POLL_INTERVAL_MILLISECONDS: u32 = 1000;

/// Whether the client takes tasks. Each request declares the extension for itself, which only the revisions with no
/// handshake provide for.
pub fn are_taken_by(message: &Message, revision: Revision) -> bool {
    let extensions = message.capabilities.and_then(|capabilities| pick_members(capabilities, ["extensions"]).0[0]);
    let settings = extensions.and_then(|extensions| pick_members(extensions, [EXTENSION]).0[0]);
    !revision.has_handshake() && settings.is_some_and(|settings| settings.starts_with('{'))
}

pub fn not_declared() -> Error {
    let problem = format!("This request needs the extension {EXTENSION} among the client's capabilities.");
    let mut error = Error::new(Error::MISSING_CAPABILITY, problem);
    error.data = Some(json!({"requiredCapabilities": {"extensions": {EXTENSION: {}}}}));
    error
}

/// The response to the `tools/call` that has made the job.
pub fn creation(id: &str, job: &Job, peer: &Peer, offer: &Offer) -> String {
    typed_reply(id, "task", &description(job, "working", peer), offer)
}

/// Begins `tasks/get`, `tasks/update` or `tasks/cancel`, and returns the future of its reply.
pub fn begin(
    peer: &Peer,
    offer: Arc<Offer>,
    message: &Message,
    revision: Revision,
) -> Result<impl Future<Output = String> + use<>, Error> {
    if !are_taken_by(message, revision) {
        return Err(not_declared());
    }
    let task_id = message.param("taskId").and_then(unquote).ok_or_else(no_such_task)?.into_owned();
    let id = message.id.unwrap_or_default().to_owned();
    let method = message.method.to_string();
    let peer = peer.clone();
    Ok(async move {
        let Peer { gateway, jobs, caller, .. } = &peer;
        let found = match method.as_str() {
            "tasks/cancel" => jobs.cancel(caller, &task_id).await,
            _ => jobs.wait(caller, &task_id, Duration::ZERO).await,
        };
        let members = match found {
            Err(fault) => Err(internal(&fault)),
            Ok(None) => Err(no_such_task()),
            Ok(Some(report)) if method == "tasks/get" => Ok(details(report, &peer, &offer, revision).await),
            // No tool asks the client for input, so an update has nothing to change.
            Ok(Some(_)) => Ok(String::new()),
        };
        match members {
            Ok(members) => gateway.addressed_to(caller, reply(&id, &members, &offer, revision)),
            Err(error) => error.to_json(Some(&id)),
        }
    })
}

/// Returns the members of the result of `tasks/get`. A tool's own error is a result like any other. A task has failed
/// only if its tool could not answer.
async fn details(report: Report, peer: &Peer, offer: &Arc<Offer>, revision: Revision) -> String {
    let Report { job, outcome } = report;
    match outcome {
        None => description(&job, "working", peer),
        Some(_) if job.status == Status::Cancelled => description(&job, "cancelled", peer),
        Some(Err(fault)) if fault.code == "sdk:crash" && !fault.is_deliberate => {
            format!(r#"{},"error":{}"#, description(&job, "failed", peer), json!(internal(&fault)))
        }
        Some(outcome) => {
            let result = results::of_outcome(peer, offer, revision, &job.tool, outcome).await;
            format!(r#"{},"result":{{"resultType":"complete",{result}}}"#, description(&job, "completed", peer))
        }
    }
}

/// The members that every task has.
fn description(job: &Job, status: &str, peer: &Peer) -> String {
    let created_at = timestamp(job.created_at);
    let updated_at = timestamp(job.finished_at.or(job.started_at).unwrap_or(job.created_at));
    // A job's lifetime counts from its end, and a task's from its creation.
    let kept_for = peer.gateway.store.lifetime.as_millis() as i64;
    let lifetime = json!(job.finished_at.map(|finished_at| finished_at - job.created_at + kept_for));
    let mut members = format!(r#""taskId":"{}","status":"{status}","createdAt":"{created_at}""#, job.id);
    members += &format!(r#","lastUpdatedAt":"{updated_at}","ttlMs":{lifetime}"#);
    members += &format!(r#","pollIntervalMs":{POLL_INTERVAL_MILLISECONDS}"#);
    members.extend(status_message(job).map(|message| format!(r#","statusMessage":{}"#, quoted(&message))));
    members
}

fn status_message(job: &Job) -> Option<String> {
    match job.status {
        Status::Queued => Some("The job waits for a free slot.".into()),
        Status::Running => job.progress.as_ref().map(in_words),
        _ => None,
    }
}

fn in_words(progress: &Progress) -> String {
    let Progress { done, total, message } = progress;
    let count = total.map_or_else(|| done.to_string(), |total| format!("{done} of {total}"));
    match message {
        Some(message) => format!("{message} ({count})"),
        None => count,
    }
}

fn no_such_task() -> Error {
    Error::new(Error::INVALID_PARAMS, results::NO_SUCH_JOB)
}

fn internal(fault: &Fault) -> Error {
    Error::new(Error::INTERNAL, format!("{}: {}", fault.code, fault.message))
}
