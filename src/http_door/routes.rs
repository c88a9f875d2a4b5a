//! From a request's path to what answers it.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::header::CONNECTION;
use hyper::http::request::Parts;
use hyper::{HeaderMap, StatusCode};
use percent_encoding::percent_decode_str;
use tokio::runtime::Handle;

use super::body::{Bodies, discard};
use super::caller::{X_REQUEST_ID, base_url_in, credentials_in, trace_in, x_request_id_in};
use super::cors::Origins;
use super::files;
use super::guard::{Guard, Token};
use super::job_headers::JobHeaders;
use super::jobs::JobRequest;
use super::mcp::Sessions;
use super::mcp_stream::Streams;
use super::proxies::ProxyWatch;
use super::refusal::Refusal;
use super::table::{self, Access, Endpoint, Found};
use super::tools::{QUERY_OPTIONS, ToolRequest, wants_links};
use super::uploads;
use crate::calls::{Caller, DoorKind};
use crate::gateway::{Gateway, Visit};
use crate::jobs::Jobs;
use crate::mcp::Session;
use crate::state::Message;
use crate::web::{Port, Probes, Request, Response, counted, json, metrics_of, with_header};

#[derive(serde::Deserialize)]
pub struct Options {
    pub port: Port,
    pub cors_origins: Origins,
    pub tokens: Vec<Token>,
    pub public_url: Option<String>,
}

pub struct HttpDoor {
    gateway: Arc<Gateway>,
    probes: Arc<Probes>,
    guard: Guard,
    origins: Origins,
    proxies: ProxyWatch,
    bodies: Bodies,
    jobs: Arc<Jobs>,
    sessions: Sessions,
    streams: Streams,
    /// Whether it listens on every address and has not been told which one callers use.
    is_nameless: bool,
}

impl HttpDoor {
    pub fn new(
        gateway: Arc<Gateway>,
        jobs: Arc<Jobs>,
        probes: Arc<Probes>,
        options: &Options,
        runtime: &Handle,
    ) -> Arc<Self> {
        Arc::new(Self {
            probes,
            guard: Guard::new(&options.tokens, options.public_url.as_deref(), options.cors_origins.clone()),
            origins: options.cors_origins.clone(),
            proxies: ProxyWatch::new(!options.tokens.is_empty(), options.public_url.is_some()),
            bodies: Bodies::new(gateway.clone()),
            jobs,
            sessions: Sessions::new(gateway.state.clone(), runtime.clone()),
            streams: Streams::default(),
            is_nameless: options.port.address.ip().is_unspecified() && options.public_url.is_none(),
            gateway,
        })
    }

    pub async fn answer(self: Arc<Self>, request: Request) -> Response {
        let (head, mut body) = request.into_parts();
        let request_id = self.gateway.new_request_id();
        let mut visit = self.gateway.begin_visit(head.method.as_str(), &request_id, x_request_id_in(&head.headers));
        let routed = match self.origins.answer_preflight(&head) {
            Some(allowed) => Ok(allowed),
            None => self.route(&head, &mut body, &request_id, &mut visit).await,
        };
        discard(&head.headers, body);
        let response = routed.unwrap_or_else(|refusal| refusal.response(&request_id));
        if let Some(visit) = &mut visit {
            visit.status = response.status().as_u16();
            visit.is_silent &= response.status().is_success();
        }
        counted(self.with_common_headers(&head.headers, response), self.gateway.budget())
    }

    /// Deals with a message from one of the workers.
    pub fn hear(&self, message: Message) {
        let state = &self.gateway.state;
        match message {
            Message::WriteFigures => {
                state.siblings.iter().for_each(|siblings| siblings.write_figures(&state.meter.read()))
            }
            Message::CancelMcpCall { organization, session, request_id } => {
                self.sessions.cancel_here(Session { organization, id: session }, &request_id);
            }
            Message::EndMcpSession { organization, session } => {
                self.sessions.end_here(Session { organization, id: session });
            }
        }
    }

    fn with_common_headers(&self, request: &HeaderMap, mut response: Response) -> Response {
        self.origins.add_headers(request, response.headers_mut());
        if let Some(id) = x_request_id_in(request) {
            response = with_header(response, X_REQUEST_ID, id);
        }
        // A proxy that kept the connection would send its next call to a server that is leaving.
        if self.gateway.is_leaving() { with_header(response, CONNECTION, "close") } else { response }
    }

    async fn route(
        &self,
        head: &Parts,
        body: &mut Incoming,
        request_id: &str,
        visit: &mut Option<Visit>,
    ) -> Result<Response, Refusal> {
        let headers = &head.headers;
        self.proxies.look_at(head, &self.gateway.state.logbook);
        let found = table::find(head.method.as_str(), head.uri.path());
        if let Some((visit, found)) = visit.as_mut().zip(found.as_ref()) {
            describe(visit, found);
        }
        let organization = match found.as_ref().map(|found| found.route.access) {
            Some(Access::Open) => None,
            Some(Access::Operator) => self.guard.admit_operator(headers).map(|()| None)?,
            Some(Access::Guarded) | None => self.guard.admit(headers)?,
        };
        if let Some(visit) = visit {
            visit.organization.clone_from(&organization);
        }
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
                let mut notices = head.uri.query().map(ignored).unwrap_or_default();
                let wants_links = wants_links(head.uri.query(), &mut notices);
                let request = ToolRequest {
                    tool_name: tool.name.clone(),
                    notices,
                    gateway: self.gateway.clone(),
                    offer,
                    request_id: request_id.into(),
                    caller: Caller { wants_links, ..self.caller(DoorKind::Http, organization, headers)? },
                };
                let job_headers = JobHeaders::of(head)?;
                let body = self.bodies.read(headers, body).await?;
                match job_headers {
                    None => request.answer(headers, body).await,
                    Some(job_headers) => Box::pin(request.answer_as_job(&self.jobs, job_headers, headers, body)).await,
                }
            }
            Endpoint::ListJobs => Box::pin(self.job_request(organization, headers)?.list(head)).await,
            Endpoint::GetJob => Box::pin(self.job_request(organization, headers)?.get(head, &rest)).await,
            Endpoint::DeleteJob => Box::pin(self.job_request(organization, headers)?.delete(&rest)).await,
            Endpoint::Mcp => {
                let caller = self.caller(DoorKind::Mcp, organization, headers)?;
                let body = self.bodies.read(headers, body).await?;
                Ok(Box::pin(self.sessions.answer(
                    self.gateway.clone(),
                    self.jobs.clone(),
                    caller,
                    headers.clone(),
                    body,
                ))
                .await)
            }
            Endpoint::EndMcpSession => Box::pin(self.sessions.end(organization, headers))
                .await
                .ok_or_else(|| Refusal::wrong_method("POST".into())),
            Endpoint::OpenMcpStream => self.streams.open(self.gateway.clone(), organization),
            Endpoint::PostToMcpStream => {
                let caller = self.caller(DoorKind::Mcp, organization, headers)?;
                let body = self.bodies.read(headers, body).await?;
                Box::pin(self.streams.take(self.gateway.clone(), self.jobs.clone(), caller, head.uri.query(), body))
                    .await
            }
            Endpoint::UploadFile => {
                let caller = self.caller(DoorKind::Http, organization, headers)?;
                Box::pin(uploads::upload(&self.gateway, &caller, head, body, request_id)).await
            }
            Endpoint::DownloadFile => {
                Box::pin(files::download(&self.gateway.store, &head.uri.to_string(), headers)).await
            }
            Endpoint::OpenApi => Ok(json(StatusCode::OK, self.gateway.offer()?.openapi.clone())),
            Endpoint::Metrics => Ok(Box::pin(metrics_of(std::slice::from_ref(&self.gateway.state))).await),
            Endpoint::Probe => self.probes.answer(route.path).await.ok_or_else(|| Refusal::not_found(table::listing())),
        }
    }

    fn job_request(&self, organization: Option<String>, headers: &HeaderMap) -> Result<JobRequest<'_>, Refusal> {
        let caller = self.caller(DoorKind::Http, organization, headers)?;
        Ok(JobRequest { gateway: &self.gateway, jobs: &self.jobs, caller })
    }

    fn caller(&self, door: DoorKind, organization: Option<String>, headers: &HeaderMap) -> Result<Caller, Refusal> {
        let base_url = self.is_nameless.then(|| base_url_in(headers)).flatten();
        Ok(Caller {
            door,
            organization,
            credentials: credentials_in(headers)?,
            base_url,
            wants_links: false,
            x_request_id: x_request_id_in(headers).map(str::to_owned),
            trace: trace_in(headers),
        })
    }
}

/// Tells the access log what was asked for. The log gets the route's pattern and not its path, which may hold a file's
/// name.
fn describe(visit: &mut Visit, found: &Found) {
    visit.route = format!("{} {}", visit.route, found.route.path);
    match found.route.endpoint {
        Endpoint::CallTool => visit.tool = Some(percent_decode_str(found.rest).decode_utf8_lossy().into_owned()),
        Endpoint::Mcp | Endpoint::PostToMcpStream | Endpoint::Metrics | Endpoint::Probe => visit.is_silent = true,
        _ => {}
    }
}
