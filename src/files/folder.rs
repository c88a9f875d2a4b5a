//! Files in a local folder, bounded in age and bytes. Each has a folder of its own, so that it keeps its name.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::{Opened, expiry_of};
use crate::web::milliseconds_now;

/// Even an empty file takes a folder and an entry.
const LEAST_BYTES_FOR_A_FILE: u64 = 4096;

pub struct Folder {
    root: PathBuf,
    max_bytes: u64,
    held: Mutex<Held>,
}

#[derive(Default)]
struct Held {
    /// By id, which puts the oldest first.
    sizes: BTreeMap<String, u64>,
    bytes: u64,
}

impl Held {
    fn add(&mut self, id: &str, size: u64) {
        let size = size.max(LEAST_BYTES_FOR_A_FILE);
        self.sizes.insert(id.into(), size);
        self.bytes += size;
    }

    fn take_oldest_if_over(&mut self, max_bytes: u64) -> Option<String> {
        let oldest = self.sizes.first_entry()?;
        if self.bytes <= max_bytes && expiry_of(oldest.key())? > milliseconds_now() {
            return None;
        }
        self.bytes -= oldest.get();
        Some(oldest.remove_entry().0)
    }
}

impl Folder {
    /// What an earlier run has left there counts too.
    pub fn open(root: &Path, max_bytes: u64) -> io::Result<Self> {
        std::fs::create_dir_all(root)?;
        let mut held = Held::default();
        for entry in std::fs::read_dir(root)?.flatten() {
            if let Some(id) = entry.file_name().to_str().filter(|name| expiry_of(name).is_some()) {
                let files = std::fs::read_dir(entry.path()).into_iter().flatten().flatten();
                held.add(id, files.filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum());
            }
        }
        Ok(Self { root: std::path::absolute(root)?, max_bytes, held: Mutex::new(held) })
    }

    pub fn path_of(&self, id: &str, filename: &str) -> PathBuf {
        self.root.join(id).join(filename)
    }

    pub async fn put(&self, id: &str, filename: &str, content: Opened) -> io::Result<()> {
        if content.size > self.max_bytes {
            let size = content.size;
            let limit = self.max_bytes;
            let problem = format!("it has {size} bytes and the store holds {limit}. Raise ATOMEMO_FILE_STORE_BYTES");
            return Err(io::Error::other(problem));
        }
        self.make_room(content.size).await;
        self.held.lock().add(id, content.size);
        tokio::fs::create_dir_all(self.root.join(id)).await?;
        content.write_to(&mut tokio::fs::File::create(self.path_of(id, filename)).await?).await
    }

    /// Removes the expired files, and then the oldest until `size` more bytes fit.
    pub async fn make_room(&self, size: u64) {
        loop {
            let Some(id) = self.held.lock().take_oldest_if_over(self.max_bytes - size) else { return };
            let _ = tokio::fs::remove_dir_all(self.root.join(id)).await;
        }
    }
}
