//! Reading a stored file as chunks.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Take};
use std::ops::Range;
use std::path::Path;

use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::task::JoinHandle;

use super::Chunks;
use crate::net::off_thread;

const BYTES_AT_A_TIME: u64 = 512 << 10;

/// A file that is being read.
pub struct Opened {
    pub size: u64,
    pub chunks: Chunks,
}

impl Opened {
    pub async fn path(path: &Path) -> io::Result<Self> {
        let path = path.to_owned();
        let open = move || {
            let file = File::open(path)?;
            let size = file.metadata()?.len();
            Ok(file.take(size))
        };
        off_thread(open).await.map(Self::of)
    }

    pub(super) async fn part_of(path: &Path, range: Range<u64>) -> io::Result<Self> {
        let path = path.to_owned();
        let open = move || {
            let mut file = File::open(path)?;
            file.seek(SeekFrom::Start(range.start))?;
            Ok(file.take(range.end - range.start))
        };
        off_thread(open).await.map(Self::of)
    }

    /// Reads a file in chunks. Each chunk is read while the one before it is used. tokio's own file would wait for
    /// each, and copy it twice.
    fn of(content: Take<File>) -> Self {
        let size = content.limit();
        let next_chunk = |reading: JoinHandle<io::Result<(Bytes, Take<File>)>>| async move {
            let (chunk, rest) = reading.await.map_err(io::Error::other)??;
            io::Result::Ok((!chunk.is_empty()).then(|| (chunk, read_chunk(rest))))
        };
        let from_the_start = async move { io::Result::Ok(stream::try_unfold(read_chunk(content), next_chunk)) };
        Self { size, chunks: Box::pin(futures_util::StreamExt::fuse(stream::once(from_the_start).try_flatten())) }
    }

    pub async fn read(self) -> io::Result<Vec<u8>> {
        self.chunks.map_ok(Vec::from).try_concat().await
    }

    pub async fn write_to(mut self, target: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        while let Some(chunk) = self.chunks.try_next().await? {
            target.write_all(&chunk).await?;
        }
        target.shutdown().await
    }
}

/// Begins to read the next chunk. The chunk is empty at the end.
fn read_chunk(mut content: Take<File>) -> JoinHandle<io::Result<(Bytes, Take<File>)>> {
    tokio::task::spawn_blocking(move || {
        let length = content.limit().min(BYTES_AT_A_TIME);
        let mut chunk = Vec::with_capacity(length as usize);
        content.by_ref().take(length).read_to_end(&mut chunk)?;
        Ok((chunk.into(), content))
    })
}
