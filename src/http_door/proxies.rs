//! Telling the operator, once, that a proxy stands before a server which is not set up for one.

use std::sync::Once;

use hyper::Version;
use hyper::http::request::Parts;

use crate::logbook::Logbook;

const PROXY_HEADERS: [&str; 6] =
    ["forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip"];

pub struct ProxyWatch {
    has_token: bool,
    has_public_url: bool,
    about_token: Once,
    about_public_url: Once,
}

impl ProxyWatch {
    pub fn new(has_token: bool, has_public_url: bool) -> Self {
        Self { has_token, has_public_url, about_token: Once::new(), about_public_url: Once::new() }
    }

    pub fn look_at(&self, head: &Parts, logbook: &Logbook) {
        if !self.has_token && is_forwarded(head) {
            self.about_token.call_once(|| {
                logbook.warning(
                    "A REQUEST CAME THROUGH A PROXY, AND THERE IS NO TOKEN: whoever reaches the proxy can call every \
                     tool. Set ATOMEMO_API_TOKEN.",
                );
            });
        }
        if !self.has_public_url && head.headers.contains_key("x-forwarded-proto") {
            self.about_public_url.call_once(|| {
                logbook.warning(
                    "A request came through a proxy, but links to files will not lead through it. Give the address \
                     that callers use with --public-url.",
                );
            });
        }
    }
}

/// Whether a request has come through a proxy. nginx's plain `proxy_pass` adds no header, but older versions speak
/// HTTP/1.0, which hardly any client does.
fn is_forwarded(head: &Parts) -> bool {
    head.version == Version::HTTP_10 || PROXY_HEADERS.iter().any(|&name| head.headers.contains_key(name))
}
