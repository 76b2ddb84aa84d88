//! Runs statements on a SQLite connection, however it is held.

use std::ops::Deref;
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::prepared::Prepared;
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, Purpose, TransactionMode, WaitLimits};
use crate::session::{EarlyEnd, Executor, PooledSession, Session, Summary, TransactionStatus};
use crate::sql::{Engine, Escapes, Kind, Statement};
use crate::value::view::RowView;

/// How many statements a pooled connection keeps compiled.
const CACHED: usize = 16;

pub(super) struct SqliteSession<H> {
    // The statements are declared before the connection, so that they are dropped before it.
    running: Option<Running>,
    /// The most recently used statement is last. Only a pool's connection has a cache.
    cache: Option<Vec<Compiled>>,
    pub(super) connection: H,
    in_read_transaction: bool,
}

struct Compiled {
    prepared: Prepared,
    /// The key in the cache, which is empty for a statement that is not to be cached.
    text: String,
    /// The columns, and the `Prepared::version` that they were read from.
    columns: Option<(i32, Columns)>,
}

/// The open statement.
struct Running {
    compiled: Compiled,
    next: Next,
    writes: bool,
    early_end: EarlyEnd,
    limits: WaitLimits,
    waited_from: Option<Instant>,
    /// The statement between whose rows this one runs.
    outer: Option<Box<Running>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Next {
    /// `start` has already stepped to the first row.
    FirstRow,
    Step,
    End,
}

impl Running {
    #[inline(always)]
    fn advance(&mut self) -> Result<bool> {
        let has_row = match self.next {
            Next::FirstRow => Ok(true),
            Next::End => Ok(false),
            Next::Step => {
                // Interrupting a write would undo it, and by now it only has rows to hand out.
                let since = (self.limits.is_limited() && !self.writes).then(|| {
                    // A token without a timeout needs no reading of the clock for each row.
                    let known = self.waited_from.filter(|_| self.limits.timeout.is_none());
                    *self.waited_from.insert(known.unwrap_or_else(Instant::now))
                });
                self.compiled.prepared.step_within_limits(&self.limits, since)
            }
        };
        self.next = if matches!(has_row, Ok(true)) { Next::Step } else { Next::End };
        has_row
    }
}

/// How long the connection waits for a lock.
pub(super) fn busy_timeout(connection: &Connection) -> Result<Duration> {
    let millis: u32 = connection.query_row("PRAGMA busy_timeout", [], |row| row.get(0))?;
    Ok(Duration::from_millis(millis.into()))
}

/// Shortens the connection's wait for a lock, and gives the former time. A connection with a shorter
/// one is left as it is, since it may have a busy handler of the caller's.
pub(super) fn shorten_busy_timeout(connection: &Connection, time: Duration) -> Result<Duration> {
    let former = busy_timeout(connection)?;
    if former > time {
        connection.busy_timeout(time)?;
    }
    Ok(former)
}

impl<H: Deref<Target = Connection>> SqliteSession<H> {
    pub(super) fn new(connection: H) -> Self {
        Self { running: None, cache: None, connection, in_read_transaction: false }
    }

    pub(super) fn caching(connection: H) -> Self {
        Self { cache: Some(Vec::new()), ..Self::new(connection) }
    }

    pub(super) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    fn compile(&mut self, text: &str) -> Result<Compiled> {
        // Some pragmas act when they are compiled, not when they are run, so none is cached.
        let is_pragma = || text.as_bytes().windows(6).any(|w| w.eq_ignore_ascii_case(b"pragma"));
        if let Some(cache) = &mut self.cache
            && let Some(index) = cache.iter().rposition(|compiled| compiled.text == text)
        {
            return Ok(cache.remove(index));
        }
        let prepared = Prepared::new(&self.connection, text)?;
        let text = if self.cache.is_some() && !is_pragma() { text } else { "" };
        Ok(Compiled { prepared, text: text.into(), columns: None })
    }

    /// Compiles, binds and takes the first step, which is where SQLite takes its locks, makes all
    /// of a statement's changes, and notices a changed schema. Also says whether there is a row.
    fn first_step(
        &mut self,
        statement: &Statement<'_>,
        Options { mode, limits, .. }: &Options,
        since: Option<Instant>,
    ) -> Result<(Compiled, bool)> {
        let mut compiled = self.compile(&statement.text)?;
        let prepared = &mut compiled.prepared;
        if (mode.read_only || self.in_read_transaction) && prepared.writes() {
            return Err(Error::new(
                ErrorKind::Sql,
                "the statement writes, and the query or its transaction is read-only",
            ));
        }
        // SQLite knows a few more placeholders, such as `#name`, and would bind NULL to those.
        if prepared.placeholders() != statement.values.len() {
            return Err(Error::parameter("a placeholder has no value; write it as ?, ?1 or :name"));
        }
        let in_transaction = since.is_some() && !self.connection.is_autocommit();
        let stepped = if statement.kind == Kind::Write && !prepared.gives_rows() {
            // A write without rows ends in this step, so its values need no copy.
            prepared.run_without_copies(statement, limits, since).map(|()| false)
        } else {
            prepared.bind(statement).and_then(|()| prepared.step_within_limits(limits, since))
        };
        match stepped {
            Err(error) if in_transaction && self.connection.is_autocommit() => {
                Err(error.context("SQLite has rolled back the whole transaction"))
            }
            other => other.map(|has_row| (compiled, has_row)),
        }
    }

    /// SQLite sleeps through a wait for a lock without calling the progress handler. So this
    /// turns the connection's busy timeout off, waits in its place, and turns it back on.
    fn first_step_within_limits(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        since: Instant,
    ) -> Result<(Compiled, bool)> {
        let busy_timeout = shorten_busy_timeout(&self.connection, Duration::ZERO)?;
        if busy_timeout.is_zero() {
            return self.first_step(statement, options, Some(since));
        }
        let stepped = loop {
            match self.first_step(statement, options, Some(since)) {
                Err(error)
                    if error.kind() == ErrorKind::Conflict && since.elapsed() < busy_timeout =>
                {
                    if let Err(limit_reached) = options.limits.check(since) {
                        break Err(limit_reached.caused_by(error));
                    }
                    thread::sleep(Duration::from_millis(2));
                }
                other => break other,
            }
        };
        self.connection.busy_timeout(busy_timeout)?;
        stepped
    }
}

impl<H: Deref<Target = Connection>> Session for SqliteSession<H> {
    fn engine(&self) -> Engine {
        Engine::Sqlite
    }

    fn escapes(&mut self, _limits: &WaitLimits) -> Result<Escapes> {
        Ok(Escapes::Nowhere)
    }

    fn start(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        summary: &mut Summary,
    ) -> Result<()> {
        let since = options.limits.is_limited().then(Instant::now);
        let (mut compiled, has_row) = match since {
            Some(since) => self.first_step_within_limits(statement, options, since)?,
            None => self.first_step(statement, options, None)?,
        };
        let Compiled { prepared, columns, .. } = &mut compiled;
        columns.take_if(|(version, _)| *version != prepared.version());
        let (_, columns) = columns.get_or_insert_with(|| (prepared.version(), prepared.columns()));
        summary.columns.clone_from(columns);
        // SQLite knows whether a statement writes, where its text only lets the executor guess.
        let writes = prepared.writes();
        self.running = Some(Running {
            writes,
            compiled,
            next: if has_row { Next::FirstRow } else { Next::End },
            early_end: EarlyEnd::choose(if writes { Kind::Write } else { Kind::Query }, options),
            limits: options.limits.clone(),
            waited_from: since,
            outer: self.running.take().map(Box::new),
        });
        Ok(())
    }

    fn next_row(&mut self, _summary: &mut Summary) -> Result<Option<&dyn RowView>> {
        let Some(running) = &mut self.running else { return Ok(None) };
        Ok(if running.advance()? { Some(&running.compiled.prepared) } else { None })
    }

    fn cancel_on(&mut self, token: &CancelToken) {
        if let Some(Running { early_end: EarlyEnd::Cancel, limits, .. }) = &mut self.running {
            limits.cancel = Some(token.clone());
        }
    }

    fn finish(&mut self, summary: &mut Summary) -> Result<()> {
        let Some(mut running) = self.running.take() else { return Ok(()) };
        self.running = running.outer.take().map(|outer| *outer);
        let mut drained = Ok(false);
        while running.early_end == EarlyEnd::Drain && running.next != Next::End {
            drained = running.advance();
        }
        let mut compiled = running.compiled;
        let reset = compiled.prepared.reset();
        summary.changed = self.connection.changes();
        if let Some(cache) = self.cache.as_mut().filter(|_| !compiled.text.is_empty()) {
            if cache.len() == CACHED {
                cache.remove(0);
            }
            cache.push(compiled);
        }
        drained.and(reset)
    }
}

impl PooledSession for SqliteSession<Box<Connection>> {
    fn status(&mut self) -> TransactionStatus {
        if !self.connection.is_autocommit() {
            return TransactionStatus::InTransaction;
        }
        self.in_read_transaction = false;
        TransactionStatus::Idle
    }

    fn is_alive(&mut self) -> bool {
        // A statement is still open only if its cursor was leaked.
        !self.is_running()
    }

    fn begin(&mut self, mode: TransactionMode, limits: &WaitLimits) -> Result<()> {
        // A transaction that reads first and writes later fails at once if another has written
        // meanwhile. A transaction that takes the write lock as it begins waits its turn.
        let sql = if mode.read_only { "BEGIN" } else { "BEGIN IMMEDIATE" };
        let statement = Statement::internal(Engine::Sqlite, Kind::Transaction, sql);
        Executor::on(self, Options::internal(Purpose::Execute, limits.clone())).run(&statement)?;
        self.in_read_transaction = mode.read_only;
        Ok(())
    }

    /// SQLite has no reset, and a new connection costs little.
    fn reset(&mut self, _limits: &WaitLimits) -> bool {
        false
    }
}
