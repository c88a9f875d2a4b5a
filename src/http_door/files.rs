//! `GET /files/...`.

use std::io;

use hyper::header::{ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE};
use hyper::{HeaderMap, StatusCode};

use super::range::{self, Wanted};
use super::refusal::Refusal;
use crate::calls::Fault;
use crate::files::{Opened, Store, Stored};
use crate::links::{self, Format, Unwritable};
use crate::web::{self, Response, attachment, query, streamed, text, with_header};

pub async fn download(store: &Store, address: &str, headers: &HeaderMap) -> Result<Response, Refusal> {
    let file = store.find(address).map_err(|refusal| {
        let problem = match refusal {
            web::BadAddress::Forged => "The signature does not match. Use the whole address, as it was given.",
            web::BadAddress::Expired => "The address has expired. Call the tool again.",
        };
        Refusal::new(StatusCode::FORBIDDEN, "sdk:forbidden", problem)
    })?;
    let format = query(address.split_once('?').map(|(_, signed)| signed), "format");
    if links::is_link(&file) {
        return table(store, &file, format.as_deref()).await;
    }
    let opened = store.get(&file).await.map_err(not_given)?;
    let size = opened.size;
    let served = |opened: Opened| attachment(streamed(opened.chunks), opened.size, &file.filename, &file.mime_type);
    Ok(match range::wanted(headers, size) {
        Wanted::Whole => with_header(served(opened), ACCEPT_RANGES, "bytes"),
        Wanted::BeyondTheEnd => {
            with_header(text(StatusCode::RANGE_NOT_SATISFIABLE, ""), CONTENT_RANGE, &format!("bytes */{size}"))
        }
        Wanted::Part(range) => {
            let place = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            let mut response = served(store.get_part(&file, range).await.map_err(not_given)?);
            *response.status_mut() = StatusCode::PARTIAL_CONTENT;
            with_header(response, CONTENT_RANGE, &place)
        }
    })
}

async fn table(store: &Store, link: &Stored, format: Option<&str>) -> Result<Response, Refusal> {
    let unknown = || Refusal::bad_request(format!("format is one of {}.", Format::ALL.map(Format::name).join(", ")));
    let format = format.map_or(Some(Format::Json), Format::named).ok_or_else(unknown)?;
    let written = links::open(store, link, format).await.map_err(|error| match error {
        Unwritable::Store(error) => not_given(error),
        Unwritable::Busy => {
            Fault::new("transient:overloaded", "Too many tables are being converted. Try again.").into()
        }
        Unwritable::Unfit(cause) => {
            Fault::new("sdk:invalid_parameter", format!("The table cannot be {}: {cause}.", format.name())).into()
        }
    })?;
    let filename = format!("table.{}", format.name());
    let mut response = attachment(streamed(written.chunks), written.size.unwrap_or(0), &filename, format.mime_type());
    if written.size.is_none() {
        response.headers_mut().remove(CONTENT_LENGTH);
    }
    Ok(response)
}

fn not_given(error: io::Error) -> Refusal {
    match error.kind() {
        io::ErrorKind::NotFound => {
            Refusal::not_found("The file is gone: it has made room for newer ones. Call the tool again.")
        }
        _ => Refusal::new(StatusCode::BAD_GATEWAY, "transient:download_failed", "The store did not give the file."),
    }
}
