//! Duplicates a connection's socket, which the driver keeps to itself.

use std::sync::Arc;

use mysql::Conn;
use socket2::Socket;

#[cfg(unix)]
pub(super) fn duplicate(conn: &Conn) -> Option<Arc<Socket>> {
    let file = filedescriptor::FileDescriptor::dup(conn).ok()?.as_file().ok()?;
    Some(Arc::new(std::os::fd::OwnedFd::from(file).into()))
}

#[cfg(not(unix))]
pub(super) fn duplicate(_conn: &Conn) -> Option<Arc<Socket>> {
    None
}
