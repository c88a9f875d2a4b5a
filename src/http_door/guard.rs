//! Who may call. It is decided from the headers, before any of the body is read.

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use hyper::{HeaderMap, StatusCode};
use ring::digest::{Digest, SHA256, digest};
use subtle::ConstantTimeEq;
use url::{Host, Url};

use super::cors::Origins;
use super::refusal::Refusal;

const API_KEY: &str = "x-api-key";

/// A token that admits a caller. It has no `Debug`, since it holds a secret.
#[derive(serde::Deserialize)]
pub struct Token {
    pub text: String,
    /// Whose token it is. The operator's own token has none.
    pub organization: Option<String>,
}

/// A token as the guard keeps it. Digests are compared, so that not even a token's length shows in the time.
struct KnownToken {
    digest: Digest,
    organization: Option<String>,
}

pub struct Guard {
    tokens: Vec<KnownToken>,
    public_url: Option<Url>,
    origins: Origins,
}

impl Guard {
    pub fn new(tokens: &[Token], public_url: Option<&str>, origins: Origins) -> Self {
        let known = |token: &Token| KnownToken {
            digest: digest(&SHA256, token.text.as_bytes()),
            organization: token.organization.clone(),
        };
        Self {
            origins,
            tokens: tokens.iter().map(known).collect(),
            public_url: public_url.and_then(|url| Url::parse(url).ok()),
        }
    }

    /// Returns the caller's organisation.
    pub fn admit(&self, headers: &HeaderMap) -> Result<Option<String>, Refusal> {
        if self.tokens.is_empty() {
            // A web page can reach loopback, under its own name or from its own origin.
            self.check_host(headers)?;
            return self.check_origin(headers).map(|()| None);
        }
        let authorization = text_of(headers, AUTHORIZATION).unwrap_or_default().trim();
        let (scheme, rest) = authorization.split_once(' ').unwrap_or_default();
        if scheme.eq_ignore_ascii_case("basic")
            && let Some(token) = password_in(rest.trim()).and_then(|password| self.token_equal_to(&password))
        {
            // A browser remembers a Basic password, and adds it to what any page sends here.
            return self.check_origin(headers).map(|()| token.organization.clone());
        }
        let in_authorization = if scheme.eq_ignore_ascii_case("bearer") { rest.trim() } else { authorization };
        let api_key = || text_of(headers, API_KEY).and_then(|key| self.token_equal_to(key.trim().as_bytes()));
        let token = self.token_equal_to(in_authorization.as_bytes()).or_else(api_key).ok_or_else(unauthorized)?;
        Ok(token.organization.clone())
    }

    /// Refuses an organisation's token, for what shows something of every organisation.
    pub fn admit_operator(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        match self.admit(headers)? {
            None => Ok(()),
            Some(_) => Err(forbidden("This is for the operator. Send ATOMEMO_API_TOKEN, and no organisation's token.")),
        }
    }

    /// Finds the token that was given. Every token is compared, so that the time does not show which one it was.
    fn token_equal_to(&self, given: &[u8]) -> Option<&KnownToken> {
        let given = digest(&SHA256, given);
        let is_equal = |token: &KnownToken| bool::from(token.digest.as_ref().ct_eq(given.as_ref()));
        self.tokens.iter().fold(None, |found, token| if is_equal(token) { Some(token) } else { found })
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
            Some(origin) if self.origins.of(headers).is_none() && !self.is_known(origin) => {
                Err(forbidden("A page of this Origin may not call the server, unless ATOMEMO_CORS_ORIGINS names it."))
            }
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

fn unauthorized() -> Refusal {
    let remedy = "Send your token (the server's ATOMEMO_API_TOKEN, or your organisation's) as `Authorization: Bearer \
                  ...`, as Basic's password, or as `X-API-Key`.";
    Refusal::new(StatusCode::UNAUTHORIZED, "sdk:unauthorized", remedy)
}

fn forbidden(message: &str) -> Refusal {
    Refusal::new(StatusCode::FORBIDDEN, "sdk:forbidden", message)
}
