//! `GET /files/...`.

use std::io;

use hyper::StatusCode;

use super::refusal::Refusal;
use crate::files::Store;
use crate::web::{self, Response, attachment, streamed};

pub async fn download(store: &Store, address: &str) -> Result<Response, Refusal> {
    let file = store.find(address).map_err(|refusal| {
        let problem = match refusal {
            web::Refusal::Forged => "The signature does not match. Use the whole address, as it was given.",
            web::Refusal::Expired => "The address has expired. Call the tool again.",
        };
        Refusal::new(StatusCode::FORBIDDEN, "sdk:forbidden", problem)
    })?;
    let opened = store.get(&file).await.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => {
            Refusal::not_found("The file is gone: it has made room for newer ones. Call the tool again.")
        }
        _ => Refusal::new(StatusCode::BAD_GATEWAY, "transient:download_failed", "The store did not give the file."),
    })?;
    Ok(attachment(streamed(opened.chunks), opened.size, &file.filename, &file.mime_type))
}
