//! One range of a query's rows, as a value that can be stored.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::checkpoint::Fingerprint;
use crate::error::{Error, ErrorKind, Result};
use crate::paging::position;
use crate::params::Params;
use crate::sql::{Engine, Range};
use crate::token::TokenFormat;
use crate::value::Value;

const FORMAT: TokenFormat = TokenFormat { name: "partition", prefix: "rp" };

/// One range of a query's rows, from [`Query::partitions`](crate::Query::partitions). Store or
/// send its `to_string()`, `parse` it anywhere, and give it to
/// [`Query::partition`](crate::Query::partition).
///
/// A token is URL-safe and detects damage. It is not signed or encrypted: whoever holds it can
/// read its bounds, and make a token for another range of the same query.
#[derive(Clone, PartialEq)]
pub struct Partition {
    /// Identifies the query that was split.
    pub(crate) fingerprint: u64,
    pub(crate) index: u32,
    pub(crate) count: u32,
    pub(crate) column: Arc<str>,
    pub(crate) range: Range,
}

impl Partition {
    /// Which of its query's partitions this is, counted from 0 in the column's rising order.
    pub fn index(&self) -> usize {
        self.index as usize
    }

    /// How many partitions its query was split into.
    pub fn count(&self) -> usize {
        self.count as usize
    }

    /// Identifies a query. The engine counts, because another orders the same bounds differently.
    pub(crate) fn fingerprint_of(sql: &str, params: &Params, engine: Engine) -> u64 {
        let params = params.fingerprint().to_le_bytes();
        Fingerprint::new().add(sql).add(params).add(engine.to_string()).finish()
    }

    pub(super) fn check_belongs_to(
        &self,
        sql: &str,
        params: &Params,
        engine: Engine,
    ) -> Result<()> {
        if Self::fingerprint_of(sql, params, engine) == self.fingerprint {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Checkpoint,
            "the partition belongs to another query; read it with the SQL and parameters that \
             were split, on the same kind of database",
        ))
    }

    /// The content of the token. Stored checkpoints of a partition depend on these bytes too.
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = self.fingerprint.to_le_bytes().to_vec();
        bytes.extend(self.index.to_le_bytes());
        bytes.extend(self.count.to_le_bytes());
        position::write(&Value::Text((*self.column).into()), &mut bytes);
        if let Range::Between { low, high } = &self.range {
            for bound in [low, high] {
                position::write(bound.as_ref().unwrap_or(&Value::Null), &mut bytes);
            }
        }
        bytes
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (fingerprint, rest) = bytes.split_first_chunk()?;
        let (index, rest) = rest.split_first_chunk()?;
        let (count, mut rest) = rest.split_first_chunk()?;
        let Value::Text(column) = position::read(&mut rest).ok()? else { return None };
        let range = if rest.is_empty() {
            Range::Empty
        } else {
            let mut bound = || position::read(&mut rest).ok().map(|v| (!v.is_null()).then_some(v));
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

impl fmt::Display for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        FORMAT.encode(self.to_bytes(), f)
    }
}

impl FromStr for Partition {
    type Err = Error;

    fn from_str(token: &str) -> Result<Self> {
        FORMAT.decode(token, Self::from_bytes)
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
