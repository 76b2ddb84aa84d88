//! The one way to run a statement: bind it, check it against its transaction, start it, read its
//! rows, and finish it by draining or cancelling.

use std::mem;

use super::options::{EarlyEnd, Options, Purpose};
use super::{Progress, ProviderKind, ResultSet, Session, SessionProvider, Summary};
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::params::Params;
use crate::row::Row;
use crate::sql::{Dialect, Engine, Kind, PlanStep, Statement, Window};
use crate::value::FromValue;

impl EarlyEnd {
    /// Cancels a statement only if that undoes nothing.
    pub(crate) fn choose(kind: Kind, options: &Options) -> Self {
        let must_complete = options.drain_on_drop || options.purpose == Purpose::Execute;
        if kind.only_reads() && !must_complete { Self::Cancel } else { Self::Drain }
    }
}

/// Runs statements one after another. Dropping it finishes the open statement.
pub struct Executor<P: SessionProvider + ?Sized> {
    pub(crate) options: Options,
    pub(crate) summary: Summary,
    is_open: bool,
    /// The rows to skip and to take here, because the database could not be told to.
    window: Window,
    /// Whether the current statement runs between the rows of another, which holds the session.
    is_between_rows: bool,
    /// Whether a statement has failed since the session was acquired.
    has_failed: bool,
    pub(super) provider: P,
}

/// Any `&mut Executor<P>` coerces to a reference to this type.
pub type DynExecutor<'a> = Executor<dyn SessionProvider + 'a>;

impl<P: SessionProvider> Executor<P> {
    pub(crate) fn new(provider: P, options: Options) -> Self {
        let (summary, window, is_open, is_between_rows, has_failed) = Default::default();
        Self { options, summary, is_open, window, is_between_rows, has_failed, provider }
    }
}

impl<'a> Executor<&'a mut dyn Session> {
    /// An executor for statements of the crate's own on one connection.
    pub(crate) fn on(session: &'a mut dyn Session, options: Options) -> Self {
        Self::new(session, options)
    }
}

impl<P: SessionProvider + ?Sized> Executor<P> {
    pub(crate) fn engine(&self) -> Engine {
        self.provider.engine()
    }

    /// Fills the placeholders of a user's SQL, by the rules that the connection reads it with.
    pub(crate) fn bind<'p>(&mut self, sql: &str, params: &'p Params) -> Result<Statement<'p>> {
        let bound = self.dialect_for(sql).and_then(|dialect| {
            Statement::new(sql, params, dialect, &mut |probe| self.error_message_of(probe))
        });
        bound.inspect_err(|_| drop(self.release()))
    }

    pub(super) fn dialect_for(&mut self, sql: &str) -> Result<Dialect> {
        let (mut dialect, limits) = (Dialect::usual(self.engine()), &self.options.limits);
        if sql.contains('\\') {
            dialect.escapes = self.provider.acquire(limits)?.escapes(limits)?;
        }
        Ok(dialect)
    }

    /// Starts a statement for all of its rows, and returns once its columns are known.
    pub(crate) fn start(&mut self, statement: &Statement<'_>) -> Result<()> {
        self.finish_open()?;
        self.options.early_end = EarlyEnd::choose(statement.kind, &self.options);
        let started = self.check_transaction(statement.kind).and_then(|()| {
            CancelToken::check(self.options.limits.cancel.as_ref())?;
            let session = self.provider.acquire(&self.options.limits)?;
            (self.summary.changed, self.summary.fetches) = (0, self.summary.fetches + 1);
            session.start(statement, &self.options, &mut self.summary)
        });
        (self.is_open, self.window) = (started.is_ok(), Window::ALL);
        started.inspect_err(|_| {
            self.has_failed = true;
            let _ = self.release();
        })
    }

    /// Starts a statement for some of its rows. The database is told wherever a `LIMIT` is safe.
    pub(crate) fn start_window(&mut self, mut query: Statement<'_>, window: Window) -> Result<()> {
        let left = query.narrow(window);
        self.options.max_rows = window.take.map(|take| take.saturating_add(left.skip));
        let started = self.start(&query);
        (self.options.max_rows, self.window) = (None, left);
        started
    }

    /// Refuses a statement that would begin or end a transaction behind its provider's back.
    fn check_transaction(&self, kind: Kind) -> Result<()> {
        match (self.provider.kind(), kind) {
            // An open cursor holds one connection, so it can run transactions of its own.
            (ProviderKind::Pool, Kind::Transaction | Kind::Savepoint) if !self.is_between_rows => {
                Err(Error::usage(
                    "each statement on a Database can get another connection, so this one would \
                     have no lasting effect; use Database::transaction()",
                ))
            }
            (ProviderKind::Transaction, Kind::Transaction) => Err(Error::usage(
                "this is already a transaction; end it with its commit() or rollback() method",
            )),
            _ => Ok(()),
        }
    }

    /// Gives the next row of the open statement.
    #[inline(always)]
    pub(crate) fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        if self.window != Window::ALL && !self.enter_window()? {
            return Ok(None);
        }
        let Some(session) = self.provider.session() else { return Ok(None) };
        let view = session.next_row(&mut self.summary).inspect_err(|_| self.has_failed = true)?;
        // A statement that is run for its effect may yet fail, and that error says more.
        if self.options.deny_warnings && self.options.purpose != Purpose::Execute {
            Warning::deny(&self.summary.warnings)?;
        }
        Ok(view.map(|view| Row::new(view, &self.summary.columns)))
    }

    /// Skips the rows before the window, and says whether one more row may be taken.
    #[inline(never)]
    fn enter_window(&mut self) -> Result<bool> {
        let Window { skip, take } = self.window;
        if take == Some(0) {
            return Ok(false);
        }
        self.window = Window::ALL;
        for _ in 0..skip {
            if self.next_row()?.is_none() {
                return Ok(false);
            }
        }
        self.window.take = take.map(|take| take - 1);
        Ok(true)
    }

    /// Ends the open statement, if there is one, and gives the session back.
    pub(crate) fn finish(&mut self) -> Result<()> {
        self.finish_open().and(self.release())
    }

    fn finish_open(&mut self) -> Result<()> {
        let was_open = mem::take(&mut self.is_open);
        let Some(session) = self.provider.session().filter(|_| was_open) else { return Ok(()) };
        session.finish(&mut self.summary).inspect_err(|_| self.has_failed = true)?;
        if self.options.deny_warnings { Warning::deny(&self.summary.warnings) } else { Ok(()) }
    }

    pub(super) fn release(&mut self) -> Result<()> {
        if self.is_between_rows {
            return Ok(());
        }
        self.provider.release(mem::take(&mut self.has_failed))
    }

    /// Lets `read` take the rows of the open statement, and finishes it whatever happens.
    pub(crate) fn read<R>(&mut self, read: impl FnOnce(&mut Self) -> Result<R>) -> Result<R> {
        let (result, finished) = (read(self), self.finish());
        result.and_then(|result| finished.map(|()| result))
    }

    /// Runs a statement to its end, and returns how many rows it changed.
    pub(crate) fn run(&mut self, statement: &Statement<'_>) -> Result<u64> {
        self.write(statement).map(|written| written.rows)
    }

    /// Binds a statement, and runs it to its end.
    pub(crate) fn run_sql(&mut self, sql: &str, params: &Params) -> Result<u64> {
        let statement = self.bind(sql, params)?;
        self.run(&statement)
    }

    /// Runs a query for its first value, which is `None` if it has no row.
    pub(crate) fn first_value<T: for<'a> FromValue<'a>>(
        &mut self,
        query: &Statement<'_>,
    ) -> Result<Option<T>> {
        self.start(query)?;
        self.read(|executor| {
            executor.next_row()?.map(|row| T::from_value(row.value(0)?)).transpose()
        })
    }

    /// Runs a statement between two rows of this executor's query.
    pub(crate) fn run_between_rows(&mut self, sql: &str, params: &Params) -> Result<u64> {
        let is_allowed = !self.is_open
            || self.options.purpose == Purpose::ReadAndWrite
            || self.engine().rules().interleaves_statements;
        if !is_allowed {
            return Err(Error::usage(
                "the connection is busy with this cursor's rows; \
                 open it with Query::writable() or Query::keyset() to run statements between them",
            ));
        } else if self.options.mode.read_only {
            return Err(Error::usage(
                "the query is read-only, so nothing can be run between its rows",
            ));
        }
        let options = self.options.for_other_statement(Purpose::Execute);
        self.nested(options, |executor| executor.run_sql(sql, params))
    }

    /// Lets `work` run statements that leave this executor's query and its summary as they are.
    fn nested<R>(&mut self, options: Options, work: impl FnOnce(&mut Self) -> R) -> R {
        let is_between_rows = self.is_between_rows || self.is_open;
        let outer = (
            mem::replace(&mut self.options, options),
            mem::take(&mut self.summary),
            mem::take(&mut self.is_open),
            mem::take(&mut self.window),
            mem::replace(&mut self.is_between_rows, is_between_rows),
        );
        let (result, warnings) = (work(self), mem::take(&mut self.summary.warnings));
        (self.options, self.summary, self.is_open, self.window, self.is_between_rows) = outer;
        if self.is_open {
            // The warnings may belong to rows of the open query that arrived meanwhile.
            self.summary.add_warnings(warnings);
        }
        result
    }

    /// Lets a token of the crate's own stop the query from now on, if cancelling undoes nothing.
    /// The token takes the place of the query's own, so it must be a child of that one.
    pub(crate) fn stop_on(&mut self, token: &CancelToken) {
        if self.options.early_end == EarlyEnd::Cancel {
            self.options.limits.cancel = Some(token.clone());
            self.options.cancel_is_optional = true;
        }
        self.provider.session().into_iter().for_each(|session| session.cancel_on(token));
    }

    /// Finds the columns of a query, and reads none of its rows.
    pub(crate) fn columns_of(&mut self, query: &Statement<'_>) -> Result<Columns> {
        self.nested(Options { deny_warnings: false, ..self.options.clone() }, |executor| {
            executor.start_window(query.borrowed(), Window { skip: 0, take: Some(0) })?;
            executor.read(|executor| Ok(executor.summary.columns.clone()))
        })
    }

    /// Gives the steps of a query's plan, on the databases whose plan decides how to page.
    pub(crate) fn plan_of(&mut self, query: &Statement<'_>) -> Result<Vec<PlanStep>> {
        let (Some(explain), mut steps) = (query.plan(), Vec::new()) else { return Ok(Vec::new()) };
        self.nested(self.options.for_other_statement(Purpose::Read), |executor| {
            executor.start(&explain)?;
            executor.read(|executor| {
                while let Some(row) = executor.next_row()? {
                    steps.push(PlanStep {
                        id: row.get(0)?,
                        parent: row.get(1)?,
                        detail: row.get(3)?,
                    });
                }
                Ok(steps)
            })
        })
    }

    /// Runs a query whose error tells something about a column. The text is empty if it succeeds.
    fn error_message_of(&mut self, probe: &Statement<'_>) -> Result<String> {
        let options = self.options.for_other_statement(Purpose::Read);
        match self.nested(options, |executor| executor.run(probe)) {
            Err(error) if error.kind() == ErrorKind::Sql => Ok(error.message().into()),
            other => other.map(|_| String::new()),
        }
    }
}

impl<P: SessionProvider> ResultSet for Executor<P> {
    fn columns(&self) -> &Columns {
        &self.summary.columns
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        self.next_row()
    }

    fn progress(&self) -> Progress<'_> {
        let Summary { warnings, fetches, .. } = &self.summary;
        Progress { position: Default::default(), warnings, fetches: *fetches }
    }

    fn executor(&mut self) -> Option<&mut DynExecutor<'_>> {
        Some(self)
    }
}

impl<P: SessionProvider + ?Sized> Drop for Executor<P> {
    fn drop(&mut self) {
        let _ = self.finish();
    }
}
