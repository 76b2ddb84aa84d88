//! TLS, with the options that the `mysql` crate reads from a URL.

use std::io::ErrorKind::WouldBlock;
use std::path::Path;
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, ClientConnection, DigitallySignedStruct, SignatureScheme,
    StreamOwned,
};

use crate::driver::channel::Stream;
use crate::driver::socket::Check;
use crate::driver::tls::{certificates, handshake_error, refused, trusted_roots, unusable};
use crate::driver::url::Tls;
use crate::error::Result;

pub(super) struct Encryption {
    config: Arc<ClientConfig>,
    name: ServerName<'static>,
}

/// Gives the default cryptography provider, and installs one if the program has not. The `mysql` crate
/// asks rustls for its default, which panics if two are built in and neither was chosen.
#[allow(deprecated, reason = "the `tls` feature builds no other provider")]
pub(super) fn choose_cryptography() -> CryptoProvider {
    let ring = rustls::crypto::ring::default_provider();
    let chosen = ring.clone().install_default().err().and(CryptoProvider::get_default());
    chosen.map_or(ring, |chosen| CryptoProvider::clone(chosen))
}

impl Encryption {
    pub(super) fn new(opts: &mysql::Opts, host: &str, tls: &Tls) -> Result<Option<Self>> {
        let options = opts.get_ssl_opts().cloned().unwrap_or_default();
        let mut provider = choose_cryptography();
        if let Some(names) = options.cipher_suites() {
            let is_named = |name: &str| names.iter().any(|named| named == name);
            provider.cipher_suites.retain(|suite| suite.suite().as_str().is_some_and(is_named));
        }
        let provider = Arc::new(provider);
        let roots = trusted_roots(tls.roots.as_deref().or(options.root_cert_path()))?;
        let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
        let verifier = verifier.build().map_err(refused)?;
        let builder = ClientConfig::builder_with_provider(provider);
        let builder = builder.with_safe_default_protocol_versions().map_err(refused)?;
        let waiver = match (options.accept_invalid_certs(), options.skip_domain_validation()) {
            (true, _) => Some(Waiver::Everything),
            (false, true) => Some(Waiver::Name),
            (false, false) => None,
        };
        let builder = match waiver {
            Some(waiver) => {
                let lenient = Arc::new(LenientVerifier { verifier, waiver });
                builder.dangerous().with_custom_certificate_verifier(lenient)
            }
            None => builder.with_webpki_verifier(verifier),
        };
        let config = match options.client_identity() {
            Some(identity) => {
                let chain = certificates(identity.cert_chain_path())?;
                let key = private_key(identity.priv_key_path())?;
                builder.with_client_auth_cert(chain, key).map_err(refused)?
            }
            None => builder.with_no_client_auth(),
        };
        let name = ServerName::try_from(host.to_owned()).map_err(refused)?;
        Ok(Some(Self { config: Arc::new(config), name }))
    }

    pub(super) fn start(
        &self,
        mut stream: Box<dyn Stream>,
        check: Check<'_>,
    ) -> Result<Box<dyn Stream>> {
        let connection = ClientConnection::new(self.config.clone(), self.name.clone());
        let mut connection = connection.map_err(refused)?;
        while connection.is_handshaking() {
            match connection.complete_io(&mut stream) {
                Err(error) if error.kind() != WouldBlock => return Err(handshake_error(error)),
                _ => check()?,
            }
        }
        Ok(Box::new(StreamOwned::new(connection, stream)))
    }
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let bytes = std::fs::read(path).map_err(|why| unusable(path, why))?;
    let key = PrivateKeyDer::from_pem_slice(&bytes).ok().or_else(|| bytes.try_into().ok());
    key.ok_or_else(|| unusable(path, "it holds no private key in PEM or DER form"))
}

/// The checks that a URL has turned off.
#[derive(Debug, PartialEq, Eq)]
enum Waiver {
    /// The URL has `danger_skip_domain_validation=true`.
    Name,
    /// The URL has `danger_accept_invalid_certs=true`. The signatures go unchecked too, since
    /// checking them needs a certificate that can be parsed.
    Everything,
}

#[derive(Debug)]
struct LenientVerifier {
    verifier: Arc<WebPkiServerVerifier>,
    waiver: Waiver,
}

impl ServerCertVerifier for LenientVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        use CertificateError::{NotValidForName, NotValidForNameContext};
        // The verifier checks the name last, so a wrong name means that all else was right.
        match self.verifier.verify_server_cert(certificate, intermediates, name, ocsp, now) {
            Err(rustls::Error::InvalidCertificate(
                NotValidForName | NotValidForNameContext { .. },
            )) => Ok(ServerCertVerified::assertion()),
            _ if self.waiver == Waiver::Everything => Ok(ServerCertVerified::assertion()),
            verified => verified,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self.waiver {
            Waiver::Name => self.verifier.verify_tls12_signature(message, certificate, signature),
            Waiver::Everything => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self.waiver {
            Waiver::Name => self.verifier.verify_tls13_signature(message, certificate, signature),
            Waiver::Everything => Ok(HandshakeSignatureValid::assertion()),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        let mut schemes = self.verifier.supported_verify_schemes();
        if self.waiver == Waiver::Everything {
            use SignatureScheme::{
                ECDSA_NISTP521_SHA512, ECDSA_SHA1_Legacy, ED448, RSA_PKCS1_SHA1,
            };
            schemes.extend([ECDSA_NISTP521_SHA512, ED448, RSA_PKCS1_SHA1, ECDSA_SHA1_Legacy]);
        }
        schemes
    }
}
