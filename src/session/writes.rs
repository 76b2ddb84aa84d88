//! Runs writes for what they report: how many rows they changed, and the ids that they generated.

use super::{Executor, SessionProvider};
use crate::error::{Error, Result};
use crate::sql::{Kind, Statement};

/// What one write reports.
#[derive(Clone, Copy, Default)]
pub struct Written {
    pub(crate) rows: u64,
    /// The id, if the statement went through [`Statement::returning_id`] and generated one.
    pub(crate) id: Option<i64>,
}

impl Written {
    /// The id of the one row that was inserted.
    pub(crate) fn only_id(self, column: &str) -> Result<i64> {
        match (self.rows, self.id) {
            (1, Some(id)) => Ok(id),
            (1, None) => Err(Error::usage(format!(
                "the row was inserted, and the database gives no integer as its {column:?}; make \
                 that an identity, AUTO_INCREMENT or INTEGER PRIMARY KEY column"
            ))),
            (rows, _) => Err(Error::row_count(format!(
                "an id is given for exactly one inserted row, and the statement changed {rows}"
            ))),
        }
    }
}

impl<P: SessionProvider + ?Sized> Executor<P> {
    /// Runs a statement to its end.
    pub(crate) fn write(&mut self, statement: &Statement<'_>) -> Result<Written> {
        self.start(statement)?;
        let (mut rows, mut id) = (0, None);
        self.read(|executor| {
            while let Some(row) = executor.next_row()? {
                rows += 1;
                if rows == 1 && statement.kind == Kind::Write {
                    id = row.get(0).ok();
                }
            }
            Ok(())
        })?;
        if statement.kind != Kind::Write {
            return Ok(Written::default());
        }
        let reported = self.summary.generated_id.take().and_then(|id| id.try_into().ok());
        // MariaDB gives no count beside the rows of a RETURNING.
        Ok(Written { rows: self.summary.changed.max(rows), id: id.or(reported) })
    }
}
