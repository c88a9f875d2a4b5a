//! From a form's parts to JSON, guided by what each parameter takes.

use std::borrow::Cow;
use std::collections::HashMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use bytes::Bytes;
use encoding_rs::{Encoding, WINDOWS_1252};
use indexmap::IndexMap;

use super::options::{move_options_to_their_files, option_in};
use super::rows::is_a_row;
use crate::gateway::{Field, Uploads};
use crate::json::{check_strict, quoted};

/// How a file's option is read. A sheet may be called 2026, so an option stays text.
const OPTION: Field =
    Field { is_text: true, is_list: false, takes_rows: false, is_absent_if_blank: false, uploads: Uploads::Never };

#[derive(Default)]
pub struct Part {
    pub name: String,
    pub filename: Option<String>,
    pub mime_type: Option<String>,
    pub charset: Option<&'static Encoding>,
    pub content: Bytes,
}

pub fn parameters_of(parts: Vec<Part>, fields: &HashMap<String, Field>) -> Result<String, String> {
    let mut values: IndexMap<&str, Vec<String>> = IndexMap::new();
    for part in &parts {
        let name = parameter_of(&part.name, fields);
        let field = match option_in(name, fields) {
            Some(_) => OPTION,
            None => fields.get(name).copied().unwrap_or_default(),
        };
        if !part.is_left_empty(field) {
            values.entry(name).or_default().push(part.value(field)?);
        }
    }
    move_options_to_their_files(&mut values, fields);
    let member = |(name, values): (&str, Vec<String>)| {
        let Field { is_list, takes_rows, .. } = fields.get(name).copied().unwrap_or_default();
        match &values[..] {
            [only] if takes_rows && is_a_row(only) => format!("{}:[{only}]", quoted(name)),
            [only] if !is_list || only.starts_with('[') || only == "null" => format!("{}:{only}", quoted(name)),
            several => format!("{}:[{}]", quoted(name), several.join(",")),
        }
    };
    Ok(format!("{{{}}}", values.into_iter().map(member).collect::<Vec<_>>().join(",")))
}

/// Returns the parameter that a field belongs to. `docs[]` and `docs[0]` are items of `docs`.
fn parameter_of<'a>(name: &'a str, fields: &HashMap<String, Field>) -> &'a str {
    match name.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')) {
        Some((list, index)) if !fields.contains_key(name) && index.bytes().all(|byte| byte.is_ascii_digit()) => list,
        _ => name,
    }
}

impl Part {
    /// Whether the part is an input that nobody has filled. A browser sends each of its inputs, filled or not.
    fn is_left_empty(&self, field: Field) -> bool {
        self.content.is_empty() && self.filename.as_ref().map_or(field.is_absent_if_blank, String::is_empty)
    }

    /// Returns the part as JSON.
    fn value(&self, field: Field) -> Result<String, String> {
        // requests names a file for each entry of `files=`, and a browser for each Blob.
        if self.filename.is_some() && field.uploads != Uploads::Never {
            return Ok(self.as_file());
        }
        match (self.text(), field.uploads) {
            (Some(text), Uploads::Expected) if !field.is_text && self.is_content(&text) => Ok(self.as_file()),
            (Some(text), _) => Ok(text_value(&text, field)),
            (None, Uploads::Never) => {
                let name: String = self.name.chars().take(100).collect();
                Err(format!("{name} takes text, and is not UTF-8. Send UTF-8, or give its Content-Type a charset"))
            }
            (None, _) => Ok(self.as_file()),
        }
    }

    /// Returns the part as text. The part's charset goes before UTF-8, unless it is ISO-8859-1 or ASCII, as some
    /// libraries label every part.
    fn text(&self) -> Option<Cow<'_, str>> {
        let as_labelled = || self.charset?.decode_without_bom_handling_and_without_replacement(&self.content);
        let as_utf8 = || str::from_utf8(&self.content).ok().map(Cow::from);
        if self.charset == Some(WINDOWS_1252) { as_utf8().or_else(as_labelled) } else { as_labelled().or_else(as_utf8) }
    }

    /// Whether text with no file name is a file's content, rather than its address or a table's rows.
    fn is_content(&self, text: &str) -> bool {
        let has_lines = text.contains('\n');
        let text = text.trim_ascii();
        let is_address = text.starts_with("data:") || (text.contains("://") && !text.contains('\n'));
        let is_json = text.starts_with(['[', '{']) && check_strict(text).is_ok();
        let is_typed = !matches!(self.mime_type.as_deref(), None | Some("text/plain" | "application/json"));
        !is_address && !is_json && (is_typed || has_lines)
    }

    fn as_file(&self) -> String {
        // Clients say this of every file that they do not know, and the name then tells more.
        let known_type = self.mime_type.as_deref().filter(|known| *known != "application/octet-stream");
        let filename = quoted(self.filename.as_deref().unwrap_or(&self.name));
        let mut json = format!(r#"{{"__type__":"file_ref","source":"mem","filename":{filename}"#);
        json += &format!(r#","mime_type":{},"content":""#, known_type.map_or("null".into(), quoted));
        BASE64.encode_string(&self.content, &mut json);
        json + "\"}"
    }
}

fn text_value(text: &str, field: Field) -> String {
    let trimmed = text.trim_ascii();
    let may_be_json = !field.is_text || (field.is_list && trimmed.starts_with('['));
    if may_be_json && check_strict(trimmed).is_ok() { trimmed.into() } else { quoted(text) }
}
