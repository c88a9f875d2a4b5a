//! Borrowing a few members of an object without building the rest. Nothing here recurses.

use std::borrow::Cow;

use memchr::{memchr_iter, memchr2, memchr3};

/// The text of a JSON string, or `None` for any other value.
pub fn unquote(raw: &str) -> Option<Cow<'_, str>> {
    let inner = raw.strip_prefix('"')?.strip_suffix('"')?;
    if inner.contains('\\') { serde_json::from_str(raw).ok().map(Cow::Owned) } else { Some(Cow::Borrowed(inner)) }
}

/// The raw text of each named member (the first, if repeated), and whether `object` has the shape of an object.
///
/// Values are not checked: whoever reads one checks it, so a large table is parsed only once.
/// Members found before a fault are kept, so that a broken call can still be answered.
pub fn pick_members<'a, const N: usize>(object: &'a str, names: [&str; N]) -> ([Option<&'a str>; N], bool) {
    let mut found = [None; N];
    let is_whole = each_member(object, |key, value| {
        if let Some(index) = unquote(key).and_then(|key| names.iter().position(|name| *name == key)) {
            found[index].get_or_insert(value);
        }
    });
    (found, is_whole.is_some())
}

/// The raw key and value of each member of an object that has been checked.
pub fn members_of(object: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut rest = object.strip_prefix('{').unwrap_or_default();
    std::iter::from_fn(move || {
        let (key, after_key) = split_value(rest.trim_ascii_start())?;
        let (value, after_value) = split_value(after_key.strip_prefix(':')?.trim_ascii_start())?;
        rest = after_value.strip_prefix(',').unwrap_or_default();
        Some((key, value))
    })
}

/// The raw text of each item of an array that has been checked.
pub fn items_of(array: &str) -> impl Iterator<Item = &str> {
    let mut rest = array.strip_prefix('[').unwrap_or_default();
    std::iter::from_fn(move || {
        let (item, after_item) = split_value(rest.trim_ascii_start())?;
        rest = after_item.strip_prefix(',').unwrap_or_default();
        Some(item)
    })
}

fn each_member<'a>(object: &'a str, mut visit: impl FnMut(&'a str, &'a str)) -> Option<()> {
    let mut rest = object.trim_ascii().strip_prefix('{')?.trim_ascii_start();
    while rest != "}" {
        let (key, after_key) = split_value(rest)?;
        let (value, after_value) = split_value(after_key.strip_prefix(':')?.trim_ascii_start())?;
        visit(key, value);
        rest = if after_value == "}" { after_value } else { after_value.strip_prefix(',')?.trim_ascii_start() };
    }
    Some(())
}

fn split_value(text: &str) -> Option<(&str, &str)> {
    let bytes = text.as_bytes();
    let end = match bytes.first()? {
        b'"' => string_end(bytes, 1)?,
        b'{' | b'[' => container_end(bytes)?,
        _ => bytes.iter().position(|byte| b",}] \t\r\n".contains(byte)).filter(|&end| end > 0)?,
    };
    text.split_at_checked(end).map(|(value, rest)| (value, rest.trim_ascii_start()))
}

/// Goes from a place inside a string to just behind it.
fn string_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// Returns where an array or an object ends. Inside an array only square brackets are counted, so the rows of a table
/// are passed in one search.
fn container_end(bytes: &[u8]) -> Option<usize> {
    let mut at = 0;
    let mut objects = 0usize;
    let mut arrays = 0usize;
    loop {
        let rest = bytes.get(at..)?;
        let skipped = match arrays {
            0 => rest.iter().position(|byte| matches!(byte, b'{' | b'}' | b'[' | b'"'))?,
            _ => memchr3(b'[', b']', b'\\', rest)?,
        };
        let is_in_string = arrays > 0 && memchr_iter(b'"', &rest[..skipped]).count() % 2 == 1;
        at += skipped + 1;
        match rest[skipped] {
            _ if is_in_string => at = string_end(bytes, at - 1)?,
            b'"' => at = string_end(bytes, at)?,
            b'{' => objects += 1,
            b'}' => objects -= 1,
            b'[' => arrays += 1,
            b']' => arrays -= 1,
            _ => return None,
        }
        if objects + arrays == 0 {
            return Some(at);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use serde_json::{Value, json};

    fn any_value() -> impl Strategy<Value = Value> {
        let text = r#"[\[\]{}"\\,:aé ]{0,6}"#;
        let scalar = prop_oneof![Just(Value::Null), any::<i8>().prop_map(Value::from), text.prop_map(Value::from)];
        scalar.prop_recursive(5, 40, 4, move |inner| {
            let objects = prop::collection::vec((text, inner.clone()), 0..4).prop_map(Value::from_iter);
            prop_oneof![prop::collection::vec(inner, 0..4).prop_map(Value::from), objects]
        })
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn members_are_those_of_a_full_parse(first in any_value(), second in any_value(), is_pretty: bool) {
            let object = json!({"a": first, "b": second});
            let text = if is_pretty { format!("{object:#}") } else { object.to_string() };
            let (found, is_whole) = pick_members(&text, ["a", "b"]);
            prop_assert!(is_whole);
            prop_assert!(members_of(&text).map(|(_, value)| Some(value)).eq(found));
            let both = format!("[ {0} ,{1}]", found[0].unwrap(), found[1].unwrap());
            prop_assert!(items_of(&both).map(Some).eq(found));
            prop_assert_eq!(found.map(|raw| serde_json::from_str::<Value>(raw.unwrap()).unwrap()), [first, second]);
        }
    }

    #[test]
    fn the_first_of_two_keys_wins() {
        assert_eq!(pick_members(r#"{"a": [1], "\u0061": 2}"#, ["a", "b"]), ([Some("[1]"), None], true));
    }

    #[test]
    fn members_before_an_error_are_kept() {
        assert_eq!(pick_members(r#"{"a": "x", "b": [}"#, ["a", "b"]), ([Some("\"x\""), None], false));
    }

    #[test]
    fn any_depth_is_skipped() {
        let deep = format!(r#"{{"a": {}{}, "b": 1}}"#, "[".repeat(1_000_000), "]".repeat(1_000_000));
        assert_eq!(pick_members(&deep, ["b"]), ([Some("1")], true));
    }
}
