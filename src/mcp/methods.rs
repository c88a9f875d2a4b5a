//! From a message to its exchange, by its method, for any transport.

use futures_util::FutureExt;
use futures_util::future::join_all;
use serde_json::json;

use super::exchange::Exchange;
use super::jobs::{JobCall, is_about_a_job, tasks};
use super::message::{Error, Message, Revision};
use super::peer::Peer;
use super::replies::{cacheable, reply};
use super::tool_call::ToolCall;
use super::{early, resources};
use crate::gateway::Offer;
use crate::json::{quoted, unquote};

/// A reply by itself, and in the batch's array.
const COPIES_IN_A_BATCH: usize = 2;

/// Begins a message's exchange, for a transport that has no other way to refuse a message than a reply.
pub fn exchange_for(peer: &mut Peer, message: Result<Message, Error>) -> Exchange {
    match message {
        Err(error) => Exchange::Reply(error.to_json(None)),
        Ok(message) => message
            .revision(peer.revision)
            .and_then(|revision| begin(peer, &message, revision))
            .unwrap_or_else(|error| Exchange::Reply(error.to_json(message.id))),
    }
}

/// Begins a message's exchange. `revision` is the message's own. An `initialize` changes the peer's.
pub fn begin(peer: &mut Peer, message: &Message, revision: Revision) -> Result<Exchange, Error> {
    if !peer.gateway.has_started()
        && let Some(exchange) = early::postponed(peer, message, exchange_for)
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
            let reply = tasks::begin(peer, offer, message, revision)?;
            return Ok(Exchange::Later(reply.map(Exchange::Reply).boxed()));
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

/// Begins the exchange of a batch. Only the two oldest revisions have batches. The replies come as one array, if there
/// are any.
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
