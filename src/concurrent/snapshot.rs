//! The read transactions in which partitions are found and read.

use crate::database::{Database, Transaction};
use crate::error::{Error, Result};
use crate::session::options::{Isolation, Options, Purpose, TransactionMode, WaitLimits};
use crate::session::{Executor, IntoProvider};
use crate::sql::Engine;

/// What other connections need to see the database as one transaction does, while that is open.
#[derive(Clone)]
pub(crate) struct Snapshot {
    database: Database,
    mode: TransactionMode,
    name: Option<String>,
}

/// Begins a read transaction whose statements all see one state, which meets any weaker level.
pub(super) fn begin(database: &Database, options: &Options) -> Result<Transaction> {
    database.begin(mode(options), &options.limits)
}

fn mode(options: &Options) -> TransactionMode {
    let strict = options.mode.isolation.filter(|&level| level == Isolation::Serializable);
    TransactionMode { isolation: strict.or(Some(Isolation::RepeatableRead)), read_only: true }
}

impl Snapshot {
    pub(crate) fn take(database: &Database, options: &Options) -> Result<(Transaction, Self)> {
        let mut transaction = begin(database, options)?;
        let name = name_of(&mut transaction, options.limits.clone())?;
        Ok((transaction, Self { database: database.clone(), mode: mode(options), name }))
    }

    pub(crate) fn join(&self, limits: WaitLimits) -> Result<Transaction> {
        let mut transaction = self.database.begin(self.mode, &limits)?;
        if let Some(join) = self.database.engine().join_snapshot(self.name.as_deref()) {
            let options = Options::internal(Purpose::Execute, limits);
            Executor::new(transaction.into_provider(), options).run(&join)?;
        }
        Ok(transaction)
    }
}

/// Fixes what a transaction sees, and gives the name of that where there is one.
fn name_of(transaction: &mut Transaction, limits: WaitLimits) -> Result<Option<String>> {
    let Some(take) = transaction.engine().take_snapshot() else { return Ok(None) };
    let reading = Options::internal(Purpose::Read, limits);
    Executor::new(transaction.into_provider(), reading).first_value(&take)
}

fn has_no_snapshots(engine: Engine) -> Error {
    Error::usage(format!("{engine} cannot share a snapshot between connections; PostgreSQL can"))
}

impl Transaction {
    /// On PostgreSQL, names what this transaction sees. While it stays open, any process can see
    /// the same through [`Database::import_snapshot`]. Begin it with
    /// [`Database::read_transaction`] at [`Isolation::RepeatableRead`].
    ///
    /// ```no_run
    /// # use rowstream::{Database, Isolation};
    /// let db = Database::open("postgres://localhost/shop")?;
    /// let mut first = db.read_transaction(Isolation::RepeatableRead)?;
    /// let name = first.export_snapshot()?;
    /// let second = db.import_snapshot(&name)?; // here or on another machine
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Usage`](crate::ErrorKind::Usage) on the other databases.
    pub fn export_snapshot(&mut self) -> Result<String> {
        name_of(self, WaitLimits::default())?.ok_or_else(|| has_no_snapshots(self.engine()))
    }
}

impl Database {
    /// Begins a read transaction that sees what [`Transaction::export_snapshot`] has named.
    ///
    /// # Errors
    ///
    /// [`Sql`](crate::ErrorKind::Sql) once the exporting transaction has ended, and on another
    /// server, such as a replica.
    pub fn import_snapshot(&self, name: &str) -> Result<Transaction> {
        if !self.engine().rules().shares_snapshots {
            return Err(has_no_snapshots(self.engine()));
        } else if !name.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-') {
            return Err(Error::usage("that is not the name of a snapshot"));
        }
        let (mode, name) = (mode(&Options::default()), Some(name.into()));
        Snapshot { database: self.clone(), mode, name }.join(WaitLimits::default())
    }
}
