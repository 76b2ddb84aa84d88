//! A cursor made with `DECLARE`, which leaves the connection free between fetches.

use std::hash::{BuildHasher, RandomState};
use std::mem;
use std::time::Duration;

use super::PgSession;
use crate::cancel::CancelToken;
use crate::driver::net::grace;
use crate::driver::postgres::backend::Backend;
use crate::driver::postgres::scope::begin_sql;
use crate::error::{Error, Result};
use crate::row::Row;
use crate::row::buffer::RowBuffer;
use crate::session::EarlyEnd;
use crate::session::options::{Options, Purpose, TransactionMode};
use crate::sql::{Engine, Kind, Statement};

/// How many bytes of rows are held at a time.
const BUFFER_BYTES: usize = 4 << 20;
/// How many rows a fetch asks for, unless the query has a `fetch_size`.
const DEFAULT_FETCH: u32 = 1_000;
/// A fetch that overflows the buffer keeps the server waiting, and a write between rows must read
/// all of it first. So the first fetch asks for few rows, until their size is known.
const FIRST_FETCH: u64 = 8;

pub(super) struct DeclaredCursor {
    pub(super) rows: RowBuffer,
    name: String,
    /// The options of the statements that declare, fetch and close.
    pub(super) options: Options,
    pub(super) early_end: EarlyEnd,
    cleanup: Cleanup,
    fetch: Fetch,
    fetch_size: u64,
    /// How many rows the next fetch may ask for without overflowing the buffer.
    rows_that_fit: u64,
    rows_left: u64,
}

/// What removes the cursor from the server.
enum Cleanup {
    Nothing,
    Close,
    /// The cursor lives in a transaction of its own.
    Commit,
}

enum Fetch {
    Due,
    /// The buffer filled up while this many rows of the fetch were still to come.
    UnderWay(u64),
    Exhausted,
}

impl DeclaredCursor {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            rows: RowBuffer::default(),
            name: format!("rowstream_{:x}", RandomState::new().hash_one(0)),
            options: Options {
                deny_warnings: options.deny_warnings,
                ..options.for_other_statement(Purpose::Execute)
            },
            early_end: options.early_end,
            cleanup: Cleanup::Nothing,
            fetch: Fetch::Exhausted,
            fetch_size: options
                .fetch_size
                .unwrap_or(DEFAULT_FETCH)
                .clamp(1, i32::MAX as u32)
                .into(),
            rows_that_fit: FIRST_FETCH,
            rows_left: options.max_rows.unwrap_or(u64::MAX),
        }
    }

    /// Declares the cursor, and makes the first fetch. `finish` must follow, also after an error.
    pub(super) fn open(
        &mut self,
        session: &mut PgSession<impl Backend>,
        query: &Statement<'_>,
        options: &Options,
    ) -> Result<()> {
        if !query.kind.is_query() {
            return Err(Error::usage("on PostgreSQL, writable() needs a SELECT, VALUES or TABLE"));
        }
        let in_transaction = session.backend.in_transaction()?;
        // Row locks end with their transaction, so the server will not hold such a cursor.
        let holds = options.purpose == Purpose::ReadAndWrite
            && !(in_transaction && query.kind == Kind::LockingQuery);
        if in_transaction && options.mode.is_set() {
            return Err(TransactionMode::refused_in_transaction());
        } else if !holds && !in_transaction {
            session.backend.execute_internal(&begin_sql(options.mode), self.limit(false))?;
            self.cleanup = Cleanup::Commit;
        }
        let with_texts = session.backend.with_texts(query, &options.limits)?;
        let query = match &with_texts {
            Some((outer, columns)) => {
                self.rows.reset(columns);
                outer
            }
            None => query,
        };
        let hold = if holds { "WITH" } else { "WITHOUT" };
        let head = format!("DECLARE {} NO SCROLL CURSOR {hold} HOLD FOR ", self.name);
        self.send(session, &Statement { kind: Kind::Other, ..query.within(&head, "") })?;
        let declared = session.advance();
        declared.and(session.finish_sent())?;
        if matches!(self.cleanup, Cleanup::Nothing) {
            self.cleanup = Cleanup::Close;
        }
        self.fetch = Fetch::Due;
        // From here on the statements are fetches, whose rows are read.
        self.options.purpose = Purpose::Read;
        self.fill_buffer(session)
    }

    /// Sends one of the cursor's own statements. They are never cancelled just because the cursor
    /// is dropped, since that would abort its transaction.
    fn send(&self, session: &mut PgSession<impl Backend>, statement: &Statement<'_>) -> Result<()> {
        CancelToken::check(self.options.limits.cancel.as_ref())?;
        session.send(statement, &self.options).map(drop)
    }

    pub(super) fn is_exhausted(&self) -> bool {
        matches!(self.fetch, Fetch::Exhausted)
    }

    /// Whether the next rows need another fetch.
    pub(super) fn is_fetch_due(&self) -> bool {
        matches!(self.fetch, Fetch::Due)
    }

    /// Replaces the rows in the buffer with the next ones.
    pub(super) fn fill_buffer(&mut self, session: &mut PgSession<impl Backend>) -> Result<()> {
        let expected = match mem::replace(&mut self.fetch, Fetch::Exhausted) {
            Fetch::UnderWay(expected) => expected,
            Fetch::Due | Fetch::Exhausted => {
                let count = self.fetch_size.min(self.rows_that_fit).min(self.rows_left);
                let sql = format!("FETCH FORWARD {count} FROM {}", self.name);
                self.send(session, &Statement::internal(Engine::Postgres, Kind::Fetch, sql))?;
                count
            }
        };
        // Each fetch describes its columns anew, but readers expect one list for all rows.
        let known = self.rows.columns();
        let columns = if known.is_empty() { session.backend.columns() } else { known }.clone();
        self.rows.reset(&columns);
        self.copy_rows(session, expected, BUFFER_BYTES)?;
        let row_size = self.rows.size() / self.rows.len().max(1);
        self.rows_that_fit = (BUFFER_BYTES / 2 / row_size.max(1)).max(1) as u64;
        Ok(())
    }

    /// Copies the rows of the current fetch, until it ends or the buffer holds `max_bytes`.
    fn copy_rows(
        &mut self,
        session: &mut PgSession<impl Backend>,
        mut expected: u64,
        max_bytes: usize,
    ) -> Result<()> {
        while session.advance()? {
            self.rows.push(&Row::new(&session.backend, session.backend.columns()));
            expected = expected.saturating_sub(1);
            self.rows_left = self.rows_left.saturating_sub(1);
            if self.rows.size() >= max_bytes && expected > 0 {
                self.fetch = Fetch::UnderWay(expected);
                return Ok(());
            }
        }
        session.finish_sent()?;
        self.fetch =
            if expected > 0 || self.rows_left == 0 { Fetch::Exhausted } else { Fetch::Due };
        Ok(())
    }

    /// Reads the rest of a fetch that is under way, so that another statement can be sent.
    pub(super) fn free_connection(&mut self, session: &mut PgSession<impl Backend>) -> Result<()> {
        let Fetch::UnderWay(expected) = self.fetch else { return Ok(()) };
        // An error loses rows. The cursor is then closed, so that its next fetch fails too.
        self.copy_rows(session, expected, usize::MAX).inspect_err(|_| {
            let _ = self.close(session);
            self.fetch = Fetch::Due;
        })
    }

    pub(super) fn finish(&mut self, session: &mut PgSession<impl Backend>) -> Result<()> {
        let must_drain = self.early_end == EarlyEnd::Drain && !self.is_exhausted();
        let drained = if must_drain { self.drain(session) } else { Ok(()) };
        drained.and(self.close(session))
    }

    /// Runs the query to its end, for its side effects.
    fn drain(&mut self, session: &mut PgSession<impl Backend>) -> Result<()> {
        session.finish_sent()?;
        let sql = format!("MOVE FORWARD ALL IN {}", self.name);
        if !self.options.limits.is_limited() {
            let moved = session.backend.execute_internal(&sql, None);
            return moved.map_err(|error| session.explain(error));
        }
        self.options.purpose = Purpose::Execute;
        self.send(session, &Statement::internal(Engine::Postgres, Kind::Fetch, sql))?;
        let moved = session.advance();
        moved.and(session.finish_sent())
    }

    fn close(&mut self, session: &mut PgSession<impl Backend>) -> Result<()> {
        self.fetch = Fetch::Exhausted;
        let fetched = session.finish_sent();
        let closed = match mem::replace(&mut self.cleanup, Cleanup::Nothing) {
            Cleanup::Nothing => Ok(()),
            Cleanup::Commit => session.backend.execute_internal("COMMIT", self.limit(false)),
            Cleanup::Close => {
                self.remove(&mut session.backend).inspect_err(|_| session.has_leaked_cursor = true)
            }
        };
        fetched.and(closed)
    }

    /// Runs `CLOSE`. A rollback between rows may have removed the cursor already, and the error
    /// that follows must not abort the caller's next transaction.
    fn remove(&self, backend: &mut impl Backend) -> Result<()> {
        let in_transaction = backend.in_transaction()?;
        let (name, limit) = (&self.name, self.limit(in_transaction));
        let sql = if in_transaction {
            format!("SAVEPOINT rowstream; CLOSE {name}; RELEASE rowstream")
        } else {
            format!("CLOSE {name}")
        };
        match backend.execute_internal(&sql, limit) {
            Err(error) if error.sqlstate() != Some("34000") => Err(error),
            Err(_) if in_transaction => {
                backend.execute_internal("ROLLBACK TO rowstream; RELEASE rowstream", limit)
            }
            _ => Ok(()),
        }
    }

    fn limit(&self, in_transaction: bool) -> Option<Duration> {
        let limits = &self.options.limits;
        let grace = grace(limits, in_transaction, Duration::from_millis(100));
        Some(limits.timeout.unwrap_or_default().max(grace))
    }
}
