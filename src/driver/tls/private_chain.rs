//! Verifies the certificates that the databases' manuals have people make, and that webpki refuses
//! on principle: those of version 1, those that are also an authority, and those whose only name is
//! the common name. Any constraint that is not checked here refuses the chain.

use std::net::IpAddr;

use rustls::client::verify_server_name;
use rustls::pki_types::{
    CertificateDer, ServerName, SignatureVerificationAlgorithm, SubjectPublicKeyInfoDer,
    TrustAnchor, UnixTime,
};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, RootCertStore};
use x509_cert::der::oid::db::rfc5280 as oids;
use x509_cert::der::{AnyRef, Decode, Encode};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAltName};
use x509_cert::{Certificate, Version};

const MOST_INTERMEDIATES: usize = 8;

type Algorithm = &'static dyn SignatureVerificationAlgorithm;

pub(super) struct PrivateChain<'a> {
    encoded: &'a CertificateDer<'a>,
    leaf: Certificate,
    intermediates: &'a [CertificateDer<'a>],
}

impl<'a> PrivateChain<'a> {
    /// Gives `None` for a certificate on which webpki has the last word.
    pub(super) fn new(
        encoded: &'a CertificateDer<'a>,
        intermediates: &'a [CertificateDer<'a>],
        host: &ServerName<'_>,
    ) -> Option<Self> {
        let leaf = Certificate::from_der(encoded).ok()?;
        let is_ours = leaf.tbs_certificate().version() == Version::V1
            || basic_constraints(&leaf).is_some_and(|constraints| constraints.ca)
            || lacks_alternative_names(&leaf, host);
        let intermediates = &intermediates[..intermediates.len().min(MOST_INTERMEDIATES)];
        is_ours.then_some(Self { encoded, leaf, intermediates })
    }

    /// Follows the signatures from the server's certificate up to one of the roots.
    pub(super) fn check_issuer(
        &self,
        roots: &RootCertStore,
        algorithms: &[Algorithm],
        now: UnixTime,
    ) -> Result<(), CertificateError> {
        let mut current = self.leaf.clone();
        for below in 0..=self.intermediates.len() {
            check_usable(&current, now)?;
            let has_issued = |issuer: &TrustAnchor<'_>| {
                issuer.name_constraints.is_none() && is_issued_by(&current, issuer, algorithms)
            };
            if roots.roots.iter().any(has_issued) {
                return Ok(());
            }
            let issuer = self
                .intermediates
                .iter()
                .filter(|it| webpki::anchor_from_trusted_cert(it).is_ok_and(|it| has_issued(&it)))
                .filter_map(|issuer| Certificate::from_der(issuer).ok())
                .find(|issuer| may_issue(issuer, below));
            current = issuer.ok_or(CertificateError::UnknownIssuer)?;
        }
        Err(CertificateError::UnknownIssuer)
    }

    /// As in libpq, the common name counts only if no alternative name is of the host's kind.
    pub(super) fn check_name(&self, host: &ServerName<'_>) -> Result<(), rustls::Error> {
        if !lacks_alternative_names(&self.leaf, host) {
            return verify_server_name(&ParsedCertificate::try_from(self.encoded)?, host);
        }
        let common = self.leaf.tbs_certificate().subject().common_name().ok().flatten();
        let common = common.map(|name| name.value().into_owned()).unwrap_or_default();
        let matches = match host {
            ServerName::DnsName(host) => {
                let host = host.as_ref().trim_end_matches('.');
                let parent = host.split_once('.').map(|(_, parent)| parent);
                match common.strip_prefix("*.") {
                    Some(domain) => parent.is_some_and(|it| it.eq_ignore_ascii_case(domain)),
                    None => host.eq_ignore_ascii_case(&common),
                }
            }
            ServerName::IpAddress(host) => common.parse() == Ok(IpAddr::from(*host)),
            _ => false,
        };
        let (expected, presented) = (host.to_owned(), vec![format!("CN={common}")]);
        let wrong_name = CertificateError::NotValidForNameContext { expected, presented };
        if matches { Ok(()) } else { Err(wrong_name.into()) }
    }
}

fn basic_constraints(certificate: &Certificate) -> Option<BasicConstraints> {
    certificate.tbs_certificate().get_extension().ok().flatten().map(|(_, it)| it)
}

fn lacks_alternative_names(certificate: &Certificate, host: &ServerName<'_>) -> bool {
    let is_of_kind = |name: &GeneralName| match host {
        ServerName::IpAddress(_) => matches!(name, GeneralName::IpAddress(_)),
        _ => matches!(name, GeneralName::DnsName(_)),
    };
    let names = certificate.tbs_certificate().get_extension::<SubjectAltName>();
    names.is_ok_and(|names| names.is_none_or(|(_, names)| !names.0.iter().any(is_of_kind)))
}

/// Checks a certificate's dates, and that nothing in it rules out its use for a server.
fn check_usable(certificate: &Certificate, time: UnixTime) -> Result<(), CertificateError> {
    const UNDERSTOOD: [x509_cert::der::oid::ObjectIdentifier; 4] = [
        oids::ID_CE_BASIC_CONSTRAINTS,
        oids::ID_CE_KEY_USAGE,
        oids::ID_CE_EXT_KEY_USAGE,
        oids::ID_CE_SUBJECT_ALT_NAME,
    ];
    let fields = certificate.tbs_certificate();
    let [not_before, not_after] = [fields.validity().not_before, fields.validity().not_after]
        .map(|limit| UnixTime::since_unix_epoch(limit.to_unix_duration()));
    let mut extensions = fields.extensions().into_iter().flatten();
    let serves = fields.get_extension::<ExtendedKeyUsage>().is_ok_and(|usage| {
        usage.is_none_or(|(_, usage)| usage.0.contains(&oids::ID_KP_SERVER_AUTH))
    });
    if time < not_before {
        Err(CertificateError::NotValidYetContext { time, not_before })
    } else if time > not_after {
        Err(CertificateError::ExpiredContext { time, not_after })
    } else if extensions.any(|it| it.critical && !UNDERSTOOD.contains(&it.extn_id)) {
        Err(CertificateError::UnhandledCriticalExtension)
    } else if !serves {
        Err(CertificateError::InvalidPurpose)
    } else {
        Ok(())
    }
}

/// Whether a certificate is an authority that may have this many other authorities below it.
fn may_issue(issuer: &Certificate, below: usize) -> bool {
    let usage = issuer.tbs_certificate().get_extension::<KeyUsage>();
    usage.is_ok_and(|usage| usage.is_none_or(|(_, usage)| usage.key_cert_sign()))
        && basic_constraints(issuer).is_some_and(|BasicConstraints { ca, path_len_constraint }| {
            ca && path_len_constraint.is_none_or(|most| below <= most.into())
        })
}

/// The contents of a DER sequence, which is the form in which webpki keeps names and algorithms.
fn contents(sequence: &impl Encode) -> Option<Vec<u8>> {
    Some(AnyRef::from_der(&sequence.to_der().ok()?).ok()?.value().to_vec())
}

fn is_issued_by(certificate: &Certificate, issuer: &TrustAnchor<'_>, all: &[Algorithm]) -> bool {
    let fields = certificate.tbs_certificate();
    if contents(fields.issuer()).as_deref() != Some(&*issuer.subject) {
        return false;
    }
    let named = contents(fields.signature());
    let algorithms = all.iter().filter(|it| named.as_deref() == Some(&*it.signature_alg_id()));
    fields.to_der().ok().zip(certificate.signature().as_bytes()).is_some_and(
        |(message, signature)| {
            is_signed_by(&webpki::spki_for_anchor(issuer), algorithms, &message, signature)
        },
    )
}

/// Whether the key made the signature, with one of the algorithms.
pub(super) fn is_signed_by<'a>(
    key: &SubjectPublicKeyInfoDer<'_>,
    mut algorithms: impl Iterator<Item = &'a Algorithm>,
    message: &[u8],
    signature: &[u8],
) -> bool {
    webpki::RawPublicKeyEntity::try_from(key).is_ok_and(|key| {
        algorithms.any(|algorithm| key.verify_signature(*algorithm, message, signature).is_ok())
    })
}
