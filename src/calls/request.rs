//! What a call asks for. Every door words it as the same JSON object, which a tool sees as `ctx.message`.

use std::borrow::Cow;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::caller::{Caller, DoorKind};
use crate::json::{check_strict, pick_members, quoted, unquote};

const MAX_REQUEST_ID_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CallKind {
    InvokeTool,
    Authenticate,
    BuildAuthorizeUrl,
    GetToken,
    RefreshToken,
    ListChoices,
    ListFields,
}

impl CallKind {
    const ALL: [Self; 7] = [
        Self::InvokeTool,
        Self::Authenticate,
        Self::BuildAuthorizeUrl,
        Self::GetToken,
        Self::RefreshToken,
        Self::ListChoices,
        Self::ListFields,
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

    /// What the platform calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::InvokeTool => "invoke_tool",
            Self::Authenticate => "credential_auth_spec",
            Self::BuildAuthorizeUrl => "oauth2_build_authorize_url",
            Self::GetToken => "oauth2_get_token",
            Self::RefreshToken => "oauth2_refresh_token",
            Self::ListChoices => "locator_list",
            Self::ListFields => "resource_mapping",
        }
    }

    pub fn default_timeout(self) -> Duration {
        Duration::from_secs(match self {
            Self::InvokeTool => 30 * 60,
            Self::Authenticate => 30,
            Self::BuildAuthorizeUrl | Self::GetToken | Self::RefreshToken => 60,
            Self::ListChoices | Self::ListFields => 15,
        })
    }
}

/// When a job's time is up. A plain call's timeout counts from when it reaches the dispatcher.
#[derive(Clone, Copy, PartialEq)]
pub enum Deadline {
    FromStart,
    At(Instant),
}

/// What differs for a call that has waited as a job.
#[derive(Clone, Copy)]
pub struct JobTerms {
    /// When the call came, in milliseconds since 1970.
    pub arrived_at: u64,
    pub deadline: Deadline,
}

/// The members that every call needs are found once, and kept as places in the message.
pub struct Request {
    pub kind: CallKind,
    pub message: String,
    pub caller: Caller,
    /// What the door has to tell the caller. They go back with the tool's own.
    pub notices: Vec<String>,
    pub job: Option<JobTerms>,
    /// How many bytes of JSON the result's tables may have together before they become links.
    pub link_tables_over: Option<usize>,
    request_id: Range<usize>,
    tool_name: Option<Range<usize>>,
    parameters: Option<Range<usize>>,
    credentials: Option<Range<usize>>,
}

#[derive(Debug)]
pub enum Unreadable<'a> {
    /// There is nobody to answer.
    NoRequestId,
    /// A message that is not JSON. Its id is.
    NotJson { request_id: &'a str },
}

/// A call of a tool, as a door other than the Hub's has read it.
pub struct ToolCall<'a> {
    pub request_id: &'a str,
    pub tool_name: &'a str,
    /// A JSON object, already checked, as is the next.
    pub parameters: &'a str,
    pub credentials: &'a str,
}

impl Request {
    /// Words a call as the Hub would have, and names its door too.
    pub fn for_tool(call: &ToolCall, caller: Caller) -> Self {
        let organization = caller.organization.as_deref().map_or("null".into(), quoted);
        let mut message = String::with_capacity(call.parameters.len() + call.credentials.len() + 256);
        let mut add = |before: &str, json: &str| {
            message.push_str(before);
            message.push_str(json);
            message.len() - json.len()..message.len()
        };
        let request_id = add(r#"{"request_id":"#, &quoted(call.request_id));
        add(r#","door":"#, &quoted(caller.door.protocol()));
        let tool_name = Some(add(r#","tool_name":"#, &quoted(call.tool_name)));
        if !caller.trace.is_empty() {
            add(r#","trace":"#, &serde_json::json!(caller.trace).to_string());
        }
        add(r#","context":{"organization_id":"#, &organization);
        let credentials = Some(add(r#"},"credentials":"#, call.credentials));
        let parameters = Some(add(r#","parameters":"#, call.parameters));
        message.push('}');
        let kind = CallKind::InvokeTool;
        Self {
            kind,
            message,
            caller,
            notices: Vec::new(),
            job: None,
            link_tables_over: None,
            request_id,
            tool_name,
            parameters,
            credentials,
        }
    }

    /// Reads a message of the Hub.
    pub fn parse(kind: CallKind, message: &str) -> Result<Self, Unreadable<'_>> {
        let (members, is_object) =
            pick_members(message, ["request_id", "tool_name", "parameters", "credentials", "context"]);
        let [request_id, tool_name, parameters, credentials, context] = members;
        let request_id = request_id.filter(|id| can_be_echoed(id)).ok_or(Unreadable::NoRequestId)?;
        if !is_object {
            return Err(Unreadable::NotJson { request_id });
        }
        let place_of = |part: &str| {
            let start = part.as_ptr().addr() - message.as_ptr().addr();
            start..start + part.len()
        };
        Ok(Self {
            kind,
            message: message.to_owned(),
            caller: Caller { organization: context.and_then(organization_in), ..Caller::at(DoorKind::Hub) },
            notices: Vec::new(),
            job: None,
            link_tables_over: None,
            request_id: place_of(request_id),
            tool_name: tool_name.map(place_of),
            parameters: parameters.map(place_of),
            credentials: credentials.map(place_of),
        })
    }

    /// The id of a message that is to be refused unread, as JSON.
    pub fn id_in(message: &str) -> Option<&str> {
        let ([request_id], _) = pick_members(message, ["request_id"]);
        request_id.filter(|id| can_be_echoed(id))
    }

    /// Returns the id as JSON, so that it goes back exactly as it came.
    pub fn id_json(&self) -> &str {
        &self.message[self.request_id.clone()]
    }

    pub fn id(&self) -> Cow<'_, str> {
        unquote(self.id_json()).unwrap_or(self.id_json().into())
    }

    /// Returns the id, with the caller's own name for the request if it gave one.
    pub fn id_for_log(&self) -> Cow<'_, str> {
        match &self.caller.x_request_id {
            Some(theirs) => format!("{} (X-Request-Id {theirs})", self.id()).into(),
            None => self.id(),
        }
    }

    pub fn tool_name(&self) -> Option<Cow<'_, str>> {
        unquote(&self.message[self.tool_name.clone()?])
    }

    /// One member as JSON; `null` if it is absent.
    pub fn member(&self, name: &str) -> &str {
        let at = |place: &Option<Range<usize>>| place.clone().map(|place| &self.message[place]);
        let member = match name {
            "parameters" => at(&self.parameters),
            "credentials" => at(&self.credentials),
            _ => pick_members(&self.message, [name]).0[0],
        };
        member.unwrap_or("null")
    }
}

/// Returns the organisation that a call's context names. An id that is no text still sets its organisation apart.
fn organization_in(context: &str) -> Option<String> {
    let ([id], _) = pick_members(context, ["organization_id"]);
    id.filter(|id| *id != "null").map(|id| unquote(id).map_or_else(|| id.to_owned(), Cow::into_owned))
}

/// Whether an id can be put into an answer. An id goes back as it came, so it must be JSON that the caller can read.
fn can_be_echoed(id: &str) -> bool {
    id.len() <= MAX_REQUEST_ID_BYTES && id != "null" && check_strict(id).is_ok()
}
