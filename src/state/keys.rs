//! Keys. Each purpose has its own, derived from a secret that no caller has.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::Path;

use ring::hkdf::{HKDF_SHA256, Salt};
use ring::rand::{SecureRandom, SystemRandom};

pub type Key = [u8; 32];

#[derive(Clone, Copy, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    Links,
    SavedObjects,
    Jobs,
}

impl Purpose {
    /// Returns the text from which this purpose's key is derived. What users have stored depends on these texts.
    fn label(self) -> &'static str {
        match self {
            Self::Links => "links",
            Self::SavedObjects => "saved objects",
            Self::Jobs => "jobs",
        }
    }
}

/// The keys for one purpose. It has no `Debug`, since it holds secrets.
#[derive(Clone)]
pub struct KeyRing {
    /// Signs and encrypts.
    pub current: Key,
    /// What these have signed or encrypted is still taken.
    pub earlier: Vec<Key>,
}

impl KeyRing {
    pub fn derived<'a>(current: &[u8], earlier: impl IntoIterator<Item = &'a [u8]>, purpose: Purpose) -> Self {
        let earlier = earlier.into_iter().map(|secret| derive(secret, purpose)).collect();
        Self { current: derive(current, purpose), earlier }
    }

    pub fn all(&self) -> impl Iterator<Item = &Key> {
        std::iter::once(&self.current).chain(&self.earlier)
    }
}

fn derive(secret: &[u8], purpose: Purpose) -> Key {
    let mut key = Key::default();
    let extracted = Salt::new(HKDF_SHA256, b"atomemo").extract(secret);
    let filled = extracted.expand(&[purpose.label().as_bytes()], HKDF_SHA256).and_then(|output| output.fill(&mut key));
    filled.expect("a key is as long as one digest");
    key
}

pub fn random_bytes<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(|_| io::Error::other("the system has no randomness"))?;
    Ok(bytes)
}

/// The key in a file. If there is none, `known` or a random one is put there; of two processes, the first wins.
pub fn read_or_make_key(path: &Path, known: Option<Key>) -> io::Result<Key> {
    let content = match std::fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            write_if_absent(path, &known.map_or_else(random_bytes, Ok)?)?;
            std::fs::read(path)?
        }
        content => content?,
    };
    let name = path.file_name().unwrap_or_default().display();
    let problem = format!("the key {name} is damaged. Restore it, or remove it and lose what it has signed");
    content.try_into().map_err(|_| io::Error::other(problem))
}

/// Writes a key's file, unless there is one. Nobody ever sees a part of the file.
fn write_if_absent(path: &Path, key: &Key) -> io::Result<()> {
    let partial = path.with_extension(format!("{:016x}.partial", u64::from_le_bytes(random_bytes()?)));
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(&partial)?;
    let placed = file.write_all(key).and_then(|()| file.sync_all()).and_then(|()| {
        match std::fs::hard_link(&partial, path) {
            Err(_) if !path.exists() => std::fs::rename(&partial, path), // Some volumes have no hard links.
            _ => Ok(()),
        }
    });
    let _ = std::fs::remove_file(&partial);
    placed
}
