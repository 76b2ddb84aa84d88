//! A cursor made with `DECLARE`, which leaves the connection free between fetches.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use super::backend::Backend;
use super::runner::{Runner, begin};
use crate::driver::net::grace;
use crate::driver::options::{Mode, Options, Purpose};
use crate::driver::session::SessionExt;
use crate::error::{Error, Result};
use crate::params::Params;
use crate::row::buffer::RowBuffer;
use crate::source::RowSource;
use crate::sql::{Engine, Kind, Statement};

/// How many bytes of rows are held at a time.
const BUDGET: usize = 4 << 20;
/// The rows of a fetch, unless the query says.
const USUAL_FETCH: u32 = 1_000;
/// A fetch that overflows the budget keeps the server waiting, and a write between rows must take
/// it all in. So few rows are asked for until their size is known.
const FIRST_FETCH: u64 = 8;

pub(super) struct Declared {
    pub(super) rows: RowBuffer,
    pub(super) fetches: u64,
    name: String,
    /// What the statements that declare, fetch and close are run with.
    pub(super) options: Options,
    cleanup: Cleanup,
    fetch: Fetch,
    fetch_size: u64,
    /// How many rows the next fetch may ask for without going over the budget.
    affordable: u64,
    rows_left: u64,
}

enum Cleanup {
    Nothing,
    Close,
    /// The cursor lives in a transaction of its own.
    Commit,
}

enum Fetch {
    Due,
    /// The buffer filled up before this many more rows could come.
    UnderWay(u64),
    Exhausted,
}

impl Declared {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            rows: RowBuffer::default(),
            fetches: 0,
            name: format!("rowstream_{:x}", RandomState::new().hash_one(0)),
            options: Options {
                purpose: Purpose::Read,
                drain_on_drop: true,
                ..options.between_rows()
            },
            cleanup: Cleanup::Nothing,
            fetch: Fetch::Exhausted,
            fetch_size: options.fetch_size.unwrap_or(USUAL_FETCH).clamp(1, i32::MAX as u32).into(),
            affordable: FIRST_FETCH,
            rows_left: options.max_rows.unwrap_or(u64::MAX),
        }
    }

    /// Declares the cursor, and makes the first fetch.
    pub(super) fn open<B: Backend>(
        &mut self,
        runner: &mut Runner<B>,
        query: &Statement<'_>,
        options: &Options,
    ) -> Result<()> {
        if !query.kind.is_query() {
            return Err(Error::usage("on PostgreSQL, writable() needs a SELECT, VALUES or TABLE"));
        }
        let in_transaction = runner.backend.in_transaction()?;
        // Row locks end with their transaction, so the server will not hold such a cursor.
        let holds = options.purpose == Purpose::ReadAndWrite
            && !(in_transaction && query.kind == Kind::LockingQuery);
        if in_transaction && options.mode.is_set() {
            return Err(Mode::refused_in_transaction());
        } else if !holds && !in_transaction {
            runner.backend.command(&begin(options.mode), self.limit(false))?;
            self.cleanup = Cleanup::Commit;
        }
        let with_texts = runner.backend.with_texts(query, &options.patience)?;
        let query = match &with_texts {
            Some((outer, columns)) => {
                self.rows.reset(columns);
                outer
            }
            None => query,
        };
        let hold = if holds { "WITH" } else { "WITHOUT" };
        let head = format!("DECLARE {} NO SCROLL CURSOR {hold} HOLD FOR ", self.name);
        runner.run(
            &Statement { kind: Kind::Other, ..query.within(&head, "") },
            &options.between_rows(),
        )?;
        if matches!(self.cleanup, Cleanup::Nothing) {
            self.cleanup = Cleanup::Close;
        }
        self.fetch = Fetch::Due;
        self.refill(runner)
    }

    #[inline]
    pub(super) fn advance<B: Backend>(&mut self, runner: &mut Runner<B>) -> Result<bool> {
        while !self.rows.advance()? {
            if matches!(self.fetch, Fetch::Exhausted) {
                return Ok(false);
            }
            self.refill(runner)?;
        }
        Ok(true)
    }

    fn refill<B: Backend>(&mut self, runner: &mut Runner<B>) -> Result<()> {
        let expected = match std::mem::replace(&mut self.fetch, Fetch::Exhausted) {
            Fetch::UnderWay(expected) => expected,
            Fetch::Due | Fetch::Exhausted => {
                let count = self.fetch_size.min(self.affordable).min(self.rows_left);
                let sql = format!("FETCH FORWARD {count} FROM {}", self.name);
                self.fetches += 1;
                runner.open(
                    &Statement::internal(Engine::Postgres, Kind::Fetch, sql),
                    &self.options,
                )?;
                count
            }
        };
        // Each fetch describes its columns anew, but readers expect one list for all rows.
        let known = self.rows.columns();
        let columns = if known.is_empty() { runner.columns() } else { known }.clone();
        self.rows.reset(&columns);
        self.take_in(runner, expected, BUDGET)?;
        let row_size = self.rows.size() / self.rows.len().max(1);
        self.affordable = (BUDGET / 2 / row_size.max(1)).max(1) as u64;
        Ok(())
    }

    /// Copies the rows of the fetch under way, until it ends or they take up `budget`.
    fn take_in<B: Backend>(
        &mut self,
        runner: &mut Runner<B>,
        mut expected: u64,
        budget: usize,
    ) -> Result<()> {
        while runner.advance()? {
            self.rows.push(runner);
            expected = expected.saturating_sub(1);
            self.rows_left = self.rows_left.saturating_sub(1);
            if self.rows.size() >= budget && expected > 0 {
                self.fetch = Fetch::UnderWay(expected);
                return Ok(());
            }
        }
        runner.close()?;
        self.fetch =
            if expected > 0 || self.rows_left == 0 { Fetch::Exhausted } else { Fetch::Due };
        Ok(())
    }

    pub(super) fn execute<B: Backend>(
        &mut self,
        runner: &mut Runner<B>,
        sql: &str,
        params: &Params,
    ) -> Result<u64> {
        if let Fetch::UnderWay(expected) = self.fetch {
            // Rows are lost if this fails, so the cursor must then fail too rather than skip them.
            self.take_in(runner, expected, usize::MAX).inspect_err(|_| {
                let _ = self.close(runner);
                self.fetch = Fetch::Due;
            })?;
        }
        runner.run_sql(sql, params, &self.options.between_rows())
    }

    /// Runs the query to its end, for its side effects.
    pub(super) fn drain<B: Backend>(&mut self, runner: &mut Runner<B>) -> Result<()> {
        if matches!(std::mem::replace(&mut self.fetch, Fetch::Exhausted), Fetch::Exhausted) {
            return Ok(());
        }
        runner.close()?;
        let sql = format!("MOVE FORWARD ALL IN {}", self.name);
        if !self.options.patience.is_limited() {
            return runner.backend.command(&sql, None).map_err(|error| runner.explain(error));
        }
        let statement = Statement::internal(Engine::Postgres, Kind::Fetch, sql);
        runner.run(&statement, &self.options.between_rows()).map(drop)
    }

    pub(super) fn close<B: Backend>(&mut self, runner: &mut Runner<B>) -> Result<()> {
        self.fetch = Fetch::Exhausted;
        let fetched = runner.close();
        let closed = match std::mem::replace(&mut self.cleanup, Cleanup::Nothing) {
            Cleanup::Nothing => Ok(()),
            Cleanup::Commit => runner.backend.command("COMMIT", self.limit(false)),
            Cleanup::Close => {
                self.remove(&mut runner.backend).inspect_err(|_| runner.backend.taint())
            }
        };
        fetched.and(closed)
    }

    /// A rollback between rows may have removed the cursor, and then `CLOSE` must not abort the
    /// transaction that came after.
    fn remove(&self, backend: &mut impl Backend) -> Result<()> {
        let is_shielded = backend.in_transaction()?;
        let (name, limit) = (&self.name, self.limit(is_shielded));
        let sql = if is_shielded {
            format!("SAVEPOINT rowstream; CLOSE {name}; RELEASE rowstream")
        } else {
            format!("CLOSE {name}")
        };
        match backend.command(&sql, limit) {
            Err(error) if error.sqlstate() != Some("34000") => Err(error),
            Err(_) if is_shielded => {
                backend.command("ROLLBACK TO rowstream; RELEASE rowstream", limit)
            }
            _ => Ok(()),
        }
    }

    fn limit(&self, in_transaction: bool) -> Option<Duration> {
        let patience = &self.options.patience;
        let grace = grace(patience, in_transaction, Duration::from_millis(100));
        Some(patience.timeout.unwrap_or_default().max(grace))
    }
}
