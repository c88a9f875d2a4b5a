//! `POST /tools/{name}`.

use std::sync::Arc;

use bytes::Bytes;
use hyper::header::CONTENT_TYPE;
use hyper::{HeaderMap, StatusCode};

use super::body::Received;
use super::guard::text_of;
use super::idempotency::{Answers, Awaited, Claim, FirstAnswer, fingerprint};
use super::multipart::{is_form, parameters_of_form};
use super::refusal::Refusal;
use crate::calls::{Answer, Caller, Fault};
use crate::gateway::{Gateway, Offer, Order, Pending, by_size};
use crate::json::check_strict;
use crate::web::{Response, json};

/// What the query of a call may have. Any other name gets a notice.
pub const QUERY_OPTIONS: &[&str] = &["tables", "wait"];

/// A call whose headers have been read.
pub struct ToolRequest {
    pub gateway: Arc<Gateway>,
    pub offer: Arc<Offer>,
    pub tool_name: String,
    pub request_id: String,
    pub caller: Caller,
    pub answers: Answers,
    pub notices: Vec<String>,
}

enum Started {
    Plain(Pending),
    Keyed(Awaited),
}

impl ToolRequest {
    pub async fn answer(self, headers: &HeaderMap, body: Received) -> Result<Response, Refusal> {
        let form_type = text_of(headers, CONTENT_TYPE).filter(|kind| is_form(kind, &body.bytes)).map(str::to_owned);
        let key = headers.get("idempotency-key").filter(|key| !key.is_empty()).cloned();
        let gateway = self.gateway.clone();
        let caller = self.caller.clone();
        let start = move |body| self.start(body, form_type.as_deref(), key.as_ref().map(|key| key.as_bytes()));
        match by_size(body.bytes.len(), move || start(body)).await? {
            Started::Plain(mut pending) => {
                Ok(json(StatusCode::OK, body_of(&gateway, &caller, pending.outcome().await?)))
            }
            Started::Keyed(mut awaited) => {
                let first = awaited.wait_for(Option::is_some).await.ok().and_then(|first| first.clone());
                let first = first.ok_or_else(Fault::unanswered)?;
                let refused = |fault| Refusal::from(fault).response(&first.request_id);
                Ok(first.outcome.map_or_else(refused, |answer| json(StatusCode::OK, answer)))
            }
        }
    }

    fn start(self, mut body: Received, form_type: Option<&str>, key: Option<&[u8]>) -> Result<Started, Refusal> {
        let tool = self.offer.tool(&self.tool_name)?;
        let bytes = std::mem::take(&mut body.bytes);
        let parameters = match form_type {
            Some(content_type) => parameters_of_form(content_type, bytes.into(), &tool.fields),
            None => json_object(bytes),
        };
        let parameters = &parameters.map_err(Refusal::bad_request)?;
        let request_id = &self.request_id;
        let caller = &self.caller;
        let order = Order { request_id, tool, parameters, caller, wants_progress: false, notices: &self.notices };
        let Some(key) = key else { return Ok(Started::Plain(self.gateway.call(&order)?)) };
        // Callers of different organisations, or with different credentials, do not share keys.
        let key =
            fingerprint(&[key, serde_json::json!([caller.organization, caller.credentials]).to_string().as_bytes()]);
        let awaited = match self.answers.claim(key, fingerprint(&[tool.name.as_bytes(), parameters.as_bytes()])) {
            Claim::First(awaited) => awaited,
            Claim::Repeat(awaited) => return Ok(Started::Keyed(awaited)),
            Claim::OtherBody => {
                let problem = "This Idempotency-Key has been used for another tool or body. Use a new key.";
                return Err(Refusal::new(StatusCode::CONFLICT, "sdk:conflict", problem));
            }
        };
        let pending = self.gateway.call(&order);
        // It runs on if its caller goes, so that the caller's next try finds the answer.
        tokio::spawn(async move {
            let (outcome, has_started) = match pending {
                Ok(mut pending) => (pending.outcome().await, pending.has_started()),
                Err(fault) => (Err(fault), false),
            };
            let outcome = outcome.map(|answer| body_of(&self.gateway, &self.caller, answer));
            self.answers.settle(key, FirstAnswer { request_id: self.request_id, outcome }, has_started);
        });
        Ok(Started::Keyed(awaited))
    }
}

fn body_of(gateway: &Gateway, caller: &Caller, answer: Answer) -> Bytes {
    match caller.base_url {
        None => answer.into_json().into(),
        Some(_) => gateway.addressed_to(caller, String::from_utf8(answer.into_json()).unwrap_or_default()).into(),
    }
}

/// No body at all stands for no parameters.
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
