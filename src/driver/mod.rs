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
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod tls;
mod url;
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod watchdog;

use std::sync::Arc;

use self::url::{ConnectionString, bad_url};
use crate::error::Result;
use crate::session::Connector;
use crate::session::options::PoolOptions;

/// What a connection string describes: how to connect, and what it says about the pool.
pub(crate) type Target = (Arc<dyn Connector>, PoolOptions);

type Open = fn(ConnectionString<'_>) -> Result<Target>;

/// The drivers that were built in, by their feature's name.
const DRIVERS: &[(&str, Open)] = &[
    #[cfg(feature = "sqlite")]
    ("sqlite", sqlite::connector),
    #[cfg(feature = "postgres")]
    ("postgres", postgres::connector),
    #[cfg(feature = "mysql")]
    ("mysql", mysql::connector),
];

/// Makes the connector for the database that a connection string names.
pub(crate) fn connector(text: &str) -> Result<Target> {
    let string @ ConnectionString { feature, .. } = ConnectionString::new(text)?;
    match DRIVERS.iter().find(|(name, _)| *name == feature) {
        Some((_, open)) => open(string),
        None => Err(bad_url(format!("it needs rowstream's `{feature}` feature, which is off"))),
    }
}
