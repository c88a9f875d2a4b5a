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

/// It never waits, since the body is all there. The error says what is wrong with the form.
pub fn parameters_of_form(content_type: &str, body: Bytes, fields: &HashMap<String, Field>) -> Result<String, String> {
    let parts = futures_util::FutureExt::now_or_never(parts_of(content_type, body, fields));
    let parts = parts.unwrap_or_else(|| Err("it is incomplete".into()));
    let parts = parts.map_err(|error| format!("The multipart form cannot be read: {error}."))?;
    let member = |(name, values): (String, Vec<String>)| {
        let is_list = fields.get(&name).is_some_and(|field| field.is_list);
        match &values[..] {
            [only] if !is_list || only.starts_with('[') || only == "null" => format!("{}:{only}", quoted(&name)),
            several => format!("{}:[{}]", quoted(&name), several.join(",")),
        }
    };
    Ok(format!("{{{}}}", parts.into_iter().map(member).collect::<Vec<_>>().join(",")))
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
                text_value(std::str::from_utf8(&content).map_err(not_text)?, fields.get(&name))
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
