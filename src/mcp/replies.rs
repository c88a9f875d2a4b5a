//! Writing a reply as its revision of the protocol wants it.

use super::message::Revision;
use crate::gateway::Offer;

/// Tells a client to keep nothing. A notebook may change a tool at any time.
const CACHING: &str = r#""ttlMs":0,"cacheScope":"private""#;

/// Adds what the latest revision asks of a result that a client might keep.
pub fn cacheable(members: String, revision: Revision) -> String {
    if revision.has_handshake() { members } else { format!("{members},{CACHING}") }
}

/// Writes the response to a request. `members` are those of the result, as JSON.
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
