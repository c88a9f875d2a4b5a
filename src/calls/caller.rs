//! Who a call is from. Whatever must stay apart between callers is keyed by this.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DoorKind {
    #[default]
    Hub,
    Http,
    /// MCP over HTTP.
    Mcp,
    /// MCP from the client that started this process.
    Stdio,
}

impl DoorKind {
    /// What a tool finds in `ctx.message["door"]`.
    pub fn protocol(self) -> &'static str {
        match self {
            Self::Hub => "hub",
            Self::Http => "http",
            Self::Mcp | Self::Stdio => "mcp",
        }
    }
}

/// Who a call is from. It has no `Debug`, since it holds secrets.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Caller {
    pub door: DoorKind,
    /// The one that the Hub names, or that the token belongs to.
    pub organization: Option<String>,
    /// What it sent in place of the operator's credentials: by name, a JSON object with sorted keys and no spaces.
    /// The Hub's credentials stay in the message.
    pub credentials: BTreeMap<String, String>,
    /// Where it reached a server that does not know its own address.
    pub base_url: Option<String>,
    /// Its own name for the request, which is plain ASCII.
    #[serde(default)]
    pub x_request_id: Option<String>,
    /// The headers of W3C's trace context that it sent.
    #[serde(default)]
    pub trace: BTreeMap<String, String>,
    /// Whether it has asked for a link in place of each table.
    #[serde(default)]
    pub wants_links: bool,
}

impl Caller {
    pub fn at(door: DoorKind) -> Self {
        Self { door, ..Self::default() }
    }

    /// The values that it sent for a credential. The case of the name matters only between two that differ in it.
    pub fn credential(&self, name: &str) -> Option<&str> {
        let in_any_case = || self.credentials.iter().find(|(sent, _)| sent.eq_ignore_ascii_case(name));
        let (_, values) = self.credentials.get_key_value(name).or_else(in_any_case)?;
        Some(values)
    }
}
