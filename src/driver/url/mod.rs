//! Connection strings. No error repeats one, or a value from one, because it can hold a password.

mod parameters;
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod server;

#[allow(unused_imports, reason = "some sets of features do not use them")]
pub(super) use parameters::{Names, Origin, POOL_NAMES, Parameter, Parameters};
#[cfg(any(feature = "postgres", feature = "mysql"))]
pub(super) use server::ServerUrl;

use crate::error::{Error, ErrorKind, Result};

/// Whose rules a connection string is read by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Syntax {
    /// The string is `scheme:…`.
    Url,
    /// The string is `jdbc:scheme:…`.
    Jdbc,
    /// The string is `scheme+driver:…`.
    SqlAlchemy,
    /// The string is libpq's `host=… dbname=…`.
    Keywords,
}

/// A connection string whose database is known.
#[derive(Clone, Copy)]
pub(super) struct ConnectionString<'a> {
    /// The feature that has the database's driver.
    pub(super) feature: &'static str,
    pub(super) syntax: Syntax,
    /// What follows the scheme and its colon.
    pub(super) rest: &'a str,
}

impl<'a> ConnectionString<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self> {
        let text = text.trim();
        let is_keyword = |word: &str| {
            !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_')
        };
        if text.split_once('=').is_some_and(|(first, _)| is_keyword(first.trim_end())) {
            return Ok(Self { feature: "postgres", syntax: Syntax::Keywords, rest: text });
        }
        let (scheme, rest) = text.split_once(':').unwrap_or_default();
        let (syntax, (scheme, rest)) = match scheme.split_once('+') {
            Some((scheme, _driver)) => (Syntax::SqlAlchemy, (scheme, rest)),
            None if scheme.eq_ignore_ascii_case("jdbc") => {
                (Syntax::Jdbc, rest.split_once(':').unwrap_or_default())
            }
            None => (Syntax::Url, (scheme, rest)),
        };
        let feature = match scheme.to_ascii_lowercase().as_str() {
            "sqlite" | "sqlite3" | "file" => "sqlite",
            "postgres" | "postgresql" | "postgis" => "postgres",
            "mysql" | "mariadb" | "mysql2" | "trilogy" => "mysql",
            _ => return Err(bad_url("it must begin with sqlite:, postgres://, mysql:// or host=")),
        };
        Ok(Self { feature, syntax, rest })
    }
}

pub(super) fn bad_url(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Connect, format!("cannot use the database URL: {why}"))
}

pub(super) fn percent_decoded(text: &str) -> Result<String> {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8();
    decoded.map(Into::into).map_err(|_| bad_url("a percent-encoded part is not UTF-8"))
}
