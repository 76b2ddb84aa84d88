//! A PostgreSQL session: a statement's rows come straight from it, or through a declared cursor.

use std::time::Duration;

use super::backend::Backend;
use super::declared::Declared;
use super::runner::{Runner, begin, fetch_size};
use super::wire::Wire;
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::driver::options::{Mode, Options, Patience, Purpose};
use crate::driver::session::{Link, LinkState, Session, SessionExt};
use crate::error::{Error, Result, Warning};
use crate::params::Params;
use crate::source::{RowSource, Shortcuts, Source};
use crate::sql::{Engine, Escapes, Kind, Statement};
use crate::value::{Value, ValueKind};

pub(super) struct PgSession<B: Backend> {
    runner: Runner<B>,
    declared: Option<Box<Declared>>,
    is_writable: bool,
    must_drain: bool,
}

impl<B: Backend> PgSession<B> {
    pub(super) fn new(backend: B, connect_time: Duration) -> Self {
        let runner = Runner::new(backend, connect_time);
        Self { runner, declared: None, is_writable: false, must_drain: false }
    }
}

impl<B: Backend> RowSource for PgSession<B> {
    #[inline]
    fn columns(&self) -> &Columns {
        match &self.declared {
            None => self.runner.columns(),
            Some(declared) => declared.rows.columns(),
        }
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        match &mut self.declared {
            None => self.runner.advance(),
            Some(declared) => declared.advance(&mut self.runner),
        }
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.value_as(column, ValueKind::Any)
    }

    fn close(&mut self) -> Result<()> {
        let Some(declared) = &mut self.declared else { return self.runner.close() };
        let drained = if self.must_drain { declared.drain(&mut self.runner) } else { Ok(()) };
        drained.and(declared.close(&mut self.runner))
    }
}

impl<B: Backend> Source for PgSession<B> {
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        match &self.declared {
            None => self.runner.shortcuts(),
            Some(declared) => declared.rows.shortcuts(),
        }
    }

    #[inline]
    fn value_as(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        match &self.declared {
            None => self.runner.value_as(column, wanted),
            Some(declared) => declared.rows.value_as(column, wanted),
        }
    }

    fn raw(&self, column: usize) -> Option<&[u8]> {
        match &self.declared {
            None => self.runner.raw(column),
            Some(declared) => declared.rows.raw(column),
        }
    }

    fn warnings(&self) -> &[Warning] {
        self.runner.backend.warnings()
    }

    fn fetches(&self) -> u64 {
        self.declared.as_ref().map_or(self.runner.backend.fetches(), |declared| declared.fetches)
    }

    fn stop_on(&mut self, token: &CancelToken) {
        match &mut self.declared {
            None => self.runner.stop_on(token),
            Some(_) if self.must_drain => {}
            Some(declared) => declared.options.patience.cancel = Some(token.clone()),
        }
    }

    fn execute_between(&mut self, sql: &str, params: &Params) -> Result<u64> {
        match &mut self.declared {
            Some(declared) if self.is_writable => declared.execute(&mut self.runner, sql, params),
            _ => Err(Error::usage(
                "the connection is busy with this cursor's rows; \
                 open it with Query::writable() or Query::keyset() to run statements between them",
            )),
        }
    }
}

impl<B: Backend> Session for PgSession<B> {
    fn engine(&self) -> Engine {
        Engine::Postgres
    }

    fn escapes(&mut self, patience: &Patience) -> Result<Escapes> {
        self.runner.escapes(patience)
    }

    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()> {
        self.close()?;
        self.declared = None;
        self.runner.backend.admit(options)?;
        self.is_writable = options.purpose == Purpose::ReadAndWrite;
        self.must_drain = !options.may_abandon(statement.kind);
        let is_fetched = statement.kind.is_query() && fetch_size(statement.kind, options).is_some();
        if self.is_writable || (is_fetched && !B::HAS_PORTALS) {
            let declared = self.declared.insert(Box::new(Declared::new(options)));
            declared.open(&mut self.runner, statement, options)
        } else {
            self.runner.start(statement, options)
        }
    }

    fn changed(&self) -> u64 {
        self.runner.changed()
    }

    fn copy_in(&mut self, sql: &str, data: &[u8]) -> Result<u64> {
        self.close()?;
        self.runner.backend.copy_in(sql, data).map_err(|error| self.runner.explain(error))
    }
}

impl Link for PgSession<Wire> {
    fn state(&mut self) -> LinkState {
        if self.runner.is_running() { LinkState::Unusable } else { self.runner.backend.state() }
    }

    fn has_left_transaction(&mut self) -> bool {
        self.runner.backend.state() == LinkState::Idle
    }

    fn looks_open(&mut self) -> bool {
        self.runner.backend.looks_open()
    }

    fn begin(&mut self, mode: Mode, patience: &Patience) -> Result<()> {
        let statement = Statement::internal(Engine::Postgres, Kind::Transaction, begin(mode));
        self.run(&statement, &Options::execute(patience.clone())).map(drop)
    }
}

impl<B: Backend> Drop for PgSession<B> {
    fn drop(&mut self) {
        let _ = self.close();
    }
}
