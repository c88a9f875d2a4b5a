//! Writing a file into a folder: room comes before each byte, and what is not finished is removed.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use tokio::io::AsyncWriteExt;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::folder::Folder;
use super::holds::need_of_call;
use super::name::Stored;
use super::{Chunks, Content, off_thread};

/// Calls that hold the files of a full store are given this long to answer.
const PATIENCE: Duration = Duration::from_secs(3);
const BYTES_AT_A_TIME: usize = 1 << 20;
const PAUSE: Duration = Duration::from_millis(20);

/// If it is dropped before the end, as when a caller goes, the file goes too.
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

    /// Room is made as the bytes come, so that a size which is only announced evicts nothing.
    async fn write_stream(&self, mut chunks: Chunks, target: PathBuf) -> io::Result<()> {
        self.make_room(0).await?;
        let mut output = tokio::fs::File::create(target).await?;
        let mut size = 0;
        let mut gathered = Vec::new();
        loop {
            let chunk = chunks.try_next().await?;
            gathered.extend_from_slice(chunk.as_deref().unwrap_or_default());
            if chunk.is_none() || gathered.len() >= BYTES_AT_A_TIME {
                size += gathered.len() as u64;
                self.make_room(size).await?;
                output.write_all(&gathered).await?;
                gathered.clear();
            }
            if chunk.is_none() {
                return output.flush().await;
            }
        }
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

impl Drop for Writing {
    fn drop(&mut self) {
        if !self.is_finished {
            self.discard();
        }
    }
}
