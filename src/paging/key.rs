//! The keys that a caller orders pages by.

use crate::checkpoint::Fingerprint;
use crate::column::Columns;
use crate::error::Result;
use crate::sql::{Direction, Engine, Nulls, SortKey};

/// A column of [`Query::keyset`](crate::Query::keyset), from [`asc`] or [`desc`]. Its name is
/// only looked up among the query's columns, so it may come from a web request.
///
/// ```
/// # use rowstream::{Query, asc, desc};
/// let best_paid = Query::new("SELECT * FROM staff").keyset([desc("salary").nulls_last(), asc("id")]);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Key {
    name: String,
    direction: Direction,
    nulls: Option<Nulls>,
}

/// A key from its smallest value to its largest.
pub fn asc(column: impl Into<String>) -> Key {
    Key { name: column.into(), direction: Direction::Ascending, nulls: None }
}

/// A key from its largest value to its smallest.
pub fn desc(column: impl Into<String>) -> Key {
    Key { direction: Direction::Descending, ..asc(column) }
}

impl Key {
    /// Puts NULLs before all values. By default they are where the database puts them.
    pub fn nulls_first(self) -> Self {
        Self { nulls: Some(Nulls::First), ..self }
    }

    /// Puts NULLs after all values.
    pub fn nulls_last(self) -> Self {
        Self { nulls: Some(Nulls::Last), ..self }
    }

    pub(super) fn resolve(&self, columns: &Columns, engine: Engine) -> Result<SortKey> {
        let index = columns.index_of(&self.name).map_err(|error| {
            error.context("each key of keyset() must be one column of the select list")
        })?;
        engine.check_comparable(&columns[index])?;
        Ok(SortKey::new(engine, (index, &columns[index]), self.direction, self.nulls))
    }

    pub(super) fn identify(&self, fingerprint: &mut Fingerprint) {
        let direction = if self.direction == Direction::Ascending { b'a' } else { b'd' };
        let nulls =
            self.nulls.map_or(b'-', |nulls| if nulls == Nulls::First { b'f' } else { b'l' });
        fingerprint.add(&self.name).add([direction, nulls]);
    }
}
