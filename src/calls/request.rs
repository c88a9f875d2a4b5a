//! Recognising a call in a message from the Hub.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::answer::{Fault, Reply, unsupported};
use crate::json::{check_strict, pick_members, unquote};
use crate::phoenix::Outgoing;

const MAX_REQUEST_ID_BYTES: usize = 4096;

#[derive(Debug)]
pub struct CallKind {
    pub event: &'static str,
    pub response: &'static str,
    pub error: &'static str,
    pub timeout: Duration,
}

macro_rules! call_kinds {
    ($($event:literal: $seconds:expr),*) => {
        [$(CallKind {
            event: $event,
            response: concat!($event, "_response"),
            error: concat!($event, "_error"),
            timeout: Duration::from_secs($seconds),
        }),*]
    };
}

/// `invoke_tool` comes first.
pub static CALL_KINDS: [CallKind; 7] = call_kinds! {
    "invoke_tool": 30 * 60,
    "credential_auth_spec": 30,
    "oauth2_build_authorize_url": 60,
    "oauth2_get_token": 60,
    "oauth2_refresh_token": 60,
    "locator_list": 15,
    "resource_mapping": 15
};

#[derive(Debug)]
pub struct Request {
    /// An index into `CALL_KINDS`.
    pub(super) kind: usize,
    pub payload: String,
    request_id: Range<usize>,
    tool_name: Option<Range<usize>>,
    parameters: Option<Range<usize>>,
}

pub enum Routed {
    Call(Arc<Request>),
    Refused(Outgoing),
    NotACall,
}

impl Request {
    pub fn route(event: &str, payload: &str, max_inbound_bytes: usize) -> Routed {
        if matches!(event, "hub_call_response" | "hub_call_error") {
            return Routed::NotACall;
        }
        let ([request_id, tool_name, parameters], is_valid) =
            pick_members(payload, ["request_id", "tool_name", "parameters"]);
        let Some(request_id) = request_id.filter(|id| can_be_echoed(id)) else { return Routed::NotACall };
        let Some(kind) = CALL_KINDS.iter().position(|kind| kind.event == event) else {
            return Routed::Refused(unsupported(request_id, event));
        };
        let refuse = |message: String| {
            let reply = Reply { kind: &CALL_KINDS[kind], request_id };
            Routed::Refused(reply.failure(&Fault::new("sdk:invalid_parameter", message)))
        };
        if payload.len() > max_inbound_bytes {
            return refuse(format!(
                "The call is {} bytes and the limit is {max_inbound_bytes}. \
                 Pass large data as a file, or raise max_inbound_bytes.",
                payload.len()
            ));
        }
        if !is_valid {
            return refuse("The call is not valid JSON.".into());
        }
        let range = |part: &str| {
            let start = part.as_ptr().addr() - payload.as_ptr().addr();
            start..start + part.len()
        };
        Routed::Call(Arc::new(Self {
            kind,
            payload: payload.to_owned(),
            request_id: range(request_id),
            tool_name: tool_name.map(range),
            parameters: parameters.map(range),
        }))
    }

    pub fn reply(&self) -> Reply<'_> {
        Reply { kind: &CALL_KINDS[self.kind], request_id: &self.payload[self.request_id.clone()] }
    }

    pub fn tool_name(&self) -> Option<std::borrow::Cow<'_, str>> {
        unquote(&self.payload[self.tool_name.clone()?])
    }

    pub fn parameters(&self) -> &str {
        self.parameters.clone().map_or("null", |range| &self.payload[range])
    }
}

/// An id goes back as it came, so it must not be one that closes the socket.
fn can_be_echoed(id: &str) -> bool {
    id.len() <= MAX_REQUEST_ID_BYTES && id != "null" && check_strict(id).is_ok()
}
