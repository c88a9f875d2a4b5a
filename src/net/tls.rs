//! TLS verified against the system's roots, or `SSL_CERT_FILE` and `SSL_CERT_DIR` where they are set.

use std::ffi::OsString;
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, ConfigBuilder, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    WantsVerifier,
};

type Sources = [Option<OsString>; 2];

/// The system's roots. Reading them takes milliseconds, so they are kept until the variables change.
static SYSTEM_ROOTS: Mutex<Option<(Sources, Arc<Roots>)>> = Mutex::new(None);

/// Which servers a connection accepts.
#[derive(Debug)]
pub enum Trust {
    Anyone,
    /// Those whose certificate leads to one of the roots, whatever name it has.
    Authority(Arc<Roots>),
    AuthorityAndName(Arc<Roots>),
}

/// Returns the usual configuration, which checks a server's name and trusts the system's roots.
pub fn client_config() -> Result<ClientConfig, String> {
    client_config_with(Trust::AuthorityAndName(system_roots()?))
}

pub fn client_config_with(trust: Trust) -> Result<ClientConfig, String> {
    Ok(builder()?.dangerous().with_custom_certificate_verifier(Arc::new(trust)).with_no_client_auth())
}

/// Returns a configuration for plain connections, which must work on a machine that has no roots.
pub fn trusting_nobody() -> Result<ClientConfig, String> {
    Ok(builder()?.with_root_certificates(RootCertStore::empty()).with_no_client_auth())
}

fn builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, String> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    builder.map_err(|error| error.to_string())
}

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds everywhere with a C compiler alone")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn system_roots() -> Result<Arc<Roots>, String> {
    let sources = ["SSL_CERT_FILE", "SSL_CERT_DIR"].map(std::env::var_os);
    if let Some(Some((known, roots))) = SYSTEM_ROOTS.try_lock().as_deref()
        && *known == sources
    {
        return Ok(roots.clone());
    }
    let found = rustls_native_certs::load_native_certs();
    if found.certs.is_empty() {
        let why = found.errors.first().map(|error| format!(" ({error})")).unwrap_or_default();
        return Err(format!("no trusted certificates were found{why}: install ca-certificates or set SSL_CERT_FILE"));
    }
    let roots = Roots::of(found.certs)?;
    // Never waits: after a fork the holder of this lock may not exist.
    if let Some(mut cache) = SYSTEM_ROOTS.try_lock() {
        *cache = Some((sources, roots.clone()));
    }
    Ok(roots)
}

/// The certificates that are trusted.
#[derive(Debug)]
pub struct Roots {
    standard: Arc<WebPkiServerVerifier>,
    trusted: Vec<CertificateDer<'static>>,
}

impl Roots {
    pub fn of(trusted: Vec<CertificateDer<'static>>) -> Result<Arc<Self>, String> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(trusted.iter().cloned());
        let standard = WebPkiServerVerifier::builder_with_provider(Arc::new(store), provider()).build();
        Ok(Arc::new(Self { standard: standard.map_err(|error| error.to_string())?, trusted }))
    }

    /// Tells whether the standard verifier has refused one of the trusted certificates for being an authority.
    ///
    /// OpenSSL accepts such a server, and `openssl req -x509` marks a self-signed certificate so. The dates are checked
    /// before this error is found, and the name after it.
    fn is_wrongly_refused(&self, certificate: &CertificateDer<'_>, error: &Error) -> bool {
        let is_an_authority = matches!(error, Error::InvalidCertificate(CertificateError::Other(cause))
            if matches!(cause.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)));
        is_an_authority && self.trusted.contains(certificate)
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let (Self::Authority(roots) | Self::AuthorityAndName(roots)) = self else {
            return Ok(ServerCertVerified::assertion());
        };
        let outcome = match roots.standard.verify_server_cert(certificate, intermediates, name, ocsp_response, now) {
            Err(error) if roots.is_wrongly_refused(certificate, &error) => {
                let parsed = ParsedCertificate::try_from(certificate)?;
                verify_server_name(&parsed, name).map(|()| ServerCertVerified::assertion())
            }
            outcome => outcome,
        };
        match outcome {
            // The name is the last thing to be checked.
            Err(Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) if matches!(self, Self::Authority(_)) => Ok(ServerCertVerified::assertion()),
            outcome => outcome,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &provider().signature_verification_algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &provider().signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        provider().signature_verification_algorithms.supported_schemes()
    }
}
