//! `POST /tools/{name}`.

use std::sync::Arc;

use hyper::header::CONTENT_TYPE;
use hyper::{HeaderMap, StatusCode};

use super::body::Received;
use super::guard::text_of;
use super::job_headers::JobHeaders;
use super::jobs::JobRequest;
use super::multipart::{is_form, parameters_of_form};
use super::refusal::Refusal;
use crate::calls::Caller;
use crate::gateway::{Gateway, NewCall, Offer, Pending, by_size};
use crate::jobs::{Jobs, Manner, Submission, Work};
use crate::json::check_strict;
use crate::web::{Response, json, query};

/// What the query of a call may have. Any other name gets a notice.
pub const QUERY_OPTIONS: &[&str] = &["tables", "wait"];

/// Whether the query has `tables=link`. Any other value gets a notice.
pub fn wants_links(url_query: Option<&str>, notices: &mut Vec<String>) -> bool {
    let Some(way) = query(url_query, "tables") else { return false };
    if way != "link" {
        notices.push(r#""tables" in the URL's query was ignored. Its only value is "link"."#.into());
    }
    way == "link"
}

/// A call whose headers have been read.
pub struct ToolRequest {
    pub gateway: Arc<Gateway>,
    pub offer: Arc<Offer>,
    pub tool_name: String,
    pub request_id: String,
    pub caller: Caller,
    pub notices: Vec<String>,
}

impl ToolRequest {
    pub async fn answer(self, headers: &HeaderMap, body: Received) -> Result<Response, Refusal> {
        let form_type = form_type_in(headers, &body);
        let gateway = self.gateway.clone();
        let caller = self.caller.clone();
        let mut pending = by_size(body.bytes.len(), move || self.start(body, form_type.as_deref())).await?;
        Ok(json(StatusCode::OK, gateway.body_for(&caller, pending.outcome().await?)))
    }

    pub async fn answer_as_job(
        self,
        jobs: &Arc<Jobs>,
        job_headers: JobHeaders,
        headers: &HeaderMap,
        body: Received,
    ) -> Result<Response, Refusal> {
        let form_type = form_type_in(headers, &body);
        let gateway = self.gateway.clone();
        let caller = self.caller.clone();
        let wait = job_headers.wait;
        let submission = by_size(body.bytes.len(), move || self.submission(body, form_type.as_deref(), job_headers));
        JobRequest { gateway: &gateway, jobs, caller }.submit(submission.await?, wait).await
    }

    fn start(self, mut body: Received, form_type: Option<&str>) -> Result<Pending, Refusal> {
        let parameters = &self.parameters_in(&mut body, form_type)?;
        let tool = self.offer.tool(&self.tool_name)?;
        let Self { request_id, caller, notices, .. } = &self;
        let new_call = NewCall { request_id, tool, parameters, caller, wants_progress: false, notices };
        Ok(self.gateway.call(&new_call)?)
    }

    fn submission(self, mut body: Received, form_type: Option<&str>, asked: JobHeaders) -> Result<Submission, Refusal> {
        let parameters = self.parameters_in(&mut body, form_type)?;
        Ok(Submission {
            request_id: self.request_id,
            tool: self.tool_name,
            work: Work::new(self.caller, parameters, self.notices),
            manner: if asked.wait.is_some() { Manner::Background } else { Manner::Awaited },
            idempotency_key: asked.idempotency_key,
            callback_url: asked.callback_url,
        })
    }

    fn parameters_in(&self, body: &mut Received, form_type: Option<&str>) -> Result<String, Refusal> {
        let tool = self.offer.tool(&self.tool_name)?;
        let bytes = std::mem::take(&mut body.bytes);
        let parameters = match form_type {
            Some(content_type) => parameters_of_form(content_type, bytes.into(), &tool.fields),
            None => json_object(bytes),
        };
        parameters.map_err(Refusal::bad_request)
    }
}

fn form_type_in(headers: &HeaderMap, body: &Received) -> Option<String> {
    text_of(headers, CONTENT_TYPE).filter(|kind| is_form(kind, &body.bytes)).map(str::to_owned)
}

/// Checks that a body is a JSON object, and returns its text. No body at all stands for no parameters.
fn json_object(body: Vec<u8>) -> Result<String, String> {
    let refusal = |cause: &str| format!("The body must be a JSON object of parameters, or a multipart form: {cause}.");
    let mut text = String::from_utf8(body).map_err(|_| refusal("it is not UTF-8"))?;
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    match text.trim_ascii_start().chars().next() {
        None => Ok("{}".into()),
        Some('{') => check_strict(&text).map(|()| text).map_err(|cause| refusal(&cause)),
        Some(_) => Err(refusal("it does not begin with {")),
    }
}
