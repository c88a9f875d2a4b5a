//! The payloads that answer a call.

use serde_json::json;

use super::request::{CALL_KINDS, CallKind};
use crate::json::{pick_members, quoted};
use crate::phoenix::{Delivery, Outgoing};

/// An exception may quote a whole table; an error must always fit in a frame.
const MAX_ERROR_TEXT_BYTES: usize = 32 << 10;

#[derive(Debug)]
pub struct Fault {
    pub code: String,
    pub name: String,
    pub message: String,
    pub stack: Option<String>,
}

impl Fault {
    pub fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.into(), name: "ToolError".into(), message: message.into(), stack: None }
    }
}

/// Where an answer goes. `request_id` is raw JSON.
#[derive(Clone, Copy)]
pub struct Reply<'a> {
    pub kind: &'static CallKind,
    pub request_id: &'a str,
}

impl<'a> Reply<'a> {
    /// The call that `answer` was for.
    pub fn of(answer: &'a Outgoing) -> Option<Self> {
        let kind = CALL_KINDS.iter().find(|kind| kind.response == answer.event)?;
        let ([request_id], _) = pick_members(str::from_utf8(&answer.payload).ok()?, ["request_id"]);
        Some(Self { kind, request_id: request_id? })
    }

    /// The start of a response. The result's JSON is appended to it and `success` completes it.
    pub fn open(self) -> Vec<u8> {
        let mut payload = Vec::with_capacity(self.request_id.len() + 96);
        for part in ["{\"request_id\":", self.request_id, ",\"data\":"] {
            payload.extend_from_slice(part.as_bytes());
        }
        payload
    }

    pub fn success(self, mut opened: Vec<u8>) -> Outgoing {
        opened.push(b'}');
        Outgoing::new(self.kind.response, opened, Delivery::UntilConfirmed)
    }

    pub fn failure(self, fault: &Fault) -> Outgoing {
        let message = shortened(&fault.message);
        let mut error = json!({"code": shortened(&fault.code), "name": shortened(&fault.name), "message": message});
        if let Some(stack) = &fault.stack {
            error["stack"] = shortened(stack).into();
        }
        let payload = format!(r#"{{"request_id":{},"message":{},"error":{error}}}"#, self.request_id, quoted(&message));
        Outgoing::new(self.kind.error, payload.into_bytes(), Delivery::UntilConfirmed)
    }
}

pub(super) fn unsupported(request_id: &str, event: &str) -> Outgoing {
    let event = shortened(event);
    let error = quoted(&format!("Unsupported event: {event}"));
    let payload = format!(r#"{{"request_id":{request_id},"event":{},"error":{error}}}"#, quoted(&event));
    Outgoing::new("unsupported_event", payload.into_bytes(), Delivery::UntilConfirmed)
}

fn shortened(text: &str) -> String {
    if text.len() <= MAX_ERROR_TEXT_BYTES {
        return text.to_owned();
    }
    let end = (0..=MAX_ERROR_TEXT_BYTES).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0);
    format!("{}… ({} more bytes)", &text[..end], text.len() - end)
}
