//! MySQL and MariaDB, through the `mysql` crate's prepared statements.

mod bind;
mod colons;
mod connect;
mod connection;
mod dates;
mod decode;
mod error;
mod handle;
mod kill;
mod running;
mod session;
mod settings;
mod socket;
mod transaction;

use std::ops::DerefMut;

pub use bind::FromMysql;
pub(super) use connect::connector;
use connection::ConnectionOwner;
use handle::Guard;
use mysql::{Conn, PooledConn, Transaction};
use session::MysqlSession;

use crate::session::{BorrowedSession, FromGuard, IntoProvider, OwnedSession};

macro_rules! owned {
    ($($type:ty),*) => {$(
        impl IntoProvider for $type {
            type Provider = OwnedSession;

            fn into_provider(self) -> OwnedSession {
                let owner = socket::duplicate(&self).map_or(ConnectionOwner::Caller, ConnectionOwner::Cursor);
                Box::new(MysqlSession::new(Box::new(self), owner))
            }
        }

        // The guard's pool could not be told of a broken connection, so it counts as borrowed.
        impl<G: DerefMut<Target = Self> + Send + 'static> FromGuard<G> for $type {
            fn session(guard: G) -> OwnedSession {
                Box::new(MysqlSession::new(Box::new(Guard(guard)), ConnectionOwner::Caller))
            }
        }
    )*};
}

owned!(Conn, PooledConn);

macro_rules! borrowed {
    ($($type:ty),*) => {$(
        impl<'a> IntoProvider for &'a mut $type {
            type Provider = BorrowedSession<'a>;

            fn into_provider(self) -> BorrowedSession<'a> {
                Box::new(MysqlSession::new(Box::new(Guard(self)), ConnectionOwner::Caller))
            }
        }
    )*};
}

borrowed!(Conn, PooledConn, Transaction<'_>);
