//! Encrypts what a job stores, and hashes whose it is.
//!
//! A sealed value is AES-256-GCM's ciphertext, its tag and a random nonce. Each job has a key of its own, derived from
//! its id, and the purpose is authenticated, so a value opens only in its own place.

use bytes::Bytes;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::hmac;

use crate::calls::Fault;
use crate::state::{KeyRing, random_bytes};

/// What sealing adds to a value.
pub const SEAL_BYTES: usize = 16 + NONCE_LEN;

#[derive(Clone, Copy)]
pub enum Purpose {
    Request = 1,
    Answer = 2,
    Progress = 3,
    Callback = 4,
}

/// The keys that seal and hash what is stored. The first key writes. The others are older, and still read.
pub struct Secrets {
    keys: Vec<hmac::Key>,
}

impl Secrets {
    pub fn new(keys: &KeyRing) -> Self {
        Self { keys: keys.all().map(|key| hmac::Key::new(hmac::HMAC_SHA256, key)).collect() }
    }

    /// Returns a hash of `parts` under each key, the present one first.
    pub fn hashes(&self, parts: &[&[u8]]) -> Vec<Bytes> {
        self.keys.iter().map(|key| Bytes::copy_from_slice(keyed_hash(key, parts).as_ref())).collect()
    }

    pub fn seal(&self, job_id: &str, purpose: Purpose, mut content: Vec<u8>) -> Result<Bytes, Fault> {
        let failed = || Fault::new("sdk:crash", "The job cannot be encrypted.");
        let cipher = self.keys.first().and_then(|key| cipher_for(key, job_id)).ok_or_else(failed)?;
        let nonce = random()?;
        content.reserve_exact(SEAL_BYTES);
        let purpose = Aad::from([purpose as u8]);
        cipher
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), purpose, &mut content)
            .map_err(|_| failed())?;
        content.extend_from_slice(&nonce);
        Ok(content.into())
    }

    pub fn open(&self, job_id: &str, purpose: Purpose, mut sealed: Vec<u8>) -> Result<Vec<u8>, Fault> {
        let nonce = *sealed.last_chunk::<NONCE_LEN>().ok_or_else(unreadable)?;
        sealed.truncate(sealed.len() - NONCE_LEN);
        for (index, key) in self.keys.iter().enumerate() {
            // A wrong key destroys the content, so only the last try may do without a copy.
            let mut content = if index + 1 == self.keys.len() { std::mem::take(&mut sealed) } else { sealed.clone() };
            let cipher = cipher_for(key, job_id).ok_or_else(unreadable)?;
            let opened =
                cipher.open_in_place(Nonce::assume_unique_for_key(nonce), Aad::from([purpose as u8]), &mut content);
            if let Ok(size) = opened.map(|plain| plain.len()) {
                content.truncate(size);
                return Ok(content);
            }
        }
        Err(unreadable())
    }
}

pub fn unreadable() -> Fault {
    let remedy = "Give every server the same ATOMEMO_SECRET_KEY, and keep an old key after the new one for a while.";
    Fault::new("sdk:crash", format!("The job cannot be decrypted: it is damaged, or the key has changed. {remedy}"))
}

pub fn random<const N: usize>() -> Result<[u8; N], Fault> {
    random_bytes().map_err(|_| Fault::new("sdk:crash", "The system has no randomness."))
}

fn cipher_for(key: &hmac::Key, job_id: &str) -> Option<LessSafeKey> {
    let derived = keyed_hash(key, &[b"cipher", job_id.as_bytes()]);
    UnboundKey::new(&AES_256_GCM, derived.as_ref()).ok().map(LessSafeKey::new)
}

/// Hashes a list of parts under a key. Each part has its length before it, so that no two lists of parts hash alike.
fn keyed_hash(key: &hmac::Key, parts: &[&[u8]]) -> hmac::Tag {
    let mut context = hmac::Context::with_key(key);
    for part in parts {
        context.update(&(part.len() as u64).to_le_bytes());
        context.update(part);
    }
    context.sign()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn secrets(keys: &[&str]) -> Secrets {
        Secrets { keys: keys.iter().map(|key| hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes())).collect() }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_value_opens_only_whole_in_its_place_and_with_its_key(content: Vec<u8>, cut in 1..SEAL_BYTES) {
            let old = secrets(&["old"]);
            let sealed = old.seal("job", Purpose::Request, content.clone()).unwrap().to_vec();
            prop_assert_eq!(secrets(&["new", "old"]).open("job", Purpose::Request, sealed.clone()).unwrap(), content);
            prop_assert!(secrets(&["new"]).open("job", Purpose::Request, sealed.clone()).is_err());
            prop_assert!(old.open("other", Purpose::Request, sealed.clone()).is_err());
            prop_assert!(old.open("job", Purpose::Answer, sealed.clone()).is_err());
            prop_assert!(old.open("job", Purpose::Request, sealed[..sealed.len() - cut].to_vec()).is_err());
        }
    }
}
