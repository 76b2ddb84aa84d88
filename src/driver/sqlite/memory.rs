//! An in-memory database that a pool's connections share.
//!
//! Its locks are those of a file without a write-ahead log: a reader keeps writers out, and a writer
//! keeps readers out. A thread that waited for a lock of its own would wait in vain, so each
//! connection notes which thread holds it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use rusqlite::Connection;

use super::prepared::lift_size_limit;
use super::session::{SqliteSession, busy_timeout, shorten_busy_timeout};
use crate::cancel::CancelToken;
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, TransactionMode, WaitLimits};
use crate::session::{Connector, PooledSession, Session, Summary, TransactionStatus};
use crate::sql::{Engine, Escapes, Statement};
use crate::value::view::RowView;

/// How long a thread waits for its own lock, in case it has just sent the holder to another thread.
const SHORT_WAIT: Duration = Duration::from_millis(200);
const NO_THREAD: u64 = 0;

static NEXT_NUMBER: AtomicU64 = AtomicU64::new(1);

thread_local! {
    static THIS_THREAD: u64 = NEXT_NUMBER.fetch_add(1, Relaxed);
}

/// For each connection, the thread that last used its open cursor or transaction.
type Holders = Arc<Mutex<Vec<Weak<AtomicU64>>>>;

pub(super) struct MemoryDatabase {
    path: PathBuf,
    holders: Holders,
    /// The database lasts only while a connection to it does.
    _keep_alive: Mutex<Connection>,
}

impl MemoryDatabase {
    /// The `memdb` file system shares a database among connections with a file's locking, where a
    /// shared cache would not let one thread wait for another.
    pub(super) fn new() -> Result<Self> {
        let (number, copy) = (NEXT_NUMBER.fetch_add(1, Relaxed), &raw const NEXT_NUMBER);
        let path = PathBuf::from(format!("file:/rowstream-{copy:p}-{number}?vfs=memdb"));
        let first = Connection::open(&path)?;
        lift_size_limit(&first);
        Ok(Self { path, holders: Holders::default(), _keep_alive: Mutex::new(first) })
    }
}

impl Connector for MemoryDatabase {
    fn engine(&self) -> Engine {
        Engine::Sqlite
    }

    fn address(&self) -> String {
        self.path.display().to_string()
    }

    fn connect(&self, _limits: &WaitLimits) -> Result<Box<dyn PooledSession>> {
        let inner = SqliteSession::caching(Box::new(Connection::open(&self.path)?));
        let (holder, mut all) = (Arc::default(), self.holders.lock());
        all.retain(|holder| holder.strong_count() > 0);
        all.push(Arc::downgrade(&holder));
        Ok(Box::new(MemorySession {
            inner,
            holder,
            holders: self.holders.clone(),
            usual_wait: None,
        }))
    }
}

struct MemorySession {
    inner: SqliteSession<Box<Connection>>,
    holder: Arc<AtomicU64>,
    holders: Holders,
    /// The connection's own wait for a lock, while that is shortened.
    usual_wait: Option<Duration>,
}

impl MemorySession {
    fn thread_holds_another(&self) -> bool {
        let (thread, all) = (THIS_THREAD.with(|it| *it), self.holders.lock());
        let mut others =
            all.iter().filter_map(Weak::upgrade).filter(|it| !Arc::ptr_eq(it, &self.holder));
        others.any(|holder| holder.load(Relaxed) == thread)
    }

    /// Runs what may have to wait for a lock. The wait stays short until the statement has ended.
    fn take_lock(
        &mut self,
        mut work: impl FnMut(&mut SqliteSession<Box<Connection>>) -> Result<()>,
    ) -> Result<()> {
        if self.usual_wait.is_none() && self.thread_holds_another() {
            self.usual_wait = Some(shorten_busy_timeout(&self.inner.connection, SHORT_WAIT)?);
        }
        let done = match work(&mut self.inner) {
            Err(error) if error.kind() == ErrorKind::Conflict && self.usual_wait.is_some() => {
                match self.thread_holds_another() {
                    true => Err(own_lock(error)),
                    false => self.restore_wait().and_then(|()| work(&mut self.inner)),
                }
            }
            done => done,
        };
        done.and(self.note_holder())
    }

    fn restore_wait(&mut self) -> Result<()> {
        let connection = &self.inner.connection;
        match self.usual_wait.take() {
            // The statement may have been a pragma that set another time.
            Some(usual) if busy_timeout(connection)? == SHORT_WAIT => {
                Ok(connection.busy_timeout(usual)?)
            }
            _ => Ok(()),
        }
    }

    fn note_holder(&mut self) -> Result<()> {
        let is_held = self.inner.is_running() || !self.inner.connection.is_autocommit();
        self.holder.store(if is_held { THIS_THREAD.with(|it| *it) } else { NO_THREAD }, Relaxed);
        if self.inner.is_running() { Ok(()) } else { self.restore_wait() }
    }
}

fn own_lock(busy: Error) -> Error {
    let message = "the in-memory database is locked by a cursor or a transaction of this same \
                   thread; run the statement on that transaction or with Cursor::execute, finish \
                   the cursor first, page with keyset(), or use a file with journal_mode=WAL";
    Error::new(ErrorKind::Conflict, message).with_codes(None, busy.code()).caused_by(busy)
}

impl Session for MemorySession {
    fn engine(&self) -> Engine {
        Engine::Sqlite
    }

    fn escapes(&mut self, limits: &WaitLimits) -> Result<Escapes> {
        self.inner.escapes(limits)
    }

    fn start(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        summary: &mut Summary,
    ) -> Result<()> {
        self.take_lock(|inner| inner.start(statement, options, summary))
    }

    fn next_row(&mut self, summary: &mut Summary) -> Result<Option<&dyn RowView>> {
        self.holder.store(THIS_THREAD.with(|it| *it), Relaxed);
        self.inner.next_row(summary)
    }

    fn cancel_on(&mut self, token: &CancelToken) {
        self.inner.cancel_on(token);
    }

    fn finish(&mut self, summary: &mut Summary) -> Result<()> {
        self.inner.finish(summary).and(self.note_holder())
    }
}

impl PooledSession for MemorySession {
    fn status(&mut self) -> TransactionStatus {
        self.inner.status()
    }

    fn is_alive(&mut self) -> bool {
        self.inner.is_alive()
    }

    fn begin(&mut self, mode: TransactionMode, limits: &WaitLimits) -> Result<()> {
        self.take_lock(|inner| inner.begin(mode, limits))
    }

    fn reset(&mut self, limits: &WaitLimits) -> bool {
        self.inner.reset(limits)
    }
}
