//! A database that is read in one snapshot, on one connection or several.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use parking_lot::Mutex;

use crate::cancel::CancelToken;
use crate::concurrent::snapshot::Snapshot;
use crate::database::{Database, Transaction};
use crate::error::{Error, Result};
use crate::schema::catalog::{all, first};
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{Executor, IntoProvider};
use crate::sql::{Kind, Statement};

/// Each connection that reads at once costs about 11 MiB.
const MOST_READERS: usize = 4;

pub(super) struct Source {
    pub(super) db: Database,
    /// How many ranges of a table can be read at once.
    pub(super) readers: usize,
    idle: Mutex<Vec<Transaction>>,
    has_lost_snapshot: AtomicBool,
}

impl Source {
    /// Takes a snapshot, with several connections if that is wanted and they can share it.
    pub(super) fn open(db: &Database, in_parallel: bool) -> Result<Self> {
        let (engine, cores) = (db.engine(), thread::available_parallelism().map_or(1, Into::into));
        let db = db.with_setup(MOST_READERS, engine.source_setup().session)?;
        let (mut leader, snapshot) = Snapshot::take(&db, &Options::default())?;
        let is_shared =
            in_parallel && first(&mut leader, engine.shares_snapshots(), ())? == Some(true);
        let readers = if is_shared { cores.clamp(2, MOST_READERS) } else { 1 };
        let mut idle: Vec<_> =
            (1..readers).map(|_| snapshot.join(WaitLimits::default())).collect::<Result<_>>()?;
        idle.push(leader);
        for transaction in &mut idle {
            run_all(transaction, engine.source_setup().transaction, None)?;
        }
        Ok(Self { db, readers, idle: idle.into(), has_lost_snapshot: false.into() })
    }

    /// Lends one of the snapshot's transactions. One in which `work` fails is ended, and a new
    /// snapshot takes its place.
    pub(super) fn with<R>(&self, work: impl FnOnce(&mut Transaction) -> Result<R>) -> Result<R> {
        let idle = self.idle.lock().pop();
        let mut transaction = idle.map_or_else(|| self.begin_again(), Ok)?;
        let result = work(&mut transaction)?;
        self.idle.lock().push(transaction);
        Ok(result)
    }

    fn begin_again(&self) -> Result<Transaction> {
        self.has_lost_snapshot.store(true, Ordering::Relaxed);
        let (mut transaction, _) = Snapshot::take(&self.db, &Options::default())?;
        run_all(&mut transaction, self.db.engine().source_setup().transaction, None)?;
        Ok(transaction)
    }

    pub(super) fn has_lost_snapshot(&self) -> bool {
        self.has_lost_snapshot.load(Ordering::Relaxed)
    }

    /// Ends the snapshot, which holds up the source's vacuuming or its writers.
    pub(super) fn release(&self) {
        self.idle.lock().clear();
    }

    /// Whether `other` is a transaction on this database, or on MySQL on this server, by whatever
    /// address. A server tells by a lock that one takes and the other finds taken.
    pub(super) fn is_same_as(&self, db: &Database, other: &mut Transaction) -> Result<bool> {
        if self.db.engine() != db.engine() {
            return Ok(false);
        }
        let Some(lock) = db.engine().lock_sql() else {
            let (ours, theirs) = (self.db.connector().address(), db.connector().address());
            return Ok(ours == theirs || same_file::is_same_file(ours, theirs).unwrap_or(false));
        };
        let key = RandomState::new().hash_one(std::process::id()) as i64;
        first::<bool>(other, lock.take, (key,))?;
        Ok(self.with(|transaction| first(transaction, lock.is_free, (key,)))? == Some(false))
    }
}

/// The database and the schema that a connection's unqualified names are in.
pub(super) fn own_schema(transaction: &mut Transaction, side: &str) -> Result<(String, String)> {
    let sql = transaction.engine().own_schema();
    let names = all(transaction, sql, (), |row| Ok(Some(row.get(0)?).zip(row.get(1)?)))?;
    names.into_iter().next().flatten().ok_or_else(|| {
        Error::usage(format!(
            "the {side}'s URL names no database or schema that exists; add one to it"
        ))
    })
}

/// Runs statements as they are. They can hold a server's own SQL, in which `?` is no placeholder.
pub(super) fn run_all(
    transaction: &mut Transaction,
    statements: &[impl AsRef<str>],
    cancel: Option<&CancelToken>,
) -> Result<()> {
    let (engine, limits) =
        (transaction.engine(), WaitLimits { timeout: None, cancel: cancel.cloned() });
    let mut executor =
        Executor::new(transaction.into_provider(), Options::internal(Purpose::Execute, limits));
    statements.iter().try_for_each(|sql| {
        executor.run(&Statement::internal(engine, Kind::Other, sql.as_ref())).map(drop)
    })
}
