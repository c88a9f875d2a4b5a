//! TLS verified against the system's roots, or `SSL_CERT_FILE` and `SSL_CERT_DIR` where they are set.

use std::ffi::OsString;
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::{ClientConfig, RootCertStore};

type Sources = [Option<OsString>; 2];

/// Reading the roots takes milliseconds, so they are kept until the variables change.
static ROOTS: Mutex<Option<(Sources, Arc<RootCertStore>)>> = Mutex::new(None);

pub fn client_config() -> Result<ClientConfig, String> {
    with_roots(roots()?)
}

/// For plain connections, which must work on a machine that has no roots.
pub fn trusting_nobody() -> Result<ClientConfig, String> {
    with_roots(Arc::new(RootCertStore::empty()))
}

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds everywhere with a C compiler alone")]
fn with_roots(roots: Arc<RootCertStore>) -> Result<ClientConfig, String> {
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

fn roots() -> Result<Arc<RootCertStore>, String> {
    let sources = ["SSL_CERT_FILE", "SSL_CERT_DIR"].map(std::env::var_os);
    if let Some(Some((known, roots))) = ROOTS.try_lock().as_deref()
        && *known == sources
    {
        return Ok(roots.clone());
    }
    let found = rustls_native_certs::load_native_certs();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(found.certs);
    if roots.is_empty() {
        let why = found.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
        return Err(format!("no trusted certificates were found{why}: install ca-certificates or set SSL_CERT_FILE"));
    }
    let roots = Arc::new(roots);
    // Never waits: after a fork the holder of this lock may not exist.
    if let Some(mut cache) = ROOTS.try_lock() {
        *cache = Some((sources, roots.clone()));
    }
    Ok(roots)
}
