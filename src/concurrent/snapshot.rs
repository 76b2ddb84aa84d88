//! The read transactions in which partitions are found and read.

use crate::database::{Database, Transaction};
use crate::driver::options::{Isolation, Mode, Options, Patience};
use crate::driver::session::{IntoSession, SessionExt};
use crate::error::Result;

/// What other connections need to see the database as one transaction does, while that is open.
#[derive(Clone)]
pub(super) struct Snapshot {
    database: Database,
    mode: Mode,
    name: Option<String>,
}

/// Begins a read transaction whose statements all see one state, which meets any weaker level.
pub(super) fn begin(database: &Database, options: &Options) -> Result<Transaction> {
    Transaction::begin(database, mode(options), &options.patience)
}

fn mode(options: &Options) -> Mode {
    let strict = options.mode.isolation.filter(|&level| level == Isolation::Serializable);
    Mode { isolation: strict.or(Some(Isolation::RepeatableRead)), read_only: true }
}

impl Snapshot {
    pub(super) fn take(database: &Database, options: &Options) -> Result<(Transaction, Self)> {
        let mut transaction = begin(database, options)?;
        let reading = Options { patience: options.patience.clone(), ..Options::default() };
        let name = match database.engine().take_snapshot() {
            Some(take) => (&mut transaction).into_session().first_value(&take, &reading)?,
            None => None,
        };
        Ok((transaction, Self { database: database.clone(), mode: mode(options), name }))
    }

    pub(super) fn join(&self, patience: Patience) -> Result<Transaction> {
        let mut transaction = Transaction::begin(&self.database, self.mode, &patience)?;
        if let Some(join) = self.database.engine().join_snapshot(self.name.as_deref()) {
            (&mut transaction).into_session().run(&join, &Options::execute(patience))?;
        }
        Ok(transaction)
    }
}
