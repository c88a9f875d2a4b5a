//! The text frame `[join_ref, ref, topic, event, payload]`.

use std::borrow::Cow;

use jiter::Jiter;

use crate::json::{unquote, write_string};

#[derive(Debug, PartialEq)]
pub struct Frame<'a> {
    pub join_ref: Option<Cow<'a, str>>,
    pub reference: Option<Cow<'a, str>>,
    pub topic: Cow<'a, str>,
    pub event: Cow<'a, str>,
    /// The payload's text, not checked yet. Whoever reads a payload checks it, so a large one is not scanned twice.
    pub payload: &'a str,
}

impl<'a> Frame<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let mut reader = Jiter::new(text.as_bytes());
        reader.next_array().ok()??;
        let mut next = || {
            let start = reader.current_index();
            reader.next_skip().ok()?;
            let raw = text.get(start..reader.current_index())?;
            reader.array_step().ok()??;
            Some(raw)
        };
        let optional = |raw: &'a str| (raw != "null").then(|| unquote(raw).unwrap_or(Cow::Borrowed(raw)));
        let join_ref = optional(next()?);
        let reference = optional(next()?);
        let topic = unquote(next()?)?;
        let event = unquote(next()?)?;
        let payload = text.get(reader.current_index()..)?.trim_ascii_end().strip_suffix(']')?.trim_ascii_end();
        Some(Self { join_ref, reference, topic, event, payload })
    }
}

/// Encodes a frame around `payload`, which is JSON already.
pub fn encode_frame(
    join_ref: Option<&str>,
    reference: Option<&str>,
    topic: &str,
    event: &str,
    payload: &[u8],
) -> Vec<u8> {
    let mut out = Vec::with_capacity(topic.len() + event.len() + payload.len() + 48);
    out.push(b'[');
    for field in [join_ref, reference, Some(topic), Some(event)] {
        match field {
            Some(text) => write_string(&mut out, text),
            None => out.extend_from_slice(b"null"),
        }
        out.push(b',');
    }
    out.extend_from_slice(payload);
    out.push(b']');
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn white_space_is_allowed() {
        let frame = Frame::parse(" [ null , \"2\" ,\n\"t\" , \"e\" , {\"a\": 1} ] ").unwrap();
        assert_eq!((frame.join_ref, frame.reference.as_deref(), frame.payload), (None, Some("2"), "{\"a\": 1}"));
    }

    #[test]
    fn other_shapes_are_not_frames() {
        for text in ["", "{}", "[]", "[null,null,\"t\",\"e\"]", "[null,null,1,\"e\",{}]", "[null,null,\"t\",\"e\",{}"] {
            assert_eq!(Frame::parse(text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn frames_read_back(join_ref: Option<String>, reference: Option<String>, topic: String, event: String) {
            let bytes = encode_frame(join_ref.as_deref(), reference.as_deref(), &topic, &event, b"[{}]");
            let expected = Frame {
                join_ref: join_ref.map(Cow::Owned),
                reference: reference.map(Cow::Owned),
                topic: topic.into(),
                event: event.into(),
                payload: "[{}]",
            };
            prop_assert_eq!(Frame::parse(str::from_utf8(&bytes).unwrap()), Some(expected));
        }
    }
}
