//! Which of a source's columns goes to which of the target's.

use crate::error::{Error, Result};
use crate::schema::ColumnType;
use crate::schema::description::{ColumnSchema, TableSchema};

/// One of the columns that are written.
#[derive(Clone)]
pub(super) struct ColumnPair {
    /// Its index among the source's columns.
    pub(super) source: usize,
    pub(super) target: ColumnSchema,
    /// Whether the source has arrays there, and the target has none.
    pub(super) becomes_json: bool,
}

/// Pairs each of the source's columns with the target's of that name, unless the target works that
/// one out itself.
pub(super) fn pair_columns(source: &TableSchema, target: &TableSchema) -> Result<Vec<ColumnPair>> {
    let mut pairs: Vec<ColumnPair> = Vec::new();
    for (index, column) in source.columns.iter().enumerate() {
        match target.find_column(&column.name) {
            Some(found) if found.is_generated => {}
            Some(found) if pairs.iter().all(|pair| pair.target.name != found.name) => {
                let [from, to] =
                    [column, found].map(|column| matches!(column.info.ty, ColumnType::Array(_)));
                pairs.push(ColumnPair {
                    source: index,
                    target: found.clone(),
                    becomes_json: from && !to,
                });
            }
            _ => {
                let why = "the target's table has no column for it; add one, or leave it out with Transfer::columns";
                return Err(Error::usage(why).in_column(&column.name));
            }
        }
    }
    Ok(pairs)
}
