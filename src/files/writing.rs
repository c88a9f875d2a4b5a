//! Writing a file into a folder: room comes before each byte, and what is not finished is removed.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use tokio::runtime::Handle;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::Instant;

use super::folder::Folder;
use super::holds::need_of_call;
use super::name::Stored;
use super::{Chunks, Content};
use crate::net::off_thread;

/// Calls that hold the files of a full store are given this long to answer.
const PATIENCE: Duration = Duration::from_secs(3);
const BYTES_AT_A_TIME: usize = 1 << 20;
/// The most chunks in one batch. A small chunk may keep a larger buffer alive.
const CHUNKS_AT_A_TIME: usize = 64;
const MAX_BYTES_AHEAD: u64 = 16 << 20;
const PAUSE: Duration = Duration::from_millis(20);

/// A file that is being written. If it is dropped before the end, as when a caller goes, the file goes too.
struct Writing {
    folder: Arc<Folder>,
    file: Stored,
    holder: String,
    runtime: Handle,
    is_finished: bool,
}

pub async fn write(folder: Arc<Folder>, file: &Stored, content: Content, holder: &str) -> io::Result<()> {
    let runtime = Handle::current();
    let mut writing = Writing { folder, file: file.clone(), holder: holder.into(), runtime, is_finished: false };
    let outcome = writing.write(content).await;
    if outcome.is_err() {
        let _ = writing.discard().await; // The caller's next try must find the disk free again.
    }
    writing.is_finished = true;
    outcome
}

impl Writing {
    async fn write(&self, content: Content) -> io::Result<()> {
        let target = self.folder.path_of(&self.file);
        match content {
            Content::Memory(bytes) => {
                self.make_room(bytes.len() as u64).await?;
                off_thread(move || std::fs::write(target, bytes)).await
            }
            Content::Disk(path) => {
                self.make_room(tokio::fs::metadata(&path).await?.len()).await?;
                tokio::fs::copy(path, target).await.map(drop)
            }
            Content::Unchanging(path) => {
                self.make_room(tokio::fs::metadata(&path).await?.len()).await?;
                let copy =
                    move || std::fs::hard_link(&path, &target).or_else(|_| std::fs::copy(path, target).map(drop));
                off_thread(copy).await
            }
            Content::Stream(chunks) => self.write_stream(chunks, target).await,
        }
    }

    /// Writes chunks to a file. Room is made as the bytes come, so that a size which is only announced evicts nothing.
    ///
    /// Each batch is written from the chunks' own memory, while the next one arrives.
    async fn write_stream(&self, mut chunks: Chunks, target: PathBuf) -> io::Result<()> {
        self.make_room(0).await?;
        let mut writing = spawn_blocking(move || File::create(target));
        let mut size = 0;
        let mut room = 0;
        loop {
            let batch = next_batch(&mut chunks).await;
            let output = writing.await.map_err(io::Error::other)??;
            let Batch { chunks, bytes, is_last } = batch?;
            size += bytes as u64;
            if is_last {
                self.make_room(size).await?; // This also gives back what was taken ahead.
                return off_thread(move || append(output, chunks).map(drop)).await;
            }
            if size > room {
                room = self.make_room_ahead(size).await?;
            }
            writing = spawn_blocking(move || append(output, chunks));
        }
    }

    /// Returns how much room there is. It is more than `size` where that is free, which spares the index most changes.
    async fn make_room_ahead(&self, size: u64) -> io::Result<u64> {
        let wanted = size + size.min(MAX_BYTES_AHEAD);
        let folder = self.folder.clone();
        let id = self.file.id.clone();
        let need = need_of_call(&self.holder);
        if off_thread(move || folder.take_free_room(&id, wanted, &need)).await? {
            return Ok(wanted);
        }
        self.make_room(size).await.map(|()| size)
    }

    async fn make_room(&self, size: u64) -> io::Result<()> {
        let give_up_at = Instant::now() + PATIENCE;
        loop {
            let folder = self.folder.clone();
            let id = self.file.id.clone();
            let need = need_of_call(&self.holder);
            match off_thread(move || folder.make_room(&id, size, &need)).await {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock && Instant::now() < give_up_at => {
                    tokio::time::sleep(PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }

    fn discard(&self) -> JoinHandle<()> {
        let folder = self.folder.clone();
        let id = self.file.id.clone();
        self.runtime.spawn_blocking(move || folder.discard(&id))
    }
}

#[derive(Default)]
struct Batch {
    chunks: Vec<Bytes>,
    bytes: usize,
    is_last: bool,
}

async fn next_batch(chunks: &mut Chunks) -> io::Result<Batch> {
    let mut batch = Batch::default();
    while batch.bytes < BYTES_AT_A_TIME && batch.chunks.len() < CHUNKS_AT_A_TIME {
        let Some(chunk) = chunks.try_next().await? else { return Ok(Batch { is_last: true, ..batch }) };
        batch.bytes += chunk.len();
        batch.chunks.push(chunk);
    }
    Ok(batch)
}

fn append(file: File, chunks: Vec<Bytes>) -> io::Result<File> {
    let mut output = BufWriter::new(file); // Only small chunks are copied.
    for chunk in chunks {
        output.write_all(&chunk)?;
    }
    Ok(output.into_inner()?)
}

impl Drop for Writing {
    fn drop(&mut self) {
        if !self.is_finished {
            self.discard();
        }
    }
}
