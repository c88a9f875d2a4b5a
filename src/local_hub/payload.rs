//! Reading a payload as Phoenix does, where the first of two equal keys wins.

use std::borrow::Cow;
use std::ops::Range;

use foldhash::HashSet;
use jiter::{Jiter, JiterError, Peek};

enum Open {
    Array,
    Object { keys: HashSet<String> },
}

/// Removes every member whose key its object has had before. Returns `None` unless the text is one JSON value.
pub fn with_first_keys(json: &str) -> Option<Cow<'_, str>> {
    let repeats = repeated_members(&mut Jiter::new(json.as_bytes())).ok()?;
    if repeats.is_empty() {
        return Some(json.into());
    }
    let mut kept = String::with_capacity(json.len());
    let mut start = 0;
    for repeat in repeats {
        kept.push_str(json.get(start..repeat.start)?);
        start = repeat.end;
    }
    kept.push_str(json.get(start..)?);
    Some(kept.into())
}

/// Finds the places of those members, each with the comma before it.
fn repeated_members(reader: &mut Jiter) -> Result<Vec<Range<usize>>, JiterError> {
    let mut repeats = Vec::new();
    let mut open = Vec::new();
    loop {
        let entered = match reader.peek()? {
            Peek::Array => reader.known_array()?.map(|_| Open::Array),
            Peek::Object => reader.known_object()?.map(|key| Open::Object { keys: HashSet::from_iter([key.into()]) }),
            scalar => reader.known_skip(scalar).map(|()| None)?,
        };
        if let Some(entered) = entered {
            open.push(entered);
            continue;
        }
        loop {
            let has_next = match open.last_mut() {
                None => return reader.finish().map(|()| repeats),
                Some(Open::Array) => reader.array_step()?.is_some(),
                Some(Open::Object { keys }) => step_to_new_key(reader, keys, &mut repeats)?,
            };
            if has_next {
                break;
            }
            open.pop();
        }
    }
}

/// Skips members until one has a new key. Returns whether the object has such a member.
fn step_to_new_key(
    reader: &mut Jiter,
    keys: &mut HashSet<String>,
    repeats: &mut Vec<Range<usize>>,
) -> Result<bool, JiterError> {
    loop {
        let start = reader.current_index();
        let Some(key) = reader.next_key()? else { return Ok(false) };
        if keys.insert(key.into()) {
            return Ok(true);
        }
        reader.next_skip()?;
        repeats.push(start..reader.current_index());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_key_wins_at_any_depth() {
        let json = r#"{"a":1,"b":[{"a":2,"\u0061":{"c":1,"c":2}},{},{"a":3}],"a":[4],"a":5,"c":6}"#;
        assert_eq!(with_first_keys(json).unwrap(), r#"{"a":1,"b":[{"a":2},{},{"a":3}],"c":6}"#);
    }

    #[test]
    fn two_values_are_no_payload() {
        assert_eq!(with_first_keys("{},1"), None);
    }
}
