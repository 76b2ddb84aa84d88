//! Runs statements on a SQLite connection, however it is held.

use std::ops::Deref;
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::prepared::Prepared;
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::driver::options::{Mode, Options, Patience};
use crate::driver::session::{Link, LinkState, Session, SessionExt};
use crate::error::{Error, ErrorKind, Result};
use crate::params::Params;
use crate::source::{RowSource, Shortcuts, Source};
use crate::sql::{Engine, Kind, Statement};
use crate::value::Value;

/// How many statements a pooled connection keeps compiled.
const CACHED: usize = 16;

pub(super) struct SqliteSession<H> {
    // The statements stand before the connection, so that they are dropped before it.
    running: Option<Running>,
    /// The most recently used is last. Only a pool's connection keeps any.
    cache: Option<Vec<Compiled>>,
    connection: H,
    columns: Columns,
    changed: u64,
    options: Options,
    in_read_transaction: bool,
}

struct Compiled {
    prepared: Prepared,
    /// Empty when there is no cache.
    text: String,
    columns: Option<(i32, Columns)>,
}

struct Running {
    compiled: Compiled,
    next: Next,
    writes: bool,
    must_finish: bool,
    waited_from: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq)]
enum Next {
    /// Opening stepped to the first row.
    FirstRow,
    Step,
    End,
}

impl<H: Deref<Target = Connection>> SqliteSession<H> {
    pub(super) fn new(connection: H) -> Self {
        let (columns, options) = (Columns::default(), Options::default());
        let in_read_transaction = false;
        Self {
            running: None,
            cache: None,
            connection,
            columns,
            changed: 0,
            options,
            in_read_transaction,
        }
    }

    pub(super) fn caching(connection: H) -> Self {
        Self { cache: Some(Vec::new()), ..Self::new(connection) }
    }

    fn compile(&mut self, text: &str) -> Result<Compiled> {
        // Some pragmas act when they are compiled, not when they are run.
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
    /// of a statement's changes, and notices a changed schema.
    fn first_step(&mut self, statement: &Statement<'_>, since: Option<Instant>) -> Result<Running> {
        let mut compiled = self.compile(&statement.text)?;
        let prepared = &mut compiled.prepared;
        if (self.options.mode.read_only || self.in_read_transaction) && prepared.writes() {
            return Err(Error::new(
                ErrorKind::Sql,
                "the statement writes, and the query or its transaction is read-only",
            ));
        }
        // SQLite knows a few more spellings, such as `#name`, and would take those for NULL.
        if prepared.placeholders() != statement.values.len() {
            return Err(Error::parameter("a placeholder has no value; write it as ?, ?1 or :name"));
        }
        let patience = &self.options.patience;
        let in_transaction = since.is_some() && !self.connection.is_autocommit();
        let stepped = if statement.kind == Kind::Write && !prepared.gives_rows() {
            // It ends in this step, so its values need no copy.
            prepared.run_lending(statement, patience, since).map(|()| false)
        } else {
            prepared.bind(statement).and_then(|()| prepared.step_patiently(patience, since))
        };
        let has_row = match stepped {
            Err(error) if in_transaction && self.connection.is_autocommit() => {
                return Err(error.context("SQLite has rolled back the whole transaction"));
            }
            other => other?,
        };
        let writes = prepared.writes();
        Ok(Running {
            compiled,
            next: if has_row { Next::FirstRow } else { Next::End },
            writes,
            must_finish: writes || self.options.drain_on_drop,
            waited_from: since,
        })
    }

    /// SQLite sleeps through a wait for a lock without calling the progress handler. So this
    /// turns the connection's busy timeout off, waits in its place, and turns it back on.
    fn first_step_patiently(&mut self, statement: &Statement<'_>) -> Result<Running> {
        let since = Instant::now();
        let millis: u32 = self.connection.query_row("PRAGMA busy_timeout", [], |row| row.get(0))?;
        let busy_timeout = Duration::from_millis(millis.into());
        if busy_timeout.is_zero() {
            return self.first_step(statement, Some(since));
        }
        self.connection.busy_timeout(Duration::ZERO)?;
        let running = loop {
            match self.first_step(statement, Some(since)) {
                Err(error)
                    if error.kind() == ErrorKind::Conflict && since.elapsed() < busy_timeout =>
                {
                    if let Err(impatience) = self.options.patience.check(since) {
                        break Err(impatience.caused_by(error));
                    }
                    thread::sleep(Duration::from_millis(2));
                }
                other => break other,
            }
        };
        self.connection.busy_timeout(busy_timeout)?;
        running
    }
}

impl<H: Deref<Target = Connection>> RowSource for SqliteSession<H> {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        let Some(running) = &mut self.running else { return Ok(false) };
        let patience = &self.options.patience;
        let has_row = match running.next {
            Next::FirstRow => Ok(true),
            Next::End => Ok(false),
            // Interrupting a write would undo it, and by now it only has rows to hand out.
            Next::Step => {
                let since = (patience.is_limited() && !running.writes).then(|| {
                    // A token alone needs no clock for each row.
                    let known = running.waited_from.filter(|_| patience.timeout.is_none());
                    *running.waited_from.insert(known.unwrap_or_else(Instant::now))
                });
                running.compiled.prepared.step_patiently(patience, since)
            }
        };
        running.next = if matches!(has_row, Ok(true)) { Next::Step } else { Next::End };
        has_row
    }

    #[inline(always)]
    fn value(&self, column: usize) -> Result<Value<'_>> {
        match &self.running {
            Some(running) => running.compiled.prepared.value(column),
            None => Ok(Value::Null),
        }
    }

    fn close(&mut self) -> Result<()> {
        let mut finished = Ok(false);
        while self.running.as_ref().is_some_and(|r| r.must_finish && r.next != Next::End) {
            finished = self.advance();
        }
        let Some(Running { mut compiled, .. }) = self.running.take() else { return Ok(()) };
        let reset = compiled.prepared.reset();
        self.changed = self.connection.changes();
        if let Some(cache) = self.cache.as_mut().filter(|_| !compiled.text.is_empty()) {
            if cache.len() == CACHED {
                cache.remove(0);
            }
            cache.push(compiled);
        }
        finished.and(reset)
    }
}

impl<H: Deref<Target = Connection>> Shortcuts for SqliteSession<H> {}

impl<H: Deref<Target = Connection>> Source for SqliteSession<H> {
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn stop_on(&mut self, token: &CancelToken) {
        if self.running.as_ref().is_some_and(|running| !running.must_finish) {
            self.options.patience.cancel = Some(token.clone());
        }
    }

    fn execute_between(&mut self, sql: &str, params: &Params) -> Result<u64> {
        self.options.mode.check_between_rows()?;
        let mut inner = SqliteSession::new(&*self.connection);
        inner.in_read_transaction = self.in_read_transaction;
        inner.run_sql(sql, params, &self.options.between_rows())
    }
}

impl<H: Deref<Target = Connection>> Session for SqliteSession<H> {
    fn engine(&self) -> Engine {
        Engine::Sqlite
    }

    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()> {
        self.close()?;
        self.options.clone_from(options);
        let mut running = if options.patience.is_limited() {
            self.first_step_patiently(statement)?
        } else {
            self.first_step(statement, None)?
        };
        let Compiled { prepared, columns, .. } = &mut running.compiled;
        columns.take_if(|(version, _)| *version != prepared.version());
        self.columns =
            columns.get_or_insert_with(|| (prepared.version(), prepared.columns())).1.clone();
        self.running = Some(running);
        Ok(())
    }

    fn changed(&self) -> u64 {
        self.changed
    }
}

impl Link for SqliteSession<Box<Connection>> {
    fn state(&mut self) -> LinkState {
        match (&self.running, self.connection.is_autocommit()) {
            (Some(_), _) => LinkState::Unusable,
            (None, true) => {
                self.in_read_transaction = false;
                LinkState::Idle
            }
            (None, false) => LinkState::InTransaction,
        }
    }

    fn has_left_transaction(&mut self) -> bool {
        self.connection.is_autocommit()
    }

    fn looks_open(&mut self) -> bool {
        true
    }

    fn begin(&mut self, mode: Mode, patience: &Patience) -> Result<()> {
        // A transaction that reads first and writes later fails at once if another has written
        // meanwhile. One that takes the lock as it begins waits its turn.
        let sql = if mode.read_only { "BEGIN" } else { "BEGIN IMMEDIATE" };
        let statement = Statement::internal(Engine::Sqlite, Kind::Transaction, sql);
        self.run(&statement, &Options::execute(patience.clone()))?;
        self.in_read_transaction = mode.read_only;
        Ok(())
    }
}
