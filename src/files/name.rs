//! What a stored file is called. All of it is in the file's address, and signed.

use std::io;
use std::path::{Component, Path};

use percent_encoding::percent_decode_str;
use ring::digest::{SHA256, digest};

use crate::state::random_bytes;

const RANDOM_DIGITS: usize = 32;
const OWNER_DIGITS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// What a tool has returned.
    File,
    /// A table that the core has written.
    Table,
    /// What a caller has sent to the store.
    Upload,
    /// A saved object, which is never evicted early.
    Saved,
}

impl Kind {
    const ALL: [Self; 4] = [Self::File, Self::Table, Self::Upload, Self::Saved];

    fn letter(self) -> &'static str {
        match self {
            Self::File => "f",
            Self::Table => "t",
            Self::Upload => "u",
            Self::Saved => "s",
        }
    }
}

/// A file's name in the store: `EXPIRES-RANDOM-KIND-OWNER`, or in version 1 `EXPIRES-RANDOM`. Nothing with another name
/// is removed.
#[derive(Clone, Debug)]
pub struct FileId {
    pub text: String,
    /// When the file expires, in milliseconds since 1970.
    pub expires: u64,
    pub kind: Kind,
    /// A digest of the organisation's name. Version 1 has none.
    owner: Option<String>,
}

impl FileId {
    pub fn new(expires: u64, kind: Kind, organization: Option<&str>) -> io::Result<Self> {
        let random = u128::from_le_bytes(random_bytes()?);
        let owner = owner_for(organization);
        let text = format!("{expires}-{random:032x}-{}-{owner}", kind.letter());
        Ok(Self { text, expires, kind, owner: Some(owner) })
    }

    pub fn parse(text: &str) -> Option<Self> {
        let (expires, random, kind, owner) = match text.splitn(5, '-').collect::<Vec<_>>()[..] {
            [expires, random] => (expires, random, Kind::File, None),
            [expires, random, letter, owner] if is_hexadecimal(owner, OWNER_DIGITS) => {
                let kind = Kind::ALL.into_iter().find(|kind| kind.letter() == letter)?;
                (expires, random, kind, Some(owner.to_owned()))
            }
            _ => return None,
        };
        let expires = u64::try_from(expires.parse::<i64>().ok()?).ok()?;
        is_hexadecimal(random, RANDOM_DIGITS).then(|| Self { text: text.into(), expires, kind, owner })
    }

    pub fn is_of_version_1(&self) -> bool {
        self.owner.is_none()
    }

    pub fn owner(&self) -> String {
        self.owner.clone().unwrap_or_else(|| owner_for(None))
    }
}

fn owner_for(organization: Option<&str>) -> String {
    let digest = digest(&SHA256, organization.unwrap_or_default().as_bytes());
    digest.as_ref()[..OWNER_DIGITS / 2].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn is_hexadecimal(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}

/// A file's place in the store.
#[derive(Clone)]
pub struct Stored {
    pub id: FileId,
    pub filename: String,
    pub mime_type: String,
    /// The query that allows reading it.
    pub(super) signed_query: String,
}

impl Stored {
    /// Reads a file's place from the last two steps of an address's path.
    pub(super) fn at(path: &str, mime_type: String) -> Option<Self> {
        let mut steps = path.rsplit('/');
        let filename = percent_decode_str(steps.next()?).decode_utf8().ok()?.into_owned();
        let id = FileId::parse(steps.next()?)?;
        is_plain_name(&filename).then(|| Self { id, filename, mime_type, signed_query: String::new() })
    }

    /// What the signature covers.
    pub(super) fn subject(&self) -> String {
        serde_json::json!([self.id.text, self.filename, self.mime_type]).to_string()
    }
}

/// Whether a name stays inside the folder that it is joined to, on every system.
pub(super) fn is_plain_name(name: &str) -> bool {
    let mut steps = Path::new(name).components();
    let is_one_step = matches!((steps.next(), steps.next()), (Some(Component::Normal(_)), None));
    is_one_step && !name.contains(['/', '\\', '\0'])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn an_id_is_read_as_it_was_made(expires in 0..1u64 << 62, kind in 0..4usize, organization: Option<String>) {
            let made = FileId::new(expires, Kind::ALL[kind], organization.as_deref()).unwrap();
            let read = FileId::parse(&made.text).unwrap();
            prop_assert_eq!((read.expires, read.kind, read.owner()), (expires, made.kind, made.owner()));
        }

        #[test]
        fn no_address_names_a_place_outside_its_folder(name in "(%2[EeFf]|%5[Cc]|%00|[a.:\\\\]){0,6}") {
            if let Some(file) = Stored::at(&format!("/files/1-{}/{name}", "a".repeat(32)), String::new()) {
                let path = Path::new("/store").join(&file.filename);
                prop_assert_eq!(path.parent(), Some(Path::new("/store")));
                prop_assert!(path.file_name().is_some());
            }
        }
    }
}
