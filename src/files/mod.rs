//! The files that the HTTP and MCP doors give out: where they are kept, and their addresses.
//!
//! Version 1 kept each file directly in the store, and signed with a key that callers can derive. Version 2 keeps its
//! files and its key under `v2`, which no address of version 1 can name.

mod bucket;
mod folder;
mod holds;
mod index;
mod name;
mod reading;
mod signers;
mod store;
mod writing;

pub use index::Need;
pub use name::{FileId, Kind, Stored};
pub use reading::Opened;
pub use store::{CallFiles, NewFile, Options, Store};

use std::io;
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
