//! Decides whether a server's certificate is accepted. webpki does the checking, except for the
//! kinds of certificate in `private_chain.rs`.

use std::sync::{Arc, OnceLock};

use rustls::CertificateError::{
    BadEncoding, BadSignature, NotValidForName, NotValidForNameContext,
};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{DigitallySignedStruct, RootCertStore, SignatureScheme};
use webpki_roots::TLS_SERVER_ROOTS;

use super::files::{authorities, objects, public_key, refused, system_authorities};
use super::private_chain::{PrivateChain, is_signed_by};
use super::settings::{TlsSettings, Verification};
use crate::error::Result;

/// Some authorities, and whether a certificate from them must have the host's name.
#[derive(Debug)]
struct Trust {
    webpki: Arc<WebPkiServerVerifier>,
    /// The authorities of a `PrivateChain`. There are none where that must not be accepted.
    private_roots: RootCertStore,
    checks_name: bool,
}

#[derive(Debug)]
pub(super) struct Verifier {
    verification: Verification,
    /// The file's or the system's authorities, and then the public ones.
    trusts: Vec<Trust>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub(super) fn new(
        settings: &TlsSettings,
        provider: &Arc<CryptoProvider>,
        system_roots: &OnceLock<RootCertStore>,
    ) -> Result<Self> {
        let (verification, algorithms) =
            (settings.verification, provider.signature_verification_algorithms);
        let mut trusts = Vec::new();
        if matches!(verification, Verification::None | Verification::Key) {
            return Ok(Self { verification, trusts, algorithms });
        }
        let revoked = settings.revocation_list.as_deref().map(objects).transpose()?;
        let own = match &settings.roots {
            Some(path) => authorities(path)?,
            None => system_roots.get_or_init(system_authorities).clone(),
        };
        // A file that has one public authority is a system's bundle, whose others are public too.
        let is_private = settings.roots.is_some()
            && !own.roots.iter().any(|root| {
                let key = &root.subject_public_key_info;
                TLS_SERVER_ROOTS.iter().any(|public| public.subject_public_key_info == *key)
            });
        let private_roots = if revoked.is_none() { own.clone() } else { RootCertStore::empty() };
        let public = RootCertStore { roots: TLS_SERVER_ROOTS.to_vec() };
        for (roots, private_roots, is_private) in
            [(own, private_roots, is_private), (public, RootCertStore::empty(), false)]
        {
            if roots.is_empty() {
                continue;
            }
            let builder =
                WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
            let builder = builder.with_crls(revoked.clone().unwrap_or_default());
            let webpki = builder.enforce_revocation_expiration().build().map_err(refused)?;
            let checks_name = match verification {
                Verification::AnyName => false,
                Verification::NamedAuthority => !is_private,
                _ => true,
            };
            trusts.push(Trust { webpki, private_roots, checks_name });
        }
        Ok(Self { verification, trusts, algorithms })
    }

    fn check(
        &self,
        trust: &Trust,
        (certificate, intermediates): (&CertificateDer<'_>, &[CertificateDer<'_>]),
        name: &ServerName<'_>,
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        let verified = trust.webpki.verify_server_cert(certificate, intermediates, name, &[], now);
        let Err(error) = verified else { return Ok(()) };
        // webpki checks the name last, so a wrong name means that all else was right.
        let is_only_the_name = matches!(
            error,
            rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. })
        );
        if is_only_the_name && !trust.checks_name {
            return Ok(());
        }
        let chain = PrivateChain::new(certificate, intermediates, name);
        let chain = chain.filter(|_| !trust.private_roots.is_empty()).ok_or(error)?;
        chain.check_issuer(&trust.private_roots, self.algorithms.all, now)?;
        if trust.checks_name { chain.check_name(name) } else { Ok(()) }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let mut first_error = None;
        for trust in &self.trusts {
            match self.check(trust, (certificate, intermediates), name, now) {
                Ok(()) => return Ok(ServerCertVerified::assertion()),
                Err(error) => drop(first_error.get_or_insert(error)),
            }
        }
        first_error.map_or(Ok(ServerCertVerified::assertion()), Err)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        if self.verification != Verification::None {
            let key = public_key(certificate).ok_or(BadEncoding)?;
            let of_scheme = self.algorithms.mapping.iter().filter(|(it, _)| *it == signed.scheme);
            let algorithms = of_scheme.flat_map(|(_, algorithms)| *algorithms);
            if !is_signed_by(&key, algorithms, message, signed.signature()) {
                return Err(BadSignature.into());
            }
        }
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        if self.verification == Verification::None {
            return Ok(HandshakeSignatureValid::assertion());
        }
        let key = public_key(certificate).ok_or(BadEncoding)?;
        rustls::crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        use SignatureScheme::{ECDSA_NISTP521_SHA512, ECDSA_SHA1_Legacy, ED448, RSA_PKCS1_SHA1};
        let mut schemes = self.algorithms.supported_schemes();
        // A signature that is not checked can be of any kind.
        if self.verification == Verification::None {
            schemes.extend([ECDSA_NISTP521_SHA512, ED448, RSA_PKCS1_SHA1, ECDSA_SHA1_Legacy]);
        }
        schemes
    }
}
