//! One HTTP exchange, streamed from and to memory or disk. Errors never quote the URL, which may be signed.

use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use reqwest::{Body, Client, Method, Response, header, redirect};
use tokio::io::AsyncWriteExt;
use tokio::sync::watch;
use tokio_util::io::ReaderStream;
use url::Url;

use super::{proxy, root_cause, tls};

const CHUNK_BYTES: usize = 256 << 10;
const MAX_ERROR_BODY_BYTES: usize = 16 << 10;

pub enum Source {
    Nothing,
    Memory(Bytes),
    Disk(PathBuf),
}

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
    /// The status and the body. `moved` counts the bytes sent and received.
    pub async fn run(self, moved: &watch::Sender<u64>) -> Result<(u16, Vec<u8>), HttpError> {
        let (mut progress, limit) = (moved.subscribe(), self.stall_timeout);
        let stalled = async { while let Ok(Ok(())) = tokio::time::timeout(limit, progress.changed()).await {} };
        tokio::select! {
            outcome = self.exchange(moved) => outcome,
            () = stalled => Err(HttpError::Network(format!("timed out: nothing moved for {} s", limit.as_secs_f64()))),
        }
    }

    async fn exchange(self, moved: &watch::Sender<u64>) -> Result<(u16, Vec<u8>), HttpError> {
        let url = Url::parse(&self.url).map_err(|error| HttpError::Final(format!("the URL is not valid: {error}")))?;
        let method = Method::from_bytes(self.method.as_bytes()).map_err(|error| HttpError::Final(error.to_string()))?;
        let mut request = client(&url, &method)?.request(method, url);
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        request = match &self.body {
            Source::Nothing => request,
            Source::Memory(content) => {
                let (content, size) = (content.clone(), content.len());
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
        let response = request.send().await?;
        let status = response.status();
        let body = if status.is_success() { self.receive(response, moved).await? } else { excerpt(response).await };
        Ok((status.as_u16(), body))
    }

    async fn receive(&self, mut response: Response, moved: &watch::Sender<u64>) -> Result<Vec<u8>, HttpError> {
        let check = |size: u64| match size <= self.max_bytes {
            true => Ok(()),
            false => Err(HttpError::Final(format!("it is larger than the limit of {} bytes", self.max_bytes))),
        };
        check(response.content_length().unwrap_or(0))?;
        let mut file = match &self.save_to {
            Some(path) => Some(tokio::fs::File::create(path).await?),
            None => None,
        };
        let (mut body, mut size) = (Vec::new(), 0);
        while let Some(chunk) = response.chunk().await? {
            size += chunk.len() as u64;
            check(size)?;
            match &mut file {
                Some(file) => file.write_all(&chunk).await?,
                None => body.extend_from_slice(&chunk),
            }
            moved.send_modify(|moved| *moved += chunk.len() as u64);
        }
        if let Some(file) = &mut file {
            file.flush().await?;
        }
        Ok(body)
    }
}

fn client(url: &Url, method: &Method) -> Result<Client, HttpError> {
    let tls = match tls::client_config() {
        Err(_) if !proxy::is_secure(url) => tls::trusting_nobody(),
        config => config,
    };
    // A redirect would drop an upload's body, or hand a client secret to another host.
    let redirects = if method == Method::GET { redirect::Policy::limited(5) } else { redirect::Policy::none() };
    let builder = Client::builder()
        .tls_backend_preconfigured(tls.map_err(HttpError::Final)?)
        .redirect(redirects)
        .referer(false)
        .user_agent(concat!("atomemo-python/", env!("CARGO_PKG_VERSION")));
    Ok(if proxy::is_always_direct(url) { builder.no_proxy() } else { builder }.build()?)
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
