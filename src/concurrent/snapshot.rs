//! The read transactions in which partitions are found and read.

use crate::database::{Database, Transaction};
use crate::error::Result;
use crate::session::options::{Isolation, Options, Purpose, TransactionMode, WaitLimits};
use crate::session::{Executor, IntoProvider};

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
        let reading = Options::internal(Purpose::Read, options.limits.clone());
        let name = match database.engine().take_snapshot() {
            Some(take) => Executor::new(transaction.into_provider(), reading).first_value(&take)?,
            None => None,
        };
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
