//! A file store behind signed, expiring URLs, like the object store behind the real Hub.

use std::io;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use futures_util::TryStreamExt;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::header::{CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_TYPE, HeaderValue};
use hyper::{Method, Request, StatusCode};
use ring::{digest, hmac};
use tokio::io::AsyncWriteExt;
use tokio_util::io::ReaderStream;

use super::http::{Response, query, respond};

pub struct Store {
    folder: PathBuf,
    key: hmac::Key,
}

impl Store {
    pub fn new(folder: PathBuf) -> io::Result<Self> {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &ring::rand::SystemRandom::new());
        Ok(Self { folder, key: key.map_err(|_| io::Error::other("the system has no randomness"))? })
    }

    /// Where a key's content is kept. Keys come from plugins, so only their hash becomes a name.
    pub fn path_of(&self, res_key: &str) -> PathBuf {
        self.folder.join(name_of(res_key))
    }

    /// The path and query of a URL that allows `method` for `lifetime`.
    pub fn sign(&self, method: &str, res_key: &str, lifetime: Duration) -> String {
        let (name, expires) = (name_of(res_key), milliseconds_now() + lifetime.as_millis());
        let signature = hmac::sign(&self.key, format!("{method} {name} {expires}").as_bytes());
        format!("/files/{name}?expires={expires}&signature={}", BASE64.encode(signature))
    }

    pub(super) async fn serve(&self, request: Request<Incoming>) -> Response {
        let name = request.uri().path().trim_start_matches("/files/").to_owned();
        let expires: u128 = query(&request, "expires").and_then(|text| text.parse().ok()).unwrap_or(0);
        let signature = query(&request, "signature").and_then(|text| BASE64.decode(text).ok()).unwrap_or_default();
        if hmac::verify(&self.key, format!("{} {name} {expires}", request.method()).as_bytes(), &signature).is_err() {
            return respond(StatusCode::FORBIDDEN, "The signature does not match");
        }
        if expires <= milliseconds_now() {
            return respond(StatusCode::FORBIDDEN, "Request has expired");
        }
        let path = self.folder.join(name);
        let outcome = if request.method() == Method::PUT { put(path, request).await } else { get(path).await };
        outcome.unwrap_or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => respond(StatusCode::NOT_FOUND, "No such key"),
            _ => respond(StatusCode::INTERNAL_SERVER_ERROR, "The file could not be stored or read"),
        })
    }
}

fn name_of(res_key: &str) -> String {
    digest::digest(&digest::SHA256, res_key.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

fn milliseconds_now() -> u128 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis()
}

async fn get(path: PathBuf) -> io::Result<Response> {
    let file = tokio::fs::File::open(path).await?;
    let size = file.metadata().await?.len();
    let mut response =
        Response::new(StreamBody::new(ReaderStream::with_capacity(file, 256 << 10).map_ok(Frame::data)).boxed());
    response.headers_mut().extend([
        (CONTENT_LENGTH, size.into()),
        (CONTENT_TYPE, HeaderValue::from_static("application/octet-stream")),
        (CONTENT_DISPOSITION, HeaderValue::from_static("attachment")),
    ]);
    Ok(response)
}

async fn put(path: PathBuf, request: Request<Incoming>) -> io::Result<Response> {
    if !request.headers().contains_key(CONTENT_LENGTH) || !request.headers().contains_key(CONTENT_TYPE) {
        return Ok(respond(StatusCode::BAD_REQUEST, "An upload needs a content type and a length"));
    }
    let partial = path.with_extension("partial");
    let (mut file, mut body) = (tokio::fs::File::create(&partial).await?, request.into_body().into_data_stream());
    while let Some(chunk) = body.try_next().await.map_err(io::Error::other)? {
        file.write_all(&chunk).await?;
    }
    file.flush().await?;
    tokio::fs::rename(partial, path).await?;
    Ok(respond(StatusCode::OK, ""))
}
