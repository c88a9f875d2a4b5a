//! JSON-RPC messages, and the revisions of the protocol.

use std::borrow::Cow;

use serde_json::{Value, json};

use crate::json::{check_strict, items_of, pick_members, unquote};

const MAX_BATCH: usize = 100;
const MAX_ID_BYTES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Revision {
    November2024,
    March2025,
    June2025,
    November2025,
    /// The first with no handshake.
    July2026,
}

impl Revision {
    pub const ALL: [Self; 5] =
        [Self::July2026, Self::November2025, Self::June2025, Self::March2025, Self::November2024];

    pub fn name(self) -> &'static str {
        match self {
            Self::November2024 => "2024-11-05",
            Self::March2025 => "2025-03-26",
            Self::June2025 => "2025-06-18",
            Self::November2025 => "2025-11-25",
            Self::July2026 => "2026-07-28",
        }
    }

    pub fn named(name: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|revision| revision.name() == name).ok_or_else(|| Error {
            data: Some(json!({"supported": Self::ALL.map(Self::name), "requested": name})),
            ..Error::new(Error::UNSUPPORTED_REVISION, "Unsupported protocol version")
        })
    }

    pub fn has_handshake(self) -> bool {
        self < Self::July2026
    }

    pub fn has_batches(self) -> bool {
        self < Self::June2025
    }
}

#[derive(Debug, serde::Serialize)]
pub struct Error {
    pub code: i32,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<Value>,
}

impl Error {
    pub const NOT_JSON: i32 = -32700;
    pub const INVALID_REQUEST: i32 = -32600;
    pub const UNKNOWN_METHOD: i32 = -32601;
    pub const INVALID_PARAMS: i32 = -32602;
    pub const INTERNAL: i32 = -32603;
    /// The code of a cancelled request. The protocol has no code for this. Its Python SDK has this one.
    pub const CANCELLED: i32 = -32800;
    pub const NO_SUCH_RESOURCE: i32 = -32002;
    pub const HEADER_MISMATCH: i32 = -32020;
    pub const MISSING_CAPABILITY: i32 = -32021;
    pub const UNSUPPORTED_REVISION: i32 = -32022;

    pub fn new(code: i32, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), data: None }
    }

    /// Writes the error as a response. `id` is JSON. If it is not known it is left out, since the protocol's schemas
    /// allow no null there.
    pub fn to_json(&self, id: Option<&str>) -> String {
        let id = id.map(|id| format!(r#""id":{id},"#)).unwrap_or_default();
        format!(r#"{{"jsonrpc":"2.0",{id}"error":{}}}"#, json!(self))
    }
}

pub enum Incoming<'a> {
    One(Message<'a>),
    Batch(Vec<Result<Message<'a>, Error>>),
}

/// One message of a client. Each part that is a `&str` is JSON.
#[derive(Debug)]
pub struct Message<'a> {
    pub text: &'a str,
    /// The request's id. A notification has none.
    pub id: Option<&'a str>,
    /// Empty for a client's response, which nothing here waits for.
    pub method: Cow<'a, str>,
    pub params: &'a str,
    pub name: Option<Cow<'a, str>>,
    pub arguments: Option<&'a str>,
    pub progress_token: Option<&'a str>,
    /// What a request says of itself, where there is no handshake.
    pub revision: Option<Cow<'a, str>>,
    pub capabilities: Option<&'a str>,
}

impl<'a> Incoming<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let not_json = |cause: String| Error::new(Error::NOT_JSON, format!("The message is not JSON: {cause}"));
        let text = simdutf8::basic::from_utf8(bytes).map_err(|error| not_json(error.to_string()))?.trim_ascii();
        check_strict(text).map_err(not_json)?;
        if !text.starts_with('[') {
            return Message::parse(text).map(Self::One);
        }
        let messages: Vec<_> = items_of(text).take(MAX_BATCH + 1).map(Message::parse).collect();
        if messages.is_empty() || messages.len() > MAX_BATCH {
            return Err(Error::new(Error::INVALID_REQUEST, format!("A batch has from 1 to {MAX_BATCH} messages.")));
        }
        Ok(Self::Batch(messages))
    }
}

impl<'a> Message<'a> {
    pub fn parse(text: &'a str) -> Result<Self, Error> {
        let invalid = |problem| Err(Error::new(Error::INVALID_REQUEST, problem));
        let ([jsonrpc, id, method, params, result, error], _) =
            pick_members(text, ["jsonrpc", "id", "method", "params", "result", "error"]);
        let is_response = method.is_none() && result.or(error).is_some();
        let method = method.and_then(unquote).filter(|method| !method.is_empty());
        if jsonrpc.and_then(unquote).as_deref() != Some("2.0") || (method.is_none() && !is_response) {
            return invalid(r#"A message is an object with "jsonrpc": "2.0" and a "method"."#);
        }
        let id = id.filter(|_| !is_response);
        if id.is_some_and(|id| !is_id(id)) {
            return invalid("An id is a number or a short string.");
        }
        let params = params.filter(|params| !matches!(*params, "null" | "[]")).unwrap_or("{}");
        let ([name, arguments, meta], _) = pick_members(params, ["name", "arguments", "_meta"]);
        let keys =
            ["progressToken", "io.modelcontextprotocol/protocolVersion", "io.modelcontextprotocol/clientCapabilities"];
        let ([progress_token, revision, capabilities], _) = pick_members(meta.unwrap_or("{}"), keys);
        Ok(Self {
            text,
            id,
            method: method.unwrap_or_default(),
            params,
            name: name.and_then(unquote),
            arguments: arguments.filter(|arguments| *arguments != "null"),
            progress_token: progress_token.filter(|token| is_id(token)),
            revision: revision.and_then(unquote),
            capabilities: capabilities.filter(|capabilities| capabilities.starts_with('{')),
        })
    }

    pub fn param(&self, name: &str) -> Option<&'a str> {
        pick_members(self.params, [name]).0[0]
    }

    pub fn may_be_in_a_batch(&self) -> bool {
        self.revision.as_deref().is_none_or(|stated| Revision::named(stated).is_ok_and(Revision::has_batches))
    }

    /// The revision that it is to be answered in. `agreed` is that of the handshake or the header.
    pub fn revision(&self, agreed: Revision) -> Result<Revision, Error> {
        if !self.params.starts_with('{') && self.id.is_some() {
            return Err(Error::new(Error::INVALID_PARAMS, "A request's params are an object."));
        }
        let stated = self.revision.as_deref().map(Revision::named).transpose()?;
        let needs_meta = !stated.unwrap_or(agreed).has_handshake() || self.method == "server/discover";
        if needs_meta && self.id.is_some() && !(stated.is_some() && self.capabilities.is_some()) {
            let needs = "io.modelcontextprotocol/protocolVersion and io.modelcontextprotocol/clientCapabilities";
            return Err(Error::new(Error::INVALID_PARAMS, format!("The request's _meta needs {needs}.")));
        }
        Ok(stated.unwrap_or(agreed))
    }
}

fn is_id(json: &str) -> bool {
    json.len() <= MAX_ID_BYTES && json.starts_with(|first: char| first == '"' || first == '-' || first.is_ascii_digit())
}

/// The id of a message that cannot be read whole, so that its sender still gets an answer.
pub fn id_in(broken: &str) -> Option<&str> {
    pick_members(broken, ["id"]).0[0].filter(|id| is_id(id) && check_strict(id).is_ok())
}
