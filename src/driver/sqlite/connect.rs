//! Parses `sqlite:` URLs, and opens connections.

use std::path::{self, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags};

use super::prepared::lift_size_limit;
use super::session::SqliteSession;
use crate::driver::{bad_url, percent_decoded};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::WaitLimits;
use crate::session::{Connector, PooledSession};
use crate::sql::Engine;

struct SqliteConnector {
    path: PathBuf,
    flags: OpenFlags,
    /// An in-memory database lasts only while a connection to it does.
    _keep_alive: Option<Mutex<Connection>>,
}

pub(in crate::driver) fn connector(rest: &str) -> Result<Arc<dyn Connector>> {
    let rest = rest.strip_prefix("//").unwrap_or(rest);
    let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
    let access = match query {
        _ if path == ":memory:" && matches!(query, "" | "mode=rwc" | "mode=rw") => {
            return in_memory();
        }
        "" | "mode=rw" => OpenFlags::SQLITE_OPEN_READ_WRITE,
        "mode=ro" => OpenFlags::SQLITE_OPEN_READ_ONLY,
        "mode=rwc" => OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE,
        _ => return Err(bad_url("SQLite takes one parameter: mode=ro, mode=rw or mode=rwc")),
    };
    if path.is_empty() {
        return Err(bad_url("it names no file; use sqlite:FILE or sqlite::memory:"));
    }
    // The path is made absolute, so that later connections find the file after a change of
    // directory.
    let path = path::absolute(percent_decoded(path)?)?;
    if !access.contains(OpenFlags::SQLITE_OPEN_CREATE) && !path.exists() {
        let why =
            format!("there is no SQLite file {path:?}; add ?mode=rwc to the URL to create it");
        return Err(Error::new(ErrorKind::Connect, why));
    }
    let flags = access | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    Ok(Arc::new(SqliteConnector { path, flags, _keep_alive: None }))
}

/// The `memdb` file system shares a database among connections with a file's locking, where a
/// shared cache would fail at once instead of waiting.
fn in_memory() -> Result<Arc<dyn Connector>> {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let (number, copy) = (NEXT.fetch_add(1, Ordering::Relaxed), &raw const NEXT);
    let path = PathBuf::from(format!("file:/rowstream-{copy:p}-{number}?vfs=memdb"));
    let flags = OpenFlags::default();
    let first = Connection::open_with_flags(&path, flags)?;
    lift_size_limit(&first);
    Ok(Arc::new(SqliteConnector { path, flags, _keep_alive: Some(Mutex::new(first)) }))
}

impl Connector for SqliteConnector {
    fn engine(&self) -> Engine {
        Engine::Sqlite
    }

    fn connect(&self, _limits: &WaitLimits) -> Result<Box<dyn PooledSession>> {
        let connection = Connection::open_with_flags(&self.path, self.flags)?;
        Ok(Box::new(SqliteSession::caching(Box::new(connection))))
    }
}
