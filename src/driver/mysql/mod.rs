//! MySQL and MariaDB, through prepared statements: on a `Database`'s own socket in `wire/`, and on a
//! caller's connection of the `mysql` crate in `client/`.

mod backend;
mod bind;
mod client;
mod connection;
mod dates;
mod decode;
mod error;
mod kill;
mod running;
mod session;
mod settings;
mod wire;

pub use bind::FromMysql;
pub(super) use wire::connector;
