//! The network as both the socket and HTTP transfers see it: TLS roots, proxies and threads.

pub mod hosts;
pub mod http;
pub mod proxy;
mod thread;
pub mod tls;

pub use thread::{RuntimeThread, off_thread};

use std::error::Error;
use std::io;

pub fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// Runs a future on a thread of its own, which never takes the GIL.
pub fn spawn<F: Future>(name: &str, work: impl FnOnce() -> F + Send + 'static) -> io::Result<()> {
    let runtime = runtime()?;
    let run = move || {
        runtime.block_on(async { work().await });
        runtime.shutdown_background(); // A stuck DNS look-up must not hold the thread.
    };
    std::thread::Builder::new().name(name.into()).spawn(run).map(drop)
}

/// The innermost cause: outer layers say "request failed" and may quote the URL.
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    let cause = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string();
    if cause.contains("UnknownIssuer") || cause.contains("CaUsedAsEndEntity") {
        return format!("{cause} (to trust a private authority or a self-signed certificate, set SSL_CERT_FILE)");
    }
    cause
}
