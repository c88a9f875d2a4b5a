//! The answer to a call that is a job, and the routes under `/jobs`.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::StatusCode;
use hyper::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, LOCATION};
use hyper::http::request::Parts;
use tokio::time::Instant;

use super::job_headers::wait_in_query;
use super::refusal::Refusal;
use crate::calls::{Caller, Fault};
use crate::gateway::Gateway;
use crate::jobs::{Jobs, Page, Report, Submission};
use crate::json::quoted;
use crate::web::{Response, json, query, streamed, with_header};

const JOBS_IN_A_PAGE: usize = 100;
const MAX_JOBS_IN_A_PAGE: usize = 1000;
const MAX_COPIED_BYTES: usize = 64 << 10;

/// One caller's request about its jobs.
pub struct JobRequest<'a> {
    pub gateway: &'a Gateway,
    pub jobs: &'a Arc<Jobs>,
    pub caller: Caller,
}

impl JobRequest<'_> {
    /// Gives the ordinary answer if the job ends within `wait`, and otherwise 202.
    pub async fn submit(&self, submission: Submission, wait: Option<Duration>) -> Result<Response, Refusal> {
        let arrived_at = Instant::now();
        let job = self.jobs.submit(submission).await.map_err(refusal)?;
        let report = match wait {
            None => Report { outcome: Some(self.jobs.outcome(&self.caller, &job.id).await), job },
            Some(Duration::ZERO) if !job.status.has_ended() => Report { job, outcome: None },
            // A repeat under a key. Its caller expects a job, and will not poll one that has ended.
            Some(Duration::ZERO) => {
                let report = self.jobs.wait(&self.caller, &job.id, Duration::ZERO).await?.ok_or_else(unknown)?;
                return Ok(self.accepted(&report));
            }
            // Whatever goes wrong with the wait, the job is on disk and its caller must get its id.
            Some(wait) => {
                let report = self.jobs.wait(&self.caller, &job.id, wait.saturating_sub(arrived_at.elapsed())).await;
                report.ok().flatten().unwrap_or(Report { job, outcome: None })
            }
        };
        Ok(match report.outcome {
            Some(Ok(answer)) => json(StatusCode::OK, answer),
            Some(Err(fault)) => Refusal::from(fault).response(&report.job.request_id),
            None => self.accepted(&report),
        })
    }

    pub async fn get(&self, head: &Parts, id: &str) -> Result<Response, Refusal> {
        let wait = wait_in_query(head)?.unwrap_or_default();
        Ok(self.respond_with(&self.jobs.wait(&self.caller, id, wait).await?.ok_or_else(unknown)?))
    }

    /// Cancels the job, or removes it if it had ended.
    pub async fn delete(&self, id: &str) -> Result<Response, Refusal> {
        let report = match self.jobs.remove(&self.caller, id).await? {
            Some(job) => Report { job, outcome: None },
            None => self.jobs.cancel(&self.caller, id).await?.ok_or_else(unknown)?,
        };
        Ok(self.respond_with(&report))
    }

    pub async fn list(&self, head: &Parts) -> Result<Response, Refusal> {
        let limit = query(head.uri.query(), "limit").map_or(Ok(JOBS_IN_A_PAGE), |text| text.parse());
        let limit = limit.ok().filter(|limit| (1..=MAX_JOBS_IN_A_PAGE).contains(limit));
        let limit = limit.ok_or_else(|| Refusal::bad_request("limit is a number of jobs, from 1 to 1000."))?;
        let before = query(head.uri.query(), "before");
        let Page { jobs, has_more } = self.jobs.list(&self.caller, before.as_deref(), limit).await.map_err(refusal)?;
        let base_url = self.base_url();
        let described: Vec<_> = jobs.iter().map(|job| job.to_json(base_url)).collect();
        let next =
            jobs.last().filter(|_| has_more).map(|last| format!("{base_url}/jobs?limit={limit}&before={}", last.id));
        let next = next.map(|url| format!(r#","next":{}"#, quoted(&url))).unwrap_or_default();
        Ok(uncached(json(StatusCode::OK, format!(r#"{{"jobs":[{}]{next}}}"#, described.join(",")))))
    }

    fn accepted(&self, report: &Report) -> Response {
        let mut response = self.respond_with(report);
        *response.status_mut() = StatusCode::ACCEPTED;
        with_header(response, LOCATION, &report.job.url(self.base_url()))
    }

    fn respond_with(&self, report: &Report) -> Response {
        let pieces = report.to_json(self.base_url());
        let size: usize = pieces.iter().map(Bytes::len).sum();
        if size <= MAX_COPIED_BYTES {
            return uncached(json(StatusCode::OK, pieces.concat()));
        }
        let response =
            with_header(streamed(futures_util::stream::iter(pieces.map(Ok))), CONTENT_TYPE, "application/json");
        uncached(with_header(response, CONTENT_LENGTH, &size.to_string()))
    }

    fn base_url(&self) -> &str {
        self.gateway.base_url_for(&self.caller)
    }
}

fn uncached(response: Response) -> Response {
    with_header(response, CACHE_CONTROL, "no-store")
}

/// Turns one of the engine's own faults into a refusal. A tool that raises one of these codes gets the status of any
/// `ToolError`.
fn refusal(fault: Fault) -> Refusal {
    match &*fault.code {
        "sdk:bad_request" => Refusal::bad_request(fault.message),
        "sdk:conflict" => Refusal::new(StatusCode::CONFLICT, &fault.code, fault.message),
        _ => fault.into(),
    }
}

fn unknown() -> Refusal {
    Refusal::not_found(
        "You have no such job. It may have expired or been removed. Send the token and the Atomemo-Credentials that \
         it was made with.",
    )
}
