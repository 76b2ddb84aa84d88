//! The lock that keeps a second run from starting, and that dies with its process.
//!
//! It can be lost unnoticed, with its connection. What keeps two runs from both committing is
//! therefore not this, but the run's number in the job table.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::checkpoint::Fingerprint;
use crate::database::Database;
use crate::driver::options::{Options, Patience};
use crate::driver::session::{Link, SessionExt};
use crate::error::{Error, Result};
use crate::params::{IntoParams, Params};
use crate::query::query_iter;
use crate::sql::jobs::{DATABASE_FILE, LockSql};

/// A server takes a moment to notice that a killed run is gone.
const GRACE: Duration = Duration::from_secs(1);
const ANSWER_WAIT: Duration = Duration::from_secs(10);

/// The locks on databases in memory, which no other process can reach.
static IN_MEMORY: Mutex<BTreeSet<(usize, u64)>> = Mutex::new(BTreeSet::new());

pub(super) fn unpoisoned<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One job's lock, held or not.
pub(super) enum RunLock {
    /// The connection is not the pool's: it takes none of its places, and no one else gets it.
    Server {
        link: Box<dyn Link>,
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
                let mut link = db.connector().connect(&Patience::up_to(ANSWER_WAIT))?;
                run_all(&mut *link, sql.before)?;
                Self::Server { link, sql, key }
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
            Self::Server { link, sql, key } => {
                let taken = ask(&mut **link, sql.take, *key)?;
                run_all(&mut **link, if taken { sql.after } else { &[] }).map(|()| taken)
            }
            Self::File { path, held } => {
                let file = LockedFile::open(path, true).map_err(|error| in_file(error, path))?;
                // One that is not empty was removed between opening and locking; see `drop`.
                *held = file.filter(|file| file.0.metadata().is_ok_and(|file| file.len() == 0));
                Ok(held.is_some())
            }
            Self::Memory { key, held } => {
                *held = unpoisoned(&IN_MEMORY).insert(*key);
                Ok(*held)
            }
        }
    }

    pub(super) fn is_free(&mut self) -> Result<bool> {
        match self {
            Self::Server { link, sql, key } => ask(&mut **link, sql.is_free, *key),
            Self::File { path, .. } => match File::open(&*path) {
                Ok(file) => Ok(LockedFile::after(file.try_lock_shared(), file)?.is_some()),
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(true),
                Err(error) => Err(in_file(error, path)),
            },
            Self::Memory { key, .. } => Ok(!unpoisoned(&IN_MEMORY).contains(key)),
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
            Self::Memory { key, held: true } => drop(unpoisoned(&IN_MEMORY).remove(key)),
            _ => {}
        }
    }
}

fn options() -> Options {
    Options::execute(Patience::up_to(ANSWER_WAIT))
}

fn run_all(link: &mut dyn Link, statements: &[&str]) -> Result<()> {
    statements.iter().try_for_each(|sql| link.run_sql(sql, &Params::new(), &options()).map(drop))
}

fn ask(link: &mut dyn Link, sql: &str, key: i64) -> Result<bool> {
    let (params, patience) = ((key,).into_params(), Patience::up_to(ANSWER_WAIT));
    let statement = link.bind(sql, &params, &patience)?;
    let answer = link.first_value(&statement, &Options { patience, ..Options::default() })?;
    Ok(answer == Some(Some(true)))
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
