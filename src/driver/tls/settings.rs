//! What a connection string asks of TLS, in the words of any client.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use crate::driver::url::{Names, Origin, Parameter, Parameters, bad_url};
use crate::error::Result;

pub(in crate::driver) const TLS_NAMES: Names = Names {
    used: &[
        "sslmode",
        "ssl useSSL",
        "requiressl",
        "ssl_disabled",
        "sslrootcert ssl-ca serverSslCert",
        "sslcert",
        "sslkey",
        "sslcrl",
        "sslpassword",
        "sslsni",
        "ssl_min_protocol_version",
        "ssl_max_protocol_version",
        "tls-version tlsVersions enabledTLSProtocols",
        "sslaccept",
        "sslfactory",
        "ssl-verify-server-cert verifyServerCertificate ssl_verify_cert sslverify",
        "trustServerCertificate",
        "ssl_check_hostname ssl_verify_identity",
    ],
    ignored: "sslcompression",
    unsupported: "sslidentity pkcs12_path pkcs12_pass ssl-capath ssl-crlpath ssl-cipher \
                  tls-ciphersuites sslkeylogfile trustCertificateKeyStoreUrl \
                  clientCertificateKeyStoreUrl",
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::driver) enum Encryption {
    Never,
    /// As `Preferred`, but a server on this machine is tried in plain text first.
    UnlessLocal,
    Preferred,
    Required,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::driver) enum Verification {
    None,
    /// The server must hold the key of the certificate that it shows. Channel binding rests on that.
    Key,
    /// A trusted authority must have issued the certificate, for whatever name.
    AnyName,
    /// As `Full`, but any name will do in a certificate from a private authority that the user named.
    NamedAuthority,
    Full,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum TlsVersion {
    Older,
    V1_2,
    V1_3,
}

const VERSIONS: &[(&str, TlsVersion)] = &[
    ("TLSv1.2", TlsVersion::V1_2),
    ("TLSv1.3", TlsVersion::V1_3),
    ("TLSv1.1 TLSv1", TlsVersion::Older),
];

/// The files of a client certificate.
pub(in crate::driver) struct Identity {
    pub(super) certificate: PathBuf,
    pub(super) key: PathBuf,
}

pub(in crate::driver) struct TlsSettings {
    pub(in crate::driver) encryption: Encryption,
    pub(super) is_demanded_by_string: bool,
    pub(in crate::driver) verification: Verification,
    /// The authorities to trust instead of the system's.
    pub(super) roots: Option<PathBuf>,
    pub(super) revocation_list: Option<PathBuf>,
    pub(in crate::driver) identity: Option<Identity>,
    pub(super) versions: RangeInclusive<TlsVersion>,
    pub(super) sends_host_name: bool,
    pub(in crate::driver) cipher_suites: Option<String>,
    /// The protocol that the server must agree to in the handshake.
    pub(in crate::driver) alpn: Option<&'static [u8]>,
}

/// The values of `sslmode`. Those from `NoVerify` on demand TLS.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mode {
    Disable,
    Prefer,
    NoVerify,
    /// As `VerifyFull`, unless another parameter turns a check off.
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: &[(&str, Mode)] = &[
    ("disable disabled false 0", Mode::Disable),
    ("prefer preferred allow", Mode::Prefer),
    ("no-verify trust", Mode::NoVerify),
    (r#"require required true 1 {"rejectUnauthorized":true}"#, Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full verify-identity", Mode::VerifyFull),
];

/// The mode that the parameters of one origin name. A later parameter counts instead of an earlier.
fn named_mode(parameters: &Parameters, origin: Origin) -> Result<Option<Mode>> {
    let mut mode = None;
    for parameter in parameters.iter().filter(|parameter| parameter.origin == origin) {
        let named = match parameter.name {
            "sslmode" | "ssl" | "requiressl" => parameter.choice(MODES)?,
            "ssl_disabled" if parameter.flag()? => Mode::Disable,
            _ => continue,
        };
        mode = match (parameter.name, named) {
            // Not requiring TLS, or only turning it on, takes nothing from a mode that is set.
            ("requiressl", Mode::Disable) => mode.or(Some(named)),
            ("ssl" | "requiressl", Mode::Require) if mode >= Some(Mode::NoVerify) => mode,
            _ => Some(named),
        };
    }
    Ok(mode)
}

/// Whether a parameter of another client turns the check of the certificate on or off.
fn asks_to_verify(parameter: &Parameter) -> Result<Option<bool>> {
    const FACTORIES: &[(&str, Option<bool>)] = &[
        ("org.postgresql.ssl.NonValidatingFactory", Some(false)),
        ("org.postgresql.ssl.DefaultJavaSSLFactory org.postgresql.ssl.LibPQFactory", None),
    ];
    match parameter.name {
        "sslaccept" => {
            parameter.choice(&[("strict", Some(true)), ("accept_invalid_certs", Some(false))])
        }
        "sslfactory" => parameter.choice(FACTORIES),
        "ssl-verify-server-cert" => parameter.flag().map(Some),
        "trustServerCertificate" => parameter.flag().map(|trusts| (trusts).then_some(false)),
        _ => Ok(None),
    }
}

/// Applies the parameters with which other clients turn single checks on and off.
fn with_checks(mut mode: Option<Mode>, parameters: &Parameters) -> Result<Option<Mode>> {
    let contradiction = |parameter: &Parameter| {
        bad_url(format!("{} contradicts another setting of TLS; remove one", parameter.written))
    };
    let (mut on, mut off) = (None, None);
    for parameter in parameters.iter() {
        match asks_to_verify(parameter)? {
            Some(true) => on = Some(parameter),
            Some(false) => off = Some(parameter),
            None => {}
        }
    }
    let checks_name = parameters.flag("ssl_check_hostname")?;
    if let Some(on) =
        on.or(parameters.get("ssl_check_hostname").filter(|_| checks_name == Some(true)))
    {
        if off.is_some() || matches!(mode, Some(Mode::Disable | Mode::NoVerify)) {
            return Err(contradiction(on));
        }
        mode = mode.max(Some(Mode::Require));
    }
    match (mode, off, checks_name) {
        (Some(Mode::VerifyCa | Mode::VerifyFull), Some(off), _) => Err(contradiction(off)),
        (Some(Mode::Require), Some(_), _) => Ok(Some(Mode::NoVerify)),
        (None, Some(_), _) => Ok(Some(Mode::Prefer)),
        (Some(Mode::Require), None, Some(false)) => Ok(Some(Mode::VerifyCa)),
        (Some(Mode::VerifyCa), None, Some(true)) => Ok(Some(Mode::VerifyFull)),
        _ => Ok(mode),
    }
}

fn versions(parameters: &Parameters) -> Result<RangeInclusive<TlsVersion>> {
    let mut oldest = parameters.choice("ssl_min_protocol_version", VERSIONS)?;
    let mut newest = parameters.choice("ssl_max_protocol_version", VERSIONS)?;
    if let Some(list) = parameters.get("tls-version") {
        let is_listed =
            |name: &str| list.value.split(',').any(|item| item.trim().eq_ignore_ascii_case(name));
        let listed =
            VERSIONS.iter().filter(|(name, _)| is_listed(name)).map(|(_, version)| *version);
        oldest = oldest.max(listed.clone().min());
        newest = Some(listed.max().ok_or_else(|| list.must_be("TLSv1.2, TLSv1.3 or both"))?);
    }
    Ok(oldest.unwrap_or(TlsVersion::V1_2)..=newest.unwrap_or(TlsVersion::V1_3))
}

impl TlsSettings {
    pub(in crate::driver) fn new(parameters: &Parameters) -> Result<Self> {
        let is_stated = |name| parameters.stated(name).is_some();
        let (mut roots, mut certificate) =
            (parameters.text("sslrootcert"), parameters.text("sslcert"));
        let key = parameters.text("sslkey");
        // Prisma names the authority `sslcert`. A client certificate would come with a key.
        let is_prisma = is_stated("sslcert") && key.is_none() && !is_stated("sslrootcert");
        if is_prisma {
            roots = certificate.take();
        }
        if let Some(key) =
            parameters.stated("sslkey").filter(|_| certificate.is_none() && key.is_some())
        {
            return Err(bad_url(format!("{} needs a certificate, in sslcert", key.written)));
        }
        // A connection string that names a file for TLS means that TLS is to be used.
        let implied = match certificate {
            _ if is_prisma || is_stated("sslrootcert") || is_stated("sslcrl") => {
                Some(Mode::Require)
            }
            Some(_) if is_stated("sslcert") => Some(Mode::NoVerify),
            _ => None,
        };
        let stated = named_mode(parameters, Origin::String)?;
        let inherited = match stated {
            Some(_) => None,
            None => named_mode(parameters, Origin::Environment)?
                .or((roots == Some("system")).then_some(Mode::VerifyFull)),
        };
        let mode = with_checks(stated.or(implied.max(inherited)), parameters)?;
        let (encryption, verification) = match mode {
            Some(Mode::Disable) => (Encryption::Never, Verification::None),
            None if certificate.is_none() => (Encryption::UnlessLocal, Verification::None),
            None | Some(Mode::Prefer) => (Encryption::Preferred, Verification::None),
            Some(Mode::NoVerify) => (Encryption::Required, Verification::None),
            Some(Mode::VerifyCa) => (Encryption::Required, Verification::NamedAuthority),
            Some(Mode::Require | Mode::VerifyFull) => (Encryption::Required, Verification::Full),
        };
        Ok(Self {
            encryption,
            is_demanded_by_string: with_checks(stated.or(implied), parameters)?
                >= Some(Mode::NoVerify),
            verification,
            roots: roots.filter(|roots| *roots != "system").map(Into::into),
            revocation_list: parameters.text("sslcrl").map(Into::into),
            identity: certificate.map(|certificate| Identity {
                certificate: certificate.into(),
                key: key.unwrap_or(certificate).into(),
            }),
            versions: versions(parameters)?,
            sends_host_name: parameters.flag("sslsni")?.unwrap_or(true),
            cipher_suites: None,
            alpn: None,
        })
    }
}
