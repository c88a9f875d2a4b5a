//! What the parts of a running plugin share: its state folder and keys, its log, its figures and its other workers.

mod folder;
mod keys;
mod siblings;

pub use folder::{StateFolder, Wanted, for_its_owner};
pub use keys::{Key, KeyRing, Purpose, random_bytes, read_or_make_key};
pub use siblings::{Message, Siblings};

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use crate::logbook::Logbook;
use crate::metrics::{Figures, Meter};

const KEY_NAME: &str = "secret.key";

#[derive(serde::Deserialize)]
pub struct Options {
    pub plugin_name: String,
    /// Where the workers of `serve --workers` meet.
    pub siblings_folder: Option<PathBuf>,
    pub folder: Wanted,
    /// The operator's, of which the first signs. Without any, a random one is made in the folder.
    pub secret_keys: Vec<String>,
}

pub struct State {
    pub folder: StateFolder,
    pub logbook: Arc<Logbook>,
    pub meter: Meter,
    pub siblings: Option<Siblings>,
    secret_keys: Vec<String>,
    random_key: parking_lot::Mutex<Option<Key>>,
}

impl State {
    /// Prepares a plugin's state, and touches no disk.
    pub fn new(options: Options, logbook: Arc<Logbook>) -> Arc<Self> {
        let folder = StateFolder::new(options.folder, logbook.clone());
        Arc::new(Self {
            meter: Meter::new(options.plugin_name),
            siblings: options.siblings_folder.map(Siblings::new),
            folder,
            logbook,
            secret_keys: options.secret_keys,
            random_key: Default::default(),
        })
    }

    /// Returns the figures, which are those of all the workers if there are several.
    pub async fn figures(&self) -> Figures {
        let own = self.meter.read();
        match &self.siblings {
            Some(siblings) => siblings.figures_of_all(own).await,
            None => own,
        }
    }

    /// Sends a message to every worker, and does nothing in a process that serves alone.
    pub async fn tell_siblings(&self, message: &Message) {
        if let Some(siblings) = &self.siblings {
            siblings.tell_all(message).await;
        }
    }

    /// Whether every machine that has the same settings has the same keys.
    pub fn has_secret_key(&self) -> bool {
        !self.secret_keys.is_empty()
    }

    /// Returns the keys for one purpose. The first call may make the folder and its key.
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
