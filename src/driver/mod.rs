//! What differs by database: connecting, binding, decoding and stopping.

#[cfg(feature = "mysql")]
pub(crate) mod mysql;
#[cfg(feature = "postgres")]
pub(crate) mod postgres;
#[cfg(feature = "sqlite")]
pub(crate) mod sqlite;

#[cfg(any(feature = "postgres", feature = "mysql"))]
mod channel;
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod net;
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod socket;
#[cfg(any(feature = "sqlite", feature = "postgres", feature = "mysql"))]
mod text;
#[cfg(all(feature = "tls", any(feature = "postgres", feature = "mysql")))]
mod tls;
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod url;
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod watchdog;

use std::sync::Arc;

use crate::error::{Error, ErrorKind, Result};
use crate::session::Connector;

type Open = fn(&str) -> Result<Arc<dyn Connector>>;

/// The drivers that were built in, by their feature's name.
const DRIVERS: &[(&str, Open)] = &[
    #[cfg(feature = "sqlite")]
    ("sqlite", sqlite::connector),
    #[cfg(feature = "postgres")]
    ("postgres", postgres::connector),
    #[cfg(feature = "mysql")]
    ("mysql", mysql::connector),
];

/// Makes the connector for the database that a URL names. No error repeats the URL, because it can
/// hold a password.
pub(crate) fn connector(url: &str) -> Result<Arc<dyn Connector>> {
    let (scheme, rest) = url.trim().split_once(':').unwrap_or_default();
    let feature = match scheme.to_ascii_lowercase().as_str() {
        "sqlite" | "sqlite3" => "sqlite",
        "postgres" | "postgresql" => "postgres",
        "mysql" | "mariadb" => "mysql",
        _ => return Err(bad_url("it must begin with sqlite:, postgres:// or mysql://")),
    };
    match DRIVERS.iter().find(|(name, _)| *name == feature) {
        Some((_, open)) => open(rest),
        None => Err(bad_url(format!("it needs rowstream's `{feature}` feature, which is off"))),
    }
}

fn bad_url(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Connect, format!("cannot use the database URL: {why}"))
}

fn percent_decoded(text: &str) -> Result<String> {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8();
    decoded.map(Into::into).map_err(|_| bad_url("a percent-encoded part is not UTF-8"))
}
