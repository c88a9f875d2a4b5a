//! Naming, signing and finding files, wherever they are kept.

use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::runtime::Handle;
use url::Url;

use super::bucket::Bucket;
use super::folder::Folder;
use super::holds::{Holders, need_of_call};
use super::index::{Capacity, Need};
use super::name::{FileId, Kind, Stored, is_plain_name};
use super::signers::{FirstSecret, Signers};
use super::{Content, Opened, writing};
use crate::net::off_thread;
use crate::state::{State, for_its_owner};
use crate::web::{BadAddress, milliseconds_now, query};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
const IN_STATE_FOLDER: &str = "files";
const LONGEST_LIFETIME: Duration = Duration::from_secs(100 * 365 * 86_400);

#[derive(serde::Deserialize)]
pub struct Options {
    /// A folder, or `s3://bucket/prefix`. Without one, files are kept in the state folder.
    pub location: Option<String>,
    /// What version 1 signed its addresses with.
    pub first_token: String,
    pub lifetime_seconds: u32,
    pub max_bytes: u64,
    /// How many share the room for saved objects.
    pub organizations: u64,
}

/// A file that is about to be stored.
pub struct NewFile<'a> {
    pub filename: &'a str,
    pub mime_type: &'a str,
    pub kind: Kind,
    pub organization: Option<&'a str>,
    /// How long it is kept, by default as long as the store says.
    pub lifetime: Option<Duration>,
}

#[derive(Clone)]
enum Place {
    Folder(Arc<Folder>),
    Bucket(Arc<Bucket>),
}

pub struct Store {
    pub lifetime: Duration,
    state: Arc<State>,
    /// Where the files lie. The one in the state folder is opened when it is first needed.
    place: Mutex<Option<Place>>,
    capacity: Capacity,
    signers: Signers,
    holders: Holders,
    runtime: Handle,
}

/// Lets go of a call's files when it is dropped.
pub struct CallFiles {
    store: Arc<Store>,
    pub request_id: String,
}

impl Drop for CallFiles {
    fn drop(&mut self) {
        self.store.end_call(&self.request_id);
    }
}

impl Store {
    /// Opens the store. A place that the operator has named is tried here, and not at the first call.
    pub async fn open(options: Options, state: Arc<State>) -> io::Result<Arc<Self>> {
        let max_saved_bytes = options.max_bytes / 2 / options.organizations.max(1);
        let capacity = Capacity { max_bytes: options.max_bytes, max_saved_bytes };
        let place = match &options.location {
            None => None,
            Some(location) => Some(match location.strip_prefix("s3://") {
                Some(bucket) => Place::Bucket(Bucket::open(bucket).await?.into()),
                None => Place::Folder(Folder::open(location.as_ref(), capacity)?.into()),
            }),
        };
        let first_secret = options.location.map(|location| FirstSecret { token: options.first_token, location });
        let store = Self {
            lifetime: Duration::from_secs(options.lifetime_seconds.into()),
            place: Mutex::new(place.clone()),
            capacity,
            signers: Signers::new(state.clone(), first_secret),
            holders: Holders::default(),
            runtime: Handle::current(),
            state,
        };
        if let Some(place) = place.filter(|_| !store.state.has_secret_key()) {
            store.share_key(place).await?;
        }
        Ok(Arc::new(store))
    }

    /// Names a file and signs its address. Nothing is there before `put`.
    pub fn reserve(&self, new: &NewFile) -> io::Result<Stored> {
        if !is_plain_name(new.filename) {
            return Err(io::Error::new(io::ErrorKind::InvalidFilename, "its name is empty or has a folder in it"));
        }
        self.place()?;
        let lifetime = new.lifetime.unwrap_or(self.lifetime).min(LONGEST_LIFETIME);
        let id = FileId::new(milliseconds_now() + lifetime.as_millis() as u64, new.kind, new.organization)?;
        let filename = new.filename.into();
        let mut file = Stored { id, filename, mime_type: new.mime_type.into(), signed_query: String::new() };
        file.signed_query =
            format!("type={}&{}", utf8_percent_encode(new.mime_type, ESCAPED), self.signers.sign(&file)?);
        Ok(file)
    }

    /// A signed address under `base_url`, or without one the file's own on disk.
    pub fn address_of(&self, file: &Stored, base_url: Option<&str>) -> String {
        if base_url.is_none()
            && let Some(url) = self.path_of(file).and_then(|path| Url::from_file_path(path).ok())
        {
            return url.into();
        }
        let name = utf8_percent_encode(&file.filename, ESCAPED);
        format!("{}/files/{}/{name}?{}", base_url.unwrap_or_default(), file.id.text, file.signed_query)
    }

    /// Where the file lies, if the store is a folder. Nobody may change it there.
    pub fn path_of(&self, file: &Stored) -> Option<PathBuf> {
        match self.place().ok()? {
            Place::Folder(folder) => Some(folder.path_of(file)),
            Place::Bucket(_) => None,
        }
    }

    /// The file behind a signed address, under whatever base.
    pub fn find(&self, address: &str) -> Result<Stored, BadAddress> {
        let file = self.find_even_if_expired(address)?;
        if file.id.expires > milliseconds_now() { Ok(file) } else { Err(BadAddress::Expired) }
    }

    /// Finds a file as `find` does, for whoever has held it since its address was valid.
    pub fn find_even_if_expired(&self, address: &str) -> Result<Stored, BadAddress> {
        let (path, signed_query) = address.split_once('?').ok_or(BadAddress::Forged)?;
        let mime_type = query(Some(signed_query), "type").unwrap_or_default();
        let file = Stored::at(path, mime_type).ok_or(BadAddress::Forged)?;
        match self.signers.verify(&file, signed_query) {
            Err(BadAddress::Forged) => Err(BadAddress::Forged),
            Ok(()) | Err(BadAddress::Expired) => Ok(Stored { signed_query: signed_query.into(), ..file }),
        }
    }

    /// The file behind a `file:` address of this store.
    pub fn find_on_disk(&self, address: &str) -> Option<Stored> {
        Stored::at(address, String::new()).filter(|file| self.address_of(file, None) == address)
    }

    /// Returns the hold on a call's files. Until what this returns is dropped, the files that are put or held for the
    /// call are not evicted.
    pub fn files_of_call(self: &Arc<Self>, request_id: &str) -> CallFiles {
        CallFiles { store: self.clone(), request_id: request_id.into() }
    }

    pub async fn put(&self, file: &Stored, content: Content, request_id: &str) -> io::Result<()> {
        match self.place()? {
            Place::Bucket(bucket) => bucket.put(&file.id, content.into_chunks().await?).await,
            Place::Folder(folder) => {
                if self.signers.shared_key().is_some() && !folder.has_key() {
                    self.share_key(Place::Folder(folder.clone())).await?;
                }
                self.holders.add(request_id);
                writing::write(folder, file, content, request_id).await
            }
        }
    }

    /// Keeps a file that a call's answer names. It fails with `NotFound` if the file is gone.
    pub async fn hold_for_call(&self, file: &Stored, request_id: &str) -> io::Result<()> {
        if matches!(self.place()?, Place::Folder(_)) {
            self.holders.add(request_id);
        }
        self.hold(file, need_of_call(request_id)).await
    }

    /// Keeps a folder's file, across restarts, until `release` or the need's end. A bucket evicts nothing.
    pub async fn hold(&self, file: &Stored, need: Need) -> io::Result<()> {
        let Place::Folder(folder) = self.place()? else { return Ok(()) };
        let id = file.id.clone();
        off_thread(move || folder.hold(&id, &need)).await
    }

    /// Ends a holder's holds, without waiting.
    pub fn release(&self, holder: &str) {
        if let Some(Place::Folder(folder)) = self.place.lock().clone() {
            let holder = holder.to_owned();
            self.runtime.spawn_blocking(move || folder.release(&holder));
        }
    }

    fn end_call(&self, request_id: &str) {
        if self.holders.remove(request_id) {
            self.release(request_id);
        }
    }

    /// Opens a file. It fails with `NotFound` if the file is gone.
    pub async fn get(&self, file: &Stored) -> io::Result<Opened> {
        match self.place()? {
            Place::Folder(folder) => Opened::path(&folder.path_of(file)).await,
            Place::Bucket(bucket) => bucket.get(&file.id).await,
        }
    }

    /// Opens a part of a file. `range` lies within the file.
    pub async fn get_part(&self, file: &Stored, range: Range<u64>) -> io::Result<Opened> {
        match self.place()? {
            Place::Folder(folder) => Opened::part_of(&folder.path_of(file), range).await,
            Place::Bucket(bucket) => bucket.get_part(&file.id, range).await,
        }
    }

    /// Removes expired files and restores a lost key, for as long as it is polled.
    pub async fn keep_tidy(&self) {
        let pause = self.lifetime.clamp(Duration::from_secs(1), Duration::from_secs(600));
        loop {
            let is_in_use = self.place.lock().is_some() || self.state.folder.has(IN_STATE_FOLDER);
            if let Some(Ok(place)) = is_in_use.then(|| self.place()) {
                self.tidy(place).await;
            }
            tokio::time::sleep(pause).await;
        }
    }

    /// Does one turn of `keep_tidy`. What fails is tried again at the next turn.
    async fn tidy(&self, place: Place) {
        if self.signers.shared_key().is_some() {
            let _ = self.share_key(place.clone()).await;
        }
        match place {
            Place::Folder(folder) => drop(tokio::task::spawn_blocking(move || folder.remove_expired()).await),
            Place::Bucket(bucket) => bucket.remove_expired().await,
        }
    }

    /// Takes the key that the store's replicas share, and puts it there if it is missing.
    async fn share_key(&self, place: Place) -> io::Result<()> {
        let known = self.signers.shared_key();
        self.signers.adopt(match place {
            Place::Folder(folder) => off_thread(move || folder.shared_key(known)).await?,
            Place::Bucket(bucket) => bucket.shared_key(known).await?,
        });
        Ok(())
    }

    fn place(&self) -> io::Result<Place> {
        let mut place = self.place.lock();
        if let Some(place) = &*place {
            return Ok(place.clone());
        }
        let root = self.state.folder.path()?.join(IN_STATE_FOLDER);
        for_its_owner().recursive(true).create(&root)?;
        Ok(place.insert(Place::Folder(Folder::open(&root, self.capacity)?.into())).clone())
    }
}
