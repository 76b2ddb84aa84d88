//! Reads certificates, keys and revocation lists, in PEM or DER form.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rustls::RootCertStore;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, SubjectPublicKeyInfoDer};
use rustls::sign::CertifiedKey;

use super::settings::Identity;
use crate::error::{Error, ErrorKind, Result};

const LARGEST_FILE: u64 = 64 << 20;

fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(LARGEST_FILE).read_to_end(&mut bytes));
    match read.map_err(|why| unusable(path, why))? as u64 {
        LARGEST_FILE => Err(unusable(path, "it has 64 MiB or more")),
        _ => Ok(bytes),
    }
}

/// Reads the objects of a PEM file, or the one of a DER file.
pub(super) fn objects<T: PemObject + From<Vec<u8>>>(path: &Path) -> Result<Vec<T>> {
    let bytes = read(path)?;
    let found: Result<Vec<_>, _> = T::pem_slice_iter(&bytes).collect();
    let found = found.map_err(|why| unusable(path, why))?;
    Ok(if found.is_empty() { vec![bytes.into()] } else { found })
}

pub(super) fn authorities(path: &Path) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    match roots.add_parsable_certificates(objects(path)?) {
        (0, _) => Err(no_certificate(path)),
        _ => Ok(roots),
    }
}

/// The system's authorities, or those that `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
pub(super) fn system_authorities() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

/// A certificate's key. rustls's own ways to it refuse a version 1 certificate.
pub(super) fn public_key(
    certificate: &CertificateDer<'_>,
) -> Option<SubjectPublicKeyInfoDer<'static>> {
    webpki::anchor_from_trusted_cert(certificate)
        .ok()
        .map(|anchor| webpki::spki_for_anchor(&anchor))
}

pub(super) fn certified_key(
    identity: &Identity,
    provider: &CryptoProvider,
) -> Result<CertifiedKey> {
    let (chain, path) = (objects::<CertificateDer<'_>>(&identity.certificate)?, &identity.key);
    let certified = chain.first().and_then(public_key);
    let certified = certified.ok_or_else(|| no_certificate(&identity.certificate))?;
    let bytes = read(path)?;
    if bytes.windows(9).any(|word| word == b"ENCRYPTED") {
        return Err(unusable(path, "the key has a passphrase; decrypt it with `openssl pkey`"));
    }
    let key = PrivateKeyDer::from_pem_slice(&bytes).ok().or_else(|| bytes.try_into().ok());
    let key = key.ok_or_else(|| unusable(path, "it holds no private key in PEM or DER form"))?;
    let key = provider.key_provider.load_private_key(key).map_err(|why| unusable(path, why))?;
    if key.public_key().is_some_and(|public| public != certified) {
        return Err(unusable(path, "it is not the key of the client certificate"));
    }
    Ok(CertifiedKey::new(chain, key))
}

fn no_certificate(path: &Path) -> Error {
    unusable(path, "it holds no certificate in PEM or DER form")
}

fn unusable(path: &Path, why: impl std::fmt::Display) -> Error {
    refused(format!("cannot use {path:?}: {why}"))
}

pub(super) fn refused(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Connect, format!("cannot set up TLS: {why}"))
}
