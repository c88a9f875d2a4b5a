//! A file store behind signed, expiring URLs, like the object store behind the real Hub.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use futures_util::TryStreamExt;
use http_body_util::BodyExt;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE};
use hyper::{Method, StatusCode};
use ring::digest;
use tokio::io::AsyncWriteExt;

use crate::files::Opened;
use crate::web::{BadAddress, Request, Response, Signer, attachment, milliseconds_now, streamed, text};

pub struct Store {
    folder: PathBuf,
    signer: Signer,
}

impl Store {
    pub fn new(folder: PathBuf) -> io::Result<Self> {
        Ok(Self { folder, signer: Signer::random()? })
    }

    /// Returns where a key's content is kept. Keys come from plugins, so only their hash becomes a name.
    pub fn path_of(&self, res_key: &str) -> PathBuf {
        self.folder.join(name_of(res_key))
    }

    /// Returns the path and query of a URL that allows `method` for `lifetime`.
    pub fn sign(&self, method: &str, res_key: &str, lifetime: Duration) -> String {
        let name = name_of(res_key);
        let expires = milliseconds_now() + lifetime.as_millis() as u64;
        format!("/files/{name}?{}", self.signer.sign(&format!("{method} {name}"), expires))
    }

    pub(super) async fn serve(&self, request: Request) -> Response {
        let name = request.uri().path().trim_start_matches("/files/").to_owned();
        match self.signer.verify(&format!("{} {name}", request.method()), request.uri().query()) {
            Err(BadAddress::Forged) => return text(StatusCode::FORBIDDEN, "The signature does not match"),
            Err(BadAddress::Expired) => return text(StatusCode::FORBIDDEN, "Request has expired"),
            Ok(()) => {}
        }
        let path = self.folder.join(name);
        let outcome = if request.method() == Method::PUT { put(path, request).await } else { get(path).await };
        outcome.unwrap_or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => text(StatusCode::NOT_FOUND, "No such key"),
            _ => text(StatusCode::INTERNAL_SERVER_ERROR, "The file could not be stored or read"),
        })
    }
}

fn name_of(res_key: &str) -> String {
    digest::digest(&digest::SHA256, res_key.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

async fn get(path: PathBuf) -> io::Result<Response> {
    let Opened { size, chunks } = Opened::path(&path).await?;
    Ok(attachment(streamed(chunks), size, "file", "application/octet-stream"))
}

async fn put(path: PathBuf, request: Request) -> io::Result<Response> {
    if !request.headers().contains_key(CONTENT_LENGTH) || !request.headers().contains_key(CONTENT_TYPE) {
        return Ok(text(StatusCode::BAD_REQUEST, "An upload needs a content type and a length"));
    }
    let partial = path.with_extension("partial");
    let mut file = tokio::fs::File::create(&partial).await?;
    let mut body = request.into_body().into_data_stream();
    while let Some(chunk) = body.try_next().await.map_err(io::Error::other)? {
        file.write_all(&chunk).await?;
    }
    file.flush().await?;
    tokio::fs::rename(partial, path).await?;
    Ok(text(StatusCode::OK, ""))
}
