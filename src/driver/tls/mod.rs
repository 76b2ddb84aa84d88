//! TLS for both server drivers: when it is used, and what is tried if the server refuses.

#[cfg_attr(not(feature = "tls"), path = "no_client.rs")]
mod client;
#[cfg(feature = "tls")]
mod files;
#[cfg(feature = "tls")]
mod private_chain;
mod settings;
#[cfg(feature = "tls")]
mod verify;

use std::error::Error as _;

#[allow(unused_imports, reason = "some sets of features do not use them")]
pub(super) use client::{Handshake, install_default_provider};
#[allow(unused_imports, reason = "some sets of features do not use them")]
pub(super) use settings::{Encryption, TLS_NAMES, TlsSettings, Verification};
use socket2::SockAddr;

use self::client::Client;
use super::channel::Stream;
use super::socket::Check;
use super::url::bad_url;
use crate::error::{Error, ErrorKind, Result};

/// An encrypted stream, and the hash of the certificate that channel binding ties a login to.
type Encrypted = (Box<dyn Stream>, Option<Vec<u8>>);

pub(super) struct Tls {
    pub(super) settings: TlsSettings,
    client: Client,
}

impl Tls {
    pub(super) fn new(settings: TlsSettings) -> Self {
        Self { settings, client: Client::default() }
    }

    /// Refuses a Unix socket if the connection string demands TLS. A demand of the environment is
    /// meant for the network, as in libpq.
    pub(super) fn allow_unix_socket(&self) -> Result<()> {
        match self.settings.is_demanded_by_string {
            true => Err(bad_url("it demands TLS, which a Unix socket does not have")),
            false => Ok(()),
        }
    }

    /// Lets `attempt` log in over TCP, with a handshake or in plain text. Where the settings allow
    /// both, the second is tried if the first fails.
    pub(super) fn connect<T>(
        &self,
        host: &str,
        address: &SockAddr,
        check: Check<'_>,
        attempt: impl Fn(Option<&Handshake>) -> Result<T>,
    ) -> Result<T> {
        let handshake = || self.client.handshake(&self.settings, host);
        let with_tls = |handshake| attempt(Some(&handshake)).map_err(alert_as_refusal);
        let is_local = address.as_socket().is_some_and(|address| address.ip().is_loopback());
        match self.settings.encryption {
            Encryption::Never => attempt(None),
            Encryption::Required => with_tls(handshake()?),
            _ if !cfg!(feature = "tls") => attempt(None),
            Encryption::UnlessLocal if is_local => match attempt(None) {
                Err(plain) if may_be_about_tls(&plain) && check().is_ok() => {
                    with_tls(handshake()?).map_err(|encrypted| both(encrypted, plain))
                }
                done => done,
            },
            Encryption::UnlessLocal | Encryption::Preferred => match with_tls(handshake()?) {
                Err(encrypted) if may_work_in_plain_text(&encrypted) && check().is_ok() => {
                    attempt(None).map_err(|plain| both(encrypted, plain))
                }
                done => done,
            },
        }
    }
}

/// TLS 1.3 refuses a client's certificate only after the handshake. That is a fault of the set-up,
/// although it shows as a failed read.
fn alert_as_refusal(error: Error) -> Error {
    let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
    let is_alert = |cause: &std::io::Error| cause.kind() == std::io::ErrorKind::InvalidData;
    match error.is_transient() && causes.any(|cause| cause.downcast_ref().is_some_and(is_alert)) {
        true => error
            .with_kind(ErrorKind::Connect)
            .context("the server refused TLS or the client certificate"),
        false => error,
    }
}

/// Whether the server has refused a login, for another reason than its password or its database.
/// MySQL gives a wrong password the same code as an account that needs TLS.
fn may_be_about_tls(error: &Error) -> bool {
    error.kind() == ErrorKind::Connect
        && error.sqlstate().is_some_and(|state| !["28P01", "3D000", "42000"].contains(&state))
}

/// Only MySQL's errors have a number, and MySQL refuses no account for using TLS.
fn may_work_in_plain_text(error: &Error) -> bool {
    error.sqlstate().is_none() || (may_be_about_tls(error) && error.code().is_none())
}

/// Joins the errors of both attempts. The kind and the codes are those of a server's refusal.
fn both(encrypted: Error, plain: Error) -> Error {
    match encrypted.sqlstate() {
        _ if encrypted.message() == plain.message() => plain,
        Some(_) => encrypted.context(format!("without TLS: {plain}; with TLS")),
        None => plain.context(format!("with TLS: {encrypted}; without TLS")),
    }
}
