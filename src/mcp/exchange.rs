//! From a message to its replies, for any transport.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::join_all;
use parking_lot::Mutex;
use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::content::{self, Audience};
use super::message::{Error, Message, Revision};
use crate::calls::{Caller, Progress};
use crate::gateway::{Gateway, Offer, Order, Pending, Update};
use crate::json::{quoted, unquote};

const CAPABILITIES: &str = r#""capabilities":{"tools":{}}"#;
/// A notebook may change a tool at any time.
const CACHING: &str = r#""ttlMs":0,"cacheScope":"private""#;
/// A reply by itself, and in the batch's array.
const COPIES_IN_A_BATCH: usize = 2;

/// The calls that a notification can cancel, by session and id.
pub type Calls = Arc<Mutex<HashMap<(String, String), CancellationToken>>>;

/// The other side, as a transport knows it.
pub struct Peer {
    pub gateway: Arc<Gateway>,
    pub caller: Caller,
    pub revision: Revision,
    /// Ids are unique only within one. Without one, a call is cancelled by closing its connection.
    pub session: Option<String>,
    pub calls: Calls,
}

pub enum Exchange {
    /// For a notification.
    Silence,
    Reply(String),
    Call(Box<ToolCall>),
}

/// `revision` is the message's own. An `initialize` changes the peer's.
pub fn begin(peer: &mut Peer, message: &Message, revision: Revision) -> Result<Exchange, Error> {
    let Some(id) = message.id else {
        if message.method == "notifications/cancelled" {
            let key = peer.session.clone().zip(message.param("requestId").map(str::to_owned));
            key.and_then(|key| peer.calls.lock().remove(&key)).inspect(CancellationToken::cancel);
        }
        return Ok(Exchange::Silence);
    };
    let offer = peer.gateway.offer().map_err(|fault| Error::new(Error::INTERNAL, fault.message))?;
    let instructions = || format!(r#""instructions":{}"#, quoted(&offer.instructions));
    let members = match (&*message.method, revision.has_handshake()) {
        ("tools/call", _) => return ToolCall::begin(peer, offer, message, revision).map(Exchange::Call),
        ("tools/list", true) => format!(r#""tools":{}"#, offer.mcp_tools),
        ("tools/list", false) => format!(r#""tools":{},{CACHING}"#, offer.mcp_tools),
        ("server/discover", false) => {
            let supported = json!(Revision::ALL.map(Revision::name));
            format!(r#""supportedVersions":{supported},{CAPABILITIES},{},{CACHING}"#, instructions())
        }
        ("initialize", true) => {
            let wanted = message.param("protocolVersion").and_then(unquote).unwrap_or_default();
            let known = Revision::named(&wanted).ok().filter(|revision| revision.has_handshake());
            peer.revision = known.unwrap_or(Revision::November2025);
            let name = peer.revision.name();
            let info = &offer.mcp_server_info;
            format!(r#""protocolVersion":"{name}",{CAPABILITIES},"serverInfo":{info},{}"#, instructions())
        }
        ("ping", true) => String::new(),
        _ => return Err(Error::new(Error::UNKNOWN_METHOD, "Method not found. This server has only tools.")),
    };
    Ok(Exchange::Reply(reply(id, &members, &offer, revision)))
}

/// Only the oldest revision has batches. Resolves to the replies as one array, if there are any.
pub fn begin_batch(
    peer: &mut Peer,
    batch: Vec<Result<Message, Error>>,
) -> impl Future<Output = Option<String>> + use<> {
    let begin_one = |message: Result<Message, Error>| match message {
        Err(error) => Exchange::Reply(error.to_json(None)),
        Ok(message) => message
            .revision(peer.revision)
            .and_then(|revision| begin(peer, &message, revision))
            .unwrap_or_else(|error| Exchange::Reply(error.to_json(message.id))),
    };
    let exchanges: Vec<_> = batch.into_iter().map(begin_one).collect();
    let share = peer.gateway.budget().share();
    async move {
        // The batch may wait for a call that waits for memory. So it takes each answer as it comes, and never overdraws.
        let counted = |reply: &String| share.adopt(reply.len() * COPIES_IN_A_BATCH);
        let awaited = exchanges.into_iter().map(|exchange| async { exchange.last_reply().await.inspect(counted) });
        let replies: Vec<_> = join_all(awaited).await.into_iter().flatten().collect();
        let mut parts: Vec<_> = replies.iter().flat_map(|reply| [",", reply]).collect();
        *parts.first_mut()? = "[";
        parts.push("]");
        Some(parts.concat())
    }
}

impl Exchange {
    /// The notifications of progress, and then the response. A cancelled call just ends.
    pub async fn next(&mut self) -> Option<String> {
        if let Self::Call(call) = self
            && let Some(update) = call.cancelled.clone().run_until_cancelled(call.next_update()).await
        {
            return Some(match update {
                Update::Progress(progress) => call.notification(&progress),
                Update::Done(outcome) => {
                    let response = call.response(outcome).await;
                    *self = Self::Silence;
                    response
                }
            });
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

pub struct ToolCall {
    id: String,
    pending: Pending,
    audience: Audience,
    progress_token: String,
    /// The protocol lets progress only rise.
    highest_progress: f64,
    cancelled: CancellationToken,
    listed_in: Option<(Calls, (String, String))>,
}

impl ToolCall {
    fn begin(peer: &Peer, offer: Arc<Offer>, message: &Message, revision: Revision) -> Result<Box<Self>, Error> {
        let invalid = |problem: String| Error::new(Error::INVALID_PARAMS, problem);
        let tool = offer.tool(message.name.as_deref().unwrap_or_default()).map_err(|fault| invalid(fault.message))?;
        let parameters = message.arguments.unwrap_or("{}");
        if !tool.is_for_agents {
            return Err(invalid(format!("{} needs the Hub's model picker, so MCP does not have it.", tool.name)));
        }
        if !parameters.starts_with('{') {
            return Err(invalid("The arguments must be an object.".into()));
        }
        let request_id = peer.gateway.new_request_id();
        let order = Order {
            request_id: &request_id,
            tool,
            parameters,
            caller: &peer.caller,
            wants_progress: message.progress_token.is_some(),
        };
        let pending = peer.gateway.call(&order).map_err(|fault| Error::new(Error::INTERNAL, fault.message))?;
        let id = message.id.unwrap_or_default().to_owned();
        let cancelled = CancellationToken::new();
        let listed_in = peer.session.clone().map(|session| (peer.calls.clone(), (session, id.clone())));
        if let Some((calls, key)) = &listed_in {
            calls.lock().insert(key.clone(), cancelled.clone());
        }
        let tool_name = tool.name.clone();
        Ok(Box::new(Self {
            id,
            pending,
            audience: Audience {
                gateway: peer.gateway.clone(),
                caller: peer.caller.clone(),
                offer,
                request_id,
                tool_name,
                revision,
            },
            progress_token: message.progress_token.unwrap_or_default().into(),
            highest_progress: f64::NEG_INFINITY,
            cancelled,
            listed_in,
        }))
    }

    async fn next_update(&mut self) -> Update {
        loop {
            match self.pending.next().await {
                Update::Progress(progress) if progress.done <= self.highest_progress => {}
                update => return update,
            }
        }
    }

    fn notification(&mut self, progress: &Progress) -> String {
        self.highest_progress = progress.done;
        let mut params = format!(r#""progressToken":{},"progress":{}"#, self.progress_token, progress.done);
        params.extend(progress.total.map(|total| format!(r#","total":{total}"#)));
        params.extend(progress.message.as_deref().map(|message| format!(r#","message":{}"#, quoted(message))));
        format!(r#"{{"jsonrpc":"2.0","method":"notifications/progress","params":{{{params}}}}}"#)
    }

    async fn response(&mut self, outcome: crate::calls::Outcome) -> String {
        let Audience { gateway, caller, offer, revision, .. } = &self.audience;
        let members = content::of_outcome(&self.audience, outcome).await;
        gateway.addressed_to(caller, reply(&self.id, &members, offer, *revision))
    }
}

impl Drop for ToolCall {
    fn drop(&mut self) {
        if let Some((calls, key)) = &self.listed_in {
            calls.lock().remove(key);
        }
    }
}

/// `members` are those of the result, as JSON.
fn reply(id: &str, members: &str, offer: &Offer, revision: Revision) -> String {
    if revision.has_handshake() {
        return format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{{{members}}}}}"#);
    }
    let meta = format!(r#""_meta":{{"io.modelcontextprotocol/serverInfo":{}}}"#, offer.mcp_server_info);
    format!(r#"{{"jsonrpc":"2.0","id":{id},"result":{{"resultType":"complete",{members},{meta}}}}}"#)
}
