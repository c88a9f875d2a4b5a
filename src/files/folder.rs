//! Files in a local folder, bounded in age and bytes. Each has a folder of its own, so that it keeps its name.
//!
//! Every method blocks.

use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::index::{Capacity, Index, Need, Vacancy};
use super::name::{FileId, Stored};
use super::{KEY_NAME, VERSION_2};
use crate::state::{Key, read_or_make_key};

const INDEX_NAME: &str = "index.sqlite";

pub struct Folder {
    root: PathBuf,
    capacity: Capacity,
    /// The index, which is opened when it is first needed, and again after a failure or if someone has removed its
    /// file.
    index: Mutex<Option<Index>>,
}

impl Folder {
    pub fn open(root: &Path, capacity: Capacity) -> io::Result<Self> {
        std::fs::create_dir_all(root.join(VERSION_2))?;
        Ok(Self { root: std::path::absolute(root)?, capacity, index: Mutex::default() })
    }

    pub fn path_of(&self, file: &Stored) -> PathBuf {
        self.folder_of(&file.id).join(&file.filename)
    }

    pub fn has_key(&self) -> bool {
        self.root.join(VERSION_2).join(KEY_NAME).exists()
    }

    /// The key that is in the store, after `known` has been put back if there was none.
    pub fn shared_key(&self, known: Option<Key>) -> io::Result<Key> {
        std::fs::create_dir_all(self.root.join(VERSION_2))?;
        read_or_make_key(&self.root.join(VERSION_2).join(KEY_NAME), known)
    }

    /// Makes the file's folder, and room for `size` bytes in it. `WouldBlock` says that there may be room soon.
    pub fn make_room(&self, id: &FileId, size: u64, need: &Need) -> io::Result<()> {
        let Capacity { max_bytes, max_saved_bytes } = self.capacity;
        let remedy = "Raise ATOMEMO_FILE_STORE_BYTES";
        let refusal = |kind, problem: String| Err(io::Error::new(kind, format!("{problem}. {remedy}")));
        if size > max_bytes {
            return refusal(
                io::ErrorKind::FileTooLarge,
                format!("it has {size} bytes and the store holds {max_bytes}"),
            );
        }
        match self.with_index(|index| index.make_room(id, size, need, self.capacity, |id| self.remove(id)))? {
            Vacancy::Fits => std::fs::create_dir_all(self.folder_of(id)),
            Vacancy::Full => {
                refusal(io::ErrorKind::WouldBlock, format!("the store's {max_bytes} bytes are full of files in use"))
            }
            Vacancy::TooManySaved => refusal(
                io::ErrorKind::QuotaExceeded,
                format!(
                    "an organisation's saved objects may take {max_saved_bytes} bytes, and none is removed before \
                     its lifetime ends"
                ),
            ),
        }
    }

    /// Lets a file that is not a saved object grow to `size` bytes, if that evicts nothing. Returns whether it may.
    pub fn take_free_room(&self, id: &FileId, size: u64, need: &Need) -> io::Result<bool> {
        self.with_index(|index| index.take_free_room(id, size, need, self.capacity))
    }

    /// Removes a file that could not be finished.
    pub fn discard(&self, id: &FileId) {
        self.remove(&id.text);
        let _ = self.with_index(|index| index.forget(id));
    }

    pub fn hold(&self, id: &FileId, need: &Need) -> io::Result<()> {
        let is_there = self.with_index(|index| index.hold(id, need))? && self.folder_of(id).exists();
        if is_there { Ok(()) } else { Err(io::ErrorKind::NotFound.into()) }
    }

    /// Ends a holder's holds. If it fails, the holds end at their time.
    pub fn release(&self, holder: &str) {
        let _ = self.with_index(|index| index.release(holder));
    }

    /// Removes the expired files. What fails is tried again at the next turn.
    pub fn remove_expired(&self) {
        let _ = self.with_index(|index| index.remove_expired(|id| self.remove(id)));
    }

    fn with_index<T>(&self, work: impl FnOnce(&mut Index) -> rusqlite::Result<T>) -> io::Result<T> {
        let path = self.root.join(VERSION_2).join(INDEX_NAME);
        let mut opened = self.index.lock();
        let mut index = match opened.take().filter(|_| path.exists()) {
            Some(index) => index,
            None => {
                std::fs::create_dir_all(self.root.join(VERSION_2))?;
                Index::open(&path, || self.list())?
            }
        };
        let result = work(&mut index).map_err(io::Error::other)?;
        *opened = Some(index);
        Ok(result)
    }

    /// Returns the folder's files with their sizes. What version 1 has left counts too.
    fn list(&self) -> Vec<(FileId, u64)> {
        let entries_of = |folder: PathBuf| std::fs::read_dir(folder).into_iter().flatten().flatten();
        let with_size = |entry: std::fs::DirEntry| {
            let id = FileId::parse(entry.file_name().to_str()?)?;
            let sizes = entries_of(entry.path()).filter_map(|file| file.metadata().ok()).map(|file| file.len());
            Some((id, sizes.sum()))
        };
        entries_of(self.root.clone()).chain(entries_of(self.root.join(VERSION_2))).filter_map(with_size).collect()
    }

    fn folder_of(&self, id: &FileId) -> PathBuf {
        match id.is_of_version_1() {
            true => self.root.join(&id.text),
            false => self.root.join(VERSION_2).join(&id.text),
        }
    }

    fn remove(&self, id: &str) {
        if let Some(id) = FileId::parse(id) {
            let _ = std::fs::remove_dir_all(self.folder_of(&id));
        }
    }
}
