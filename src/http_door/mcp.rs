//! `/mcp`: the protocol's Streamable HTTP transport.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use futures_util::{StreamExt, stream};
use hyper::header::{ACCEPT, HeaderName};
use hyper::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::body::Received;
use super::events::{KEEP_ALIVE_TIME, event, event_stream, late_json};
use super::guard::text_of;
use crate::calls::Caller;
use crate::gateway::{Gateway, by_size};
use crate::jobs::Jobs;
use crate::json::unquote;
use crate::mcp::{Calls, Error, Exchange, Incoming, Message, Peer, Revision, Session, begin, begin_batch};
use crate::state::{self, State};
use crate::web::{Response, json, text, with_header};

const SESSION: HeaderName = HeaderName::from_static("mcp-session-id");
const REVISION: &str = "mcp-protocol-version";
/// How many ended sessions are remembered for each organisation.
const MAX_ENDED_SESSIONS: usize = 1000;
const MAX_SESSION_ID_BYTES: usize = 128;

/// MCP's sessions over HTTP. A session has no state but its calls, so any replica takes any session that it has not
/// seen end.
pub struct Sessions {
    state: Arc<State>,
    calls: Calls,
    /// The ids, by organisation.
    ended: Mutex<HashMap<Option<String>, VecDeque<String>>>,
}

enum Begun {
    Answered(Response),
    /// A request, or a batch with one. A batch has no id of its own.
    Awaited {
        exchange: Exchange,
        id: Option<String>,
    },
}

impl Sessions {
    pub fn new(state: Arc<State>, runtime: Handle) -> Self {
        let shared = state.clone();
        let cancel_elsewhere = move |session: &Session, request_id: &str| {
            let Session { organization, id } = session.clone();
            let message = state::Message::CancelMcpCall { organization, session: id, request_id: request_id.into() };
            let state = shared.clone();
            runtime.spawn(async move { state.tell_siblings(&message).await });
        };
        let calls = if state.siblings.is_some() { Calls::among_workers(cancel_elsewhere) } else { Calls::default() };
        Self { state, calls, ended: Mutex::default() }
    }

    /// Answers `DELETE`, unless it names no session.
    pub async fn end(&self, organization: Option<String>, headers: &HeaderMap) -> Option<Response> {
        let session = session_of(&organization, headers)?;
        if self.has_ended(&session) {
            return Some(session_has_ended());
        }
        self.end_here(session.clone());
        self.state.tell_siblings(&state::Message::EndMcpSession { organization, session: session.id }).await;
        Some(text(StatusCode::OK, ""))
    }

    pub fn end_here(&self, session: Session) {
        if self.has_ended(&session) {
            return;
        }
        self.calls.end_session(&session);
        let mut ended = self.ended.lock();
        let ids = ended.entry(session.organization).or_default();
        ids.push_front(session.id);
        ids.truncate(MAX_ENDED_SESSIONS);
    }

    pub fn cancel_here(&self, session: Session, request_id: &str) {
        self.calls.cancel_here(&Arc::new(session), request_id);
    }

    pub async fn answer(
        &self,
        gateway: Arc<Gateway>,
        jobs: Arc<Jobs>,
        caller: Caller,
        headers: HeaderMap,
        body: Received,
    ) -> Response {
        let session = session_of(&caller.organization, &headers).map(Arc::new);
        if session.as_ref().is_some_and(|session| self.has_ended(session)) {
            return session_has_ended();
        }
        let takes_events = takes_events(&headers);
        let peer = Peer { gateway, jobs, caller, revision: Revision::March2025, session, calls: self.calls.clone() };
        match by_size(body.bytes.len(), move || begin_request(peer, &headers, &body.bytes)).await {
            Begun::Answered(response) => response,
            Begun::Awaited { exchange, id } => response_to(exchange, id, takes_events).await,
        }
    }

    fn has_ended(&self, session: &Session) -> bool {
        self.ended.lock().get(&session.organization).is_some_and(|ids| ids.contains(&session.id))
    }
}

/// Returns 128 bits from the system's secure source, or nothing if that fails.
pub fn new_session_id() -> Option<String> {
    crate::state::random_bytes().ok().map(|bytes| format!("{:032x}", u128::from_be_bytes(bytes)))
}

/// Returns the session that a request names. The revision with no handshake has no sessions either, and ignores the
/// header.
fn session_of(organization: &Option<String>, headers: &HeaderMap) -> Option<Session> {
    let id = text_of(headers, SESSION).filter(|id| id.len() <= MAX_SESSION_ID_BYTES)?;
    let has_sessions = text_of(headers, REVISION) != Some(Revision::July2026.name());
    has_sessions.then(|| Session { organization: organization.clone(), id: id.into() })
}

fn session_has_ended() -> Response {
    let error = Error::new(Error::INVALID_REQUEST, "The session has ended. Initialize a new one.");
    json(StatusCode::NOT_FOUND, error.to_json(None))
}

fn takes_events(headers: &HeaderMap) -> bool {
    let names_events = |accepted: &[u8]| memchr::memmem::find(accepted, b"text/event-stream").is_some();
    headers.get_all(ACCEPT).iter().any(|accepted| names_events(accepted.as_bytes()))
}

/// Makes the HTTP response of an exchange. A quick reply is plain JSON, and a slow one becomes a stream that is kept
/// alive.
///
/// A cancelled request is to get no response, and yet its POST must get events or JSON. An empty stream is both.
async fn response_to(exchange: Exchange, id: Option<String>, takes_events: bool) -> Response {
    let cancelled = move || Error::new(Error::CANCELLED, "The request was cancelled.").to_json(id.as_deref());
    let mut reply = Box::pin(exchange.last_reply());
    match (tokio::time::timeout(KEEP_ALIVE_TIME, &mut reply).await, takes_events) {
        (Ok(Some(reply)), _) => json(StatusCode::OK, reply),
        (Ok(None), true) => event_stream(stream::empty()),
        (Ok(None), false) => json(StatusCode::OK, cancelled()),
        (Err(_slow), true) => {
            event_stream(stream::once(reply).flat_map(stream::iter).map(|reply| event("message", &reply)))
        }
        (Err(_slow), false) => late_json(async move { reply.await.unwrap_or_else(cancelled) }),
    }
}

fn begin_request(mut peer: Peer, headers: &HeaderMap, body: &[u8]) -> Begun {
    let refused = |status, error: Error, id| Begun::Answered(json(status, error.to_json(id)));
    let message = match Incoming::parse(body) {
        Ok(Incoming::One(message)) => message,
        Ok(Incoming::Batch(batch)) if is_allowed(&batch, headers) => {
            return awaited(begin_batch(&mut peer, batch), None);
        }
        Ok(Incoming::Batch(_)) => {
            let error = Error::new(Error::INVALID_REQUEST, "This revision has no batches. Send one message.");
            return refused(StatusCode::BAD_REQUEST, error, None);
        }
        Err(error) => return refused(StatusCode::BAD_REQUEST, error, None),
    };
    let revision = match revision_of(&message, headers) {
        Ok(revision) => revision,
        Err(error) => return refused(StatusCode::BAD_REQUEST, error, message.id),
    };
    match begin(&mut peer, &message, revision) {
        Ok(Exchange::Reply(reply)) if message.method == "initialize" => Begun::Answered(match new_session_id() {
            Some(session) => with_header(json(StatusCode::OK, reply), SESSION, &session),
            None => json(StatusCode::OK, reply),
        }),
        Ok(call @ (Exchange::Call(_) | Exchange::Job(_)))
            if message.progress_token.is_some() && takes_events(headers) =>
        {
            let lines = stream::unfold(call, |mut call| async move { Some((call.next().await?, call)) });
            Begun::Answered(event_stream(lines.map(|line| event("message", &line))))
        }
        Ok(exchange) => awaited(exchange, message.id),
        Err(error) if error.code == Error::INTERNAL => refused(StatusCode::SERVICE_UNAVAILABLE, error, message.id),
        Err(error) if error.code == Error::UNKNOWN_METHOD && !revision.has_handshake() => {
            refused(StatusCode::NOT_FOUND, error, message.id)
        }
        Err(error) if error.code == Error::MISSING_CAPABILITY => refused(StatusCode::BAD_REQUEST, error, message.id),
        Err(error) => refused(StatusCode::OK, error, message.id),
    }
}

fn awaited(exchange: Exchange, id: Option<&str>) -> Begun {
    match exchange {
        Exchange::Silence => Begun::Answered(text(StatusCode::ACCEPTED, "")),
        exchange => Begun::Awaited { exchange, id: id.map(str::to_owned) },
    }
}

/// Whether a batch may be taken. Headers can describe only one message, so a batch would carry the others past a proxy
/// that goes by them.
fn is_allowed(batch: &[Result<Message, Error>], headers: &HeaderMap) -> bool {
    let has_batches = |name| Revision::named(name).is_ok_and(Revision::has_batches);
    text_of(headers, REVISION).is_none_or(has_batches)
        && !headers.contains_key("mcp-method")
        && batch.iter().flatten().all(Message::may_be_in_a_batch)
}

/// Returns the revision in which a message is answered. A proxy may route by the headers, so they must say what the
/// body says.
fn revision_of(message: &Message, headers: &HeaderMap) -> Result<Revision, Error> {
    let agrees = |header: &str, stated: &str| match text_of(headers, header).map(decoded) {
        Some(sent) if sent == stated.as_bytes() => Ok(()),
        _ => {
            Err(Error::new(Error::HEADER_MISMATCH, format!("The header {header} is missing or differs from the body.")))
        }
    };
    if let Some(stated) = &message.revision {
        agrees(REVISION, stated)?;
    }
    let agreed = match text_of(headers, REVISION).map(Revision::named) {
        Some(Err(_)) if message.method == "initialize" && message.revision.is_none() => Revision::March2025,
        named => named.unwrap_or(Ok(Revision::March2025))?,
    };
    let revision = message.revision(agreed)?;
    if !revision.has_handshake() && message.id.is_some() {
        agrees("mcp-method", &message.method)?;
        let name = match &*message.method {
            "tools/call" => message.name.clone(),
            "resources/read" => message.param("uri").and_then(unquote),
            "tasks/get" | "tasks/update" | "tasks/cancel" => message.param("taskId").and_then(unquote),
            _ => None,
        };
        name.map_or(Ok(()), |name| agrees("mcp-name", &name))?;
    }
    Ok(revision)
}

fn decoded(header: &str) -> Vec<u8> {
    let encoded = header.strip_prefix("=?base64?").and_then(|rest| rest.strip_suffix("?="));
    encoded.and_then(|encoded| BASE64.decode(encoded).ok()).unwrap_or_else(|| header.into())
}
