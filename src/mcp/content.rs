//! A call's outcome as an agent gets it: text, structured content, pictures and links.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Value, json};

use super::message::Revision;
use super::shorten::Shortener;
use crate::budget::Share;
use crate::calls::{Caller, Fault, Outcome};
use crate::files::{Content, Kind, NewFile, Stored};
use crate::gateway::{Gateway, Offer, by_size};
use crate::json::{quoted, unquote};
use crate::links::{self, Summary};

const TABLES_ARE_LINKED: &str = "Only the first rows of a large table are shown. Its url has them all: \
                                 give that url, and not these rows, to a tool that takes a table.";
const MAX_LISTED_FILES: usize = 20;
/// The room for all pictures and sounds of one result, which some clients refuse over 1 MB. The rest are links.
const MAX_MEDIA_BYTES: u64 = 640 << 10;
/// The room for text files in a result. An agent may have no way to follow a link, so short text files come along.
const MAX_EMBEDDED_BYTES: u64 = 8 << 10;
/// A file's content, its base64 and the reply that has it.
pub const COPIES_OF_A_FILE: usize = 4;
const PICTURES: [&str; 4] = ["image/png", "image/jpeg", "image/gif", "image/webp"];

/// Who a result is for, and which tool it is from.
pub struct ResultContext {
    pub gateway: Arc<Gateway>,
    pub caller: Caller,
    pub revision: Revision,
    pub offer: Arc<Offer>,
    pub request_id: String,
    pub tool_name: String,
}

#[derive(Deserialize)]
struct FileInResult {
    /// The file's name. A preview has none.
    #[serde(default)]
    filename: String,
    mime_type: String,
    size: Option<u64>,
    url: String,
    /// A smaller copy of a large picture.
    preview: Option<Box<FileInResult>>,
}

/// The members of the result, as JSON.
pub async fn of_outcome(context: &ResultContext, outcome: Outcome) -> String {
    let (members, notices) = match outcome {
        Ok(mut answer) => {
            let notices = notices_block(&std::mem::take(&mut answer.notices));
            (of_result(context, answer.into_data(), notices.clone()).await, notices)
        }
        Err(fault) => {
            let notices = notices_block(&fault.notices);
            (Err(fault), notices)
        }
    };
    members.unwrap_or_else(|Fault { code, message, .. }| {
        let blocks: Vec<_> = [text_block(&format!("{code}: {message}"))].into_iter().chain(notices).collect();
        format!(r#""content":[{}],"isError":true"#, blocks.join(","))
    })
}

/// One text block, with a line for each notice.
fn notices_block(notices: &[String]) -> Option<String> {
    let lines: Vec<_> = notices.iter().map(|notice| format!("Notice: {notice}")).collect();
    (!lines.is_empty()).then(|| text_block(&lines.join("\n")))
}

async fn of_result(context: &ResultContext, whole: String, notices: Option<String>) -> Result<String, Fault> {
    let is_too_large = whole.len() > context.gateway.limits.agent_result_bytes;
    let Shown { data, note, links } = if is_too_large { shortened(context, whole).await? } else { Shown::all(whole) };
    let tables: Vec<_> =
        tables_in(&context.gateway, &data).filter(|table| links.iter().all(|link| link.url != table.url)).collect();
    let note = note.or_else(|| (!tables.is_empty()).then(|| TABLES_ARE_LINKED.into()));
    let tool = context.offer.tool(&context.tool_name)?;
    let is_wrapped = tool.is_wrapped || !data.starts_with('{');
    let mut structured = if is_wrapped { format!(r#"{{"result":{data}}}"#) } else { data.clone() };
    let mut blocks = vec![text_block(unquote(&data).as_deref().unwrap_or(&data))];
    if let Some(note) = note {
        let comma = if structured == "{}" { "" } else { "," };
        structured.insert_str(structured.len() - 1, &format!(r#"{comma}"_shortened":{}"#, quoted(&note)));
        blocks.push(text_block(&note));
    }
    blocks.extend(notices);
    let files: Vec<_> = files_in(&data).chain(tables).chain(links).take(MAX_LISTED_FILES).collect();
    let mut room = Room::for_files(&files, context.gateway.budget().share());
    for file in files {
        let room_before = room.media;
        let of_file = blocks_of(context, &file, &mut room).await;
        let media_bytes = (room_before - room.media) as usize;
        let write = move || of_file.iter().map(Value::to_string).collect::<Vec<_>>();
        blocks.extend(by_size(media_bytes * COPIES_OF_A_FILE, write).await);
    }
    if let Some(problem) = tool.output_check.problem_in(&structured, is_wrapped) {
        let error =
            format!("sdk:invalid_return: The tool has run, but its result does not fit its return hint.\n{problem}");
        blocks.insert(0, text_block(&format!("{error}\nA repeat will not help. The result follows as it is.")));
        return Ok(format!(r#""content":[{}],"isError":true"#, blocks.join(",")));
    }
    Ok(format!(r#""content":[{}],"structuredContent":{structured},"isError":false"#, blocks.join(",")))
}

struct Shown {
    data: String,
    note: Option<String>,
    links: Vec<FileInResult>,
}

impl Shown {
    fn all(data: String) -> Self {
        Self { data, note: None, links: Vec::new() }
    }
}

async fn shortened(context: &ResultContext, whole: String) -> Result<Shown, Fault> {
    let gateway = context.gateway.clone();
    let offer = context.offer.clone();
    let name = context.tool_name.clone();
    let organization = context.caller.organization.clone();
    let size = whole.len();
    let shorten = move || {
        let whole = Bytes::from(whole);
        let mut kept: Vec<std::io::Result<(Stored, Bytes)>> = Vec::new();
        let mut keep = |part: &str, filename: &str| {
            let organization = organization.as_deref();
            let kind = if filename == links::FILENAME { Kind::Table } else { Kind::File };
            let new = NewFile { filename, mime_type: links::MIME_TYPE, kind, organization, lifetime: None };
            let file = gateway.store.reserve(&new);
            let address = file.as_ref().map(|file| gateway.address_of(file)).unwrap_or_default();
            kept.push(file.map(|file| (file, whole.slice_ref(part.as_bytes()))));
            address
        };
        let text = std::str::from_utf8(&whole).unwrap_or("null");
        let mut shortener = Shortener::new(|table| keep(table, links::FILENAME));
        let data = shortener.fit(text, &offer.tool(&name)?.result_schema, gateway.limits.agent_result_bytes);
        let note = match shortener.has_cut_more_than_tables {
            true => format!("This result of {size} bytes is cut short. The whole is at {}", keep(text, "result.json")),
            false => TABLES_ARE_LINKED.into(),
        };
        Ok::<_, Fault>((data, note, kept))
    };
    let (data, note, kept) = by_size(size, shorten).await?;
    let mut links = Vec::new();
    let failed = |error| Fault::new("transient:upload_failed", format!("Cannot keep the large result: {error}"));
    for reserved in kept {
        let (file, content) = reserved.map_err(failed)?;
        let size = Some(content.len() as u64);
        context.gateway.store.put(&file, Content::Memory(content), &context.request_id).await.map_err(failed)?;
        let url = context.gateway.address_of(&file);
        links.push(FileInResult { filename: file.filename, mime_type: file.mime_type, size, url, preview: None });
    }
    Ok(Shown { data, note: Some(note), links })
}

/// Finds the files in a result. Inside a string the quotes are escaped, so only an object can begin like this.
fn files_in(data: &str) -> impl Iterator<Item = FileInResult> {
    let starts = memchr::memmem::find_iter(data.as_bytes(), br#"{"filename":"#);
    starts.filter_map(|at| FileInResult::deserialize(&mut serde_json::Deserializer::from_str(&data[at..])).ok())
}

/// The links that the tool's own tables have become. Their size as JSON is not known.
fn tables_in(gateway: &Gateway, data: &str) -> impl Iterator<Item = FileInResult> {
    let urls = Summary::all_in(data).filter_map(|summary| unquote(summary.url)).take(MAX_LISTED_FILES);
    urls.filter(|url| gateway.find(url).is_ok()).map(|url| FileInResult {
        filename: links::FILENAME.into(),
        mime_type: links::MIME_TYPE.into(),
        size: None,
        url: url.into(),
        preview: None,
    })
}

/// The bytes that files may still add to a result.
struct Room {
    media: u64,
    text: u64,
    /// A file for which the budget has no room is a link.
    share: Share,
    /// The pictures do not all fit, so a large one is not to take the room of those after it.
    prefers_previews: bool,
}

impl Room {
    fn for_files(files: &[FileInResult], share: Share) -> Self {
        let pictures = files.iter().filter(|file| PICTURES.contains(&file.mime_type.as_str()));
        let picture_bytes = pictures.filter_map(|file| file.size).fold(0, u64::saturating_add);
        let prefers_previews = picture_bytes > MAX_MEDIA_BYTES;
        Self { media: MAX_MEDIA_BYTES, text: MAX_EMBEDDED_BYTES, share, prefers_previews }
    }
}

async fn blocks_of(context: &ResultContext, file: &FileInResult, room: &mut Room) -> Vec<Value> {
    let FileInResult { filename, mime_type, size, url, preview } = file;
    let Ok(stored) = context.gateway.find(url) else { return Vec::new() };
    let takes_sound = context.revision > Revision::November2024;
    let media_kind = mime_type
        .split('/')
        .next()
        .filter(|kind| (*kind == "audio" && takes_sound) || PICTURES.contains(&&**mime_type));
    let is_text = mime_type.starts_with("text/") || mime_type == "application/json";
    let left = if media_kind.is_some() { &mut room.media } else { &mut room.text };
    let mut content = None;
    if (media_kind.is_some() || is_text)
        && !(room.prefers_previews && preview.is_some())
        && let Some(size) = size.filter(|size| size <= left)
        && room.share.receive(size as usize * COPIES_OF_A_FILE).is_ok()
        && let Ok(opened) = context.gateway.store.get(&stored).await
        && opened.size == size
    {
        *left -= size;
        content = opened.read().await.ok();
    }
    if let Some(kind) = media_kind
        && let Some(content) = content.take()
    {
        // A batch has many of these ready at once, and all requests share the server's thread.
        let data = by_size(content.len() * COPIES_OF_A_FILE, move || BASE64.encode(content)).await;
        return vec![json!({"type": kind, "data": data, "mimeType": mime_type})];
    }
    let mut link = json!({"type": "resource_link", "uri": url, "name": filename, "mimeType": mime_type});
    if let Some(size) = size {
        link["size"] = json!(size);
    }
    let embedded = content
        .and_then(|content| String::from_utf8(content).ok())
        .map(|text| json!({"type": "resource", "resource": {"uri": url, "mimeType": mime_type, "text": text}}));
    let mut blocks = match preview {
        Some(preview) => Box::pin(blocks_of(context, preview, room)).await,
        None => Vec::new(),
    };
    blocks.retain(|block| block["type"] == "image");
    blocks.extend((context.revision > Revision::March2025).then_some(link).into_iter().chain(embedded));
    blocks
}

fn text_block(text: &str) -> String {
    format!(r#"{{"type":"text","text":{}}}"#, quoted(text))
}
