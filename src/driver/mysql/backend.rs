//! What a `Database`'s own connection and a caller's `Conn` have in common.

use std::sync::Arc;

use mysql::Column;
use socket2::Socket;

use super::decode::Field;
use crate::driver::watchdog::Watchdog;
use crate::error::Result;
use crate::sql::Statement;

/// Sends statements and reads their results. A result is a series of sets, each with rows or not.
pub(super) trait Backend {
    /// A statement that the server has prepared.
    type Prepared: Clone;

    /// Prepares a statement, or finds it in the connection's cache.
    fn prepare(&mut self, statement: &Statement<'_>) -> Result<Self::Prepared>;

    /// Closes a statement, and takes it out of the cache.
    fn unprepare(&mut self, prepared: Self::Prepared) -> Result<()>;

    /// Uses no statement again that has been prepared so far. Each keeps the database, the
    /// `sql_mode` and the collation that the session had then.
    fn forget_statements(&mut self) -> Result<()>;

    /// A statement's columns, as the server last described them.
    fn columns_of(prepared: &Self::Prepared) -> Arc<[Column]>;

    fn parameters_of(prepared: &Self::Prepared) -> &[Column];

    /// Sends a statement, and returns at the beginning of its first set.
    fn send(&mut self, request: Request<'_, Self::Prepared>) -> Result<()>;

    /// Whether a set, or an error in its place, is still to be read.
    fn has_set(&mut self) -> bool;

    /// Describes the current set.
    fn with_set<T>(&mut self, read: impl FnOnce(ResultSetInfo<'_>) -> T) -> T;

    /// Moves to the next row of the current set. `false` ends the set, and moves to the next.
    fn next_row(&mut self) -> Result<bool>;

    /// A value of the row that `next_row` last moved to, or `None` if the server sent no valid one.
    fn field(&self, column: usize) -> Option<Field<'_>>;

    /// How many warnings the last statement gave. Its result must have been read.
    fn warning_count(&mut self) -> u16;

    /// The socket, if rowstream may close it.
    fn socket(&self) -> Option<&Arc<Socket>>;

    /// Whether closing the socket could roll back a transaction that someone still needs.
    fn may_be_in_transaction(&self) -> bool;

    /// Sees to it that the watchdog is checked during the coming waits.
    fn watch(&mut self, watchdog: &Watchdog) -> Result<()>;

    /// Frees what the last result held.
    fn drop_result(&mut self) -> Result<()>;

    /// Closes the socket, if rowstream may, so that nobody uses the connection again.
    fn abort(&mut self);

    /// Runs statements of the crate's own, and returns their rows, with NULL as the empty string.
    fn texts(&mut self, sql: &str) -> Result<Vec<Vec<String>>> {
        self.send(Request::Text(sql))?;
        let mut rows = Vec::new();
        while self.has_set() {
            let width = self.with_set(|set| set.columns.len());
            while self.next_row()? {
                let text = |column| match self.field(column) {
                    Some(Field::Bytes(bytes)) => String::from_utf8_lossy(bytes).into_owned(),
                    _ => String::new(),
                };
                rows.push((0..width).map(text).collect());
            }
        }
        Ok(rows)
    }

    fn execute_internal(&mut self, sql: &str) -> Result<()> {
        self.texts(sql).map(drop)
    }
}

/// What is sent to the server.
pub(super) enum Request<'s, P> {
    Prepared(P, Vec<mysql::Value>),
    Text(&'s str),
}

/// What the server has said of the current set.
#[derive(Clone, Copy, Default)]
pub(super) struct ResultSetInfo<'a> {
    pub(super) columns: &'a [Column],
    pub(super) affected_rows: u64,
    pub(super) generated_id: Option<u64>,
    /// The server's summary of a write, such as `Records: 2  Deleted: 0`.
    pub(super) summary: &'a [u8],
}
