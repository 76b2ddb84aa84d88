//! Turns a query's text and settings into a running statement.

use std::sync::Arc;

use super::connection::Connection;
use super::partition::Partition;
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::cursor::reader::{Reader, State};
use crate::cursor::trace::{Ending, Trace};
use crate::error::{Error, Result};
use crate::paging::Paging;
use crate::paging::pager::Pager;
use crate::params::Params;
use crate::row::Row;
use crate::session::options::{Options, Purpose};
use crate::session::{DynExecutor, Executor, ProviderKind, SessionProvider};
use crate::sql::{Kind, Statement, Window};

/// All parts of a query but its text and parameters.
#[derive(Clone, Default)]
pub(crate) struct Settings {
    pub(crate) options: Options,
    pub(crate) paging: Paging,
    pub(crate) resume: Option<Checkpoint>,
    pub(crate) partition: Option<Arc<Partition>>,
}

/// A borrowed form of `Query`, so that `query_iter` copies nothing.
#[derive(Clone, Copy)]
pub(crate) struct Request<'q> {
    pub(crate) sql: &'q str,
    pub(crate) params: &'q Params,
    pub(crate) settings: &'q Settings,
}

impl<'q> Request<'q> {
    /// Starts the query, and gives a reader that stands before its first row.
    pub(crate) fn open<C: Connection>(self, conn: C) -> Result<Reader<C::Ownership>> {
        let (start, options) = (self.start_checkpoint()?, &self.settings.options);
        let mut state = State::at(&start);
        (state.cancel, state.purpose) = (options.limits.cancel.clone(), options.purpose);
        let mut trace = Trace::start(Some(self.sql), start.rows);
        let provider = conn.into_provider();
        let checked = self.check(provider.kind());
        let mut executor = Executor::new(provider, options.clone());
        match checked.and_then(|()| trace.waiting(|| self.start(&mut executor, start, &mut state)))
        {
            Ok(pager) => {
                state.trace = trace;
                Ok(Reader::new(C::hold(executor, pager), state))
            }
            Err(error) => {
                trace.end(Ending::Failed(error.kind()), state.rows, 0);
                Err(error)
            }
        }
    }

    /// The checkpoint that reading begins at.
    pub(crate) fn start_checkpoint(self) -> Result<Checkpoint> {
        let mut fingerprint = Fingerprint::new();
        fingerprint.add(self.sql).add(self.params.fingerprint().to_le_bytes());
        if let Some(partition) = &self.settings.partition {
            fingerprint.add(partition.to_bytes());
        }
        self.settings.paging.identify(&mut fingerprint);
        Checkpoint::origin(fingerprint.finish(), self.settings.resume.as_ref())
    }

    /// Refuses options that do not go together, or that do not go with the connection.
    pub(super) fn check(self, provider: ProviderKind) -> Result<()> {
        let Settings { options, paging, .. } = self.settings;
        let refusal = if let Some(refusal) = paging.refusal() {
            refusal
        } else if options.fetch_size == Some(0) {
            "fetch_size() must be at least 1"
        } else if options.purpose == Purpose::ReadAndWrite && options.mode.is_set() {
            "writable() lets you run your own transactions, so it cannot go with read_only() or \
             isolation()"
        } else if paging.reconnect.is_some() && provider != ProviderKind::Pool {
            "reconnect() needs a &Database, which can make a new connection"
        } else {
            return Ok(());
        };
        Err(Error::usage(refusal))
    }

    /// The statement for all rows of the query, or of its partition.
    pub(crate) fn statement(self, executor: &mut DynExecutor<'_>) -> Result<Statement<'q>> {
        let whole = executor.bind(self.sql, self.params)?;
        let Some(partition) = &self.settings.partition else { return Ok(whole) };
        partition.check_belongs_to(self.sql, self.params, executor.engine())?;
        whole.in_range(&partition.column, &partition.range, self.settings.paging.keys.is_some())
    }

    /// Starts the statement. For a paged query it reads the first page, and gives the pager.
    fn start(
        self,
        executor: &mut DynExecutor<'_>,
        start: Checkpoint,
        state: &mut State,
    ) -> Result<Option<Pager>> {
        let Settings { options, paging, .. } = self.settings;
        // Binding can need a connection, so it is retried as a page is.
        let statement = paging.retry(&options.limits, || self.statement(executor))?;
        state.resumed_without_order =
            start.rows > 0 && paging.keys.is_none() && !statement.has_repeatable_order();
        if paging.is_on() {
            return Pager::open(executor, statement.into_owned(), paging, start).map(Some);
        } else if statement.kind == Kind::Write && start.rows > 0 {
            return Err(Error::usage("resume() would run this statement's writes a second time"));
        }
        let take = options.max_rows.map(|most| most.saturating_sub(start.rows));
        executor.start_window(statement, Window { skip: start.rows, take }).map(|()| None)
    }

    /// Maps the query's only row, if it has one.
    pub(super) fn optional<T>(
        self,
        conn: impl Connection,
        mapper: impl FnOnce(&Row<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.settings.options.purpose.refuse_writable("a query for one row")?;
        let mut reader = self.open(conn)?;
        let item = reader.next_with(mapper).transpose().map_err(|error| reader.fail(error))?;
        if reader.next_with(|_| Ok(())).transpose()?.is_some() {
            let why = "the query gave several rows, and one was expected; add LIMIT 1, or iterate";
            return Err(reader.fail(Error::row_count(why)));
        }
        Ok(item)
    }

    pub(super) fn one<T>(
        self,
        conn: impl Connection,
        mapper: impl FnOnce(&Row<'_>) -> Result<T>,
    ) -> Result<T> {
        let why = "the query gave no row, and one was expected; query_opt() allows that";
        self.optional(conn, mapper)?.ok_or_else(|| Error::row_count(why))
    }

    pub(super) fn execute(self, conn: impl Connection) -> Result<u64> {
        self.executor(conn, "execute()")?.run_sql(self.sql, self.params)
    }

    pub(super) fn insert_id(self, conn: impl Connection, column: &str) -> Result<i64> {
        let mut executor = self.executor(conn, "insert_id()")?;
        let insert = executor.bind(self.sql, self.params)?.returning_id(column)?;
        executor.write(&insert)?.only_id(column)
    }

    pub(super) fn execute_batch(self, conn: impl Connection) -> Result<()> {
        if self.params.len() > 0 || self.settings.options.mode.is_set() {
            return Err(Error::usage(
                "execute_batch() cannot go with params(), read_only() or isolation(); \
                 run the script in a transaction, or its statements one by one",
            ));
        }
        self.executor(conn, "execute_batch()")?.run_script(self.sql)
    }

    /// An executor for a `method` that runs SQL for its effect.
    fn executor<C: Connection>(self, conn: C, method: &str) -> Result<Executor<C::Provider>> {
        let Settings { options, paging, resume, partition } = self.settings;
        let reads = options.max_rows.is_some()
            || options.fetch_size.is_some()
            || options.purpose == Purpose::ReadAndWrite;
        if reads || resume.is_some() || partition.is_some() || !paging.is_untouched() {
            return Err(Error::usage(format!(
                "{method} runs the whole statement once; it cannot go with max_rows(), \
                 fetch_size(), writable(), resume(), paging or a partition",
            )));
        }
        let options = Options { purpose: Purpose::Execute, ..options.clone() };
        Ok(Executor::new(conn.into_provider(), options))
    }
}
