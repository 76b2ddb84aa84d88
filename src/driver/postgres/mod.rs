//! PostgreSQL, over a connection of our own or a caller's client.

mod backend;
mod bind;
mod client;
pub(crate) mod decode;
mod error;
mod scope;
mod session;
mod settings;
mod wire;

pub use decode::FromPostgres;
pub(super) use wire::connector;
