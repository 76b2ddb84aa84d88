//! The handshake, by rustls.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use ring::digest;
use rustls::client::Resumption;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;
use rustls::version::{TLS12, TLS13};
use rustls::{CertificateError, ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc5912 as oids;

use super::Encrypted;
use super::files::{certified_key, refused};
use super::settings::{Encryption, TlsSettings, TlsVersion, Verification};
use super::verify::Verifier;
use crate::driver::channel::Stream;
use crate::driver::socket::{Check, complete, unreachable};
use crate::error::{Error, Result};

/// What the connections of one `Database` share.
#[derive(Default)]
pub(super) struct Client {
    system_roots: OnceLock<RootCertStore>,
    last_config: Mutex<Option<Arc<ClientConfig>>>,
}

#[allow(deprecated, reason = "the `tls` feature builds no other provider")]
fn ring_provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Chooses the cryptography of the process, if the program has not. The `mysql` crate panics if
/// two providers are built in and neither was chosen.
pub(in crate::driver) fn install_default_provider() {
    let _ = ring_provider().install_default();
}

impl Client {
    /// The files are read for each connection, since certificates get replaced. If they have become
    /// unusable, their last contents serve.
    pub(super) fn handshake(&self, settings: &TlsSettings, host: &str) -> Result<Handshake> {
        let config = match self.config(settings) {
            Ok(config) => self.last_config.lock().insert(Arc::new(config)).clone(),
            Err(error) => self.last_config.lock().clone().ok_or(error)?,
        };
        let name = match ServerName::try_from(host.to_owned()) {
            Ok(name) => name,
            Err(_) if settings.verification == Verification::None => {
                IpAddr::from(Ipv4Addr::UNSPECIFIED).into()
            }
            Err(why) => return Err(refused(why)),
        };
        Ok(Handshake { config, name, is_required: settings.encryption == Encryption::Required })
    }

    fn config(&self, settings: &TlsSettings) -> Result<ClientConfig> {
        let mut provider =
            CryptoProvider::get_default().map_or_else(ring_provider, |chosen| (**chosen).clone());
        if let Some(names) = &settings.cipher_suites {
            let all = std::mem::take(&mut provider.cipher_suites);
            for name in names.split(',').filter(|name| !name.is_empty()) {
                let suite = all.iter().find(|suite| suite.suite().as_str() == Some(name));
                let unknown =
                    || refused(format!("cipher_suites names {name:?}, which rustls lacks"));
                provider.cipher_suites.push(*suite.ok_or_else(unknown)?);
            }
        }
        let provider = Arc::new(provider);
        let versions: Vec<_> = [(TlsVersion::V1_3, &TLS13), (TlsVersion::V1_2, &TLS12)]
            .into_iter()
            .filter_map(|(name, version)| settings.versions.contains(&name).then_some(version))
            .collect();
        if versions.is_empty() {
            return Err(refused("the settings allow neither TLSv1.2 nor TLSv1.3"));
        }
        let verifier = Verifier::new(settings, &provider, &self.system_roots)?;
        let builder = ClientConfig::builder_with_provider(provider.clone());
        let builder = builder.with_protocol_versions(&versions).map_err(refused)?;
        let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match &settings.identity {
            Some(identity) => {
                let key = SingleCertAndKey::from(certified_key(identity, &provider)?);
                builder.with_client_cert_resolver(Arc::new(key))
            }
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = settings.sends_host_name;
        config.alpn_protocols.extend(settings.alpn.map(Vec::from));
        config.resumption = Resumption::disabled();
        Ok(config)
    }
}

/// All that is needed to begin TLS with one host.
#[derive(Clone)]
pub(in crate::driver) struct Handshake {
    config: Arc<ClientConfig>,
    name: ServerName<'static>,
    is_required: bool,
}

impl Handshake {
    /// Fails unless the connection may go on in plain text, now that the server has declined TLS.
    pub(in crate::driver) fn declined(&self) -> Result<()> {
        match self.is_required {
            true => Err(refused("it is demanded, and the server does not offer it")),
            false => Ok(()),
        }
    }

    pub(in crate::driver) fn run(
        &self,
        mut stream: Box<dyn Stream>,
        check: Check<'_>,
    ) -> Result<Encrypted> {
        let connection = ClientConnection::new(self.config.clone(), self.name.clone());
        let mut connection = connection.map_err(refused)?;
        while connection.is_handshaking() {
            let step = complete(check, || connection.complete_io(&mut stream))?;
            step.map_err(|error| self.explain(error))?;
            check()?;
        }
        if connection.alpn_protocol() != self.config.alpn_protocols.first().map(Vec::as_slice) {
            return Err(refused("the server does not take sslnegotiation=direct"));
        }
        let certificate = connection.peer_certificates().and_then(<[_]>::first);
        let hash = certificate.and_then(|certificate| end_point_hash(certificate));
        Ok((Box::new(StreamOwned::new(connection, stream)), hash))
    }

    /// Converts the error of a handshake, which is either about TLS or about the network.
    fn explain(&self, error: io::Error) -> Error {
        use CertificateError::*;
        let remedy = match error.get_ref().and_then(|cause| cause.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(
                NotValidForName | NotValidForNameContext { .. },
            )) => {
                "; use the host name that is in the certificate, or sslmode=verify-ca with its \
                 private authority in sslrootcert=FILE, or sslmode=no-verify to encrypt without \
                 verifying"
            }
            Some(rustls::Error::InvalidCertificate(Expired | ExpiredContext { .. } | Revoked)) => {
                "; renew the server's certificate"
            }
            Some(rustls::Error::InvalidCertificate(_)) => {
                "; name the certificate's authority with sslrootcert=FILE, or use sslmode=no-verify \
                 to encrypt without verifying"
            }
            _ if !self.config.alpn_protocols.is_empty() => {
                "; sslnegotiation=direct needs PostgreSQL 17 or later"
            }
            Some(_) => "",
            None => return unreachable(error),
        };
        refused(format!("{error}{remedy}")).caused_by(error)
    }
}

/// A certificate's `tls-server-end-point`, which RFC 5929 defines only for some signatures.
fn end_point_hash(certificate: &[u8]) -> Option<Vec<u8>> {
    let algorithm = match Certificate::from_der(certificate).ok()?.signature_algorithm().oid {
        oids::SHA_1_WITH_RSA_ENCRYPTION
        | oids::SHA_256_WITH_RSA_ENCRYPTION
        | oids::ECDSA_WITH_SHA_256 => &digest::SHA256,
        oids::SHA_384_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_384 => &digest::SHA384,
        oids::SHA_512_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_512 => &digest::SHA512,
        _ => return None,
    };
    Some(digest::digest(algorithm, certificate).as_ref().to_vec())
}
