//! Cuts a table into ranges of its key, and finds where to go on in one.

use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;

use super::selection::{Order, SourceTable};
use super::source::Source;
use crate::checkpoint::Checkpoint;
use crate::error::{Error, ErrorKind, Result};
use crate::paging::{asc, position};
use crate::query::Query;
use crate::schema::catalog;
use crate::sql::Range;
use crate::value::{FromValue, Value};

/// A smaller table is not split.
const SPLIT_ROWS: u64 = 100_000;

/// Some values of an integer key, from `low` on and below `high`. It is stored as `low..high`.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyRange {
    low: Option<i128>,
    high: Option<i128>,
}

impl fmt::Display for KeyRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |bound: Option<i128>| bound.map(|bound| bound.to_string()).unwrap_or_default();
        write!(f, "{}..{}", text(self.low), text(self.high))
    }
}

impl FromStr for KeyRange {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        let bound = |text: &str| (!text.is_empty()).then(|| text.parse()).transpose();
        let (low, high) = text.split_once("..").unwrap_or((text, "?"));
        Ok(Self { low: bound(low)?, high: bound(high)? })
    }
}

impl SourceTable {
    /// About how many rows will be read, if the catalog can tell.
    pub(super) fn estimate(&self, source: &Source) -> Result<Option<u64>> {
        let estimate = || source.with(|source| catalog::estimated_rows(source, &self.schema));
        self.is_whole.then(estimate).transpose()
    }

    /// Ranges that cover the table. A large one with an integer key gets one for each reader.
    pub(super) fn ranges(&self, source: &Source, estimate: Option<u64>) -> Result<Vec<KeyRange>> {
        let splits =
            self.order == Order::Integer && source.readers > 1 && estimate >= Some(SPLIT_ROWS);
        let Some(key) = self.key_names().next().filter(|_| splits) else {
            return Ok(vec![KeyRange::default()]);
        };
        let mut ranges = Vec::new();
        for partition in source
            .with(|transaction| self.query(&[], "").split(transaction, key, source.readers))?
        {
            if let Range::Between { low, high } = partition.range {
                let bound = |bound: Option<Value<'_>>| bound.map(i128::from_value).transpose();
                ranges.push(KeyRange { low: bound(low)?, high: bound(high)? });
            }
        }
        Ok(ranges)
    }

    /// The query for the rows after a checkpoint, and the checkpoint that it begins at. An integer
    /// key needs no pages, since one statement can go on from any of its values.
    pub(super) fn query_from(
        &self,
        range: KeyRange,
        from: Checkpoint,
    ) -> Result<(Query, Checkpoint)> {
        let whole = self.query(&[], "").resume(from);
        let Some(key) = self.key_names().next().filter(|_| self.order != Order::Any) else {
            return match whole.request().start_checkpoint()? {
                start if start.rows == 0 => Ok((whole, start)),
                _ => Err(Error::new(
                    ErrorKind::Checkpoint,
                    "reading was cut off, and a table without a key cannot go on in the middle; \
                     run the copy again, which begins this table anew",
                )),
            };
        };
        if self.order == Order::Keyset {
            let paged = whole.keyset(self.key_names().map(asc)).page_size(10_000);
            return paged.request().start_checkpoint().map(|start| (paged.clone(), start));
        }
        let start = whole.request().start_checkpoint()?;
        let last =
            (start.rows > 0).then(|| i128::from_value(position::read(&mut &start.position[..])?));
        let rest = KeyRange { low: last.transpose()?.map(|last| last + 1).or(range.low), ..range };
        let order = format!(" ORDER BY {}", self.schema.engine.quote(key));
        Ok((self.query(&self.conditions(rest), &order), start))
    }

    /// The conditions that select a range.
    pub(super) fn conditions(&self, range: KeyRange) -> Vec<String> {
        let key = self.schema.engine.quote(self.key_names().next().unwrap_or_default());
        // One past the last key may be more than the key's type holds.
        let low = range.low.map(|low| format!("{key} > {}", low - 1));
        low.into_iter().chain(range.high.map(|high| format!("{key} < {high}"))).collect()
    }
}
