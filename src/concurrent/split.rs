//! Splits a query into partitions.

use super::bounds::BoundFinder;
use super::snapshot;
use crate::database::{Database, Transaction};
use crate::error::{Error, Result};
use crate::query::{Partition, Query};
use crate::session::options::Purpose;
use crate::session::{Executor, IntoProvider};
use crate::sql::Range;

const MAX_PARTITIONS: u32 = 100_000;

impl Query {
    /// Splits the query into exactly `n` ranges of one of its result's columns. Together they
    /// cover every value, NULL and those not yet stored too; some are empty if the values are few.
    /// The [manual](crate::manual::concurrency) says which columns and queries split well.
    ///
    /// ```
    /// # use rowstream::{Database, Query, Result};
    /// # let db = Database::open("sqlite::memory:")?;
    /// let query = Query::new("SELECT value FROM json_each('[1,2,3,4]')");
    /// let token = query.partitions(&db, "value", 2)?[1].to_string();
    ///
    /// // In any process:
    /// let share = query.partition(token.parse()?).iter(&db, |row| row.get::<i64>(0))?;
    /// assert_eq!(share.collect::<Result<Vec<_>>>()?, [3, 4]);
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    pub fn partitions(&self, db: &Database, column: &str, n: usize) -> Result<Vec<Partition>> {
        // Splitting depends only on which rows the query has, so the options for reading are left
        // out.
        let mut plain = Query::new(self.request().sql).params(self.request().params);
        plain.settings.options.limits = self.settings.options.limits.clone();
        plain.settings.partition.clone_from(&self.settings.partition);
        plain.split(&mut snapshot::begin(db, &plain.settings.options)?, column, n)
    }

    pub(crate) fn split(
        &self,
        transaction: &mut Transaction,
        column: &str,
        n: usize,
    ) -> Result<Vec<Partition>> {
        let count = u32::try_from(n).ok().filter(|n| (1..=MAX_PARTITIONS).contains(n));
        let count = count.ok_or_else(|| {
            Error::usage(format!("a query can have 1 to {MAX_PARTITIONS} partitions, not {n}"))
        })?;
        if self.settings.partition.is_some() {
            return Err(Error::usage(
                "a partition cannot be split again; split the whole query into more partitions",
            ));
        }
        let request = self.request();
        let fingerprint =
            Partition::fingerprint_of(request.sql, request.params, transaction.engine());
        let mut empty =
            Partition { fingerprint, index: 0, count, column: column.into(), range: Range::Empty };

        // Opening an empty partition finds what is wrong with the SQL or the options.
        let probe = self.clone().partition(empty.clone()).iter(&mut *transaction, |_| Ok(()))?;
        let found = probe.columns()[probe.columns().index_of(column)?].clone();
        probe.close()?;
        transaction.engine().check_comparable(&found)?;
        empty.column = found.name().into();

        let options = self.settings.options.for_other_statement(Purpose::Read);
        let executor = &mut Executor::new(transaction.into_provider(), options);
        let whole = &request.statement(executor)?;
        whole.check_not_volatile(&empty.column)?;
        let bounds = BoundFinder { executor, whole, column: &found }.bounds(count);
        let bounds = bounds.map_err(|e| e.context(format_args!("cannot split by {column:?}")))?;

        let range = |index: usize| match index.checked_sub(1).map(|before| bounds.get(before)) {
            Some(None) => Range::Empty,
            low => Range::Between { low: low.flatten().cloned(), high: bounds.get(index).cloned() },
        };
        let partition = |index| Partition { index, range: range(index as usize), ..empty.clone() };
        Ok((0..count).map(partition).collect())
    }
}
