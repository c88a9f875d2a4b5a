//! `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY`.

use std::io;

use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use url::{Host, Url};

const MAX_RESPONSE_BYTES: usize = 16 << 10;

pub fn is_secure(url: &Url) -> bool {
    matches!(url.scheme(), "wss" | "https")
}

/// Plain traffic to this machine never goes to a proxy: the local Hub must work wherever one is set.
pub fn is_always_direct(url: &Url) -> bool {
    let is_loopback = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        other => other == Some(Host::Domain("localhost")),
    };
    is_loopback && !is_secure(url)
}

/// A TCP connection to the URL's host, through a CONNECT tunnel if the environment asks for one.
pub async fn connect(url: &Url) -> io::Result<TcpStream> {
    let host = url.host_str().ok_or_else(|| io::Error::other("the address has no host"))?;
    let target = format!("{host}:{}", url.port_or_known_default().unwrap_or(80));
    let scheme = if is_secure(url) { "https" } else { "http" };
    let uri = format!("{scheme}://{target}").parse().map_err(io::Error::other)?;
    let stream = match Matcher::from_env().intercept(&uri).filter(|_| !is_always_direct(url)) {
        Some(proxy) => tunnel(&proxy, &target).await.map_err(|error| io::Error::other(format!("proxy: {error}")))?,
        None => TcpStream::connect(target).await?,
    };
    stream.set_nodelay(true)?;
    Ok(stream)
}

async fn tunnel(proxy: &Intercept, target: &str) -> io::Result<TcpStream> {
    let (Some("http"), Some(host)) = (proxy.uri().scheme_str(), proxy.uri().host()) else {
        return Err(io::Error::other("only http:// proxies are supported"));
    };
    let mut stream = TcpStream::connect(format!("{host}:{}", proxy.uri().port_u16().unwrap_or(80))).await?;
    let credentials = proxy.basic_auth().and_then(|value| value.to_str().ok());
    let authorization = credentials.map(|value| format!("Proxy-Authorization: {value}\r\n")).unwrap_or_default();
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
