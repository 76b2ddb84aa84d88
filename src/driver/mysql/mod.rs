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
use handle::Pointer;
use mysql::{Conn, PooledConn, Transaction};
use session::MysqlSession;

use crate::session::{BorrowedSession, FromGuard, IntoProvider, OwnedSession};

/// Makes a session of a pointer to a `Conn` or a `PooledConn`.
macro_rules! session {
    ($target:expr, $owner:expr, $on_abort:expr) => {{
        let (version, target) = ($target.server_version(), $target);
        let handle = Pointer { target, warning_count: |conn| conn.warnings(), on_abort: $on_abort };
        Box::new(MysqlSession::new(Box::new(handle), $owner, Some(version)))
    }};
}

macro_rules! connection {
    ($type:ty, $on_abort:expr) => {
        impl IntoProvider for $type {
            type Provider = OwnedSession;

            fn into_provider(self) -> OwnedSession {
                let (socket, conn) = (socket::duplicate(&self), Box::new(self));
                session!(
                    conn,
                    socket.map_or(ConnectionOwner::Caller, ConnectionOwner::Cursor),
                    $on_abort
                )
            }
        }

        impl<'a> IntoProvider for &'a mut $type {
            type Provider = BorrowedSession<'a>;

            fn into_provider(self) -> BorrowedSession<'a> {
                session!(self, ConnectionOwner::Caller, $on_abort)
            }
        }

        // Another pool could not be told that its connection is broken, so the socket stays open.
        impl<G: DerefMut<Target = Self> + Send + 'static> FromGuard<G> for $type {
            fn session(guard: G) -> OwnedSession {
                session!(guard, ConnectionOwner::Caller, $on_abort)
            }
        }
    };
}

connection!(Conn, |_| {});
// The driver's pool drops a connection whose reset fails without waking the threads that wait for
// one. Without the reset, the connection wakes a thread, fails its ping, and is replaced.
connection!(PooledConn, |conn| conn.reset_connection(false));

impl<'a> IntoProvider for &'a mut Transaction<'_> {
    type Provider = BorrowedSession<'a>;

    fn into_provider(self) -> BorrowedSession<'a> {
        let handle =
            Pointer { target: self, warning_count: Transaction::warnings, on_abort: |_| {} };
        // A transaction does not give out the server's version.
        Box::new(MysqlSession::new(Box::new(handle), ConnectionOwner::Caller, None))
    }
}
