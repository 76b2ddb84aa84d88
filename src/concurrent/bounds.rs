//! Finds the values at which to split a column. They decide only how even the partitions are, since
//! any rising values give every row to exactly one partition.

use crate::column::{Column, Comparison};
use crate::error::Result;
use crate::session::DynExecutor;
use crate::sql::{Seek, Statement, sorts_a_union};
use crate::value::{Date, Value};

type Bound = Value<'static>;

/// A longer value is not used as a bound, so that both bounds of a partition fit its token.
const MAX_BOUND_BYTES: usize = 16_000;

pub(super) struct BoundFinder<'a> {
    pub(super) executor: &'a mut DynExecutor<'a>,
    pub(super) whole: &'a Statement<'a>,
    pub(super) column: &'a Column,
}

impl BoundFinder<'_> {
    /// Finds fewer than `parts` bounds, in the database's rising order.
    pub(super) fn bounds(&mut self, parts: u32) -> Result<Vec<Bound>> {
        if parts == 1 {
            return Ok(Vec::new());
        }
        let Some(least) = self.seek(Seek::Least)? else { return Ok(Vec::new()) };
        // MySQL finds a computed zero date neither below nor above any bound, so such a column is
        // not split.
        let has_zero_date =
            self.column.comparison == Comparison::Inexact && matches!(least, Value::Text(_));
        if has_zero_date || self.mixes_types(&least)? {
            return Ok(Vec::new());
        }
        match self.by_width(&least, parts)? {
            Some(bounds) => Ok(bounds),
            None => self.by_count(least, parts),
        }
    }

    /// Whether numbers and text come from the arms of a `UNION`, where no bound means the same
    /// to all of them.
    fn mixes_types(&mut self, least: &Bound) -> Result<bool> {
        let is_number = |bound: &Bound| matches!(bound, Value::Int(_) | Value::Float(_));
        let ordered = self.whole.seek(self.column.name(), Seek::Greatest);
        Ok(is_number(least)
            && sorts_a_union(&self.executor.plan_of(&ordered)?)
            && self.seek(Seek::Greatest)?.is_some_and(|greatest| !is_number(&greatest)))
    }

    /// Cuts integers into equal widths with three look-ups, unless they lie far apart.
    fn by_width(&mut self, least: &Bound, parts: u32) -> Result<Option<Vec<Bound>>> {
        let Some(least) = integer(least) else { return Ok(None) };
        let greatest = self.seek(Seek::Greatest)?.as_ref().and_then(integer);
        let Some(width) = greatest.map(|greatest| greatest - least + 1).filter(|&width| width > 0)
        else {
            return Ok(None);
        };
        // An outlier leaves most of the range empty. The probe is off centre, because outliers at
        // both ends would leave the middle full.
        let probe = least + width * 5 / 8;
        let next = self.seek(Seek::Above(value(probe), 0))?.as_ref().and_then(integer);
        if next.is_none_or(|next| next - probe > 1 + width / 16) {
            return Ok(None);
        }
        let parts = width.min(parts.into());
        Ok(Some((1..parts).map(|part| value(least + width * part / parts)).collect()))
    }

    /// Cuts any ordered type into equal counts, in one walk along its index. Each bound is above
    /// the last by the database's own comparison, whatever the collation.
    fn by_count(&mut self, least: Bound, parts: u32) -> Result<Vec<Bound>> {
        let count = self.whole.count(self.column.name());
        let rows: u64 = self.executor.first_value(&count)?.unwrap_or(0);
        let skip = (rows / u64::from(parts)).saturating_sub(1);
        let (mut bounds, mut last) = (Vec::new(), self.comparable(least));
        for _ in 1..parts {
            let Some(bound) = self.seek(Seek::Above(last, skip))? else { break };
            let bound = self.comparable(bound);
            if bound.heap_size() <= MAX_BOUND_BYTES {
                bounds.push(bound.clone());
            }
            last = bound;
        }
        Ok(bounds)
    }

    /// Replaces a date such as `2024-00-00`, which MySQL stores but may refuse to compare with, by
    /// the first day of the next month.
    fn comparable(&self, bound: Bound) -> Bound {
        let next_month = |text: &str| {
            let (year, month): (i32, u8) =
                (text.get(..4)?.parse().ok()?, text.get(5..7)?.parse().ok()?);
            match year {
                0 => Date::new(1, 1, 1),
                _ => Date::new(year + i32::from(month / 12), month % 12 + 1, 1),
            }
        };
        match &bound {
            Value::Text(text) if self.column.kind().has_date() => {
                next_month(text).map_or(bound, Value::Date)
            }
            _ => bound,
        }
    }

    fn seek(&mut self, seek: Seek) -> Result<Option<Bound>> {
        self.executor.start(&self.whole.seek(self.column.name(), seek))?;
        self.executor.read(|executor| {
            executor.next_row()?.map(|row| row.value(0).map(Value::into_owned)).transpose()
        })
    }
}

fn integer(value: &Bound) -> Option<i128> {
    match *value {
        Value::Int(value) => Some(value.into()),
        Value::UInt(value) => Some(value.into()),
        _ => None,
    }
}

/// The inverse of [`integer`], for a number between two of its results.
fn value(integer: i128) -> Bound {
    i64::try_from(integer).map_or(Value::UInt(integer as u64), Value::Int)
}
