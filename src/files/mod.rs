//! The files that the HTTP and MCP doors give out: where they are kept, and their addresses.

mod bucket;
mod folder;
mod store;

pub use store::{Content, Options, Store, Stored};

use std::io;

use bytes::Bytes;
use futures_util::stream::BoxStream;

/// A file that is being read.
pub struct Opened {
    pub size: u64,
    pub chunks: BoxStream<'static, io::Result<Bytes>>,
}

impl Opened {
    pub async fn path(path: &std::path::Path) -> io::Result<Self> {
        let file = tokio::fs::File::open(path).await?;
        let size = file.metadata().await?.len();
        Ok(Self { size, chunks: Box::pin(tokio_util::io::ReaderStream::with_capacity(file, 256 << 10)) })
    }

    pub async fn read(self) -> io::Result<Vec<u8>> {
        futures_util::TryStreamExt::try_concat(futures_util::TryStreamExt::map_ok(self.chunks, Vec::from)).await
    }

    pub async fn write_to(mut self, target: &mut (impl tokio::io::AsyncWrite + Unpin)) -> io::Result<()> {
        use tokio::io::AsyncWriteExt;
        while let Some(chunk) = futures_util::TryStreamExt::try_next(&mut self.chunks).await? {
            target.write_all(&chunk).await?;
        }
        target.shutdown().await
    }
}

/// An id is the moment at which its file expires, and 32 random digits. Nothing with another name is ever removed.
fn expiry_of(id: &str) -> Option<u64> {
    let (expires, random) = id.split_once('-')?;
    let is_ours = random.len() == 32 && random.bytes().all(|digit| digit.is_ascii_hexdigit());
    expires.parse().ok().filter(|_| is_ours)
}
