//! Turns a query's text and settings into a running statement.

use std::sync::Arc;

use super::connection::Connection;
use super::partition::Partition;
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::cursor::Cursor;
use crate::cursor::reader::{Reader, State};
use crate::cursor::trace::{Ending, Trace};
use crate::error::{Error, Result};
use crate::paging::Paging;
use crate::paging::pager::Pager;
use crate::params::{IntoParams, Params};
use crate::row::Row;
use crate::session::options::{Options, Purpose};
use crate::session::{DynExecutor, Executor, ProviderKind, SessionProvider};
use crate::sql::{Kind, Statement, Window};

/// Runs a query, and returns an iterator that gives each row to `mapper`. Bad SQL or wrong
/// parameters fail here. For options, use [`Query`](crate::Query).
///
/// ```
/// # use rowstream::{Database, Result, query_iter};
/// # let db = Database::open("sqlite::memory:")?;
/// let sums = query_iter(&db, "SELECT ? + 1 AS sum", (41,), |row| row.get::<i64>("sum"))?;
/// assert_eq!(sums.collect::<Result<Vec<_>>>()?, [42]);
/// # Ok::<(), rowstream::Error>(())
/// ```
pub fn query_iter<C: Connection, T, F: FnMut(&Row<'_>) -> Result<T>>(
    conn: C,
    sql: impl AsRef<str>,
    params: impl IntoParams,
    mapper: F,
) -> Result<Cursor<T, C::Ownership, F>> {
    let (params, settings) = (&params.into_params(), &Settings::default());
    let reader = Request { sql: sql.as_ref(), params, settings }.open(conn)?;
    Ok(Cursor::from_reader(reader, mapper))
}

/// Runs a statement to its end, and returns how many rows it inserted, updated or deleted.
pub fn execute(
    conn: impl Connection,
    sql: impl AsRef<str>,
    params: impl IntoParams,
) -> Result<u64> {
    let (params, settings) = (&params.into_params(), &Settings::default());
    Request { sql: sql.as_ref(), params, settings }.execute(conn)
}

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

    pub(super) fn execute(self, conn: impl Connection) -> Result<u64> {
        let Settings { options, paging, resume, partition } = self.settings;
        let reads = options.max_rows.is_some()
            || options.fetch_size.is_some()
            || options.purpose == Purpose::ReadAndWrite;
        if reads || resume.is_some() || partition.is_some() || !paging.is_untouched() {
            return Err(Error::usage(
                "execute() runs the whole statement once; it cannot go with max_rows(), \
                 fetch_size(), writable(), resume(), paging or a partition",
            ));
        }
        let options = Options { purpose: Purpose::Execute, ..options.clone() };
        Executor::new(conn.into_provider(), options).run_sql(self.sql, self.params)
    }
}
