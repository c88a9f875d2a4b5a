//! From a request's path to what answers it.

use std::io;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::header::HOST;
use hyper::http::request::Parts;
use hyper::{HeaderMap, Method, StatusCode};
use percent_encoding::percent_decode_str;

use super::body::{Bodies, discard};
use super::guard::{Guard, text_of};
use super::idempotency::Answers;
use super::mcp::Sessions;
use super::refusal::Refusal;
use super::tools::ToolRequest;
use crate::gateway::{Caller, Gateway};
use crate::json::{check_strict, members_of};
use crate::web::{self, Probes, Request, Response, attachment, json, streamed};

#[derive(serde::Deserialize)]
pub struct Options {
    pub address: std::net::SocketAddr,
    pub token: Option<String>,
    pub public_url: Option<String>,
}

pub struct HttpDoor {
    gateway: Arc<Gateway>,
    probes: Arc<Probes>,
    guard: Guard,
    bodies: Bodies,
    answers: Answers,
    sessions: Sessions,
    /// Whether it listens on every address and has not been told which one callers use.
    is_nameless: bool,
}

impl HttpDoor {
    pub fn new(gateway: Arc<Gateway>, probes: Arc<Probes>, options: &Options) -> Arc<Self> {
        Arc::new(Self {
            probes,
            guard: Guard::new(options.token.as_deref(), options.public_url.as_deref()),
            bodies: Bodies::new(gateway.limits.max_body_bytes),
            answers: Answers::default(),
            sessions: Sessions::default(),
            is_nameless: options.address.ip().is_unspecified() && options.public_url.is_none(),
            gateway,
        })
    }

    pub async fn answer(self: Arc<Self>, request: Request) -> Response {
        let (head, mut body) = request.into_parts();
        let request_id = self.gateway.new_request_id();
        let response = self.route(&head, &mut body, &request_id).await;
        discard(&head.headers, body);
        response.unwrap_or_else(|refusal| refusal.response(&request_id))
    }

    async fn route(&self, head: &Parts, body: &mut Incoming, request_id: &str) -> Result<Response, Refusal> {
        let path = head.uri.path();
        let headers = &head.headers;
        if matches!(path, "/livez" | "/readyz" | "/openapi.json") || path.starts_with("/files/") {
            require(head.method == Method::GET || head.method == Method::HEAD, "GET, HEAD")?;
        }
        if let Some(response) = self.probes.answer(path).await {
            return Ok(response);
        }
        if path.starts_with("/files/") {
            return Box::pin(self.file(&head.uri.to_string())).await;
        }
        self.guard.admit(headers)?;
        if let Some(name) = path.strip_prefix("/tools/") {
            let offer = self.gateway.offer()?;
            let tool_name = offer.tool(&percent_decode_str(name).decode_utf8_lossy())?.name.clone();
            require(head.method == Method::POST, "POST")?;
            let request = ToolRequest {
                gateway: self.gateway.clone(),
                offer,
                tool_name,
                request_id: request_id.into(),
                caller: self.caller(headers)?,
                answers: self.answers.clone(),
            };
            return request.answer(headers, self.bodies.read(headers, body).await?).await;
        }
        match path {
            "/openapi.json" => Ok(json(StatusCode::OK, self.gateway.offer()?.openapi.clone())),
            "/mcp" | "/mcp/" if head.method == Method::DELETE => {
                self.sessions.end(headers).ok_or_else(|| Refusal::wrong_method("POST"))
            }
            "/mcp" | "/mcp/" => {
                require(head.method == Method::POST, "POST")?;
                let caller = self.caller(headers)?;
                let body = self.bodies.read(headers, body).await?;
                Ok(Box::pin(self.sessions.answer(self.gateway.clone(), caller, headers.clone(), body)).await)
            }
            _ => Err(not_found("The routes are /tools/{name}, /mcp, /openapi.json, /livez and /readyz.")),
        }
    }

    fn caller(&self, headers: &HeaderMap) -> Result<Caller, Refusal> {
        let is_by_name = |json: &&str| {
            let is_object = json.starts_with('{') && check_strict(json).is_ok();
            is_object && members_of(json).all(|(_, values)| values.starts_with('{'))
        };
        let malformed = || Refusal::bad_request(r#"Atomemo-Credentials is JSON such as {"name": {"field": "value"}}."#);
        let credentials = match headers.contains_key("atomemo-credentials") {
            true => Some(text_of(headers, "atomemo-credentials").filter(is_by_name).ok_or_else(malformed)?.to_owned()),
            false => None,
        };
        let is_plain = |host: &&str| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
        let host = self.is_nameless.then(|| text_of(headers, HOST)).flatten().filter(is_plain);
        Ok(Caller { credentials, base_url: host.map(|host| format!("http://{host}")) })
    }

    async fn file(&self, address: &str) -> Result<Response, Refusal> {
        let file = self.gateway.store.find(address).map_err(|refusal| {
            let problem = match refusal {
                web::Refusal::Forged => "The signature does not match. Use the whole address, as it was given.",
                web::Refusal::Expired => "The address has expired. Call the tool again.",
            };
            Refusal::new(StatusCode::FORBIDDEN, "sdk:forbidden", problem)
        })?;
        let opened = self.gateway.store.get(&file).await.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => not_found("The file has made room for newer ones. Call the tool again."),
            _ => Refusal::new(StatusCode::BAD_GATEWAY, "transient:download_failed", "The store did not give the file."),
        })?;
        Ok(attachment(streamed(opened.chunks), opened.size, &file.filename, &file.mime_type))
    }
}

fn require(is_allowed: bool, methods: &'static str) -> Result<(), Refusal> {
    if is_allowed { Ok(()) } else { Err(Refusal::wrong_method(methods)) }
}

fn not_found(message: &str) -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, "sdk:not_found", message)
}
