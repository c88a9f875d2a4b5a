//! `POST /files`: a body that goes into the store as it comes, and never lies in memory.

use std::io;

use futures_util::stream;
use hyper::StatusCode;
use hyper::body::{Body, Incoming};
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE};
use hyper::http::request::Parts;
use tokio::sync::mpsc;

use super::body::RateCheck;
use super::guard::text_of;
use super::refusal::Refusal;
use crate::calls::{Caller, Fault};
use crate::files::{Content, Kind, NewFile};
use crate::gateway::Gateway;
use crate::web::{Response, json, query};

const MAX_NAME_BYTES: usize = 200;
const UNKNOWN_TYPE: &str = "application/octet-stream";

pub async fn upload(
    gateway: &Gateway,
    caller: &Caller,
    head: &Parts,
    body: &mut Incoming,
    request_id: &str,
) -> Result<Response, Refusal> {
    let max_bytes = gateway.limits.max_upload_bytes;
    check_size(body.size_hint().lower(), max_bytes)?;
    let filename = &filename_in(head);
    let mime_type = &mime_type_in(head)?;
    let organization = caller.organization.as_deref();
    let new = NewFile { filename, mime_type, kind: Kind::Upload, organization, lifetime: None };
    let file = gateway.store.reserve(&new).map_err(not_kept)?;
    let _held = gateway.store.files_of_call(request_id);

    // The store's stream must own what it reads, and the body stays with the request, so a channel joins them.
    let (sender, mut receiver) = mpsc::channel(2);
    let chunks = Box::pin(stream::poll_fn(move |task| receiver.poll_recv(task)));
    let receiving = async move {
        let received = pass_on(body, &sender, max_bytes).await;
        if received.is_err() {
            let _ = sender.send(Err(io::ErrorKind::Interrupted.into())).await; // Or a part would be kept as the whole.
        }
        received
    };
    let (size, stored) = tokio::join!(receiving, gateway.store.put(&file, Content::Stream(chunks), request_id));
    let size = size?;
    stored.map_err(not_kept)?;

    let url = gateway.address_of(&file);
    let answer = serde_json::json!({"filename": filename, "mime_type": mime_type, "size": size, "url": url});
    Ok(json(StatusCode::OK, gateway.addressed_to(caller, answer.to_string())))
}

/// Returns how many bytes there were. It ends early if the store has given up.
async fn pass_on(
    body: &mut Incoming,
    sender: &mpsc::Sender<io::Result<bytes::Bytes>>,
    max_bytes: u64,
) -> Result<u64, Refusal> {
    let mut rate = RateCheck::start();
    let mut size = 0;
    while let Some(chunk) = rate.next_chunk(body).await? {
        size += chunk.len() as u64;
        check_size(size, max_bytes)?;
        if sender.send(Ok(chunk)).await.is_err() {
            break;
        }
    }
    Ok(size)
}

fn check_size(size: u64, max_bytes: u64) -> Result<(), Refusal> {
    if size <= max_bytes {
        return Ok(());
    }
    let problem = format!("An upload may have {max_bytes} bytes. Split it, or raise ATOMEMO_MAX_UPLOAD_BYTES.");
    Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "sdk:too_large", problem))
}

/// Returns the upload's name, without its folder. A long name keeps its end, which has the extension.
fn filename_in(head: &Parts) -> String {
    let given = query(head.uri.query(), "filename").unwrap_or_default();
    let name = given.rsplit(['/', '\\']).next().unwrap_or_default();
    let name = name.replace(|each: char| each.is_control() || r#"<>:"|?*"#.contains(each), "_");
    let start = (name.len().saturating_sub(MAX_NAME_BYTES)..).find(|&at| name.is_char_boundary(at)).unwrap_or(0);
    let name = name[start..].trim().trim_end_matches('.');
    if name.is_empty() { "file" } else { name }.into()
}

fn mime_type_in(head: &Parts) -> Result<String, Refusal> {
    let stated = text_of(&head.headers, CONTENT_TYPE).unwrap_or_default();
    let essence = stated.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    let is_encoded = head.headers.get(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity");
    if essence.starts_with("multipart/") || is_encoded {
        let remedy = "Send the file's own bytes as the body, with no form and no Content-Encoding";
        return Err(Refusal::bad_request(format!("{remedy}, as curl --data-binary @FILE does.")));
    }
    // curl calls every body a form unless it is told otherwise.
    let is_known = essence.contains('/') && essence.len() < 128 && essence != "application/x-www-form-urlencoded";
    Ok(if is_known { essence } else { UNKNOWN_TYPE.into() })
}

fn not_kept(error: io::Error) -> Refusal {
    let problem = format!("Cannot keep the file: {error}.");
    match error.kind() {
        io::ErrorKind::FileTooLarge => Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "sdk:too_large", problem),
        io::ErrorKind::WouldBlock => Fault::new("transient:overloaded", problem).into(),
        _ => Fault::new("transient:upload_failed", problem).into(),
    }
}
