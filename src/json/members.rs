//! Borrowing a few members of an object without building the rest. Nothing here recurses.

use std::borrow::Cow;
use std::fmt;

use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

/// The text of a JSON string, or `None` for any other value.
pub fn unquote(raw: &str) -> Option<Cow<'_, str>> {
    let inner = raw.strip_prefix('"')?.strip_suffix('"')?;
    if inner.contains('\\') { serde_json::from_str(raw).ok().map(Cow::Owned) } else { Some(Cow::Borrowed(inner)) }
}

/// The raw JSON of each named member (the first, if repeated), and whether `object` is a valid object.
///
/// Members found before a syntax error are kept, so that a broken call can still be answered.
pub fn pick_members<'a, const N: usize>(object: &'a str, names: [&str; N]) -> ([Option<&'a str>; N], bool) {
    let mut found = [None; N];
    let mut reader = serde_json::Deserializer::from_str(object);
    let valid = reader.deserialize_map(Picker { names: &names, found: &mut found }).is_ok() && reader.end().is_ok();
    (found, valid)
}

struct Picker<'a, 'b> {
    names: &'b [&'b str],
    found: &'b mut [Option<&'a str>],
}

impl<'a> Visitor<'a> for Picker<'a, '_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((key, value)) = map.next_entry::<&RawValue, &RawValue>()? {
            let Some(key) = unquote(key.get()) else { continue };
            if let Some(index) = self.names.iter().position(|name| *name == key) {
                self.found[index].get_or_insert(value.get());
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_of_two_keys_wins() {
        assert_eq!(pick_members(r#"{"a": [1], "\u0061": 2}"#, ["a", "b"]), ([Some("[1]"), None], true));
    }

    #[test]
    fn members_before_an_error_are_kept() {
        assert_eq!(pick_members(r#"{"a": "x", "b": NaN}"#, ["a", "b"]), ([Some("\"x\""), None], false));
    }

    #[test]
    fn any_depth_is_skipped() {
        let deep = format!(r#"{{"a": {}{}, "b": 1}}"#, "[".repeat(1_000_000), "]".repeat(1_000_000));
        assert_eq!(pick_members(&deep, ["b"]), ([Some("1")], true));
    }
}
