//! SQLite, through rusqlite's connection and its raw bindings.

mod bind;
mod connect;
mod decode;
mod from_sql;
mod memory;
mod prepared;
mod session;

use std::ops::DerefMut;

pub(super) use connect::connector;
pub use from_sql::FromSqlite;
use rusqlite::{Connection, Savepoint, Transaction, ffi};
use session::SqliteSession;

use crate::error::{Error, ErrorKind};
use crate::session::{BorrowedSession, FromGuard, IntoProvider, OwnedSession};

impl IntoProvider for Connection {
    type Provider = OwnedSession;

    fn into_provider(self) -> OwnedSession {
        Self::session(Box::new(self))
    }
}

impl<G: DerefMut<Target = Self> + Send + 'static> FromGuard<G> for Connection {
    fn session(guard: G) -> OwnedSession {
        Box::new(SqliteSession::new(guard))
    }
}

macro_rules! borrowed {
    ($($type:ty),*) => {$(
        impl<'a> IntoProvider for $type {
            type Provider = BorrowedSession<'a>;

            fn into_provider(self) -> BorrowedSession<'a> {
                Box::new(SqliteSession::<&'a Connection>::new(self))
            }
        }
    )*};
}

borrowed!(
    &'a Connection,
    &'a mut Connection,
    &'a Transaction<'_>,
    &'a mut Transaction<'_>,
    &'a Savepoint<'_>,
    &'a mut Savepoint<'_>
);

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        let code = error.sqlite_error().map(|error| i32::from(error.extended_code));
        let (kind, hint) = match code.map(|code| code & 0xff) {
            Some(ffi::SQLITE_BUSY | ffi::SQLITE_LOCKED) => (
                ErrorKind::Conflict,
                "; if one of your own cursors is reading this database, write with \
                 Cursor::execute, page with keyset(), or use journal_mode=WAL",
            ),
            Some(ffi::SQLITE_CONSTRAINT | ffi::SQLITE_MISMATCH) => (ErrorKind::Constraint, ""),
            Some(ffi::SQLITE_INTERRUPT) => (ErrorKind::Cancelled, ""),
            Some(ffi::SQLITE_CANTOPEN | ffi::SQLITE_NOTADB) => (ErrorKind::Connect, ""),
            Some(ffi::SQLITE_IOERR | ffi::SQLITE_FULL) => (ErrorKind::Io, ""),
            _ => (ErrorKind::Sql, ""),
        };
        Self::new(kind, format!("{error}{hint}")).with_codes(None, code).caused_by(error)
    }
}
