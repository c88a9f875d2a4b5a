//! Making responses.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::StatusCode;
use hyper::body::{Body, Frame, SizeHint};
use hyper::header::{self, HeaderName, HeaderValue};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::budget::{Budget, Share};

/// A socket takes this much at once, whether or not its client reads.
const MAX_UNCOUNTED_BYTES: u64 = 16 << 10;

pub type Response = hyper::Response<UnsyncBoxBody<Bytes, io::Error>>;

pub fn query(query: Option<&str>, name: &str) -> Option<String> {
    let mut pairs = url::form_urlencoded::parse(query?.as_bytes());
    pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

pub fn text(status: StatusCode, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()).map_err(|never| match never {}).boxed_unsync());
    *response.status_mut() = status;
    response
}

pub fn json(status: StatusCode, body: impl Into<Bytes>) -> Response {
    let mut response = text(status, body);
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

pub fn streamed(chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Response {
    Response::new(StreamBody::new(chunks.map_ok(Frame::data)).boxed_unsync())
}

/// Counts each part of the body against the budget, until the socket has taken it.
pub fn counted(response: Response, budget: &Arc<Budget>) -> Response {
    if response.body().size_hint().upper().is_some_and(|size| size <= MAX_UNCOUNTED_BYTES) {
        return response;
    }
    response.map(|body| CountedBody { body, budget: budget.clone() }.boxed_unsync())
}

struct CountedBody {
    body: UnsyncBoxBody<Bytes, io::Error>,
    budget: Arc<Budget>,
}

impl Body for CountedBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, task: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let polled = Pin::new(&mut self.body).poll_frame(task);
        let count = |bytes: Bytes| Bytes::from_owner(CountedPart { _share: self.budget.keeping(bytes.len()), bytes });
        polled.map_ok(|frame| frame.map_data(count))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

struct CountedPart {
    bytes: Bytes,
    _share: Share,
}

impl AsRef<[u8]> for CountedPart {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Adds a header. A value that no header can carry is left out.
pub fn with_header(mut response: Response, name: HeaderName, value: &str) -> Response {
    if let Ok(value) = HeaderValue::from_str(value) {
        response.headers_mut().insert(name, value);
    }
    response
}

/// A download that a browser will neither show nor run as the server's own page.
pub fn attachment(content: Response, size: u64, filename: &str, mime_type: &str) -> Response {
    let name = utf8_percent_encode(filename, NON_ALPHANUMERIC).to_string().replace("%2E", ".");
    let headers = [
        (header::CONTENT_LENGTH, &*size.to_string()),
        (header::CONTENT_TYPE, mime_type),
        (header::CONTENT_DISPOSITION, &format!("attachment; filename*=UTF-8''{name}")),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "private, no-store"),
    ];
    headers.into_iter().fold(content, |response, (name, value)| with_header(response, name, value))
}
