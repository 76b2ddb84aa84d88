//! The parts of a server's URL that rowstream reads itself. The driver parses the rest.

use std::path::PathBuf;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::{bad_url, percent_decoded};
use crate::error::Result;

/// A server's URL. It does not implement `Debug`, because it holds the password.
pub(super) struct ServerUrl {
    pub(super) user: Option<String>,
    pub(super) password: Option<String>,
    /// `host:port/database`, still percent-encoded.
    pub(super) location: String,
    pub(super) tls: Tls,
    parameters: Vec<(String, String)>,
}

#[derive(Clone, Default)]
pub(super) struct Tls {
    chosen: Option<TlsMode>,
    named_roots: bool,
    /// A file of certificates to trust beside the public ones.
    pub(super) roots: Option<PathBuf>,
}

impl Tls {
    /// Naming certificates to trust is taken as a demand for TLS.
    pub(super) fn mode(&self) -> TlsMode {
        self.chosen.unwrap_or(if self.named_roots { TlsMode::Require } else { TlsMode::Off })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TlsMode {
    Off,
    /// Verified TLS if that works, else plain text.
    Prefer,
    Require,
}

impl ServerUrl {
    /// Parses what follows `scheme:`.
    pub(super) fn parse(rest: &str) -> Result<Self> {
        let rest = rest.strip_prefix("//").ok_or_else(|| bad_url("// must follow the scheme"))?;
        // The login runs to the last `@` outside the parameters. Cutting earlier would make part
        // of an unescaped password a host name, and so part of an error message.
        let in_parameters = |before: &str| {
            let after_host = before.rsplit_once('@').map_or(before, |(_, after)| after);
            let query = after_host.split_once('?').filter(|(location, _)| {
                let port = location.split('/').next().and_then(|host| host.rsplit_once(':'));
                port.is_none_or(|(_, port)| port.parse::<u16>().is_ok() || port.ends_with(']'))
            });
            query.is_some_and(|(_, query)| query.contains('='))
        };
        let at = rest.rmatch_indices('@').map(|(at, _)| at).find(|&at| !in_parameters(&rest[..at]));
        let (login, rest) = at.map_or(("", rest), |at| (&rest[..at], &rest[at + 1..]));
        let (user, password) = login.split_once(':').map_or((login, None), |(u, p)| (u, Some(p)));
        let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
        let mut url = Self {
            user: (!user.is_empty()).then(|| percent_decoded(user)).transpose()?,
            password: password.map(percent_decoded).transpose()?,
            location: location.to_owned(),
            tls: Tls::default(),
            parameters: Vec::new(),
        };
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (key, value) =
                pair.split_once('=').ok_or_else(|| bad_url("a parameter has no ="))?;
            url.set(percent_decoded(key)?, percent_decoded(value)?)?;
        }
        if url.tls.mode() == TlsMode::Require && !cfg!(feature = "tls") {
            return Err(bad_url("it demands TLS, which needs rowstream's `tls` feature"));
        }
        Ok(url)
    }

    fn set(&mut self, key: String, value: String) -> Result<()> {
        match key.to_ascii_lowercase().replace(['-', '_'], "").as_str() {
            "sslmode" | "ssl" | "requiressl" => {
                self.tls.chosen =
                    Some(match value.to_ascii_lowercase().replace('_', "-").as_str() {
                        "disable" | "disabled" | "false" => TlsMode::Off,
                        "allow" | "prefer" | "preferred" => TlsMode::Prefer,
                        "require" | "required" | "true" | "verify-ca" | "verify-full"
                        | "verify-identity" => TlsMode::Require,
                        _ => {
                            return Err(bad_url(format!(
                                "{key} must be disable, prefer or require"
                            )));
                        }
                    });
            }
            "sslrootcert" | "sslca" => {
                self.tls.roots = (value != "system").then(|| value.into());
                self.tls.named_roots = true;
            }
            _ => self.parameters.push((key, value)),
        }
        Ok(())
    }

    /// Removes a parameter that the driver does not know, and returns its last value.
    pub(super) fn take(&mut self, key: &str) -> Option<String> {
        self.parameters.extract_if(.., |(name, _)| name == key).last().map(|(_, value)| value)
    }

    /// The URL for the driver, without the login and the TLS parameters.
    pub(super) fn for_driver(&self, scheme: &str) -> String {
        let encode = |text| utf8_percent_encode(text, NON_ALPHANUMERIC);
        let pairs: Vec<_> =
            self.parameters.iter().map(|(k, v)| format!("{}={}", encode(k), encode(v))).collect();
        let mark = if pairs.is_empty() { "" } else { "?" };
        format!("{scheme}://{}{mark}{}", self.location, pairs.join("&"))
    }
}
