//! `tools/call` of a tool that is a job, of `wait_for_job` and of `cancel_job`.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::{results, tasks};
use crate::calls::Fault;
use crate::gateway::{Offer, Visit};
use crate::jobs::{Job, Manner, Report, Submission, Work};
use crate::json::{pick_members, unquote};
use crate::mcp::message::{Error, Message, Revision};
use crate::mcp::peer::Peer;
use crate::mcp::progress::Rising;
use crate::mcp::replies::reply;
use crate::mcp::running::Listed;
use crate::mcp::tool_call::{Step, arguments_in, begin_visit, end_visit, progress_notification, step_after_stop};

const WAIT_FOR_JOB: &str = "wait_for_job";
const CANCEL_JOB: &str = "cancel_job";
const PAUSE_BETWEEN_REPORTS: Duration = Duration::from_millis(250);

/// What the call has to do first.
enum Opening {
    Submit(Submission),
    SubmitAsTask(Submission),
    Find { job_id: String },
    Cancel { job_id: String },
}

pub struct JobCall {
    id: String,
    peer: Peer,
    offer: Arc<Offer>,
    revision: Revision,
    tool_name: String,
    opening: Option<Opening>,
    /// The job as it was last seen, once the opening is done.
    job: Option<Job>,
    /// Whether this call has made the job, so that the client does not know its id yet.
    has_made_job: bool,
    waits_until: Instant,
    progress_token: Option<String>,
    progress: Rising,
    listed: Option<Listed>,
    visit: Option<Visit>,
}

pub fn is_about_a_job(offer: &Offer, message: &Message) -> bool {
    if !offer.has_job_tools {
        return false;
    }
    let name = message.name.as_deref().unwrap_or_default();
    match offer.tools.get(name) {
        Some(tool) => tool.is_job && tool.is_for_agents,
        None => offer.mcp_wait_seconds.is_some() && [WAIT_FOR_JOB, CANCEL_JOB].contains(&name),
    }
}

impl JobCall {
    pub fn begin(peer: &Peer, offer: Arc<Offer>, message: &Message, revision: Revision) -> Result<Box<Self>, Error> {
        let tool_name = message.name.as_deref().unwrap_or_default().to_owned();
        let arguments = arguments_in(message)?;
        let request_id = peer.gateway.new_request_id();
        let job_id = || pick_members(arguments, ["id"]).0[0].and_then(unquote).unwrap_or_default().trim().to_owned();
        let submission = || Submission {
            request_id: request_id.clone(),
            tool: tool_name.clone(),
            work: Work::new(peer.caller.clone(), arguments.into(), Vec::new()),
            manner: Manner::Background,
            idempotency_key: None,
            callback_url: None,
        };
        let opening = match tool_name.as_str() {
            WAIT_FOR_JOB => Opening::Find { job_id: job_id() },
            CANCEL_JOB => Opening::Cancel { job_id: job_id() },
            _ if tasks::are_taken_by(message, revision) => Opening::SubmitAsTask(submission()),
            _ if offer.mcp_wait_seconds.is_none() => return Err(tasks::not_declared()),
            _ => Opening::Submit(submission()),
        };
        let id = message.id.unwrap_or_default().to_owned();
        Ok(Box::new(Self {
            listed: peer.session.as_ref().map(|session| peer.calls.add(session, &id)),
            visit: begin_visit(peer, &request_id, &tool_name),
            has_made_job: matches!(opening, Opening::Submit(_)),
            waits_until: Instant::now() + Duration::from_secs(offer.mcp_wait_seconds.unwrap_or_default().into()),
            id,
            peer: peer.clone(),
            offer,
            revision,
            tool_name,
            opening: Some(opening),
            job: None,
            progress_token: message.progress_token.map(str::to_owned),
            progress: Rising::default(),
        }))
    }

    pub async fn next_step(&mut self) -> Step {
        match self.advance().await {
            Ok(step) => step,
            Err(fault) => {
                let tool_name = self.tool_name.clone();
                self.ended(&tool_name, Err(fault)).await
            }
        }
    }

    async fn advance(&mut self) -> Result<Step, Fault> {
        if let Some(opening) = self.opening.take()
            && let Some(step) = self.open(opening).await?
        {
            return Ok(step);
        }
        let mut job = self.job.take().ok_or_else(Fault::unanswered)?;
        loop {
            let looks_at = match self.progress_token {
                Some(_) => self.waits_until.min(Instant::now() + PAUSE_BETWEEN_REPORTS),
                None => self.waits_until,
            };
            let Some(found) = self.wait_unless_stopped(&job.id, looks_at).await else {
                return Ok(self.stopped(&job.id).await);
            };
            // Whatever goes wrong with the wait, the job is on disk and the client must get its id.
            let Ok(found) = found else { return Ok(self.response(&results::of_state(&job))) };
            let report = found.ok_or_else(no_such_job)?;
            job = report.job;
            if let Some(outcome) = report.outcome {
                return Ok(self.ended(&job.tool, outcome).await);
            }
            let is_shutting_down = Instant::now() < looks_at;
            if is_shutting_down || Instant::now() >= self.waits_until {
                return Ok(self.response(&results::of_state(&job)));
            }
            if let Some(token) = &self.progress_token
                && let Some(progress) = job.progress.clone().and_then(|progress| self.progress.next(progress))
            {
                self.job = Some(job);
                return Ok(Step::Progress(progress_notification(token, &progress)));
            }
        }
    }

    /// Returns the response, or nothing if there is a job to wait for.
    async fn open(&mut self, opening: Opening) -> Result<Option<Step>, Fault> {
        let Peer { jobs, caller, .. } = &self.peer;
        match opening {
            Opening::Submit(submission) => self.job = Some(jobs.submit(submission).await?),
            Opening::SubmitAsTask(submission) => {
                let job = jobs.submit(submission).await?;
                end_visit(&mut self.visit, None);
                return Ok(Some(Step::Response(tasks::creation(&self.id, &job, &self.peer, &self.offer))));
            }
            Opening::Find { job_id } => {
                let found = jobs.wait(caller, &job_id, Duration::ZERO).await?;
                let Report { job, outcome } = found.ok_or_else(no_such_job)?;
                match outcome {
                    Some(outcome) => return Ok(Some(self.ended(&job.tool, outcome).await)),
                    None => self.job = Some(job),
                }
            }
            Opening::Cancel { job_id } => {
                let report = jobs.cancel(caller, &job_id).await?.ok_or_else(no_such_job)?;
                return Ok(Some(self.response(&results::of_state(&report.job))));
            }
        }
        Ok(None)
    }

    async fn wait_unless_stopped(&self, job_id: &str, until: Instant) -> Option<Result<Option<Report>, Fault>> {
        let waiting = self.peer.jobs.wait(&self.peer.caller, job_id, until.saturating_duration_since(Instant::now()));
        match &self.listed {
            Some(listed) => listed.stop.signal.run_until_cancelled(waiting).await,
            None => Some(waiting.await),
        }
    }

    /// Returns the last step of a call that was stopped. To cancel the call that made a job is to cancel the job. The
    /// end of a session is only that of the wait.
    async fn stopped(&self, job_id: &str) -> Step {
        let step = step_after_stop(self.listed.as_ref(), &self.id);
        if self.has_made_job && matches!(step, Step::Cancelled) {
            let _ = self.peer.jobs.cancel(&self.peer.caller, job_id).await;
        }
        step
    }

    async fn ended(&mut self, tool_name: &str, outcome: Result<Bytes, Fault>) -> Step {
        end_visit(&mut self.visit, outcome.as_ref().err());
        let members = results::of_outcome(&self.peer, &self.offer, self.revision, tool_name, outcome).await;
        self.reply_with(&members)
    }

    fn response(&mut self, members: &str) -> Step {
        end_visit(&mut self.visit, None);
        self.reply_with(members)
    }

    fn reply_with(&self, members: &str) -> Step {
        let Peer { gateway, caller, .. } = &self.peer;
        Step::Response(gateway.addressed_to(caller, reply(&self.id, members, &self.offer, self.revision)))
    }
}

fn no_such_job() -> Fault {
    Fault::new("sdk:not_found", results::NO_SUCH_JOB)
}
