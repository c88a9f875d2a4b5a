//! Addresses that allow one thing until a moment, and that only the holder of a key can make.

use std::io;
use std::num::NonZeroU32;
use std::time::SystemTime;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use ring::{hmac, pbkdf2};

use super::response::query;

const ROUNDS: NonZeroU32 = NonZeroU32::new(100_000).unwrap();

pub struct Signer(hmac::Key);

#[derive(Debug, PartialEq)]
pub enum BadAddress {
    Forged,
    Expired,
}

impl Signer {
    pub fn random() -> io::Result<Self> {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &ring::rand::SystemRandom::new());
        key.map(Self).map_err(|_| io::Error::other("the system has no randomness"))
    }

    pub fn with_key(key: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key))
    }

    /// Derives the key as version 1 of the file store did.
    pub fn derived(secret: &str, salt: &str) -> Self {
        let mut key = [0; 32];
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, salt.as_bytes(), secret.as_bytes(), &mut key);
        Self::with_key(&key)
    }

    /// The query that allows `subject` until `expires`, which counts as `milliseconds_now` does.
    pub fn sign(&self, subject: &str, expires: u64) -> String {
        let signature = hmac::sign(&self.0, format!("{subject} {expires}").as_bytes());
        format!("expires={expires}&signature={}", BASE64.encode(signature))
    }

    pub fn verify(&self, subject: &str, signed_query: Option<&str>) -> Result<(), BadAddress> {
        let expires: u64 = query(signed_query, "expires").and_then(|text| text.parse().ok()).unwrap_or(0);
        let signature = query(signed_query, "signature").and_then(|text| BASE64.decode(text).ok());
        let message = format!("{subject} {expires}");
        hmac::verify(&self.0, message.as_bytes(), &signature.unwrap_or_default()).map_err(|_| BadAddress::Forged)?;
        if expires > milliseconds_now() { Ok(()) } else { Err(BadAddress::Expired) }
    }
}

pub fn milliseconds_now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}
