//! TLS to PostgreSQL, which checks as much of the certificate as the URL asks for.

use std::path::Path;

use rustls::ClientConfig;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::postgres_url::{Check, PostgresUrl};
use crate::net::tls::{self, Roots, Trust};

pub fn client_config(url: &PostgresUrl) -> Result<ClientConfig, String> {
    let roots = || match &url.roots {
        Some(path) => Roots::of(certificates_in(path)?),
        None => tls::system_roots(),
    };
    let mut config = tls::client_config_with(match url.check {
        Check::Nothing => Trust::Anyone,
        Check::Authority => Trust::Authority(roots()?),
        Check::AuthorityAndName => Trust::AuthorityAndName(roots()?),
    })?;
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(config)
}

fn certificates_in(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let certificates = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    certificates.map_err(|error| format!("sslrootcert {} cannot be read: {error}", path.display()))
}
