//! `resources/read`: the content behind a link that a tool's result had.

use std::io;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use futures_util::TryStreamExt;
use serde_json::json;

use super::content::COPIES_OF_A_FILE;
use super::exchange::Exchange;
use super::message::{Error, Message, Revision};
use super::peer::Peer;
use super::replies::{cacheable, reply};
use crate::budget::Share;
use crate::files::Stored;
use crate::gateway::{Gateway, Offer, by_size};
use crate::json::{quoted, unquote};
use crate::links;
use crate::web::BadAddress;

/// The largest file that a client can read. A message is held whole in memory, by the client too.
const MAX_RESOURCE_BYTES: u64 = 8 << 20;

pub fn read(peer: &Peer, offer: Arc<Offer>, message: &Message, revision: Revision) -> Result<Exchange, Error> {
    let no_uri = || Error::new(Error::INVALID_PARAMS, "Give the uri of a link that a tool has returned.");
    let uri = message.param("uri").and_then(unquote).ok_or_else(no_uri)?.into_owned();
    let file = peer.gateway.find(&uri).map_err(|refusal| match refusal {
        BadAddress::Forged => not_found("This server has given out no such link. Use the whole of it.", &uri, revision),
        BadAddress::Expired => not_found("The link has expired. Call the tool again.", &uri, revision),
    })?;
    let gateway = peer.gateway.clone();
    let id = message.id.unwrap_or_default().to_owned();
    Ok(Exchange::Later(Box::pin(async move {
        let share = gateway.budget().share();
        Exchange::Reply(match content_of(&gateway, &file, &uri, revision, &share).await {
            Ok(content) => {
                let word =
                    move |content| reply(&id, &cacheable(members(&uri, &file, content), revision), &offer, revision);
                by_size(content.len(), move || word(content)).await
            }
            Err(error) => error.to_json(Some(&id)),
        })
    })))
}

async fn content_of(
    gateway: &Gateway,
    file: &Stored,
    uri: &str,
    revision: Revision,
    share: &Share,
) -> Result<Vec<u8>, Error> {
    let failed = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound => not_found("The file is gone. Call the tool again.", uri, revision),
        io::ErrorKind::FileTooLarge => {
            let remedy = "Open its link yourself, or pass the link to a tool.";
            let problem = format!("A resource may have {MAX_RESOURCE_BYTES} bytes, and this one has more. {remedy}");
            Error::new(Error::INVALID_PARAMS, problem)
        }
        _ => Error::new(Error::INTERNAL, "The store did not give the file. Try again."),
    };
    let stored = links::get(&gateway.store, file).await.map_err(failed)?;
    let mut chunks = stored.at_most(MAX_RESOURCE_BYTES).map_err(failed)?;
    let overloaded = |_| Error::new(Error::INTERNAL, "The server is short of memory. Try again.");
    let mut content = Vec::new();
    while let Some(chunk) = chunks.try_next().await.map_err(failed)? {
        share.receive(chunk.len() * COPIES_OF_A_FILE).map_err(overloaded)?;
        content.extend_from_slice(&chunk);
    }
    Ok(content)
}

fn members(uri: &str, file: &Stored, content: Vec<u8>) -> String {
    let mime_type = &file.mime_type;
    let is_text =
        mime_type.starts_with("text/") || ["json", "jsonl", "xml", "yaml"].iter().any(|end| mime_type.ends_with(end));
    let body = match str::from_utf8(&content) {
        Ok(text) if is_text => format!(r#""text":{}"#, quoted(text)),
        _ => format!(r#""blob":"{}""#, BASE64.encode(&content)),
    };
    format!(r#""contents":[{{"uri":{},"mimeType":{},{body}}}]"#, quoted(uri), quoted(mime_type))
}

fn not_found(problem: &str, uri: &str, revision: Revision) -> Error {
    let code = if revision.has_handshake() { Error::NO_SUCH_RESOURCE } else { Error::INVALID_PARAMS };
    let mut error = Error::new(code, problem);
    error.data = Some(json!({"uri": uri}));
    error
}
