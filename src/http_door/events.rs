//! Answers that take long, and that therefore send something now and then: proxies close a silent connection.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use hyper::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderName};

use crate::web::{Response, streamed, with_header};

pub const KEEP_ALIVE_TIME: Duration = Duration::from_secs(15);

/// Words one server-sent event. A line break in JSON can only be white space, so it may become a space.
pub fn event(name: &str, data: &str) -> Bytes {
    match memchr::memchr2(b'\r', b'\n', data.as_bytes()) {
        Some(_) => event(name, &data.replace(['\r', '\n'], " ")),
        None => format!("event: {name}\ndata: {data}\n\n").into(),
    }
}

pub fn event_stream(events: impl Stream<Item = Bytes> + Send + 'static) -> Response {
    kept_alive(events, b":\n\n", "text/event-stream")
}

/// JSON that is preceded by as much white space as it takes to wait for it.
pub fn late_json(json: impl Future<Output = String> + Send + 'static) -> Response {
    kept_alive(stream::once(json).map(Bytes::from), b"\n", "application/json")
}

fn kept_alive(chunks: impl Stream<Item = Bytes> + Send + 'static, filler: &'static [u8], media_type: &str) -> Response {
    let filled = stream::unfold(Box::pin(chunks), move |mut chunks| async move {
        let chunk = match tokio::time::timeout(KEEP_ALIVE_TIME, chunks.next()).await {
            Ok(chunk) => chunk?,
            Err(_quiet) => Bytes::from_static(filler),
        };
        Some((Ok(chunk), chunks))
    });
    let response = with_header(streamed(filled), CONTENT_TYPE, media_type);
    let response = with_header(response, CACHE_CONTROL, "no-store");
    with_header(response, HeaderName::from_static("x-accel-buffering"), "no")
}
