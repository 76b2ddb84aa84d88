//! The lock that keeps a second run from starting, and that is freed when its process dies.
//!
//! The lock can be lost unnoticed, together with its connection. So two runs are kept from both
//! committing by the run's number in the job table, and not by the lock.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::checkpoint::Fingerprint;
use crate::database::Database;
use crate::error::{Error, Result};
use crate::params::{IntoParams, Params};
use crate::query::query_iter;
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{Executor, PooledSession};
use crate::sql::jobs::{DATABASE_FILE, LockSql};

/// A server takes a moment to notice that a killed run is gone.
const GRACE: Duration = Duration::from_secs(1);
const ANSWER_WAIT: Duration = Duration::from_secs(10);

/// The locks on databases in memory, which no other process can reach.
static IN_MEMORY: Mutex<BTreeSet<(usize, u64)>> = Mutex::new(BTreeSet::new());

/// One job's lock, held or not.
pub(super) enum RunLock {
    /// The lock has a connection outside the pool, so that it neither uses up the pool nor is
    /// shared.
    Server {
        session: Box<dyn PooledSession>,
        sql: &'static LockSql,
        key: i64,
    },
    File {
        path: PathBuf,
        held: Option<LockedFile>,
    },
    Memory {
        key: (usize, u64),
        held: bool,
    },
}

impl RunLock {
    pub(super) fn of(db: &Database, job: u64) -> Result<Self> {
        let sql = db.engine().lock_sql();
        let scope = sql.map_or(DATABASE_FILE, |sql| sql.scope);
        let scope = query_iter(db, scope, (), |row| row.get::<Option<String>>(0))?.next();
        let scope = scope.transpose()?.flatten().unwrap_or_default();
        Ok(match sql {
            Some(sql) => {
                let key = Fingerprint::new().add(scope).add(job.to_le_bytes()).finish() as i64;
                let mut session = db.connector().connect(&WaitLimits::up_to(ANSWER_WAIT))?;
                run_all(&mut *session, sql.before)?;
                Self::Server { session, sql, key }
            }
            None if scope.is_empty() => {
                Self::Memory { key: (Arc::as_ptr(db.connector()).addr(), job), held: false }
            }
            None => Self::File { path: format!("{scope}-job-{job:016x}.lock").into(), held: None },
        })
    }

    /// Takes the lock, or gives `None` if another run has it.
    pub(super) fn take(mut self) -> Result<Option<Self>> {
        let since = Instant::now();
        while !self.try_take()? {
            if since.elapsed() >= GRACE {
                return Ok(None);
            }
            thread::sleep(Duration::from_millis(20));
        }
        Ok(Some(self))
    }

    fn try_take(&mut self) -> Result<bool> {
        match self {
            Self::Server { session, sql, key } => {
                let taken = query_flag(&mut **session, sql.take, *key)?;
                run_all(&mut **session, if taken { sql.after } else { &[] }).map(|()| taken)
            }
            Self::File { path, held } => {
                let file = LockedFile::open(path, true).map_err(|error| in_file(error, path))?;
                // A lock file that is not empty was removed between opening and locking, as `drop`
                // marks it.
                *held = file.filter(|file| file.0.metadata().is_ok_and(|file| file.len() == 0));
                Ok(held.is_some())
            }
            Self::Memory { key, held } => {
                *held = IN_MEMORY.lock().insert(*key);
                Ok(*held)
            }
        }
    }

    pub(super) fn is_free(&mut self) -> Result<bool> {
        match self {
            Self::Server { session, sql, key } => query_flag(&mut **session, sql.is_free, *key),
            Self::File { path, .. } => match File::open(&*path) {
                Ok(file) => Ok(LockedFile::after(file.try_lock_shared(), file)?.is_some()),
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(true),
                Err(error) => Err(in_file(error, path)),
            },
            Self::Memory { key, .. } => Ok(!IN_MEMORY.lock().contains(key)),
        }
    }

    /// Whether a lock that was taken has gone with its connection.
    pub(super) fn is_lost(&mut self) -> bool {
        matches!(self, Self::Server { .. }) && self.try_take().is_err()
    }
}

impl Drop for RunLock {
    fn drop(&mut self) {
        match self {
            Self::File { path, held: Some(file) } => {
                let _ = fs::remove_file(path).and_then(|()| file.0.write_all(b"removed"));
            }
            Self::Memory { key, held: true } => drop(IN_MEMORY.lock().remove(key)),
            _ => {}
        }
    }
}

fn options(purpose: Purpose) -> Options {
    Options::internal(purpose, WaitLimits::up_to(ANSWER_WAIT))
}

fn run_all(session: &mut dyn PooledSession, statements: &[&str]) -> Result<()> {
    let mut executor = Executor::on(session, options(Purpose::Execute));
    statements.iter().try_for_each(|sql| executor.run_sql(sql, &Params::new()).map(drop))
}

/// Runs a query about the lock with this key, and says whether its value is true.
fn query_flag(session: &mut dyn PooledSession, sql: &str, key: i64) -> Result<bool> {
    let (params, mut executor) =
        ((key,).into_params(), Executor::on(session, options(Purpose::Read)));
    let query = executor.bind(sql, &params)?;
    Ok(executor.first_value(&query)? == Some(Some(true)))
}

pub(super) fn in_file(error: impl Into<Error>, path: &Path) -> Error {
    error.into().context(path.display())
}

/// A file under the operating system's lock.
pub(super) struct LockedFile(pub(super) File);

impl LockedFile {
    /// Opens a file as it is, or gives `None` if someone else has locked it.
    pub(super) fn open(path: &Path, create: bool) -> io::Result<Option<Self>> {
        let file = File::options().read(true).write(true).create(create).open(path)?;
        Self::after(file.try_lock(), file)
    }

    fn after(locking: Result<(), TryLockError>, file: File) -> io::Result<Option<Self>> {
        match locking {
            Ok(()) => Ok(Some(Self(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // Closing is not enough while a child process that is being started shares the file.
        let _ = self.0.unlock();
    }
}
