//! The other workers of `serve --workers`, which reach each other through sockets in a private folder.
//!
//! Files, keys and jobs are shared on disk. This is for what lives in one process: its figures and its running calls.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::metrics::Figures;

const PATIENCE: Duration = Duration::from_secs(2);
const SOCKET: &str = "socket";
const FIGURES: &str = "figures";

#[derive(Serialize, Deserialize)]
pub enum Message {
    WriteFigures,
    CancelMcpCall { organization: Option<String>, session: String, request_id: String },
    EndMcpSession { organization: Option<String>, session: String },
}

pub struct Siblings {
    folder: PathBuf,
    /// Where this worker's files are, without an extension. A process's id may come again, so it is random.
    own_path: PathBuf,
}

impl Siblings {
    pub fn new(folder: PathBuf) -> Self {
        Self { own_path: folder.join(format!("{:08x}", fastrand::u32(..))), folder }
    }

    /// Sends a message to all. Returns when every worker, this one too, has dealt with the message. The result has the
    /// paths of those that did.
    pub async fn tell_all(&self, message: &Message) -> Vec<PathBuf> {
        let json = &serde_json::to_vec(message).unwrap_or_default();
        let tell = async |socket: PathBuf| {
            let told = tokio::time::timeout(PATIENCE, platform::send(&socket, json)).await;
            matches!(told, Ok(Ok(()))).then(|| socket.with_extension(""))
        };
        futures_util::future::join_all(self.files_of(SOCKET).map(tell)).await.into_iter().flatten().collect()
    }

    /// Has `handle` deal with the messages for this worker, on the current runtime.
    pub fn listen(&self, handle: impl Fn(Message) + Send + 'static) -> std::io::Result<()> {
        platform::listen(&self.own_path.with_extension(SOCKET), move |json| {
            serde_json::from_slice(json).into_iter().for_each(&handle);
        })
    }

    /// Writes this worker's figures to its file. The file outlives its worker, so that no total falls when one is
    /// replaced.
    pub fn write_figures(&self, figures: &Figures) {
        let partial = self.own_path.with_extension("partial");
        let written = std::fs::write(&partial, serde_json::to_vec(figures).unwrap_or_default());
        let _ = written.and_then(|()| std::fs::rename(partial, self.own_path.with_extension(FIGURES)));
    }

    /// Adds up the figures of all workers. If the folder does not work, they are only `own`, which the count of
    /// processes shows.
    pub async fn figures_of_all(&self, own: Figures) -> Figures {
        let living = self.tell_all(&Message::WriteFigures).await;
        if !living.contains(&self.own_path) || !self.own_path.with_extension(FIGURES).exists() {
            return own;
        }
        let mut total = Figures { plugin: own.plugin, ..Figures::default() };
        for path in self.files_of(FIGURES) {
            let Some(mut figures) = read_figures(&path) else { continue };
            if !living.contains(&path.with_extension("")) {
                figures.gauges = Default::default();
            }
            total.add(figures);
        }
        total
    }

    fn files_of(&self, extension: &'static str) -> impl Iterator<Item = PathBuf> {
        let entries = std::fs::read_dir(&self.folder).into_iter().flatten().flatten();
        entries.map(|entry| entry.path()).filter(move |path| path.extension().is_some_and(|own| own == extension))
    }
}

fn read_figures(path: &Path) -> Option<Figures> {
    serde_json::from_slice(&std::fs::read(path).ok()?).ok()
}

#[cfg(unix)]
mod platform {
    use std::io;
    use std::path::Path;

    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::{UnixListener, UnixStream};

    pub async fn send(socket: &Path, json: &[u8]) -> io::Result<()> {
        let mut stream = UnixStream::connect(socket).await?;
        stream.write_all(json).await?;
        stream.shutdown().await?;
        stream.read_u8().await.map(drop)
    }

    pub fn listen(socket: &Path, handle: impl Fn(&[u8]) + Send + 'static) -> io::Result<()> {
        let listener = UnixListener::bind(socket)?;
        tokio::spawn(async move {
            loop {
                let Ok((mut stream, _)) = listener.accept().await else {
                    tokio::time::sleep(std::time::Duration::from_millis(10)).await; // Out of descriptors, most likely.
                    continue;
                };
                let mut json = Vec::new();
                if let Ok(Ok(_)) = tokio::time::timeout(super::PATIENCE, stream.read_to_end(&mut json)).await {
                    handle(&json);
                    let _ = stream.write_u8(0).await;
                }
            }
        });
        Ok(())
    }
}

#[cfg(not(unix))]
mod platform {
    use std::io;
    use std::path::Path;

    pub async fn send(_: &Path, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn listen(_: &Path, _: impl Fn(&[u8])) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
