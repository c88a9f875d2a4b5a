//! Files in an S3-compatible object store, which the `AWS_` variables configure.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use object_store::aws::AmazonS3Builder;
use object_store::buffered::BufWriter;
use object_store::client::{HttpClient, HttpConnector};
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};

use super::{Opened, expiry_of};
use crate::net::{self, proxy, tls};
use crate::web::milliseconds_now;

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
    /// `location` is `bucket/prefix`. A bucket that cannot be listed fails here, and not at the first call.
    pub async fn open(location: &str) -> io::Result<Self> {
        let (name, prefix) = location.split_once('/').unwrap_or((location, ""));
        let retry = RetryConfig { max_retries: 3, retry_timeout: Duration::from_secs(30), ..RetryConfig::default() };
        let builder = AmazonS3Builder::from_env().with_bucket_name(name).with_retry(retry);
        let store = builder.with_http_connector(OurNetwork).build().map_err(described)?;
        let bucket = Self { store: Arc::new(store), prefix: Path::from(prefix) };
        bucket.store.list(Some(&bucket.prefix)).try_next().await.map_err(described)?;
        Ok(bucket)
    }

    pub async fn put(&self, id: &str, content: Opened) -> io::Result<()> {
        let mut writer = BufWriter::new(self.store.clone(), self.path_of(id)).with_max_concurrency(2);
        content.write_to(&mut writer).await.map_err(|error| io::Error::other(net::root_cause(&error)))
    }

    pub async fn get(&self, id: &str) -> io::Result<Opened> {
        let object = self.store.get(&self.path_of(id)).await.map_err(described)?;
        Ok(Opened { size: object.meta.size, chunks: object.into_stream().map_err(described).boxed() })
    }

    /// The listing has the oldest first. What fails is tried again at the next turn.
    pub async fn remove_expired(&self) {
        let mut objects = self.store.list(Some(&self.prefix));
        while let Ok(Some(object)) = objects.try_next().await {
            let id = object.location.filename().filter(|id| self.path_of(id) == object.location);
            match id.and_then(expiry_of) {
                Some(expires) if expires > milliseconds_now() => return,
                Some(_) => drop(self.store.delete(&object.location).await),
                None => {}
            }
        }
    }

    fn path_of(&self, id: &str) -> Path {
        self.prefix.parts().chain([id.into()]).collect()
    }
}

/// An error of S3 may go on to quote the request's signature, so only its code is kept.
fn described(error: object_store::Error) -> io::Error {
    if matches!(error, object_store::Error::NotFound { .. }) {
        return io::ErrorKind::NotFound.into();
    }
    let cause = net::root_cause(&error);
    let code = cause.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
    io::Error::other(code.map_or(&*cause, |(code, _)| code))
}
