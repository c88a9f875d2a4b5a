//! Puts values back in the place of their JSON texts, which a form sends because it has no field for "any value".

use std::borrow::Cow;
use std::ops::Range;

use jiter::{Jiter, JiterError, Peek};
use serde_json::{Map, Value};

use super::property::{TEXT_MARK, any_within, list, member_named, variant_for};
use crate::json::pick_members;

/// The marked properties of one form that lead to JSON text.
pub struct JsonTexts {
    form: Value,
}

impl JsonTexts {
    pub fn of(marked: &[Value]) -> Option<Self> {
        let leading: Vec<_> = marked.iter().filter(|property| leads_to_text(property)).cloned().collect();
        (!leading.is_empty()).then(|| Self { form: serde_json::json!({"type": "object", "properties": leading}) })
    }

    /// Replaces each JSON text by its value. Broken JSON is returned as it is, for the decoder to report.
    pub fn unwrapped<'a>(&self, json: &'a str) -> Cow<'a, str> {
        let mut search = Search { json, reader: Jiter::new(json.as_bytes()), found: Vec::new() };
        if search.visit(&self.form).is_err() || search.found.is_empty() {
            return json.into();
        }
        let mut unwrapped = String::with_capacity(json.len());
        let mut copied_to = 0;
        for (place, value) in search.found {
            unwrapped.push_str(&json[copied_to..place.start]);
            unwrapped.push_str(&value);
            copied_to = place.end;
        }
        unwrapped.push_str(&json[copied_to..]);
        unwrapped.into()
    }
}

fn leads_to_text(property: &Value) -> bool {
    any_within(property, &|each| each.get(TEXT_MARK).is_some())
}

struct Search<'a> {
    json: &'a str,
    reader: Jiter<'a>,
    /// The place of each string, and the JSON in it.
    found: Vec<(Range<usize>, String)>,
}

impl Search<'_> {
    /// Finds the JSON texts in the value ahead. It goes no deeper than the form does.
    fn visit(&mut self, property: &Value) -> Result<(), JiterError> {
        let peek = self.reader.peek()?;
        let start = self.reader.current_index();
        match (peek, property["type"].as_str().unwrap_or_default()) {
            (Peek::String, _) if property.get(TEXT_MARK).is_some() => {
                let text = self.reader.known_str()?.to_owned();
                if is_json_of(&text, list(property, TEXT_MARK)) {
                    self.found.push((start..self.reader.current_index(), text));
                }
            }
            (Peek::Array, "array") if leads_to_text(property) => {
                let mut item = self.reader.known_array()?;
                while item.is_some() {
                    self.visit(&property["items"])?;
                    item = self.reader.array_step()?;
                }
            }
            (Peek::Object, "object") => {
                let mut next_key = self.reader.known_object()?;
                while let Some(key) = next_key {
                    let member = member_named(list(property, "properties"), key);
                    self.visit(member.unwrap_or(&property["additional_properties"]))?;
                    next_key = self.reader.next_key()?;
                }
            }
            (Peek::Object, "discriminated_union") => {
                let tag = property["discriminator"].as_str().unwrap_or_default();
                let ([value], _) = pick_members(&self.json[start..], [tag]);
                let value = value.and_then(|value| serde_json::from_str(value).ok()).unwrap_or_default();
                let variant = variant_for(property, &Value::Object(Map::from_iter([(tag.into(), value)])));
                self.visit(variant.unwrap_or(&Value::Null))?;
            }
            _ => self.reader.known_skip(peek)?,
        }
        Ok(())
    }
}

/// Tells whether a text is JSON of one of these kinds. For `str | list[str]` the text `5` is not, and stays a string.
fn is_json_of(text: &str, kinds: &[Value]) -> bool {
    let mut reader = Jiter::new(text.as_bytes());
    let Ok(peek) = reader.peek() else { return false };
    let names: &[&str] = match peek {
        Peek::Null => &["null"],
        Peek::True | Peek::False => &["boolean"],
        Peek::String => &["string"],
        Peek::Array => &["array"],
        Peek::Object => &["object"],
        _ => &["number", "integer"],
    };
    let is_meant = kinds.is_empty() || kinds.iter().any(|kind| names.iter().any(|name| kind == name));
    is_meant && reader.known_skip(peek).is_ok() && reader.finish().is_ok()
}
