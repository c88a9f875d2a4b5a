//! `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY`, read as curl reads them.

use std::io;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::percent_decode_str;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use url::{Host, Url};

use super::hosts;

const MAX_RESPONSE_BYTES: usize = 16 << 10;

pub fn is_secure(url: &Url) -> bool {
    matches!(url.scheme(), "wss" | "https")
}

/// Whether a URL goes past every proxy. Plain traffic to this machine never goes to a proxy: the local Hub must work
/// wherever one is set.
fn is_always_direct(url: &Url) -> bool {
    let is_loopback = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        other => other == Some(Host::Domain("localhost")),
    };
    is_loopback && !is_secure(url)
}

/// The proxy that the environment names for this URL.
pub fn proxy_for(url: &Url) -> io::Result<Option<Url>> {
    let exceptions = variable("no_proxy").unwrap_or_default();
    let is_excepted = exceptions.split([',', ' ']).any(|entry| hosts::covers(entry, url, true));
    if is_excepted || is_always_direct(url) {
        return Ok(None);
    }
    let own_variable = if is_secure(url) { "https_proxy" } else { "http_proxy" };
    let Some(address) = variable(own_variable).or_else(|| variable("all_proxy")) else { return Ok(None) };
    let address = if address.contains("://") { address } else { format!("http://{address}") };
    address.parse().map(Some).map_err(|error| io::Error::other(format!("the proxy's address is not valid: {error}")))
}

/// Reads a proxy's variable. The name in lower case wins.
fn variable(name: &str) -> Option<String> {
    let spellings = [name.to_owned(), name.to_uppercase()];
    spellings.iter().filter_map(|name| std::env::var(name).ok()).find(|value| !value.trim().is_empty())
}

/// A TCP connection to the URL's host, through a CONNECT tunnel if the environment asks for one.
pub async fn connect(url: &Url) -> io::Result<TcpStream> {
    let target = host_and_port(url)?;
    let stream = match proxy_for(url)? {
        Some(proxy) => tunnel(&proxy, &target).await.map_err(|error| io::Error::other(format!("proxy: {error}")))?,
        None => TcpStream::connect(target).await?,
    };
    stream.set_nodelay(true)?;
    Ok(stream)
}

pub fn host_and_port(url: &Url) -> io::Result<String> {
    let host = url.host_str().ok_or_else(|| io::Error::other("the address has no host"))?;
    Ok(format!("{host}:{}", url.port_or_known_default().unwrap_or(80)))
}

fn authorization_header(proxy: &Url) -> String {
    if proxy.username().is_empty() && proxy.password().is_none() {
        return String::new();
    }
    let pair = format!("{}:{}", proxy.username(), proxy.password().unwrap_or_default());
    let pair: Vec<u8> = percent_decode_str(&pair).collect();
    format!("Proxy-Authorization: Basic {}\r\n", BASE64_STANDARD.encode(pair))
}

async fn tunnel(proxy: &Url, target: &str) -> io::Result<TcpStream> {
    if proxy.scheme() != "http" {
        return Err(io::Error::other("only http:// proxies are supported"));
    }
    let mut stream = TcpStream::connect(host_and_port(proxy)?).await?;
    let authorization = authorization_header(proxy);
    stream.write_all(format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{authorization}\r\n").as_bytes()).await?;
    // Byte by byte, so that nothing of the tunnelled stream is consumed.
    let mut response = Vec::new();
    while !response.ends_with(b"\r\n\r\n") && response.len() < MAX_RESPONSE_BYTES {
        response.push(stream.read_u8().await?);
    }
    let response = String::from_utf8_lossy(&response);
    let status = response.lines().next().unwrap_or_default();
    match status.split(' ').nth(1) {
        Some(code) if code.starts_with('2') => Ok(stream),
        _ => Err(io::Error::other(format!("it answered {status}"))),
    }
}
