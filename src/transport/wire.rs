//! Calls and their outcomes, as the Hub words them.

use std::borrow::Cow;

use serde_json::json;

use crate::calls::{CallKind, Fault, Outcome, Request, Unreadable, shortened};
use crate::json::quoted;
use crate::phoenix::{Answer, CallId};

const UNSUPPORTED_EVENT: &str = "unsupported_event";

pub enum Inbound {
    Call(Request),
    Refused(Answer, Fault),
    NotACall,
}

/// Reads a message of the Hub as a call, or refuses it. One without a request id cannot be answered.
pub fn read_call(event: &str, payload: &str, max_inbound_bytes: usize) -> Inbound {
    if matches!(event, "hub_call_response" | "hub_call_error") || event.starts_with("phx_") {
        return Inbound::NotACall;
    }
    let Some(kind) = CallKind::named(event) else {
        return Request::id_in(payload).map_or(Inbound::NotACall, |request_id| unsupported(request_id, event));
    };
    let refuse = |request_id: &str, message: &str| {
        let fault = Fault::new("sdk:invalid_parameter", message);
        Inbound::Refused(failure(CallId::new(kind.name(), request_id), request_id, &fault, false), fault)
    };
    if payload.len() > max_inbound_bytes {
        let message = format!(
            "The call is {} bytes and the limit is {max_inbound_bytes}. \
             Pass large data as a file, or raise max_inbound_bytes.",
            payload.len()
        );
        return Request::id_in(payload).map_or(Inbound::NotACall, |request_id| refuse(request_id, &message));
    }
    match Request::parse(kind, payload) {
        Ok(request) => Inbound::Call(request),
        Err(Unreadable::NotJson { request_id }) => refuse(request_id, "The call is not valid JSON."),
        Err(Unreadable::NoRequestId) => Inbound::NotACall,
    }
}

pub fn call_id(request: &Request) -> CallId {
    CallId::new(request.kind.name(), request.id_json())
}

/// Returns an answer's request id, as JSON.
pub fn request_id_of(answer: &Answer) -> &str {
    str::from_utf8(&answer.payload).ok().and_then(Request::id_in).unwrap_or("null")
}

pub fn answer(request: &Request, outcome: Outcome, has_run: bool) -> Answer {
    let call = call_id(request);
    let answer = match outcome {
        Ok(answer) => answer,
        Err(fault) => return failure(call, request.id_json(), &fault, has_run),
    };
    let event = match request.kind {
        CallKind::InvokeTool => Cow::Borrowed("invoke_tool_response"),
        other => Cow::Owned(format!("{}_response", other.name())),
    };
    Answer { call, event, payload: answer.into_json(), is_final: true, is_stand_in: false }
}

pub fn is_success(answer: &Answer) -> bool {
    answer.event.ends_with("_response")
}

/// Makes the error that goes out for an answer which the Hub will not take. Such an error has none itself.
pub fn stand_in_for(lost: &Answer, fault: &Fault) -> Option<Answer> {
    let has_one = !lost.is_stand_in && lost.event != UNSUPPORTED_EVENT;
    has_one.then(|| Answer { is_stand_in: true, ..failure(lost.call, request_id_of(lost), fault, lost.is_final) })
}

fn failure(call: CallId, request_id: &str, fault: &Fault, is_final: bool) -> Answer {
    let message = quoted(&fault.message);
    let payload = format!(r#"{{"request_id":{},"message":{message},"error":{}}}"#, request_id, json!(fault));
    let event = format!("{}_error", call.event);
    Answer { call, event: event.into(), payload: payload.into_bytes(), is_final, is_stand_in: false }
}

fn unsupported(request_id: &str, event: &str) -> Inbound {
    let event = shortened(event);
    let fault = Fault::new("sdk:method_not_supported", format!("Unsupported event: {event}"));
    let event = quoted(&event);
    let error = json!({"code": fault.code, "message": fault.message});
    let answer = Answer {
        call: CallId::new(UNSUPPORTED_EVENT, request_id),
        event: UNSUPPORTED_EVENT.into(),
        payload: format!(r#"{{"request_id":{request_id},"event":{event},"error":{error}}}"#).into_bytes(),
        is_final: false,
        is_stand_in: false,
    };
    Inbound::Refused(answer, fault)
}
