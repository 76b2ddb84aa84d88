//! What both server drivers need from rustls.

use std::path::Path;

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::error::{Error, ErrorKind, Result};

/// The public authorities, and those in the file.
pub(super) fn trusted_roots(file: Option<&Path>) -> Result<RootCertStore> {
    let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
    if let Some(path) = file
        && roots.add_parsable_certificates(certificates(path)?).0 == 0
    {
        return Err(unusable(path, "it holds no certificate in PEM or DER form"));
    }
    Ok(roots)
}

/// Reads the certificates of a PEM file, or the one of a DER file.
pub(super) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let bytes = std::fs::read(path).map_err(|why| unusable(path, why))?;
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&bytes).collect();
    let found = found.map_err(|why| unusable(path, why))?;
    Ok(if found.is_empty() { vec![bytes.into()] } else { found })
}

pub(super) fn unusable(path: &Path, why: impl std::fmt::Display) -> Error {
    refused(format!("cannot use {path:?}: {why}"))
}

pub(super) fn refused(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Connect, format!("cannot set up TLS: {why}"))
}

/// Converts the error of a handshake, which is either about the certificate or about the network.
pub(super) fn handshake_error(error: std::io::Error) -> Error {
    use std::io::ErrorKind::{InvalidData, InvalidInput};
    if !matches!(error.kind(), InvalidData | InvalidInput) {
        return super::socket::unreachable(error);
    }
    let remedy = "use the host name in the server's certificate, and name its authority with \
                  sslrootcert=FILE";
    refused(format!("{error}; {remedy}")).caused_by(error)
}
