//! From a request's path to what answers it.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::{HeaderMap, StatusCode};
use percent_encoding::percent_decode_str;

use super::body::{Bodies, discard};
use super::caller::{base_url_in, credentials_in};
use super::files;
use super::guard::{Guard, Token};
use super::job_headers::JobHeaders;
use super::jobs::JobRequest;
use super::mcp::Sessions;
use super::mcp_stream::Streams;
use super::proxies::ProxyWatch;
use super::refusal::Refusal;
use super::table::{self, Access, Endpoint, Found};
use super::tools::{QUERY_OPTIONS, ToolRequest};
use super::uploads;
use crate::calls::{Caller, DoorKind};
use crate::gateway::Gateway;
use crate::jobs::Jobs;
use crate::web::{Probes, Request, Response, counted, json, query};

#[derive(serde::Deserialize)]
pub struct Options {
    pub address: std::net::SocketAddr,
    pub tokens: Vec<Token>,
    pub public_url: Option<String>,
}

pub struct HttpDoor {
    gateway: Arc<Gateway>,
    probes: Arc<Probes>,
    guard: Guard,
    proxies: ProxyWatch,
    bodies: Bodies,
    jobs: Arc<Jobs>,
    sessions: Sessions,
    streams: Streams,
    /// Whether it listens on every address and has not been told which one callers use.
    is_nameless: bool,
}

impl HttpDoor {
    pub fn new(gateway: Arc<Gateway>, jobs: Arc<Jobs>, probes: Arc<Probes>, options: &Options) -> Arc<Self> {
        Arc::new(Self {
            probes,
            guard: Guard::new(&options.tokens, options.public_url.as_deref()),
            proxies: ProxyWatch::new(!options.tokens.is_empty(), options.public_url.is_some()),
            bodies: Bodies::new(gateway.clone()),
            jobs,
            sessions: Sessions::default(),
            streams: Streams::default(),
            is_nameless: options.address.ip().is_unspecified() && options.public_url.is_none(),
            gateway,
        })
    }

    pub async fn answer(self: Arc<Self>, request: Request) -> Response {
        let (head, mut body) = request.into_parts();
        let request_id = self.gateway.new_request_id();
        let response = self.route(&head, &mut body, &request_id).await;
        discard(&head.headers, body);
        counted(response.unwrap_or_else(|refusal| refusal.response(&request_id)), self.gateway.budget())
    }

    async fn route(&self, head: &Parts, body: &mut Incoming, request_id: &str) -> Result<Response, Refusal> {
        let headers = &head.headers;
        self.proxies.look_at(head, &self.gateway.state.logbook);
        let found = table::find(head.method.as_str(), head.uri.path());
        let organization = match found.as_ref().map(|found| found.route.access) {
            Some(Access::Open) => None,
            Some(Access::Guarded) | None => self.guard.admit(headers)?,
        };
        let Found { route, rest } = found.ok_or_else(|| Refusal::not_found(table::listing()))?;
        let rest = percent_decode_str(rest).decode_utf8_lossy();
        if !route.takes(head.method.as_str()) {
            if route.endpoint == Endpoint::CallTool {
                self.gateway.offer()?.tool(&rest)?;
            }
            return Err(Refusal::wrong_method(route.allowed_methods()));
        }
        match route.endpoint {
            Endpoint::CallTool => {
                let offer = self.gateway.offer()?;
                let tool = offer.tool(&rest)?;
                let ignored = |query| tool.parameters.notices_of_query(query, QUERY_OPTIONS);
                let request = ToolRequest {
                    tool_name: tool.name.clone(),
                    notices: head.uri.query().map(ignored).unwrap_or_default(),
                    gateway: self.gateway.clone(),
                    offer,
                    request_id: request_id.into(),
                    caller: Caller {
                        wants_links: query(head.uri.query(), "tables").is_some_and(|way| way == "link"),
                        ..self.caller(DoorKind::Http, organization, headers)?
                    },
                };
                let job_headers = JobHeaders::of(head)?;
                let body = self.bodies.read(headers, body).await?;
                match job_headers {
                    None => request.answer(headers, body).await,
                    Some(job_headers) => Box::pin(request.answer_as_job(&self.jobs, job_headers, headers, body)).await,
                }
            }
            Endpoint::ListJobs | Endpoint::GetJob | Endpoint::DeleteJob => {
                let caller = &self.caller(DoorKind::Http, organization, headers)?;
                let request = JobRequest { gateway: &self.gateway, jobs: &self.jobs, caller };
                match route.endpoint {
                    Endpoint::ListJobs => Box::pin(request.list(head)).await,
                    Endpoint::GetJob => Box::pin(request.get(head, &rest)).await,
                    _ => Box::pin(request.delete(&rest)).await,
                }
            }
            Endpoint::Mcp => {
                let caller = self.caller(DoorKind::Mcp, organization, headers)?;
                let body = self.bodies.read(headers, body).await?;
                Ok(Box::pin(self.sessions.answer(self.gateway.clone(), caller, headers.clone(), body)).await)
            }
            Endpoint::EndMcpSession => {
                self.sessions.end(organization, headers).ok_or_else(|| Refusal::wrong_method("POST".into()))
            }
            Endpoint::OpenMcpStream => self.streams.open(self.gateway.clone(), organization),
            Endpoint::PostToMcpStream => {
                let caller = self.caller(DoorKind::Mcp, organization, headers)?;
                let body = self.bodies.read(headers, body).await?;
                Box::pin(self.streams.take(self.gateway.clone(), caller, head.uri.query(), body)).await
            }
            Endpoint::UploadFile => {
                let caller = self.caller(DoorKind::Http, organization, headers)?;
                Box::pin(uploads::upload(&self.gateway, &caller, head, body, request_id)).await
            }
            Endpoint::DownloadFile => Box::pin(files::download(&self.gateway.store, &head.uri.to_string())).await,
            Endpoint::OpenApi => Ok(json(StatusCode::OK, self.gateway.offer()?.openapi.clone())),
            Endpoint::Probe => self.probes.answer(route.path).await.ok_or_else(|| Refusal::not_found(table::listing())),
        }
    }

    fn caller(&self, door: DoorKind, organization: Option<String>, headers: &HeaderMap) -> Result<Caller, Refusal> {
        let base_url = self.is_nameless.then(|| base_url_in(headers)).flatten();
        Ok(Caller { door, organization, credentials: credentials_in(headers)?, base_url, wants_links: false })
    }
}
