//! `/mcp`: the protocol's Streamable HTTP transport.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use bytes::Bytes;
use futures_util::stream;
use hyper::header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE, HeaderName};
use hyper::{HeaderMap, StatusCode};
use parking_lot::Mutex;

use super::body::Received;
use super::guard::text_of;
use crate::calls::Caller;
use crate::gateway::{Gateway, by_size};
use crate::mcp::{Calls, Error, Exchange, Incoming, Message, Peer, Revision, begin, begin_batch};
use crate::web::{Response, json, streamed, text, with_header};

const SESSION: HeaderName = HeaderName::from_static("mcp-session-id");
const MAX_ENDED_SESSIONS: usize = 1000;
const MAX_SESSION_ID_BYTES: usize = 128;
/// Proxies close a stream on which nothing moves.
const KEEP_ALIVE_TIME: Duration = Duration::from_secs(15);

/// A session has no state but its calls, so any replica takes any session that it has not seen end.
#[derive(Default)]
pub struct Sessions {
    calls: Calls,
    ended: Mutex<VecDeque<String>>,
}

enum Begun {
    Answered(Response),
    Single(Exchange),
    Batch(std::pin::Pin<Box<dyn Future<Output = Option<String>> + Send>>),
}

impl Sessions {
    pub fn end(&self, headers: &HeaderMap) -> Option<Response> {
        let session = session_of(headers)?;
        for (_, call) in self.calls.lock().iter().filter(|((owner, _), _)| owner == session) {
            call.cancel();
        }
        let mut ended = self.ended.lock();
        ended.push_front(session.into());
        ended.truncate(MAX_ENDED_SESSIONS);
        Some(text(StatusCode::OK, ""))
    }

    pub async fn answer(&self, gateway: Arc<Gateway>, caller: Caller, headers: HeaderMap, body: Received) -> Response {
        let session = session_of(&headers).map(str::to_owned);
        if session.as_ref().is_some_and(|session| self.ended.lock().contains(session)) {
            let error = Error::new(Error::INVALID_REQUEST, "The session has ended. Initialize a new one.");
            return json(StatusCode::NOT_FOUND, error.to_json(None));
        }
        let peer = Peer { gateway, caller, revision: Revision::March2025, session, calls: self.calls.clone() };
        let reply = match by_size(body.bytes.len(), move || begin_request(peer, &headers, &body.bytes)).await {
            Begun::Answered(response) => return response,
            Begun::Single(exchange) => exchange.last_reply().await,
            Begun::Batch(replies) => replies.await,
        };
        reply.map_or_else(|| text(StatusCode::ACCEPTED, ""), |reply| json(StatusCode::OK, reply))
    }
}

fn session_of(headers: &HeaderMap) -> Option<&str> {
    text_of(headers, SESSION).filter(|session| session.len() <= MAX_SESSION_ID_BYTES)
}

fn begin_request(mut peer: Peer, headers: &HeaderMap, body: &[u8]) -> Begun {
    let refused = |status, error: Error, id| Begun::Answered(json(status, error.to_json(id)));
    let message = match Incoming::parse(body) {
        Ok(Incoming::One(message)) => message,
        Ok(Incoming::Batch(batch)) if text_of(headers, "mcp-protocol-version").is_none_or(has_batches) => {
            return Begun::Batch(Box::pin(begin_batch(&mut peer, batch)));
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
    let takes_events = text_of(headers, ACCEPT).is_some_and(|accepted| accepted.contains("text/event-stream"));
    match begin(&mut peer, &message, revision) {
        Ok(Exchange::Reply(reply)) if message.method == "initialize" => {
            let session = format!("{:032x}", fastrand::u128(..));
            Begun::Answered(with_header(json(StatusCode::OK, reply), SESSION, &session))
        }
        Ok(call @ Exchange::Call(_)) if takes_events && message.progress_token.is_some() => {
            Begun::Answered(events(call))
        }
        Ok(exchange) => Begun::Single(exchange),
        Err(error) if error.code == Error::INTERNAL => refused(StatusCode::SERVICE_UNAVAILABLE, error, message.id),
        Err(error) if error.code == Error::UNKNOWN_METHOD && !revision.has_handshake() => {
            refused(StatusCode::NOT_FOUND, error, message.id)
        }
        Err(error) => refused(StatusCode::OK, error, message.id),
    }
}

fn has_batches(revision: &str) -> bool {
    revision == Revision::March2025.name()
}

/// A proxy may route by the headers, so they must say what the body says.
fn revision_of(message: &Message, headers: &HeaderMap) -> Result<Revision, Error> {
    let agrees = |header: &str, stated: &str| match text_of(headers, header).map(decoded) {
        Some(sent) if sent == stated.as_bytes() => Ok(()),
        _ => {
            Err(Error::new(Error::HEADER_MISMATCH, format!("The header {header} is missing or differs from the body.")))
        }
    };
    if let Some(stated) = &message.revision {
        agrees("mcp-protocol-version", stated)?;
    }
    let agreed = match text_of(headers, "mcp-protocol-version").map(Revision::named) {
        Some(Err(_)) if message.method == "initialize" && message.revision.is_none() => Revision::March2025,
        named => named.unwrap_or(Ok(Revision::March2025))?,
    };
    let revision = message.revision(agreed)?;
    if !revision.has_handshake() && message.id.is_some() {
        agrees("mcp-method", &message.method)?;
        if let Some(name) = message.name.as_ref().filter(|_| message.method == "tools/call") {
            agrees("mcp-name", name)?;
        }
    }
    Ok(revision)
}

fn decoded(header: &str) -> Vec<u8> {
    let encoded = header.strip_prefix("=?base64?").and_then(|rest| rest.strip_suffix("?="));
    encoded.and_then(|encoded| BASE64.decode(encoded).ok()).unwrap_or_else(|| header.into())
}

fn events(exchange: Exchange) -> Response {
    let lines = stream::unfold(exchange, |mut exchange| async move { Some((exchange.next().await?, exchange)) });
    let events = stream::unfold(Box::pin(lines), |mut lines| async move {
        let event = match tokio::time::timeout(KEEP_ALIVE_TIME, futures_util::StreamExt::next(&mut lines)).await {
            Ok(line) => Bytes::from(format!("event: message\ndata: {}\n\n", line?)),
            Err(_quiet) => Bytes::from_static(b":\n\n"),
        };
        Some((Ok(event), lines))
    });
    let response = with_header(streamed(events), CONTENT_TYPE, "text/event-stream");
    let response = with_header(response, CACHE_CONTROL, "no-store");
    with_header(response, HeaderName::from_static("x-accel-buffering"), "no")
}
