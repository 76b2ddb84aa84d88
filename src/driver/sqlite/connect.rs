//! Parses `sqlite:` URLs, and opens connections.

use std::path::{self, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::memory::MemoryDatabase;
use super::session::{SqliteSession, shorten_busy_timeout};
use crate::driver::Target;
use crate::driver::url::{
    ConnectionString, Names, POOL_NAMES, Parameters, Syntax, bad_url, percent_decoded,
};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::WaitLimits;
use crate::session::{Connector, PooledSession};
use crate::sql::Engine;

const NAMES: &[Names] =
    &[Names { used: &["mode"], ignored: "check_same_thread", unsupported: "" }, POOL_NAMES];

struct DatabaseFile {
    path: PathBuf,
    flags: OpenFlags,
}

pub(in crate::driver) fn connector(string: ConnectionString<'_>) -> Result<Target> {
    let (location, query) = string.rest.split_once('?').unwrap_or((string.rest, ""));
    let mut parameters = Parameters::new(NAMES);
    let hint = "a SQLite URL takes mode=ro, mode=rw or mode=rwc";
    parameters.add_query(query, string.syntax).map_err(|error| error.context(hint))?;
    let (read_only, read_write) =
        (OpenFlags::SQLITE_OPEN_READ_ONLY, OpenFlags::SQLITE_OPEN_READ_WRITE);
    let create = read_write | OpenFlags::SQLITE_OPEN_CREATE;
    let access =
        parameters.choice("mode", &[("ro", read_only), ("rw", read_write), ("rwc", create)])?;
    let (access, pool) = (access.unwrap_or(read_write), parameters.pool_options()?);

    let path = location.strip_prefix("//").unwrap_or(location);
    if (location == "//" || matches!(path, ":memory:" | "/:memory:")) && access != read_only {
        return Ok((Arc::new(MemoryDatabase::new()?), pool));
    } else if path.is_empty() {
        return Err(bad_url("it names no file; use sqlite:FILE or sqlite::memory:"));
    }
    let path = percent_decoded(path)?;
    // SQLAlchemy's path begins after the third slash. Without its driver in the scheme, that
    // reading counts only for a file that exists, where the absolute path does not.
    let path = match path.strip_prefix('/').filter(|_| location.starts_with("///")) {
        Some(after) if string.syntax == Syntax::SqlAlchemy => after,
        Some(after) if cfg!(windows) && Path::new(after).is_absolute() => after,
        Some(after)
            if access != create && !Path::new(&path).exists() && Path::new(after).exists() =>
        {
            after
        }
        _ => &path,
    };
    // The path is made absolute, so that later connections find the file after a change of
    // directory.
    let path = path::absolute(path).map_err(bad_url)?;
    if access != create && !path.exists() {
        let why =
            format!("there is no SQLite file {path:?}; add ?mode=rwc to the URL to create it");
        return Err(Error::new(ErrorKind::Connect, why));
    }
    Ok((Arc::new(DatabaseFile { path, flags: access | OpenFlags::SQLITE_OPEN_NO_MUTEX }), pool))
}

impl DatabaseFile {
    /// SQLite would read the file's header only at the first statement. Reading it by other means
    /// would release the locks of this process's other connections.
    fn check_header(&self, connection: &Connection) -> Result<()> {
        // An encrypted file can be read only once `on_connect` has given its key.
        if connection.query_row("PRAGMA cipher_version", [], |_| Ok(())).is_ok() {
            return Ok(());
        }
        let usual = shorten_busy_timeout(connection, Duration::ZERO)?;
        match connection.query_row("PRAGMA schema_version", [], |_| Ok(())) {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::NotADatabase) => {
                Err(Error::from(error).context(format!("cannot open {:?}", self.path)))
            }
            _ => Ok(connection.busy_timeout(usual)?),
        }
    }
}

impl Connector for DatabaseFile {
    fn engine(&self) -> Engine {
        Engine::Sqlite
    }

    fn address(&self) -> String {
        self.path.canonicalize().as_ref().unwrap_or(&self.path).display().to_string()
    }

    fn connect(&self, _limits: &WaitLimits) -> Result<Box<dyn PooledSession>> {
        let connection = Connection::open_with_flags(&self.path, self.flags)?;
        self.check_header(&connection)?;
        Ok(Box::new(SqliteSession::caching(Box::new(connection))))
    }
}
