//! Naming, signing and finding files, wherever they are kept.

use std::io;
use std::path::{Component, Path, PathBuf};

use bytes::Bytes;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use ring::rand::{SecureRandom, SystemRandom};
use url::Url;

use super::bucket::Bucket;
use super::folder::Folder;
use super::{Opened, expiry_of};
use crate::web::{Refusal, Signer, milliseconds_now, query};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

#[derive(serde::Deserialize)]
pub struct Options {
    /// A folder, or `s3://bucket/prefix`.
    pub location: String,
    /// What replicas share, to accept each other's addresses. Without it, only this process accepts them.
    pub shared_secret: Option<String>,
    pub lifetime_seconds: u32,
    pub max_bytes: u64,
}

pub enum Content {
    Memory(Bytes),
    Disk(PathBuf),
}

/// A file's place in the store.
pub struct Stored {
    id: String,
    pub filename: String,
    pub mime_type: String,
}

enum Place {
    Folder(Folder),
    Bucket(Bucket),
}

pub struct Store {
    place: Place,
    signer: Signer,
    lifetime_ms: u64,
}

impl Store {
    pub async fn open(options: Options) -> io::Result<Self> {
        let place = match options.location.strip_prefix("s3://") {
            Some(location) => Place::Bucket(Bucket::open(location).await?),
            None => Place::Folder(Folder::open(options.location.as_ref(), options.max_bytes)?),
        };
        let signer = match &options.shared_secret {
            Some(secret) => Signer::derived(secret, options.location.trim_end_matches('/')),
            None => Signer::random()?,
        };
        Ok(Self { place, signer, lifetime_ms: u64::from(options.lifetime_seconds) * 1000 })
    }

    /// `filename` has no folder in it.
    pub fn reserve(&self, filename: &str, mime_type: &str) -> Stored {
        let mut random = [0; 16];
        if SystemRandom::new().fill(&mut random).is_err() {
            fastrand::fill(&mut random); // The signature protects the file, so the id need only be unique.
        }
        let id = format!("{}-{:032x}", milliseconds_now() + self.lifetime_ms, u128::from_le_bytes(random));
        Stored { id, filename: filename.into(), mime_type: mime_type.into() }
    }

    /// A signed address under `base_url`, or without one the file's own on disk.
    pub fn address_of(&self, file: &Stored, base_url: Option<&str>) -> String {
        if let (None, Place::Folder(folder)) = (base_url, &self.place)
            && let Ok(url) = Url::from_file_path(folder.path_of(&file.id, &file.filename))
        {
            return url.into();
        }
        let name = utf8_percent_encode(&file.filename, ESCAPED);
        let mime_type = utf8_percent_encode(&file.mime_type, ESCAPED);
        let signed = self.signer.sign(&file.subject(), expiry_of(&file.id).unwrap_or(0));
        format!("{}/files/{}/{name}?type={mime_type}&{signed}", base_url.unwrap_or_default(), file.id)
    }

    /// The file behind a signed address, under whatever base.
    pub fn find(&self, address: &str) -> Result<Stored, Refusal> {
        let (path, signed_query) = address.split_once('?').ok_or(Refusal::Forged)?;
        let mime_type = query(Some(signed_query), "type").unwrap_or_default();
        let file = Stored::at(path, mime_type).ok_or(Refusal::Forged)?;
        self.signer.verify(&file.subject(), Some(signed_query))?;
        let has_expired = expiry_of(&file.id).is_none_or(|expires| expires <= milliseconds_now());
        if has_expired { Err(Refusal::Expired) } else { Ok(file) }
    }

    /// The file behind a `file:` address of this store.
    pub fn find_on_disk(&self, address: &str) -> Option<Stored> {
        let file = Stored::at(address, String::new())?;
        (self.address_of(&file, None) == address).then_some(file)
    }

    pub async fn put(&self, file: &Stored, content: Content) -> io::Result<()> {
        let content = match content {
            Content::Disk(path) => Opened::path(&path).await?,
            Content::Memory(bytes) => {
                Opened { size: bytes.len() as u64, chunks: Box::pin(futures_util::stream::iter([Ok(bytes)])) }
            }
        };
        match &self.place {
            Place::Folder(folder) => folder.put(&file.id, &file.filename, content).await,
            Place::Bucket(bucket) => bucket.put(&file.id, content).await,
        }
    }

    pub async fn get(&self, file: &Stored) -> io::Result<Opened> {
        match &self.place {
            Place::Folder(folder) => Opened::path(&folder.path_of(&file.id, &file.filename)).await,
            Place::Bucket(bucket) => bucket.get(&file.id).await,
        }
    }

    /// Removes expired files, for as long as it is polled.
    pub async fn keep_tidy(&self) {
        let pause = std::time::Duration::from_millis(self.lifetime_ms.clamp(1000, 600_000));
        loop {
            match &self.place {
                Place::Folder(folder) => folder.make_room(0).await,
                Place::Bucket(bucket) => bucket.remove_expired().await,
            }
            tokio::time::sleep(pause).await;
        }
    }
}

impl Stored {
    fn at(path: &str, mime_type: String) -> Option<Self> {
        let mut steps = path.rsplit('/');
        let filename = percent_decode_str(steps.next()?).decode_utf8().ok()?.into_owned();
        let id = steps.next().filter(|id| expiry_of(id).is_some())?.to_owned();
        is_plain_name(&filename).then_some(Self { id, filename, mime_type })
    }

    fn subject(&self) -> String {
        serde_json::json!([self.id, self.filename, self.mime_type]).to_string()
    }
}

/// Whether a name stays inside the folder that it is joined to, on every system.
fn is_plain_name(name: &str) -> bool {
    let mut steps = Path::new(name).components();
    let is_one_step = matches!((steps.next(), steps.next()), (Some(Component::Normal(_)), None));
    is_one_step && !name.contains(['/', '\\', '\0'])
}
