//! `/sse`: the transport of MCP's revision 2024-11-05. A client holds one stream open, and posts its messages beside it.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use hyper::StatusCode;
use parking_lot::Mutex;
use tokio::sync::mpsc::{Receiver, Sender, channel};

use super::body::Received;
use super::events::{event, event_stream};
use super::mcp::new_session_id;
use super::refusal::Refusal;
use crate::calls::{Caller, Fault};
use crate::gateway::{Gateway, by_size};
use crate::jobs::Jobs;
use crate::mcp::{Calls, Exchange, Incoming, Peer, Revision, Session, begin_batch, exchange_for};
use crate::web::{Response, json, query, text};

#[derive(Default)]
pub struct Streams {
    open: Arc<Mutex<HashMap<Arc<Session>, Sender<String>>>>,
    calls: Calls,
}

/// One stream's end of its session, which ends when this is dropped.
struct Listening {
    session: Arc<Session>,
    messages: Receiver<String>,
    open: Arc<Mutex<HashMap<Arc<Session>, Sender<String>>>>,
    gateway: Arc<Gateway>,
}

impl Streams {
    pub fn open(&self, gateway: Arc<Gateway>, organization: Option<String>) -> Result<Response, Refusal> {
        gateway.offer()?;
        if gateway.state.siblings.is_some() {
            return Err(Refusal::bad_request("/sse needs a server with one worker. Use /mcp."));
        }
        let id = new_session_id().ok_or_else(|| Fault::new("sdk:crash", "The system has no randomness."))?;
        let session = Arc::new(Session { organization, id });
        let (sender, messages) = channel(1);
        self.open.lock().insert(session.clone(), sender);
        // It is relative, so that it holds behind a proxy that adds a prefix.
        let endpoint = event("endpoint", &format!("?session={}", session.id));
        let listening = Listening { session, messages, open: self.open.clone(), gateway };
        let replies = stream::unfold(listening, |mut listening| async move {
            Some((event("message", &listening.next().await?), listening))
        });
        Ok(event_stream(stream::iter([endpoint]).chain(replies)))
    }

    pub async fn take(
        &self,
        gateway: Arc<Gateway>,
        jobs: Arc<Jobs>,
        caller: Caller,
        url_query: Option<&str>,
        body: Received,
    ) -> Result<Response, Refusal> {
        let id = query(url_query, "session").ok_or_else(|| Refusal::wrong_method("GET".into()))?;
        let session = Arc::new(Session { organization: caller.organization.clone(), id });
        let gone = || Refusal::not_found("This process has no such stream. Open a new one, or use /mcp.");
        let sender = self.open.lock().get(&session).cloned().ok_or_else(gone)?;
        let calls = self.calls.clone();
        let mut peer = Peer { gateway, jobs, caller, revision: Revision::November2024, session: Some(session), calls };
        let mut begin = move |body: Received| match Incoming::parse(&body.bytes) {
            Ok(Incoming::One(message)) => Ok(exchange_for(&mut peer, Ok(message))),
            Ok(Incoming::Batch(batch)) => Ok(begin_batch(&mut peer, batch)),
            Err(error) => Err(error),
        };
        match by_size(body.bytes.len(), move || begin(body)).await {
            Ok(exchange) => drop(tokio::spawn(pass_on(exchange, sender))),
            Err(error) => return Ok(json(StatusCode::BAD_REQUEST, error.to_json(None))),
        }
        Ok(text(StatusCode::ACCEPTED, ""))
    }
}

/// Sends an exchange's replies to the stream. The call is cancelled if the stream closes.
async fn pass_on(mut exchange: Exchange, stream: Sender<String>) {
    let sending = async {
        while let Some(message) = exchange.next().await {
            let _ = stream.send(message).await;
        }
    };
    tokio::select! {
        () = sending => {}
        () = stream.closed() => {}
    }
}

impl Listening {
    /// Returns what the stream sends next. At a shutdown the stream ends once the calls that are under way have been
    /// answered.
    async fn next(&mut self) -> Option<String> {
        if let Some(message) = self.gateway.closing.run_until_cancelled(self.messages.recv()).await {
            return message;
        }
        self.open.lock().remove(&self.session);
        self.messages.recv().await
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        self.open.lock().remove(&self.session);
    }
}
