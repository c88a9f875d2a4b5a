//! Letting the pages of chosen origins call the server.

use hyper::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, HeaderValue, ORIGIN, VARY,
};
use hyper::http::request::Parts;
use hyper::{HeaderMap, Method, StatusCode};

use crate::web::{Response, text};

/// The origins whose pages may call, as browsers write them, such as `https://app.example.com`.
#[derive(Clone, Default, serde::Deserialize)]
pub struct Origins(Vec<String>);

impl Origins {
    /// The request's origin, if it is one of these.
    pub fn of<'a>(&self, headers: &'a HeaderMap) -> Option<&'a HeaderValue> {
        headers.get(ORIGIN).filter(|origin| self.0.iter().any(|allowed| allowed == *origin))
    }

    /// The answer to a browser that asks whether its page may call. It sends no token with that question.
    pub fn answer_preflight(&self, head: &Parts) -> Option<Response> {
        if head.method != Method::OPTIONS || self.of(&head.headers).is_none() {
            return None;
        }
        let mut response = text(StatusCode::NO_CONTENT, "");
        let headers = response.headers_mut();
        headers.insert(ACCESS_CONTROL_ALLOW_METHODS, head.headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.clone());
        headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
        if let Some(asked_for) = head.headers.get(ACCESS_CONTROL_REQUEST_HEADERS) {
            headers.insert(ACCESS_CONTROL_ALLOW_HEADERS, asked_for.clone());
        }
        Some(response)
    }

    /// Lets the page read the response. It must send its token itself, since stored passwords are not allowed.
    pub fn add_headers(&self, request: &HeaderMap, response: &mut HeaderMap) {
        if self.0.is_empty() {
            return;
        }
        response.append(VARY, HeaderValue::from_static("origin"));
        if let Some(origin) = self.of(request) {
            response.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
            response.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("*"));
        }
    }
}
