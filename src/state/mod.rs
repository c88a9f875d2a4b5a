//! What a plugin keeps between runs: its state folder, and the keys in it.

mod folder;
mod keys;

pub use folder::{StateFolder, Wanted, for_its_owner};
pub use keys::{Key, KeyRing, Purpose, random_bytes, read_or_make_key};

use std::io;
use std::sync::Arc;

use crate::logbook::Logbook;

const KEY_NAME: &str = "secret.key";

#[derive(serde::Deserialize)]
pub struct Options {
    pub folder: Wanted,
    /// The operator's, of which the first signs. Without any, a random one is made in the folder.
    pub secret_keys: Vec<String>,
}

pub struct State {
    pub folder: StateFolder,
    pub logbook: Arc<Logbook>,
    secret_keys: Vec<String>,
    random_key: parking_lot::Mutex<Option<Key>>,
}

impl State {
    /// Touches no disk.
    pub fn new(options: Options, logbook: Arc<Logbook>) -> Arc<Self> {
        let folder = StateFolder::new(options.folder, logbook.clone());
        Arc::new(Self { folder, logbook, secret_keys: options.secret_keys, random_key: Default::default() })
    }

    /// Whether every machine that has the same settings has the same keys.
    pub fn has_secret_key(&self) -> bool {
        !self.secret_keys.is_empty()
    }

    /// The first call may make the folder and its key.
    pub fn keys(&self, purpose: Purpose) -> io::Result<KeyRing> {
        if let [first, others @ ..] = &self.secret_keys[..] {
            return Ok(KeyRing::derived(first.as_bytes(), others.iter().map(String::as_bytes), purpose));
        }
        let mut random_key = self.random_key.lock();
        let key = match *random_key {
            Some(key) if self.folder.has(KEY_NAME) => key,
            // What it signs would not open after a restart. If it cannot be put back, it still serves until then.
            Some(key) => {
                let _ = self.read_or_make_key(Some(key));
                key
            }
            None => *random_key.insert(self.read_or_make_key(None)?),
        };
        Ok(KeyRing::derived(&key, [], purpose))
    }

    fn read_or_make_key(&self, known: Option<Key>) -> io::Result<Key> {
        read_or_make_key(&self.folder.path()?.join(KEY_NAME), known)
    }
}
