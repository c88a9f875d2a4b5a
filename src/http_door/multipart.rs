//! A multipart form as a JSON object of parameters.

use std::collections::HashMap;
use std::convert::Infallible;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use bytes::Bytes;
use indexmap::IndexMap;
use multer::Multipart;

use crate::gateway::Field;
use crate::json::{check_strict, quoted};

const MAX_PARTS: usize = 1000;
const MAX_OPTION_BYTES: usize = 1000;
/// What may follow the dot in a field such as `sales.sheet`. The limits are here so that they are refused by name.
const READING_OPTIONS: [&str; 9] =
    ["sheet", "header", "dayfirst", "decimal", "encoding", "separator", "footer", "max_bytes", "max_cells"];

/// It never waits, since the body is all there. The error says what is wrong with the form.
pub fn parameters_of_form(content_type: &str, body: Bytes, fields: &HashMap<String, Field>) -> Result<String, String> {
    let parts = futures_util::FutureExt::now_or_never(parts_of(content_type, body, fields));
    let parts = parts.unwrap_or_else(|| Err("it is incomplete".into()));
    let mut parts = parts.map_err(|error| format!("The multipart form cannot be read: {error}."))?;
    move_options_to_their_files(&mut parts, fields);
    let member = |(name, values): (String, Vec<String>)| {
        let is_list = fields.get(&name).is_some_and(|field| field.is_list);
        match &values[..] {
            [only] if !is_list || only.starts_with('[') || only == "null" => format!("{}:{only}", quoted(&name)),
            several => format!("{}:[{}]", quoted(&name), several.join(",")),
        }
    };
    Ok(format!("{{{}}}", parts.into_iter().map(member).collect::<Vec<_>>().join(",")))
}

/// The parameter and the option that a field such as `sales.sheet` names.
fn option_in<'a>(name: &'a str, fields: &HashMap<String, Field>) -> Option<(&'a str, &'a str)> {
    let (parameter, option) = name.rsplit_once('.').filter(|_| !fields.contains_key(name))?;
    let may_be_a_file = fields.get(parameter).is_some_and(|field| !field.is_text);
    (may_be_a_file && READING_OPTIONS.contains(&option)).then_some((parameter, option))
}

/// Makes each option a member of its file's object, where a JSON body has it.
fn move_options_to_their_files(parts: &mut IndexMap<String, Vec<String>>, fields: &HashMap<String, Field>) {
    let names: Vec<String> = parts.keys().filter(|name| option_in(name, fields).is_some()).cloned().collect();
    for name in &names {
        let Some((parameter, option)) = option_in(name, fields) else { continue };
        // An option is short. A longer one is not copied to each of a thousand files.
        let Some(value) = parts[name].last().filter(|value| value.len() <= MAX_OPTION_BYTES) else { continue };
        let member = format!("{}:{value}", quoted(option));
        let mut is_moved = false;
        for file in parts.get_mut(parameter).into_iter().flatten() {
            if file.starts_with('"') {
                *file = format!(r#"{{"url":{file}}}"#);
            }
            if file.starts_with("{\"") {
                file.insert_str(file.len() - 1, &format!(",{member}"));
                is_moved = true;
            }
        }
        if is_moved {
            parts.shift_remove(name);
        }
    }
}

/// The JSON of each name's values.
async fn parts_of(
    content_type: &str,
    body: Bytes,
    fields: &HashMap<String, Field>,
) -> Result<IndexMap<String, Vec<String>>, Box<dyn std::error::Error>> {
    let chunks = futures_util::stream::iter([Ok::<_, Infallible>(body)]);
    let mut form = Multipart::new(chunks, multer::parse_boundary(content_type)?);
    let mut values: IndexMap<String, Vec<String>> = IndexMap::new();
    for _ in 0..=MAX_PARTS {
        let Some(part) = form.next_field().await? else { return Ok(values) };
        let name = part.name().ok_or("a part has no name")?.to_owned();
        let filename = part.file_name().map(str::to_owned);
        let mime_type = part.content_type().map(|mime_type| mime_type.essence_str().to_owned());
        let content = part.bytes().await?;
        let value = match filename {
            Some(filename) if filename.is_empty() && content.is_empty() => continue, // A browser's empty file input.
            Some(filename) => file_value(&filename, mime_type.as_deref(), &content),
            None => {
                let not_text = |_| format!("{name} is not UTF-8 text. Send a file with a filename");
                let text = std::str::from_utf8(&content).map_err(not_text)?;
                // A sheet may be called 2026, so an option stays text.
                if option_in(&name, fields).is_some() { quoted(text) } else { text_value(text, fields.get(&name)) }
            }
        };
        values.entry(name).or_default().push(value);
    }
    Err(format!("it has more than {MAX_PARTS} parts").into())
}

fn file_value(filename: &str, mime_type: Option<&str>, content: &[u8]) -> String {
    // Clients say this of every file that they do not know, and the name then tells more.
    let mime_type = mime_type.filter(|known| *known != "application/octet-stream").map_or("null".into(), quoted);
    let mut json = format!(r#"{{"__type__":"file_ref","source":"mem","filename":{}"#, quoted(filename));
    json += &format!(r#","mime_type":{mime_type},"content":""#);
    BASE64.encode_string(content, &mut json);
    json + "\"}"
}

fn text_value(text: &str, field: Option<&Field>) -> String {
    let Field { is_text, is_list } = field.copied().unwrap_or_default();
    let trimmed = text.trim_ascii();
    let may_be_json = !is_text || (is_list && trimmed.starts_with('['));
    if may_be_json && check_strict(trimmed).is_ok() { trimmed.into() } else { quoted(text) }
}
