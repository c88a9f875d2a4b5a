//! Who may call. It is decided from the headers, before any of the body is read.

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use hyper::{HeaderMap, StatusCode};
use ring::digest::{Digest, SHA256, digest};
use subtle::ConstantTimeEq;
use url::{Host, Url};

use super::refusal::Refusal;

pub struct Guard {
    /// Digests are compared, so that not even the token's length shows in the time.
    token: Option<Digest>,
    public_url: Option<Url>,
}

impl Guard {
    pub fn new(token: Option<&str>, public_url: Option<&str>) -> Self {
        Self {
            token: token.map(|token| digest(&SHA256, token.as_bytes())),
            public_url: public_url.and_then(|url| Url::parse(url).ok()),
        }
    }

    pub fn admit(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let Some(token) = &self.token else {
            // A web page can reach loopback, under its own name or from its own origin.
            return self.check_host(headers).and_then(|()| self.check_origin(headers));
        };
        let (scheme, given) =
            text_of(headers, AUTHORIZATION).and_then(|value| value.split_once(' ')).unwrap_or_default();
        let is_basic = scheme.eq_ignore_ascii_case("basic");
        let given = match given.trim() {
            pair if is_basic => password_in(pair).unwrap_or_default(),
            bearer if scheme.eq_ignore_ascii_case("bearer") => bearer.into(),
            _ => Vec::new(),
        };
        if !bool::from(digest(&SHA256, &given).as_ref().ct_eq(token.as_ref())) {
            let remedy = "Send the server's ATOMEMO_API_TOKEN as `Authorization: Bearer ...`, or as Basic's password.";
            return Err(Refusal::new(StatusCode::UNAUTHORIZED, "sdk:unauthorized", remedy));
        }
        // A browser remembers a Basic password, and adds it to what any page sends here.
        if is_basic { self.check_origin(headers) } else { Ok(()) }
    }

    fn check_host(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let host = text_of(headers, HOST).unwrap_or_default();
        if host.starts_with("127.0.0.1:") || self.is_known(&format!("http://{host}")) {
            return Ok(());
        }
        Err(forbidden("Without ATOMEMO_API_TOKEN, the Host must be loopback or that of --public-url."))
    }

    fn check_origin(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        match headers.get(ORIGIN).map(|origin| origin.to_str().unwrap_or_default()) {
            Some(origin) if !self.is_known(origin) => Err(forbidden("A page of this Origin may not call the server.")),
            _ => Ok(()),
        }
    }

    fn is_known(&self, address: &str) -> bool {
        let Ok(url) = Url::parse(address) else { return false };
        let is_loopback = match url.host() {
            Some(Host::Domain(name)) => name == "localhost",
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            None => false,
        };
        is_loopback || self.public_url.as_ref().is_some_and(|public| public.host() == url.host())
    }
}

pub fn text_of(headers: &HeaderMap, name: impl hyper::header::AsHeaderName) -> Option<&str> {
    std::str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

fn password_in(pair: &str) -> Option<Vec<u8>> {
    let pair = BASE64.decode(pair).ok()?;
    Some(pair[memchr::memchr(b':', &pair)? + 1..].to_vec())
}

fn forbidden(message: &str) -> Refusal {
    Refusal::new(StatusCode::FORBIDDEN, "sdk:forbidden", message)
}
