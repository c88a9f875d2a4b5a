//! Messages that come over stdio while the plugin is still starting.
//!
//! Some clients allow the handshake only ten seconds, and a lifespan may take longer. So the handshake and the list of
//! tools are answered from a provisional offer, and calls wait for the start.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::exchange::Exchange;
use super::message::{Error, Message};
use super::peer::Peer;
use crate::gateway::{Gateway, Offer};

const LIST_CHANGED: &str = r#"{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}"#;

/// What takes a message up again, once the plugin has started.
type Resume = fn(&mut Peer, Result<Message, Error>) -> Exchange;

/// Returns the exchange for a message that has to wait for the start, and nothing for any other.
pub fn postponed(peer: &Peer, message: &Message, resume: Resume) -> Option<Exchange> {
    let provisional = peer.gateway.offer().ok()?;
    match &*message.method {
        "tools/list" if provisional.has_all_tools => None,
        "tools/list" | "tools/call" | "notifications/cancelled" => Some(taken_at_start(peer.clone(), message, resume)),
        "notifications/initialized" => Some(notice_of_new_tools(&peer.gateway, provisional)),
        _ => None,
    }
}

fn taken_at_start(mut peer: Peer, message: &Message, resume: Resume) -> Exchange {
    let gateway = peer.gateway.clone();
    let text = message.text.to_owned();
    let never_started = Error::new(Error::INTERNAL, "The plugin has failed to start. Its log says why.");
    let otherwise = message.id.map_or(Exchange::Silence, |id| Exchange::Reply(never_started.to_json(Some(id))));
    at_start(&gateway, otherwise, move || resume(&mut peer, Message::parse(&text)))
}

/// Tells the client at the start if the tools have changed. A lifespan may add tools.
fn notice_of_new_tools(gateway: &Arc<Gateway>, provisional: Arc<Offer>) -> Exchange {
    let started = gateway.clone();
    at_start(gateway, Exchange::Silence, move || match started.offer() {
        Ok(offer) if offer.mcp_tools != provisional.mcp_tools => Exchange::Reply(LIST_CHANGED.into()),
        _ => Exchange::Silence,
    })
}

/// Returns the exchange that `begin` makes at the start, or `otherwise` if there is none. `begin` runs as a part of the
/// start, so that a client which has closed its output already is still answered.
fn at_start(gateway: &Gateway, otherwise: Exchange, begin: impl FnOnce() -> Exchange + Send + 'static) -> Exchange {
    let (sender, begun) = oneshot::channel();
    gateway.once_started(Box::new(move || drop(sender.send(begin()))));
    let closing = gateway.closing.clone();
    Exchange::Later(Box::pin(async move {
        tokio::select! {
            biased;
            Ok(exchange) = begun => exchange,
            () = closing.cancelled() => otherwise,
        }
    }))
}
