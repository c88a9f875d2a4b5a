//! From a message to its replies, for any transport.

use std::sync::Arc;

use futures_util::future::{BoxFuture, join_all};
use serde_json::json;

use super::jobs::{JobCall, is_about_a_job, tasks};
use super::message::{Error, Message, Revision};
use super::running::{Calls, Session};
use super::tool_call::{Step, ToolCall};
use super::{early, resources};
use crate::calls::Caller;
use crate::gateway::{Gateway, Offer};
use crate::jobs::Jobs;
use crate::json::{quoted, unquote};

/// A notebook may change a tool at any time.
const CACHING: &str = r#""ttlMs":0,"cacheScope":"private""#;
/// A reply by itself, and in the batch's array.
const COPIES_IN_A_BATCH: usize = 2;

/// The other side, as a transport knows it.
#[derive(Clone)]
pub struct Peer {
    pub gateway: Arc<Gateway>,
    pub jobs: Arc<Jobs>,
    pub caller: Caller,
    pub revision: Revision,
    /// Ids are unique only within one. Without one, a call is cancelled by closing its connection.
    pub session: Option<Arc<Session>>,
    pub calls: Calls,
}

pub enum Exchange {
    /// For a notification.
    Silence,
    Reply(String),
    Call(Box<ToolCall>),
    Job(Box<JobCall>),
    Later(BoxFuture<'static, Exchange>),
}

/// Like `begin`, for a transport that has no other way to refuse a message than a reply.
pub fn exchange_for(peer: &mut Peer, message: Result<Message, Error>) -> Exchange {
    match message {
        Err(error) => Exchange::Reply(error.to_json(None)),
        Ok(message) => message
            .revision(peer.revision)
            .and_then(|revision| begin(peer, &message, revision))
            .unwrap_or_else(|error| Exchange::Reply(error.to_json(message.id))),
    }
}

/// `revision` is the message's own. An `initialize` changes the peer's.
pub fn begin(peer: &mut Peer, message: &Message, revision: Revision) -> Result<Exchange, Error> {
    if !peer.gateway.has_started()
        && let Some(exchange) = early::postponed(peer, message)
    {
        return Ok(exchange);
    }
    let Some(id) = message.id else {
        if message.method == "notifications/cancelled"
            && let Some((session, request_id)) = peer.session.as_ref().zip(message.param("requestId"))
        {
            peer.calls.cancel(session, request_id);
        }
        return Ok(Exchange::Silence);
    };
    let offer = peer.gateway.offer().map_err(|fault| Error::new(Error::INTERNAL, fault.message))?;
    let members = match (&*message.method, revision.has_handshake()) {
        ("tools/call", _) if is_about_a_job(&offer, message) => {
            return JobCall::begin(peer, offer, message, revision).map(Exchange::Job);
        }
        ("tasks/get" | "tasks/update" | "tasks/cancel", false) if offer.has_job_tools => {
            return tasks::begin(peer, offer, message, revision);
        }
        ("tools/call", _) => return ToolCall::begin(peer, offer, message, revision).map(Exchange::Call),
        ("resources/read", _) => return resources::read(peer, offer, message, revision),
        ("tools/list", _) => only_page("tools", &offer.mcp_tools, message, revision)?,
        ("resources/list", _) => only_page("resources", "[]", message, revision)?,
        ("resources/templates/list", _) => only_page("resourceTemplates", "[]", message, revision)?,
        ("server/discover", false) => {
            let supported = json!(Revision::ALL.map(Revision::name));
            cacheable(format!(r#""supportedVersions":{supported},{}"#, introduction(&offer, revision, false)), revision)
        }
        ("initialize", true) => {
            let wanted = message.param("protocolVersion").and_then(unquote).unwrap_or_default();
            let known = Revision::named(&wanted).ok().filter(|revision| revision.has_handshake());
            peer.revision = known.unwrap_or(Revision::November2025);
            let introduction = introduction(&offer, peer.revision, !peer.gateway.has_started());
            let name = peer.revision.name();
            format!(r#""protocolVersion":"{name}","serverInfo":{},{introduction}"#, offer.mcp_server_info)
        }
        ("ping", true) => String::new(),
        _ => return Err(Error::new(Error::UNKNOWN_METHOD, "Method not found. This server has tools and their files.")),
    };
    Ok(Exchange::Reply(reply(id, &members, &offer, revision)))
}

/// The members that say what the server can do.
fn introduction(offer: &Offer, revision: Revision, tells_of_new_tools: bool) -> String {
    let tools = if tells_of_new_tools { r#"{"listChanged":true}"# } else { "{}" };
    let mut capabilities = format!(r#""tools":{tools},"resources":{{}}"#);
    if offer.has_job_tools && !revision.has_handshake() {
        capabilities += &format!(r#","extensions":{{"{}":{{}}}}"#, tasks::EXTENSION);
    }
    format!(r#""capabilities":{{{capabilities}}},"instructions":{}"#, quoted(&offer.instructions))
}

/// The members of a list's result. No list has a second page, so no cursor is ever given out.
fn only_page(key: &str, items: &str, message: &Message, revision: Revision) -> Result<String, Error> {
    match message.param("cursor") {
        None | Some("null" | r#""""#) => Ok(cacheable(format!(r#""{key}":{items}"#), revision)),
        Some(_) => Err(Error::new(Error::INVALID_PARAMS, "This server has given out no such cursor. Leave it out.")),
    }
}

/// Only the two oldest revisions have batches. The replies come as one array, if there are any.
pub fn begin_batch(peer: &mut Peer, batch: Vec<Result<Message, Error>>) -> Exchange {
    let begin_one = |message: Result<Message, Error>| match message {
        Ok(message) if message.method == "initialize" || !message.may_be_in_a_batch() => {
            let error = Error::new(Error::INVALID_REQUEST, "This message cannot be in a batch. Send it by itself.");
            message.id.map_or(Exchange::Silence, |id| Exchange::Reply(error.to_json(Some(id))))
        }
        message => exchange_for(peer, message),
    };
    let exchanges: Vec<_> = batch.into_iter().map(begin_one).collect();
    if exchanges.iter().all(|exchange| matches!(exchange, Exchange::Silence)) {
        return Exchange::Silence;
    }
    let share = peer.gateway.budget().share();
    Exchange::Later(Box::pin(async move {
        // The batch may wait for a call that waits for memory. So it takes each answer as it comes, and never overdraws.
        let counted = |reply: &String| share.adopt(reply.len() * COPIES_IN_A_BATCH);
        let awaited = exchanges.into_iter().map(|exchange| async { exchange.last_reply().await.inspect(counted) });
        let replies: Vec<_> = join_all(awaited).await.into_iter().flatten().collect();
        let mut parts: Vec<_> = replies.iter().flat_map(|reply| [",", reply]).collect();
        let Some(first) = parts.first_mut() else { return Exchange::Silence };
        *first = "[";
        parts.push("]");
        Exchange::Reply(parts.concat())
    }))
}

impl Exchange {
    /// The notifications of progress, and then the response. A cancelled call just ends.
    pub async fn next(&mut self) -> Option<String> {
        while let Self::Later(later) = self {
            *self = later.await;
        }
        let step = match self {
            Self::Call(call) => Some(call.next_step().await),
            Self::Job(call) => Some(call.next_step().await),
            _ => None,
        };
        if let Some(step) = step {
            *self = match step {
                Step::Progress(notification) => return Some(notification),
                Step::Response(response) => Self::Reply(response),
                Step::Cancelled => Self::Silence,
            };
        }
        match std::mem::replace(self, Self::Silence) {
            Self::Reply(reply) => Some(reply),
            _ => None,
        }
    }

    pub async fn last_reply(mut self) -> Option<String> {
        loop {
            let reply = self.next().await?;
            if matches!(self, Self::Silence) {
                return Some(reply);
            }
        }
    }
}

/// Adds what the latest revision asks of a result that a client might keep.
pub fn cacheable(members: String, revision: Revision) -> String {
    if revision.has_handshake() { members } else { format!("{members},{CACHING}") }
}

/// `members` are those of the result, as JSON.
pub fn reply(id: &str, members: &str, offer: &Offer, revision: Revision) -> String {
    if revision.has_handshake() {
        return format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{{{members}}}}}"#);
    }
    typed_reply(id, "complete", members, offer)
}

/// The reply of a revision with no handshake, in which a result says of what type it is.
pub fn typed_reply(id: &str, result_type: &str, members: &str, offer: &Offer) -> String {
    let comma = if members.is_empty() { "" } else { "," };
    let meta = format!(r#""_meta":{{"io.modelcontextprotocol/serverInfo":{}}}"#, offer.mcp_server_info);
    format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{{"resultType":"{result_type}",{members}{comma}{meta}}}}}"#)
}
