//! One HTTP exchange, streamed from and to memory or disk. Errors never quote the URL, which may be signed.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use reqwest::{Body, Client, Method, Proxy, Response, header, redirect};
use tokio::io::AsyncWriteExt;
use tokio::sync::watch;
use tokio_util::io::ReaderStream;
use url::Url;

use super::{hosts, proxy, root_cause, tls};

const CHUNK_BYTES: usize = 256 << 10;
/// How much of a download is handed on at once. Each piece costs a wait for the GIL.
pub const PIECE_BYTES: usize = 4 << 20;
const MAX_ERROR_BODY_BYTES: usize = 16 << 10;
const MAX_REDIRECTS: usize = 5;

pub enum Source {
    Nothing,
    Memory(Bytes),
    Disk(PathBuf),
}

/// Takes the start of a large response, a few megabytes at a time. The rest is in `Received`.
pub type Sink<'a> = &'a mut (dyn FnMut(&[u8]) -> Result<(), HttpError> + Send);

pub struct Exchange {
    pub method: String,
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub body: Source,
    /// Where a successful response goes instead of memory.
    pub save_to: Option<PathBuf>,
    pub max_bytes: u64,
    /// How long the exchange may go without moving a byte.
    pub stall_timeout: Duration,
    /// The private hosts that may be reached. For a URL that a caller chose: every host on the way must be public, or
    /// one of these.
    pub trusted_hosts: Option<Vec<String>>,
}

pub struct Received {
    pub status: u16,
    pub body: Vec<u8>,
    pub retry_after: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum HttpError {
    /// Worth another try.
    #[error("{0}")]
    Network(String),
    #[error("{0}")]
    Final(String),
    #[error(transparent)]
    Disk(#[from] std::io::Error),
}

impl From<reqwest::Error> for HttpError {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let cause = root_cause(&error);
        if error.is_builder() || cause.contains("certificate") { Self::Final(cause) } else { Self::Network(cause) }
    }
}

impl Exchange {
    /// Makes the exchange. `moved` counts the bytes sent and received.
    pub async fn run(self, moved: &watch::Sender<u64>, sink: Sink<'_>) -> Result<Received, HttpError> {
        let mut progress = moved.subscribe();
        let limit = self.stall_timeout;
        let stalled = async { while let Ok(Ok(())) = tokio::time::timeout(limit, progress.changed()).await {} };
        tokio::select! {
            outcome = self.exchange(moved, sink) => outcome,
            () = stalled => Err(HttpError::Network(format!("timed out: nothing moved for {} s", limit.as_secs_f64()))),
        }
    }

    async fn exchange(self, moved: &watch::Sender<u64>, sink: Sink<'_>) -> Result<Received, HttpError> {
        let not_valid = |error: url::ParseError| HttpError::Final(format!("the URL is not valid: {error}"));
        let first_url = Url::parse(&self.url).map_err(not_valid)?;
        let method = Method::from_bytes(self.method.as_bytes()).map_err(|error| HttpError::Final(error.to_string()))?;
        let mut url = first_url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let response = self.send(&method, &url, url.origin() == first_url.origin(), moved).await?;
            let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
            let status = response.status();
            if let Some(location) = header(header::LOCATION).filter(|_| is_followed(&method, status.as_u16())) {
                url = url.join(location).map_err(not_valid)?;
                continue;
            }
            let retry_after = header(header::RETRY_AFTER).map(str::to_owned);
            let body =
                if status.is_success() { self.receive(response, moved, sink).await? } else { excerpt(response).await };
            return Ok(Received { status: status.as_u16(), body, retry_after });
        }
        Err(HttpError::Final(format!("it was redirected more than {MAX_REDIRECTS} times")))
    }

    /// The addresses that were checked, if the host needs that. Only they are used, whatever DNS says next.
    pub async fn public_addresses(&self, url: &Url) -> Result<Option<Vec<SocketAddr>>, HttpError> {
        let Some(trusted) = &self.trusted_hosts else { return Ok(None) };
        if trusted.iter().any(|entry| hosts::covers(entry, url, false)) {
            return Ok(None);
        }
        let target = proxy::host_and_port(url).map_err(|error| HttpError::Final(error.to_string()))?;
        let found = tokio::net::lookup_host(&target).await.map_err(|error| HttpError::Network(error.to_string()))?;
        let addresses: Vec<_> = found.collect();
        if addresses.iter().all(|address| hosts::is_public(address.ip())) {
            return Ok(Some(addresses));
        }
        let host = url.host_str().unwrap_or_default();
        Err(HttpError::Final(format!("{host} is not a public address. To allow it, add it to ATOMEMO_ALLOW_HOSTS")))
    }

    async fn send(
        &self,
        method: &Method,
        url: &Url,
        is_first_origin: bool,
        moved: &watch::Sender<u64>,
    ) -> Result<Response, HttpError> {
        let addresses = self.public_addresses(url).await?;
        let mut request = client(url, addresses.as_deref())?.request(method.clone(), url.clone());
        for (name, value) in &self.headers {
            if is_first_origin || !name.eq_ignore_ascii_case("authorization") {
                request = request.header(name, value);
            }
        }
        request = match &self.body {
            Source::Nothing => request,
            Source::Memory(content) => {
                let content = content.clone();
                let size = content.len();
                let chunk = move |at: usize| Ok(content.slice(at..size.min(at + CHUNK_BYTES)));
                let chunks = stream::iter((0..size).step_by(CHUNK_BYTES).map(chunk));
                request.header(header::CONTENT_LENGTH, size).body(counted(chunks, moved))
            }
            Source::Disk(path) => {
                let file = tokio::fs::File::open(path).await?;
                let request = request.header(header::CONTENT_LENGTH, file.metadata().await?.len());
                request.body(counted(ReaderStream::with_capacity(file, CHUNK_BYTES), moved))
            }
        };
        Ok(request.send().await?)
    }

    async fn receive(
        &self,
        mut response: Response,
        moved: &watch::Sender<u64>,
        sink: Sink<'_>,
    ) -> Result<Vec<u8>, HttpError> {
        let check = |size: u64| match size <= self.max_bytes {
            true => Ok(()),
            false => Err(HttpError::Final(format!("it is larger than the limit of {} bytes", self.max_bytes))),
        };
        check(response.content_length().unwrap_or(0))?;
        let mut file = match &self.save_to {
            Some(path) => Some(tokio::fs::File::create(path).await?),
            None => None,
        };
        let mut body = Vec::new();
        let mut size = 0;
        while let Some(chunk) = response.chunk().await? {
            size += chunk.len() as u64;
            check(size)?;
            match &mut file {
                Some(file) => file.write_all(&chunk).await?,
                None => body.extend_from_slice(&chunk),
            }
            if body.len() >= PIECE_BYTES {
                sink(&body)?;
                body.clear();
            }
            moved.send_modify(|moved| *moved += chunk.len() as u64);
        }
        if let Some(file) = &mut file {
            file.flush().await?;
        }
        Ok(body)
    }
}

/// Whether a response is a redirect to follow. A POST is never followed: that would hand a client secret to another
/// host.
fn is_followed(method: &Method, status: u16) -> bool {
    match *method {
        Method::GET => matches!(status, 301 | 302 | 303 | 307 | 308),
        Method::PUT => matches!(status, 307 | 308),
        _ => false,
    }
}

fn client(url: &Url, addresses: Option<&[SocketAddr]>) -> Result<Client, HttpError> {
    let tls = match tls::client_config() {
        Err(_) if !proxy::is_secure(url) => tls::trusting_nobody(),
        config => config,
    };
    let mut builder = Client::builder()
        .tls_backend_preconfigured(tls.map_err(HttpError::Final)?)
        .redirect(redirect::Policy::none())
        .no_proxy()
        .user_agent(concat!("atomemo-python/", env!("CARGO_PKG_VERSION")));
    if let Some(proxy) = proxy::proxy_for(url).map_err(|error| HttpError::Final(error.to_string()))? {
        builder = builder.proxy(Proxy::all(proxy)?);
    }
    if let Some((domain, addresses)) = url.domain().zip(addresses) {
        builder = builder.resolve_to_addrs(domain, addresses);
    }
    Ok(builder.build()?)
}

fn counted(chunks: impl Stream<Item = std::io::Result<Bytes>> + Send + 'static, moved: &watch::Sender<u64>) -> Body {
    let moved = moved.clone();
    Body::wrap_stream(chunks.inspect(move |chunk| {
        moved.send_modify(|moved| *moved += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64));
    }))
}

async fn excerpt(mut response: Response) -> Vec<u8> {
    let mut body = Vec::new();
    while body.len() < MAX_ERROR_BODY_BYTES
        && let Ok(Some(chunk)) = response.chunk().await
    {
        body.extend_from_slice(&chunk);
    }
    body
}
