//! What the rest of the crate knows of a driver.

use super::options::{Mode, Options, Patience};
use crate::error::{Error, ErrorKind, Result};
use crate::params::Params;
use crate::source::Source;
use crate::sql::{Dialect, Engine, Escapes, Kind, PlanStep, Statement};
use crate::value::FromValue;

/// A connection that runs one statement after another, and is the source of each one's rows.
///
/// `close` ends the current statement and leaves the connection ready for the next. It must
/// follow every `start`, failed or not, and does nothing the second time. The columns, warnings
/// and counts stay readable after it.
pub trait Session: Source {
    fn engine(&self) -> Engine;

    /// How the connection reads backslashes. It can cost a round trip.
    fn escapes(&mut self, _patience: &Patience) -> Result<Escapes> {
        Ok(self.engine().usual_escapes())
    }

    /// Sends a statement, and returns once its columns are known.
    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()>;

    /// How many rows the last statement changed, if it was a write that ran to its end.
    fn changed(&self) -> u64;

    /// Whether a statement after a lost connection gets a new one.
    fn can_reconnect(&self) -> bool {
        false
    }

    /// Runs `COPY … FROM STDIN` with `data` as its input, and returns the rows copied.
    fn copy_in(&mut self, _sql: &str, _data: &[u8]) -> Result<u64> {
        Err(Error::usage("COPY needs a PostgreSQL Database"))
    }
}

/// What can be done with any session.
pub(crate) trait SessionExt: Session {
    /// The rules by which this connection will read `sql`.
    fn dialect_for(&mut self, sql: &str, patience: &Patience) -> Result<Dialect> {
        let engine = self.engine();
        let escapes =
            if sql.contains('\\') { self.escapes(patience)? } else { engine.usual_escapes() };
        Ok(Dialect { engine, escapes })
    }

    fn kind_of(&mut self, sql: &str) -> Result<Kind> {
        Ok(Kind::of_text(sql, self.dialect_for(sql, &Patience::default())?))
    }

    /// Fills in a user's SQL as this connection will read it.
    fn bind<'p>(
        &mut self,
        sql: &str,
        params: &'p Params,
        patience: &Patience,
    ) -> Result<Statement<'p>> {
        Statement::new(sql, params, self.dialect_for(sql, patience)?, &mut |probe| match self
            .run(probe, &Options { patience: patience.clone(), ..Options::default() })
        {
            Err(error) if error.kind() == ErrorKind::Sql => Ok(error.message().into()),
            other => other.map(|_| String::new()),
        })
    }

    /// Starts a statement, and closes it again if that fails.
    fn open(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()> {
        crate::CancelToken::check(options.patience.cancel.as_ref())?;
        self.start(statement, options).inspect_err(|_| drop(self.close()))
    }

    /// Opens a statement, lets `read` take its rows, and closes it whatever happens.
    fn reading<R>(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        read: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        self.open(statement, options)?;
        let (result, closed) = (read(self), self.close());
        result.and_then(|result| closed.map(|()| result))
    }

    /// Runs a statement to its end, and returns how many rows it changed.
    fn run(&mut self, statement: &Statement<'_>, options: &Options) -> Result<u64> {
        let rows = self.reading(statement, options, |session| {
            let mut rows = 0;
            while session.advance()? {
                rows += 1;
            }
            Ok(rows)
        })?;
        // MariaDB gives no count beside the rows of a RETURNING.
        Ok(if statement.kind == Kind::Write { self.changed().max(rows) } else { 0 })
    }

    /// [`bind`](Self::bind), then [`run`](Self::run).
    fn run_sql(&mut self, sql: &str, params: &Params, options: &Options) -> Result<u64> {
        let statement = self.bind(sql, params, &options.patience)?;
        self.run(&statement, options)
    }

    /// The steps of SQLite's plan for a query. The other databases give none.
    fn plan_of(&mut self, query: &Statement<'_>, patience: &Patience) -> Result<Vec<PlanStep>> {
        let Some(plan) = query.plan() else { return Ok(Vec::new()) };
        let options = Options { patience: patience.clone(), ..Options::default() };
        self.reading(&plan, &options, |session| {
            let mut steps = Vec::new();
            while session.advance()? {
                steps.push(PlanStep {
                    id: i64::from_value(session.value(0)?)?,
                    parent: i64::from_value(session.value(1)?)?,
                    detail: session.value(3)?.to_string(),
                });
            }
            Ok(steps)
        })
    }

    /// The first value of a short result, or `None` if it has no row.
    fn first_value<T: for<'a> FromValue<'a>>(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
    ) -> Result<Option<T>> {
        self.reading(statement, options, |session| {
            session.advance()?.then(|| T::from_value(session.value(0)?)).transpose()
        })
    }
}

impl<S: Session + ?Sized> SessionExt for S {}

/// A connection that the crate made itself, and can keep in a pool.
pub trait Link: Session + Send {
    /// Where the connection stands. It can cost a round trip after an unusual statement.
    fn state(&mut self) -> LinkState;

    /// Whether the transaction has ended under a result that is still open.
    fn has_left_transaction(&mut self) -> bool;

    /// Whether an idle connection still looks open, without asking the server.
    fn looks_open(&mut self) -> bool;

    fn begin(&mut self, mode: Mode, patience: &Patience) -> Result<()>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(dead_code, reason = "each driver has only some")]
pub enum LinkState {
    Idle,
    InTransaction,
    /// In a transaction that can only be rolled back.
    Aborted,
    /// Lost, or left in the middle of a statement.
    Unusable,
}

/// Makes connections to one database.
pub trait Connector: Send + Sync {
    fn engine(&self) -> Engine;
    fn connect(&self, patience: &Patience) -> Result<Box<dyn Link>>;
}

pub type OwnedSession = Box<dyn Session + Send>;
pub type BorrowedSession<'a> = Box<dyn Session + 'a>;

/// Makes a session of something that a caller passes as `conn`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a connection that rowstream can use",
    note = "see `rowstream::Connection` for those that are"
)]
pub trait IntoSession {
    /// [`OwnedSession`] or [`BorrowedSession`].
    type Boxed;
    fn into_session(self) -> Self::Boxed;
}

/// A driver's connection, for a session that holds it through a pool's guard `G`.
pub trait Guarded<G> {
    fn session(guard: G) -> OwnedSession;
}
