//! A caller's `postgres::Client` or `Transaction`.

mod held;
mod stop;

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use postgres::Row;
use postgres::types::{FromSql, Type};

use self::held::{Held, Holding};
use self::stop::{Side, Stopper};
use super::backend::{Backend, Limits, MONEY_SCALE, Outcome, Rest, Shape, Started, escapes_from};
use super::bind::{largest_item, parameters};
use super::decode::{Decoder, has_money};
use super::error::{PROVOKE_TIMEOUT, is_untranslated_cancel, stop_report};
use crate::driver::net::{SHORT_REMAINDER, unstoppable};
use crate::driver::options::{Options, Patience};
use crate::driver::watch::{Trigger, Watch};
use crate::error::{Error, ErrorKind, Result};
use crate::sql::{Engine, Escapes, Kind, Statement};

/// How long a cancel has to take effect before another is sent.
const SECOND_CANCEL: Duration = Duration::from_millis(500);

struct Caller<'a> {
    holding: Holding<'a>,
    token: postgres::CancelToken,
    /// Nobody else can use the client while we hold it, so what was found out stays true.
    in_transaction: Option<bool>,
    is_plain_text: bool,
    side: Option<Arc<Side>>,
    shape: Shape,
    row: Option<Row>,
    changed: u64,
    stopper: Option<Arc<Stopper>>,
    watch: Option<Watch>,
    /// Whether the current statement has given its reader an error.
    failed: bool,
    /// Whether the server is known to have cancelled the current statement, which shortens the
    /// wait for the cancel to pass.
    saw_cancel: bool,
}

impl<'a> Caller<'a> {
    fn new(held: Box<dyn Held + 'a>, token: postgres::CancelToken, known: Option<bool>) -> Self {
        Self {
            holding: Holding::Idle(held),
            token,
            in_transaction: known,
            is_plain_text: false,
            side: None,
            shape: Shape::default(),
            row: None,
            changed: 0,
            stopper: None,
            watch: None,
            failed: false,
            saw_cancel: false,
        }
    }

    /// The first value that a query of our own gives.
    fn ask(&mut self, sql: &str) -> Result<Option<String>> {
        self.holding.idle()?.first_text(sql)
    }

    /// Makes one call that waits for the server, under the watch if there is one.
    #[inline]
    fn wait<T>(&mut self, call: impl FnOnce(&mut Holding<'a>) -> Result<T>) -> Result<T> {
        let Self { watch, holding, saw_cancel, .. } = self;
        let is_cancel = |error: &Error| stop_report(error).is_some_and(is_untranslated_cancel);
        let call = || call(holding).inspect_err(|error| *saw_cancel |= is_cancel(error));
        Watch::wait(watch.as_ref(), call).inspect_err(|_| self.failed = true)
    }

    fn watch(&mut self, trigger: Trigger) -> Result<()> {
        if let Some(stopper) = &self.stopper {
            self.watch = Some(Watch::start(trigger, stopper.clone(), Duration::MAX)?);
        }
        Ok(())
    }

    fn send(&mut self, statement: &Statement<'_>) -> Result<()> {
        let parameters = parameters(statement)?;
        if !statement.is_ascii() {
            let encoding =
                self.wait(|holding| holding.idle()?.first_text("SHOW client_encoding"))?;
            if !matches!(encoding.as_deref(), Some("UTF8" | "SQL_ASCII")) {
                return Err(Error::parameter(
                    "the session would read this text in another encoding than UTF-8; \
                     leave client_encoding at UTF8",
                ));
            }
        }
        // The driver's call that needs no preparing tells no columns for an empty result, and
        // hangs on a large one that has a type it has yet to look up.
        let types: Vec<_> = parameters.clone().map(|p| p.declared_type()).collect();
        let prepared = self.wait(|holding| holding.idle()?.prepare(&statement.text, &types))?;
        let largest = |index: usize| largest_item(prepared.params().get(index).map(Type::oid));
        if let Some(fitted) = statement.fit_lists(largest) {
            return self.send(&fitted);
        }
        let (columns, mut money_scale) = (prepared.columns().iter(), 0);
        if columns.clone().any(|column| has_money(column.type_())) {
            let scale = self.wait(|holding| holding.idle()?.first_text(MONEY_SCALE))?;
            money_scale = scale.and_then(|scale| scale.parse().ok()).unwrap_or(2);
        }
        let decoder = |ty| Decoder::shared(ty, money_scale);
        self.shape = Shape::new(columns.map(|c| (c.name(), decoder(c.type_()), c.type_modifier())));
        self.wait(|holding| holding.stream(&prepared, parameters.collect()))
    }

    fn drain(&mut self, rest: Rest) -> Result<()> {
        // Without a watch the rows are still drained, only more slowly.
        if self.failed {
            let _ = self.watch(Trigger::At(Instant::now() + SECOND_CANCEL));
        } else if rest == Rest::Abandon {
            let _ = self.watch(Trigger::At(Instant::now() + SHORT_REMAINDER));
        }
        let mut drained = Ok(());
        while self.holding.is_streaming() {
            drained = drained.and(self.advance().map(drop));
        }
        drained
    }
}

impl Backend for Caller<'_> {
    const HAS_PORTALS: bool = false;

    fn admit(&mut self, options: &Options) -> Result<()> {
        if options.deny_warnings {
            return Err(Error::usage(
                "a postgres::Client gives its notices only to its own Config::notice_callback; \
                 for deny_warnings(), run the query on a Database",
            ));
        }
        match &options.stop_via {
            Some(connector) if connector.engine() != Engine::Postgres => {
                let engine = connector.engine();
                return Err(Error::usage(format!("stop_via() needs PostgreSQL, not {engine}")));
            }
            Some(connector) if self.side.is_none() => {
                let identity = self.ask(Side::IDENTITY)?.unwrap_or_default();
                self.side = Some(Arc::new(Side { connector: connector.clone(), identity }));
            }
            None if options.patience.is_limited()
                && !options.stops_if_able
                && !self.is_plain_text =>
            {
                let sql = "SELECT ssl FROM pg_catalog.pg_stat_ssl WHERE pid = pg_backend_pid()";
                if self.ask(sql)?.as_deref() == Some("t") {
                    return Err(unstoppable("a postgres::Client that uses TLS"));
                }
                self.is_plain_text = true;
            }
            _ => {}
        }
        Ok(())
    }

    fn escapes(&mut self) -> Result<Escapes> {
        Ok(escapes_from(self.ask("SHOW standard_conforming_strings")?.as_deref()))
    }

    fn in_transaction(&mut self) -> Result<bool> {
        // The driver hides the server's word on this. The two times are equal only in a
        // transaction's first statement.
        let known = match self.in_transaction {
            Some(known) => known,
            None => self.ask("SELECT now() <> statement_timestamp()")?.as_deref() == Some("t"),
        };
        Ok(*self.in_transaction.insert(known))
    }

    fn command(&mut self, sql: &str, _limit: Option<Duration>) -> Result<()> {
        self.queue(sql)
    }

    fn queue(&mut self, sql: &str) -> Result<()> {
        let before = self.in_transaction.take();
        self.ask(sql)?;
        self.in_transaction = match sql {
            "COMMIT" | "ROLLBACK" => Some(false),
            _ if sql.starts_with("BEGIN") => Some(true),
            _ => before,
        };
        Ok(())
    }

    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<Started> {
        (self.failed, self.saw_cancel, self.changed) = (false, false, 0);
        if matches!(statement.kind, Kind::Transaction | Kind::Other) {
            self.in_transaction = None;
        }
        let side = self.side.clone().map(|side| (side, statement.text.clone()));
        self.stopper = Some(Arc::new(Stopper::new(self.token.clone(), side)));
        if options.patience.is_limited() {
            self.watch(Trigger::Impatience(options.patience.clone()))?;
        }
        self.send(statement).map(|()| Started::Readable).inspect_err(|_| self.failed = true)
    }

    fn set_patience(&mut self, patience: &Patience) {
        // Without a watch the statement still stops, at its next row.
        let _ = self.watch(Trigger::Impatience(patience.clone()));
    }

    #[inline]
    fn shape(&self) -> &Shape {
        &self.shape
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        // Freed first, so that the driver can reuse the memory that the row lies in.
        self.row = None;
        let mut changed = self.changed;
        self.row = self.wait(|holding| holding.next(&mut changed))?;
        self.changed = changed;
        Ok(self.row.is_some())
    }

    #[inline]
    fn raw(&self, column: usize) -> Option<&[u8]> {
        self.row.as_ref()?.try_get::<_, Option<Raw<'_>>>(column).ok()?.map(|raw| raw.0)
    }

    fn finish(&mut self, rest: Rest, _limits: Limits) -> Result<Outcome> {
        let is_unwanted = self.failed || rest == Rest::Abandon;
        if is_unwanted {
            self.watch = None;
        }
        let drained = if self.holding.is_streaming() { self.drain(rest) } else { Ok(()) };
        (self.watch, self.row) = (None, None);
        if let Some(stopper) = self.stopper.take() {
            stopper.settle(self.saw_cancel);
        }
        match drained {
            Err(error) if !is_unwanted || error.kind() == ErrorKind::ConnectionLost => Err(error),
            _ if mem::take(&mut self.failed) => Ok(Outcome::Aborted),
            _ => Ok(Outcome::Succeeded),
        }
    }

    fn changed(&self) -> u64 {
        self.changed
    }

    fn timeout_line(&mut self) -> Option<u32> {
        let in_transaction = self.in_transaction().ok()?;
        if in_transaction {
            self.ask("SAVEPOINT rowstream").ok()?;
        }
        let provoked = self.ask(PROVOKE_TIMEOUT);
        if in_transaction {
            self.ask("ROLLBACK TO rowstream; RELEASE rowstream").ok()?;
        }
        stop_report(&provoked.err()?)?.line()
    }

    fn copy_in(&mut self, sql: &str, data: &[u8]) -> Result<u64> {
        self.holding.idle()?.copy_in(sql, data)
    }
}

/// A value of any type, undecoded.
struct Raw<'a>(&'a [u8]);

impl<'a> FromSql<'a> for Raw<'a> {
    #[inline]
    fn from_sql(_: &Type, raw: &'a [u8]) -> Result<Self, Box<dyn std::error::Error + Sync + Send>> {
        Ok(Self(raw))
    }

    #[inline]
    fn accepts(_: &Type) -> bool {
        true
    }
}
