//! A query's partitions as plain values.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::bounds::Survey;
use super::snapshot;
use crate::checkpoint::Fingerprint;
use crate::database::{Database, Transaction};
use crate::driver::options::Options;
use crate::driver::session::IntoSession;
use crate::error::{Error, ErrorKind, Result};
use crate::paging::place;
use crate::query::Query;
use crate::query::open::{Part, Request};
use crate::sql::{Engine, Range, Statement};
use crate::token::Envelope;
use crate::value::Value;

const ENVELOPE: Envelope = Envelope { name: "partition", letters: "rp" };
const MAX_PARTITIONS: u32 = 100_000;

/// One range of a query's rows, from [`Query::partitions`]. Store or send its `to_string()`,
/// `parse` it anywhere, and give it to [`Query::partition`].
///
/// A token is URL-safe and detects damage. It is not signed or encrypted: whoever holds it can
/// read its bounds, and make a token for another range of the same query.
#[derive(Clone, PartialEq)]
pub struct Partition {
    /// Identifies the query that was split.
    fingerprint: u64,
    index: u32,
    count: u32,
    column: Arc<str>,
    range: Range,
}

impl Partition {
    pub(super) fn is_empty(&self) -> bool {
        self.range == Range::Empty
    }

    /// Which of its query's partitions this is, counted from 0 in the column's rising order.
    pub fn index(&self) -> usize {
        self.index as usize
    }

    /// How many partitions its query was split into.
    pub fn count(&self) -> usize {
        self.count as usize
    }

    fn bytes(&self) -> Vec<u8> {
        let mut bytes = self.fingerprint.to_le_bytes().to_vec();
        bytes.extend(self.index.to_le_bytes());
        bytes.extend(self.count.to_le_bytes());
        place::write(&Value::Text((*self.column).into()), &mut bytes);
        if let Range::Between { low, high } = &self.range {
            for bound in [low, high] {
                place::write(bound.as_ref().unwrap_or(&Value::Null), &mut bytes);
            }
        }
        bytes
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (fingerprint, rest) = bytes.split_first_chunk()?;
        let (index, rest) = rest.split_first_chunk()?;
        let (count, mut rest) = rest.split_first_chunk()?;
        let Value::Text(column) = place::read(&mut rest).ok()? else { return None };
        let range = if rest.is_empty() {
            Range::Empty
        } else {
            let mut bound = || place::read(&mut rest).ok().map(|v| (!v.is_null()).then_some(v));
            Range::Between { low: bound()?, high: bound()? }
        };
        let (index, count) = (u32::from_le_bytes(*index), u32::from_le_bytes(*count));
        (rest.is_empty() && index < count && !column.contains('\0')).then(|| Self {
            fingerprint: u64::from_le_bytes(*fingerprint),
            index,
            count,
            column: column.into(),
            range,
        })
    }
}

/// The engine counts, since another orders the same bounds differently.
fn fingerprint(query: Request<'_>, engine: Engine) -> u64 {
    let params = query.params.fingerprint().to_le_bytes();
    Fingerprint::new().add(query.sql).add(params).add(engine.to_string()).finish()
}

impl Part for Partition {
    fn restrict<'a>(&self, query: Request<'_>, whole: Statement<'a>) -> Result<Statement<'a>> {
        if fingerprint(query, whole.dialect.engine) != self.fingerprint {
            return Err(Error::new(
                ErrorKind::Checkpoint,
                "the partition belongs to another query; read it with the SQL and parameters \
                 that were split, on the same kind of database",
            ));
        }
        whole.in_range(&self.column, &self.range, query.settings.paging.keys.is_some())
    }

    fn identify(&self, fingerprint: &mut Fingerprint) {
        fingerprint.add(self.bytes());
    }
}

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
        // Only the rows count here. How they are read is up to each partition's reader.
        let mut plain = Query::new(self.request().sql).params(self.request().params);
        plain.settings.options.patience = self.settings.options.patience.clone();
        plain.settings.part.clone_from(&self.settings.part);
        plain.split(&mut snapshot::begin(db, &plain.settings.options)?, column, n)
    }

    /// Reads only this one of the query's [`partitions`](Self::partitions). The other options,
    /// and the checkpoints, then apply to its rows.
    pub fn partition(mut self, partition: Partition) -> Self {
        self.settings.part = Some(Arc::new(partition));
        self
    }

    pub(super) fn split(
        &self,
        transaction: &mut Transaction,
        column: &str,
        n: usize,
    ) -> Result<Vec<Partition>> {
        let count = u32::try_from(n).ok().filter(|n| (1..=MAX_PARTITIONS).contains(n));
        let count = count.ok_or_else(|| {
            Error::usage(format!("a query can have 1 to {MAX_PARTITIONS} partitions, not {n}"))
        })?;
        if self.settings.part.is_some() {
            return Err(Error::usage(
                "a partition cannot be split again; split the whole query into more partitions",
            ));
        }
        let fingerprint = fingerprint(self.request(), transaction.engine());
        let mut empty =
            Partition { fingerprint, index: 0, count, column: column.into(), range: Range::Empty };

        // Opening an empty partition finds what is wrong with the SQL or the options.
        let probe = self.clone().partition(empty.clone()).iter(&mut *transaction, |_| Ok(()))?;
        let found = probe.columns()[probe.columns().index_of(column)?].clone();
        probe.close()?;
        transaction.engine().check_comparable(&found)?;
        empty.column = found.name().into();

        let session = &mut *transaction.into_session();
        let whole = &self.request().statement(session)?;
        whole.check_steady(&empty.column)?;
        let patience = self.settings.options.patience.clone();
        let options = &Options { patience, ..Options::default() };
        let cuts = Survey { session, options, whole, column: &found }.cuts(count);
        let cuts = cuts.map_err(|e| e.context(format_args!("cannot split by {column:?}")))?;

        let range = |index: usize| match index.checked_sub(1).map(|before| cuts.get(before)) {
            Some(None) => Range::Empty,
            low => Range::Between { low: low.flatten().cloned(), high: cuts.get(index).cloned() },
        };
        let partition = |index| Partition { index, range: range(index as usize), ..empty.clone() };
        Ok((0..count).map(partition).collect())
    }
}

impl fmt::Display for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        ENVELOPE.seal(self.bytes(), f)
    }
}

impl FromStr for Partition {
    type Err = Error;

    fn from_str(token: &str) -> Result<Self> {
        ENVELOPE.open(token, Self::from_bytes)
    }
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition")
            .field("index", &self.index)
            .field("count", &self.count)
            .field("column", &self.column)
            .finish_non_exhaustive()
    }
}

#[cfg(feature = "serde")]
crate::token::serde_as_token!(Partition);
