//! The files that the HTTP and MCP doors give out: where they are kept, and their addresses.
//!
//! Version 1 kept each file directly in the store, and signed with a key that callers can derive. Version 2 keeps its
//! files and its key under `v2`, which no address of version 1 can name.

mod bucket;
mod folder;
mod holds;
mod index;
mod name;
mod signers;
mod store;
mod writing;

pub use holds::CallFiles;
pub use index::Need;
pub use name::{FileId, Kind, Stored};
pub use store::{NewFile, Options, Store};

use std::io;
use std::ops::Range;
use std::path::PathBuf;

use bytes::Bytes;
use futures_util::stream::BoxStream;

const VERSION_2: &str = "v2";
const KEY_NAME: &str = "links.key";

pub type Chunks = BoxStream<'static, io::Result<Bytes>>;

/// What is to be stored.
pub enum Content {
    Memory(Bytes),
    Disk(PathBuf),
    /// A file that nobody will write to again, so that a folder can take it without a copy.
    Unchanging(PathBuf),
    Stream(Chunks),
}

impl Content {
    async fn into_chunks(self) -> io::Result<Chunks> {
        match self {
            Self::Memory(bytes) => Ok(Box::pin(futures_util::stream::iter([Ok(bytes)]))),
            Self::Disk(path) | Self::Unchanging(path) => Ok(Opened::path(&path).await?.chunks),
            Self::Stream(chunks) => Ok(chunks),
        }
    }
}

/// A file that is being read.
pub struct Opened {
    pub size: u64,
    pub chunks: Chunks,
}

impl Opened {
    pub async fn path(path: &std::path::Path) -> io::Result<Self> {
        let file = tokio::fs::File::open(path).await?;
        let size = file.metadata().await?.len();
        Ok(Self { size, chunks: Box::pin(tokio_util::io::ReaderStream::with_capacity(file, 256 << 10)) })
    }

    async fn part_of(path: &std::path::Path, range: Range<u64>) -> io::Result<Self> {
        use tokio::io::{AsyncReadExt, AsyncSeekExt};
        let mut file = tokio::fs::File::open(path).await?;
        file.seek(io::SeekFrom::Start(range.start)).await?;
        let size = range.end - range.start;
        Ok(Self { size, chunks: Box::pin(tokio_util::io::ReaderStream::with_capacity(file.take(size), 256 << 10)) })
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

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> io::Result<T> + Send + 'static) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)?
}
