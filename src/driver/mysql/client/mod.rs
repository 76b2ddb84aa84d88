//! A caller's connection or transaction of the `mysql` crate.

mod colons;
mod handle;

use std::ops::DerefMut;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use mysql::{Column, Conn, PooledConn, Transaction, Value as Wire};
use socket2::Socket;

use self::handle::{BoxHandle, Pointer, ResultState};
use super::backend::{Backend, Request, ResultSetInfo};
use super::connection::MysqlConnection;
use super::decode::Field;
use super::session::MysqlSession;
use crate::driver::net;
use crate::driver::watchdog::Watchdog;
use crate::error::Result;
use crate::session::{BorrowedSession, FromGuard, IntoProvider, OwnedSession};
use crate::sql::Statement;

/// The driver's cache cannot be emptied, and nothing can be kept with a caller's connection. So this
/// number becomes part of each statement's text, and changing it leaves the cached ones unused.
static GENERATION: AtomicU64 = AtomicU64::new(0);

struct Client<'a> {
    result: ResultState<'a>,
    row: Option<mysql::Row>,
    /// Only a connection that the caller has given away may have its socket closed.
    socket: Option<Arc<Socket>>,
}

impl<'a> Client<'a> {
    fn session(
        handle: BoxHandle<'a>,
        socket: Option<Arc<Socket>>,
        version: Option<(u16, u16, u16)>,
    ) -> Box<MysqlSession<Self>> {
        let client = Self { result: ResultState::Idle(handle), row: None, socket };
        Box::new(MysqlSession::new(MysqlConnection::new(client, version)))
    }
}

impl Backend for Client<'_> {
    type Prepared = mysql::Statement;

    fn prepare(&mut self, statement: &Statement<'_>) -> Result<Self::Prepared> {
        let text = colons::protect(statement)?;
        Ok(match GENERATION.load(Ordering::Relaxed) {
            0 => self.result.handle()?.prepare(&text)?,
            generation => self.result.handle()?.prepare(&format!("/* {generation} */ {text}"))?,
        })
    }

    fn forget_statements(&mut self) -> Result<()> {
        GENERATION.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }

    fn unprepare(&mut self, prepared: Self::Prepared) -> Result<()> {
        Ok(self.result.handle()?.unprepare(prepared)?)
    }

    fn columns_of(prepared: &Self::Prepared) -> Arc<[Column]> {
        prepared.columns()
    }

    fn parameters_of(prepared: &Self::Prepared) -> &[Column] {
        prepared.params()
    }

    fn send(&mut self, request: Request<'_, Self::Prepared>) -> Result<()> {
        self.result.send(request)
    }

    fn has_set(&mut self) -> bool {
        self.result.read(|results| results.has_set()) == Some(true)
    }

    fn with_set<T>(&mut self, read: impl FnOnce(ResultSetInfo<'_>) -> T) -> T {
        self.result.with_set(read)
    }

    #[inline]
    fn next_row(&mut self) -> Result<bool> {
        // The last row is freed only after the next is read. If it were freed together with the
        // mapper's copy, glibc would return a large row's memory to the system for each row.
        let _last = self.row.take();
        if let Some(Some(next)) = self.result.read(|results| results.next_row()) {
            self.row = Some(next?);
        }
        Ok(self.row.is_some())
    }

    #[inline(always)]
    fn field(&self, column: usize) -> Option<Field<'_>> {
        Some(match self.row.as_ref()?.as_ref(column)? {
            Wire::NULL => Field::Null,
            Wire::Bytes(bytes) => Field::Bytes(bytes),
            &Wire::Int(value) => Field::Int(value),
            &Wire::UInt(value) => Field::UInt(value),
            &Wire::Float(value) => Field::Float(value),
            &Wire::Double(value) => Field::Double(value),
            &Wire::Date(year, month, day, hours, minutes, seconds, micros) => {
                Field::Date((year, month, day), (hours, minutes, seconds, micros))
            }
            &Wire::Time(is_negative, days, hours, minutes, seconds, micros) => {
                Field::Time { is_negative, days, clock: (hours, minutes, seconds, micros) }
            }
        })
    }

    fn warning_count(&mut self) -> u16 {
        self.result.handle().map_or(0, |handle| handle.warning_count())
    }

    fn socket(&self) -> Option<&Arc<Socket>> {
        self.socket.as_ref()
    }

    /// A connection whose socket may be closed ends with its cursor, and so does its transaction.
    fn may_be_in_transaction(&self) -> bool {
        false
    }

    fn watch(&mut self, watchdog: &Watchdog) -> Result<()> {
        watchdog.check_from_thread()
    }

    fn drop_result(&mut self) -> Result<()> {
        self.row = None;
        self.result.handle().map(drop)
    }

    fn abort(&mut self) {
        let Some(socket) = &self.socket else { return };
        net::abort(socket);
        self.result.handle().into_iter().for_each(|handle| handle.on_abort());
    }
}

/// Duplicates a connection's socket, which the driver keeps to itself.
#[cfg(unix)]
fn duplicate_socket(conn: &Conn) -> Option<Arc<Socket>> {
    let file = filedescriptor::FileDescriptor::dup(conn).ok()?.as_file().ok()?;
    Some(Arc::new(std::os::fd::OwnedFd::from(file).into()))
}

#[cfg(not(unix))]
fn duplicate_socket(_conn: &Conn) -> Option<Arc<Socket>> {
    None
}

/// Makes a session of a pointer to a `Conn` or a `PooledConn`.
macro_rules! session {
    ($target:expr, $socket:expr, $on_abort:expr) => {{
        let (version, target) = ($target.server_version(), $target);
        let handle = Pointer { target, warning_count: |conn| conn.warnings(), on_abort: $on_abort };
        Client::session(Box::new(handle), $socket, Some(version))
    }};
}

macro_rules! connection {
    ($type:ty, $on_abort:expr) => {
        impl IntoProvider for $type {
            type Provider = OwnedSession;

            fn into_provider(self) -> OwnedSession {
                let (socket, conn) = (duplicate_socket(&self), Box::new(self));
                session!(conn, socket, $on_abort)
            }
        }

        impl<'a> IntoProvider for &'a mut $type {
            type Provider = BorrowedSession<'a>;

            fn into_provider(self) -> BorrowedSession<'a> {
                session!(self, None, $on_abort)
            }
        }

        // Another pool could not be told that its connection is broken, so the socket stays open.
        impl<G: DerefMut<Target = Self> + Send + 'static> FromGuard<G> for $type {
            fn session(guard: G) -> OwnedSession {
                session!(guard, None, $on_abort)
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
        Client::session(Box::new(handle), None, None)
    }
}
