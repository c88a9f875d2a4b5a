//! The keys of a store's addresses.

use std::io;
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;

use super::name::Stored;
use crate::state::{Key, KeyRing, Purpose, State};
use crate::web::{BadAddress, Signer};

/// What version 1 of the store derived its key from. Callers know both, so it opens only that version's files.
#[derive(serde::Deserialize)]
pub struct FirstSecret {
    pub token: String,
    pub location: String,
}

pub struct Signers {
    state: Arc<State>,
    /// The keys that have been found in the store itself, the newest last. If there are none, the state's serve.
    shared: RwLock<Vec<Key>>,
    first_secret: Option<FirstSecret>,
    /// The signer of version 1. It is slow to derive, and seldom needed.
    first_signer: OnceLock<Signer>,
}

impl Signers {
    pub fn new(state: Arc<State>, first_secret: Option<FirstSecret>) -> Self {
        Self { state, shared: RwLock::default(), first_secret, first_signer: OnceLock::new() }
    }

    pub fn shared_key(&self) -> Option<Key> {
        self.shared.read().last().copied()
    }

    /// Signs with `key` from now on. What an earlier one has signed stays valid.
    pub fn adopt(&self, key: Key) {
        let mut shared = self.shared.write();
        shared.retain(|earlier| *earlier != key);
        shared.push(key);
    }

    pub fn sign(&self, file: &Stored) -> io::Result<String> {
        Ok(Signer::with_key(&self.keys()?.current).sign(&file.subject(), file.id.expires))
    }

    pub fn verify(&self, file: &Stored, signed_query: &str) -> Result<(), BadAddress> {
        let verdict_of = |signer: &Signer| signer.verify(&file.subject(), Some(signed_query));
        if file.id.is_of_version_1() {
            let FirstSecret { token, location } = self.first_secret.as_ref().ok_or(BadAddress::Forged)?;
            return verdict_of(
                self.first_signer.get_or_init(|| Signer::derived(token, location.trim_end_matches('/'))),
            );
        }
        let keys = self.keys().map_err(|_| BadAddress::Forged)?;
        let mut verdicts = keys.all().map(|key| verdict_of(&Signer::with_key(key)));
        verdicts.find(|verdict| *verdict != Err(BadAddress::Forged)).unwrap_or(Err(BadAddress::Forged))
    }

    fn keys(&self) -> io::Result<KeyRing> {
        match self.shared.read().split_last() {
            Some((current, earlier)) => Ok(KeyRing { current: *current, earlier: earlier.to_vec() }),
            None => self.state.keys(Purpose::Links),
        }
    }
}
