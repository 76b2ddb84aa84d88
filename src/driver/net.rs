//! What the two server drivers share about sockets and how long to wait on them.

use std::io::ErrorKind::WouldBlock;
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::time::Duration;

use socket2::Socket;

use crate::error::{Error, ErrorKind};
use crate::session::Connector;
use crate::session::options::WaitLimits;

/// How long connecting may take, unless the URL says.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How long an unwanted result is drained, in the hope that it ends, before it is cancelled.
pub(super) const SHORT_REMAINDER: Duration = Duration::from_millis(10);

/// How long a statement that is drained may stay silent before we ask whether its server [`answers`].
pub(super) const DRAIN_SILENCE: Duration = Duration::from_secs(30);

/// How long a connection is idle before the system checks that the server is still there.
pub(super) const KEEPALIVE: Duration = Duration::from_secs(60);

/// Whether the server answers a new connection, which tells a slow statement from a dead network. A
/// refused login is an answer too.
pub(super) fn answers(server: &dyn Connector) -> bool {
    let failure = server.connect(&WaitLimits::up_to(CONNECT_TIMEOUT)).err();
    failure.is_none_or(|error| error.sqlstate().is_some())
}

/// How long a server may stay silent after a cancel before its connection is closed. A query with a
/// timeout waits less, unless closing would lose a transaction.
pub(super) fn grace(limits: &WaitLimits, in_transaction: bool, connect_time: Duration) -> Duration {
    match limits.timeout.filter(|_| !in_transaction) {
        Some(timeout) => (Duration::from_millis(200) + connect_time * 2).min(timeout / 2),
        None => Duration::from_secs(2) + connect_time * 2,
    }
}

/// Whether an idle socket is open and quiet. A server that ends a session says so, or hangs up.
pub(super) fn is_quiet(non_blocking: &Socket) -> bool {
    non_blocking.peek(&mut [MaybeUninit::uninit()]).is_err_and(|error| error.kind() == WouldBlock)
}

/// Breaks a connection, which also ends a wait on it in another thread.
pub(super) fn abort(socket: &Socket) {
    // The zero linger makes closing reset the connection. After an orderly close, a server that is
    // blocked in a write can keep its locks for a minute. Both calls fail only if the connection is
    // gone already.
    let _ = socket.set_linger(Some(Duration::ZERO));
    let _ = socket.shutdown(Shutdown::Both);
}

pub(super) fn lost(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::ConnectionLost, format!("the connection to the database was lost: {why}"))
}

/// The error for `timeout` or `cancel_on` on a caller's connection that cannot be stopped.
pub(super) fn unstoppable(connection: &str) -> Error {
    Error::usage(format!(
        "timeout() and cancel_on() need a second connection to stop {connection}; \
         add .stop_via(&database), or run the query on a Database"
    ))
}
