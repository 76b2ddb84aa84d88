//! Values that one step stores for a later one.

use std::fmt::Display;
use std::str::FromStr;

use super::context::check_name;
use super::job::Run;
use super::store::{Entry, now};
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::query::{Connection, execute, query_opt};

/// A value's row has its name as the step, and this part, which no step has.
const PART: i64 = -1;
const MOST_BYTES: usize = 1 << 20;

impl Run<'_> {
    /// Stores a value of the job as text of up to 1 MiB, in place of any of that name. It commits
    /// with `transaction`, so use that of [`Step::transaction`](super::Step::transaction) or of a
    /// sink. It stays until [`Job::reset`](super::Job::reset). Give each partition names of its own.
    ///
    /// ```
    /// # use rowstream::{Database, batch::Job, query_one};
    /// # let db = Database::open("sqlite::memory:")?;
    /// Job::new("report").run(&db, |run| {
    ///     run.step("count").transaction(|tx| {
    ///         let orders: i64 = query_one(&mut *tx, "SELECT 42", (), |row| row.get(0))?;
    ///         run.set(tx, "orders", orders)
    ///     })?;
    ///     // After a restart the step above is not run again, and its value is still there.
    ///     assert_eq!(run.get(&db, "orders")?, Some(42));
    ///     Ok(())
    /// })?;
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    pub fn set(
        &self,
        transaction: &mut Transaction,
        name: &str,
        value: impl Display,
    ) -> Result<()> {
        check_name(name)?;
        let (store, text) = (&self.context.store, value.to_string());
        if text.len() > MOST_BYTES {
            return Err(Error::usage(format!(
                "the value {name:?} is over 1 MiB; put it in a table"
            )));
        }
        let sql = "UPDATE rowstream_jobs SET input = ?, updated_at = ?, commits = commits + 1 \
                   WHERE id = ? AND step = ? AND part = ?";
        if execute(&mut *transaction, sql, (&text, now(), &store.id, name, PART))? == 0 {
            store.insert_at(transaction, &Entry::new(name, 0, "value", text), PART, 0)?;
        }
        Ok(())
    }

    /// Reads a value that [`set`](Self::set) has stored, in this run or an earlier one. `conn` is the
    /// job's database or, inside a step's transaction, that transaction.
    ///
    /// # Errors
    ///
    /// [`Usage`](crate::ErrorKind::Usage) if the stored text does not parse as a `V`.
    pub fn get<V: FromStr<Err: Display>>(
        &self,
        conn: impl Connection,
        name: &str,
    ) -> Result<Option<V>> {
        let sql = "SELECT input FROM rowstream_jobs WHERE id = ? AND step = ? AND part = ?";
        let key = (&self.context.store.id, name, PART);
        let text: Option<String> = query_opt(conn, sql, key, |row| row.get(0))?;
        let unreadable = |why| Error::usage(format!("cannot read the value {name:?}: {why}"));
        text.map(|text| text.parse().map_err(unreadable)).transpose()
    }
}
