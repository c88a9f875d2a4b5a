//! From a request's headers to its caller.

use std::collections::BTreeMap;

use hyper::HeaderMap;
use hyper::header::{HOST, HeaderName};
use serde_json::{Map, Value};

use super::guard::text_of;
use super::refusal::Refusal;
use crate::json::check_strict;

pub const X_REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_ID_BYTES: usize = 512;
const CREDENTIALS: &str = "atomemo-credentials";

/// Returns the credentials that the headers bring. Each credential's values are written in one way, so that their
/// spelling cannot set two calls apart.
pub fn credentials_in(headers: &HeaderMap) -> Result<BTreeMap<String, String>, Refusal> {
    if !headers.contains_key(CREDENTIALS) {
        return Ok(BTreeMap::new());
    }
    let malformed = || Refusal::bad_request(r#"Atomemo-Credentials is JSON such as {"name": {"field": "value"}}."#);
    let text = text_of(headers, CREDENTIALS).filter(|text| check_strict(text).is_ok()).ok_or_else(malformed)?;
    let by_name: BTreeMap<String, Map<String, Value>> = serde_json::from_str(text).map_err(|_| malformed())?;
    Ok(by_name.into_iter().map(|(name, values)| (name, with_sorted_keys(values))).collect())
}

fn with_sorted_keys(values: Map<String, Value>) -> String {
    let mut values = Value::Object(values);
    values.sort_all_objects();
    values.to_string()
}

/// Returns the caller's own id for the request. One that is not fit for a log is ignored.
pub fn x_request_id_in(headers: &HeaderMap) -> Option<&str> {
    text_of(headers, X_REQUEST_ID).filter(|id| is_short_and_plain(id) && !id.contains(' '))
}

pub fn trace_in(headers: &HeaderMap) -> BTreeMap<String, String> {
    let header =
        |name: &str| Some((name.into(), text_of(headers, name).filter(|text| is_short_and_plain(text))?.into()));
    ["traceparent", "tracestate"].into_iter().filter_map(header).collect()
}

fn is_short_and_plain(text: &str) -> bool {
    (1..=MAX_ID_BYTES).contains(&text.len()) && text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic())
}

/// The address under which the caller has reached the server.
pub fn base_url_in(headers: &HeaderMap) -> Option<String> {
    let is_plain = |host: &&str| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
    text_of(headers, HOST).filter(is_plain).map(|host| format!("http://{host}"))
}
