//! TLS verified against the system's roots, or `SSL_CERT_FILE` and `SSL_CERT_DIR` where they are set.

use std::ffi::OsString;
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

type Sources = [Option<OsString>; 2];

/// Reading the roots takes milliseconds, so they are kept until the variables change.
static VERIFIER: Mutex<Option<(Sources, Arc<Verifier>)>> = Mutex::new(None);

pub fn client_config() -> Result<ClientConfig, String> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let builder = builder.map_err(|error| error.to_string())?;
    Ok(builder.dangerous().with_custom_certificate_verifier(verifier()?).with_no_client_auth())
}

/// For plain connections, which must work on a machine that has no roots.
pub fn trusting_nobody() -> Result<ClientConfig, String> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let builder = builder.map_err(|error| error.to_string())?;
    Ok(builder.with_root_certificates(RootCertStore::empty()).with_no_client_auth())
}

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds everywhere with a C compiler alone")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn verifier() -> Result<Arc<Verifier>, String> {
    let sources = ["SSL_CERT_FILE", "SSL_CERT_DIR"].map(std::env::var_os);
    if let Some(Some((known, verifier))) = VERIFIER.try_lock().as_deref()
        && *known == sources
    {
        return Ok(verifier.clone());
    }
    let found = rustls_native_certs::load_native_certs();
    if found.certs.is_empty() {
        let why = found.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
        return Err(format!("no trusted certificates were found{why}: install ca-certificates or set SSL_CERT_FILE"));
    }
    let verifier = verifier_of(found.certs)?;
    // Never waits: after a fork the holder of this lock may not exist.
    if let Some(mut cache) = VERIFIER.try_lock() {
        *cache = Some((sources, verifier.clone()));
    }
    Ok(verifier)
}

/// Makes a verifier that trusts these certificates alone.
pub fn verifier_of(trusted: Vec<CertificateDer<'static>>) -> Result<Arc<Verifier>, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted.iter().cloned());
    let standard = WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider()).build();
    Ok(Arc::new(Verifier { standard: standard.map_err(|error| error.to_string())?, trusted }))
}

/// As OpenSSL does, it also accepts a server whose own certificate is one of the trusted ones. `openssl req -x509`
/// marks such a certificate as an authority, which the standard verifier refuses for a server.
#[derive(Debug)]
pub struct Verifier {
    standard: Arc<WebPkiServerVerifier>,
    trusted: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let outcome = self.standard.verify_server_cert(certificate, intermediates, name, ocsp_response, now);
        // The dates are checked before this fault is found, and the name after it.
        let is_an_authority = matches!(&outcome, Err(Error::InvalidCertificate(CertificateError::Other(fault)))
            if matches!(fault.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)));
        if is_an_authority && self.trusted.contains(certificate) {
            verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
            return Ok(ServerCertVerified::assertion());
        }
        outcome
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.standard.supported_verify_schemes()
    }
}
