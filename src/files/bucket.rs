//! Files in an S3-compatible object store, which the `AWS_` variables configure.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, TryFutureExt, TryStreamExt};
use object_store::aws::AmazonS3Builder;
use object_store::client::{HttpClient, HttpConnector};
use object_store::path::Path;
use object_store::{ClientOptions, GetOptions, MultipartUpload, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};

use super::name::FileId;
use super::{Chunks, KEY_NAME, Opened, VERSION_2};
use crate::net::{self, proxy, tls};
use crate::state::{Key, random_bytes};
use crate::web::milliseconds_now;

const PART_BYTES: usize = 10 << 20;

pub struct Bucket {
    store: Arc<dyn ObjectStore>,
    prefix: Path,
}

/// Gives the library the TLS roots and the proxy rules that every other connection has.
#[derive(Debug)]
struct OurNetwork;

impl HttpConnector for OurNetwork {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        let failed = |source| object_store::Error::Generic { store: "S3", source };
        let tls = tls::client_config().or_else(|_| tls::trusting_nobody()).map_err(|error| failed(error.into()))?;
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .proxy(reqwest::Proxy::custom(|url| proxy::proxy_for(url).ok().flatten()))
            .no_gzip()
            .connect_timeout(Duration::from_secs(10))
            .read_timeout(Duration::from_secs(60));
        client.build().map(HttpClient::new).map_err(|error| failed(error.into()))
    }
}

impl Bucket {
    /// Opens a bucket. `location` is `bucket/prefix`. A bucket that cannot be listed fails here, and not at the first
    /// call.
    pub async fn open(location: &str) -> io::Result<Self> {
        let (name, prefix) = location.split_once('/').unwrap_or((location, ""));
        let retry = RetryConfig { max_retries: 3, retry_timeout: Duration::from_secs(30), ..RetryConfig::default() };
        let builder = AmazonS3Builder::from_env().with_bucket_name(name).with_retry(retry);
        let store = builder.with_http_connector(OurNetwork).build().map_err(described)?;
        let bucket = Self { store: Arc::new(store), prefix: Path::from(prefix) };
        bucket.store.list(Some(&bucket.prefix)).try_next().await.map_err(described)?;
        Ok(bucket)
    }

    /// Stores a file. An upload in parts that fails or is dropped is aborted, since S3 would keep and bill its parts.
    pub async fn put(&self, id: &FileId, chunks: Chunks) -> io::Result<()> {
        let path = self.path_of(id);
        let mut chunks = along_parts(chunks);
        let first = next_part(&mut chunks).await?;
        if first.len() < PART_BYTES {
            return self.store.put(&path, first.into()).await.map(drop).map_err(described);
        }
        let mut unfinished = Unfinished(Some(self.store.put_multipart(&path).await.map_err(described)?));
        let outcome = unfinished.send(first, chunks).await;
        if let Some(mut upload) = unfinished.0.take().filter(|_| outcome.is_err()) {
            let _ = upload.abort().await;
        }
        outcome
    }

    pub async fn get(&self, id: &FileId) -> io::Result<Opened> {
        let object = self.store.get(&self.path_of(id)).await.map_err(described)?;
        Ok(Opened { size: object.meta.size, chunks: object.into_stream().map_err(described).boxed() })
    }

    pub async fn get_part(&self, id: &FileId, range: Range<u64>) -> io::Result<Opened> {
        let size = range.end - range.start;
        let options = GetOptions { range: Some(range.into()), ..GetOptions::default() };
        let object = self.store.get_opts(&self.path_of(id), options).await.map_err(described)?;
        Ok(Opened { size, chunks: object.into_stream().map_err(described).boxed() })
    }

    /// The key that is in the bucket, after `known` has been put back if there was none.
    pub async fn shared_key(&self, known: Option<Key>) -> io::Result<Key> {
        let path = self.path_to([VERSION_2, KEY_NAME]);
        if let Some(key) = self.read_key(&path).await? {
            return Ok(key);
        }
        let key = known.map_or_else(random_bytes, Ok)?.to_vec();
        let created = self.store.put_opts(&path, key.clone().into(), PutMode::Create.into()).await;
        // Either another replica was first, or this server has no conditional writes.
        if created.is_err() && self.read_key(&path).await?.is_none() {
            self.store.put(&path, key.into()).await.map_err(described)?;
        }
        self.read_key(&path).await?.ok_or_else(|| io::Error::other("it has lost the key that it was just given"))
    }

    async fn read_key(&self, path: &Path) -> io::Result<Option<Key>> {
        let content = match self.store.get(path).await {
            Err(object_store::Error::NotFound { .. }) => return Ok(None),
            object => object.map_err(described)?.bytes().await.map_err(described)?,
        };
        let damaged = |_| io::Error::other(format!("the key {path} is damaged. Restore it, or remove it"));
        Key::try_from(&content[..]).map(Some).map_err(damaged)
    }

    /// Removes the expired files. What fails is tried again at the next turn.
    pub async fn remove_expired(&self) {
        self.remove_expired_under(self.prefix.clone()).await;
        self.remove_expired_under(self.path_to([VERSION_2])).await;
    }

    /// Removes the expired files under one prefix. A listing begins with the files that expire first.
    async fn remove_expired_under(&self, prefix: Path) {
        let mut objects = self.store.list(Some(&prefix));
        while let Ok(Some(object)) = objects.try_next().await {
            let id = object.location.filename().and_then(FileId::parse);
            match id.filter(|id| self.path_of(id) == object.location) {
                Some(id) if id.expires > milliseconds_now() => return,
                Some(_) => drop(self.store.delete(&object.location).await),
                None => {}
            }
        }
    }

    fn path_of(&self, id: &FileId) -> Path {
        if id.is_of_version_1() { self.path_to([&*id.text]) } else { self.path_to([VERSION_2, &id.text]) }
    }

    fn path_to<'a>(&'a self, steps: impl IntoIterator<Item = &'a str>) -> Path {
        self.prefix.parts().chain(steps.into_iter().map(Into::into)).collect()
    }
}

/// An upload in parts, until it has been completed or aborted.
struct Unfinished(Option<Box<dyn MultipartUpload>>);

impl Unfinished {
    async fn send(&mut self, mut part: Vec<u8>, mut chunks: Chunks) -> io::Result<()> {
        let Some(upload) = &mut self.0 else { return Ok(()) };
        while !part.is_empty() {
            let sent = upload.put_part(part.into()).map_err(described);
            ((), part) = tokio::try_join!(sent, next_part(&mut chunks))?;
        }
        upload.complete().await.map(drop).map_err(described)
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let (Some(mut upload), Ok(runtime)) = (self.0.take(), tokio::runtime::Handle::try_current()) {
            runtime.spawn(async move { upload.abort().await });
        }
    }
}

/// Gathers the next part of an upload. Every part but the last has the same size, which some servers demand.
async fn next_part(chunks: &mut Chunks) -> io::Result<Vec<u8>> {
    let mut part = Vec::new();
    while part.len() < PART_BYTES
        && let Some(chunk) = chunks.try_next().await?
    {
        part.extend_from_slice(&chunk);
    }
    Ok(part)
}

/// Cuts chunks so that none reaches over the end of a part.
fn along_parts(chunks: Chunks) -> Chunks {
    let mut room = PART_BYTES;
    let cut = move |mut chunk: Bytes| {
        let mut pieces = Vec::new();
        while !chunk.is_empty() {
            let piece = chunk.split_to(chunk.len().min(room));
            room = if piece.len() == room { PART_BYTES } else { room - piece.len() };
            pieces.push(Ok(piece));
        }
        futures_util::stream::iter(pieces)
    };
    chunks.map_ok(cut).try_flatten().fuse().boxed()
}

/// Turns the library's error into ours. An answer of S3 may quote the request, with its signature and session token, so
/// only its code or status is kept.
///
/// A failure that may pass has the kind `ConnectionAborted`.
fn described(error: object_store::Error) -> io::Error {
    if matches!(error, object_store::Error::NotFound { .. }) {
        return io::ErrorKind::NotFound.into();
    }
    let cause = net::root_cause(&error);
    let code = cause.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<')).map(|(code, _)| code);
    let is_a_word = |code: &&str| code.len() <= 64 && code.bytes().all(|letter| letter.is_ascii_alphabetic());
    let status = cause.split_once("status code: ").and_then(|(_, rest)| rest.get(..3));
    let may_pass = status.map_or(code.is_none(), |status| status.starts_with('5') || ["408", "429"].contains(&status));
    let kind = if may_pass { io::ErrorKind::ConnectionAborted } else { io::ErrorKind::Other };
    let problem = match (code.filter(is_a_word), status) {
        (Some(code), _) => code.to_owned(),
        (None, Some(status)) => format!("the store answered with the status {status}"),
        (None, None) if cause.contains('<') => "the store's answer could not be read".to_owned(),
        (None, None) => cause,
    };
    io::Error::new(kind, problem)
}
