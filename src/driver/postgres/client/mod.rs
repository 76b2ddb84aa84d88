//! A caller's `postgres::Client` or `Transaction`.

mod cancel;
mod handle;

use std::mem;
use std::ops::DerefMut;
use std::sync::Arc;
use std::time::{Duration, Instant};

use postgres::types::{FromSql, Type};
use postgres::{Client, Row, Transaction};

use self::cancel::{Canceller, SideConnection};
use self::handle::{ClientHandle, ClientState};
use super::backend::{
    Backend, MONEY_SCALE, Outcome, RowDecoder, ScopeKind, Started, StopLimits, escapes_from,
};
use super::bind::{largest_item, parameters};
use super::decode::{Decoder, has_money};
use super::error::{PROVOKE_TIMEOUT, is_untranslated_cancel, stop_report};
use super::session::PgSession;
use crate::column::Columns;
use crate::driver::net::{SHORT_REMAINDER, unstoppable};
use crate::driver::watchdog::{Trigger, Watchdog};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, WaitLimits};
use crate::session::{BorrowedSession, EarlyEnd, FromGuard, IntoProvider, OwnedSession, Summary};
use crate::sql::{Engine, Escapes, Kind, Statement};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

impl IntoProvider for Client {
    type Provider = OwnedSession;

    fn into_provider(self) -> OwnedSession {
        Self::session(Box::new(self))
    }
}

impl<G: DerefMut<Target = Self> + Send + 'static> FromGuard<G> for Client {
    fn session(guard: G) -> OwnedSession {
        let token = guard.cancel_token();
        session(ClientBackend::new(Box::new(guard), token, None))
    }
}

impl<'a> IntoProvider for &'a mut Client {
    type Provider = BorrowedSession<'a>;

    fn into_provider(self) -> BorrowedSession<'a> {
        let token = self.cancel_token();
        session(ClientBackend::new(Box::new(self), token, None))
    }
}

impl<'a> IntoProvider for &'a mut Transaction<'_> {
    type Provider = BorrowedSession<'a>;

    fn into_provider(self) -> BorrowedSession<'a> {
        let token = self.cancel_token();
        session(ClientBackend::new(Box::new(self), token, Some(true)))
    }
}

fn session(backend: ClientBackend<'_>) -> Box<PgSession<ClientBackend<'_>>> {
    Box::new(PgSession::new(backend, Duration::ZERO))
}

/// How long a cancel has to take effect before another is sent.
const SECOND_CANCEL: Duration = Duration::from_millis(500);

struct ClientBackend<'a> {
    client: ClientState<'a>,
    token: postgres::CancelToken,
    /// Whether a transaction is open, if that is known. Nobody else can use the client meanwhile,
    /// so the answer stays true.
    in_transaction: Option<bool>,
    is_plain_text: bool,
    side: Option<Arc<SideConnection>>,
    decoder: RowDecoder,
    row: Option<Row>,
    changed: u64,
    canceller: Option<Arc<Canceller>>,
    watchdog: Option<Watchdog>,
    /// Whether the current statement has given its reader an error.
    failed: bool,
    /// Whether the server is known to have cancelled the current statement, which shortens the
    /// wait for the cancel to pass.
    saw_cancel: bool,
}

impl<'a> ClientBackend<'a> {
    fn new(
        handle: Box<dyn ClientHandle + 'a>,
        token: postgres::CancelToken,
        known: Option<bool>,
    ) -> Self {
        Self {
            client: ClientState::Idle(handle),
            token,
            in_transaction: known,
            is_plain_text: false,
            side: None,
            decoder: RowDecoder::default(),
            row: None,
            changed: 0,
            canceller: None,
            watchdog: None,
            failed: false,
            saw_cancel: false,
        }
    }

    /// The first value that a query of our own gives.
    fn query_internal(&mut self, sql: &str) -> Result<Option<String>> {
        self.client.idle()?.first_text(sql)
    }

    /// Makes one call that waits for the server, under the watchdog if there is one.
    #[inline]
    fn wait<T>(&mut self, call: impl FnOnce(&mut ClientState<'a>) -> Result<T>) -> Result<T> {
        let Self { watchdog, client, saw_cancel, .. } = self;
        let is_cancel = |error: &Error| stop_report(error).is_some_and(is_untranslated_cancel);
        let call = || call(client).inspect_err(|error| *saw_cancel |= is_cancel(error));
        Watchdog::wait(watchdog.as_ref(), call).inspect_err(|_| self.failed = true)
    }

    fn watch(&mut self, trigger: Trigger) -> Result<()> {
        if let Some(canceller) = &self.canceller {
            let canceller = canceller.clone();
            let watchdog = Watchdog::new(trigger, move || canceller.cancel(), None);
            self.watchdog.insert(watchdog).check_from_thread()?;
        }
        Ok(())
    }

    /// Refuses options that a client cannot honour, and learns what cancelling it needs.
    fn check_options(&mut self, options: &Options) -> Result<()> {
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
                let identity = self.query_internal(SideConnection::IDENTITY)?.unwrap_or_default();
                self.side =
                    Some(Arc::new(SideConnection { connector: connector.clone(), identity }));
            }
            None if options.limits.is_limited()
                && !options.cancel_is_optional
                && !self.is_plain_text =>
            {
                let sql = "SELECT ssl FROM pg_catalog.pg_stat_ssl WHERE pid = pg_backend_pid()";
                if self.query_internal(sql)?.as_deref() == Some("t") {
                    return Err(unstoppable("a postgres::Client that uses TLS"));
                }
                self.is_plain_text = true;
            }
            _ => {}
        }
        Ok(())
    }

    fn send(&mut self, statement: &Statement<'_>) -> Result<()> {
        let parameters = parameters(statement)?;
        if !statement.is_ascii() {
            let encoding = self.wait(|client| client.idle()?.first_text("SHOW client_encoding"))?;
            if !matches!(encoding.as_deref(), Some("UTF8" | "SQL_ASCII")) {
                return Err(Error::parameter(
                    "the session would read this text in another encoding than UTF-8; \
                     leave client_encoding at UTF8",
                ));
            }
        }
        // The statement is prepared, because the driver's `query_typed_raw` gives no columns for an
        // empty result, and hangs on a large result with a type that it has yet to look up.
        let types: Vec<_> = parameters.clone().map(|p| p.declared_type()).collect();
        let prepared = self.wait(|client| client.idle()?.prepare(&statement.text, &types))?;
        let largest = |index: usize| largest_item(prepared.params().get(index).map(Type::oid));
        if let Some(fitted) = statement.fit_lists(largest) {
            return self.send(&fitted);
        }
        let (columns, mut money_scale) = (prepared.columns().iter(), 0);
        if columns.clone().any(|column| has_money(column.type_())) {
            let scale = self.wait(|client| client.idle()?.first_text(MONEY_SCALE))?;
            money_scale = scale.and_then(|scale| scale.parse().ok()).unwrap_or(2);
        }
        let decoder = |ty| Decoder::shared(ty, money_scale);
        self.decoder =
            RowDecoder::new(columns.map(|c| (c.name(), decoder(c.type_()), c.type_modifier())));
        self.wait(|client| client.stream(&prepared, parameters.collect()))
    }

    fn drain(&mut self, early_end: EarlyEnd) -> Result<()> {
        // Without a watchdog the rows are still drained, only more slowly.
        if self.failed {
            let _ = self.watch(Trigger::At(Instant::now() + SECOND_CANCEL));
        } else if early_end == EarlyEnd::Cancel {
            let _ = self.watch(Trigger::At(Instant::now() + SHORT_REMAINDER));
        }
        let mut drained = Ok(());
        while self.client.is_streaming() {
            drained = drained.and(self.advance().map(drop));
        }
        drained
    }
}

impl Backend for ClientBackend<'_> {
    const HAS_PORTALS: bool = false;

    fn escapes(&mut self) -> Result<Escapes> {
        Ok(escapes_from(self.query_internal("SHOW standard_conforming_strings")?.as_deref()))
    }

    fn in_transaction(&mut self) -> Result<bool> {
        // The driver hides the transaction status that the server sends. The two times below are
        // equal only in a transaction's first statement.
        let known = match self.in_transaction {
            Some(known) => known,
            None => {
                self.query_internal("SELECT now() <> statement_timestamp()")?.as_deref()
                    == Some("t")
            }
        };
        Ok(*self.in_transaction.insert(known))
    }

    fn execute_internal(&mut self, sql: &str, _limit: Option<Duration>) -> Result<()> {
        self.queue(sql)
    }

    fn queue(&mut self, sql: &str) -> Result<()> {
        let before = self.in_transaction.take();
        self.query_internal(sql)?;
        self.in_transaction = match sql {
            "COMMIT" | "ROLLBACK" => Some(false),
            _ if sql.starts_with("BEGIN") => Some(true),
            _ => before,
        };
        Ok(())
    }

    fn start(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        _scope: ScopeKind,
    ) -> Result<Started> {
        (self.failed, self.saw_cancel, self.changed) = (false, false, 0);
        self.check_options(options)?;
        if matches!(statement.kind, Kind::Transaction | Kind::Other) {
            self.in_transaction = None;
        }
        let side = self.side.clone().map(|side| (side, statement.text.clone()));
        self.canceller = Some(Arc::new(Canceller::new(self.token.clone(), side)));
        if options.limits.is_limited() {
            self.watch(Trigger::Limits(options.limits.clone()))?;
        }
        self.send(statement).map(|()| Started::Readable).inspect_err(|_| self.failed = true)
    }

    fn set_limits(&mut self, limits: &WaitLimits) {
        // Without a watchdog the statement still stops, at its next row.
        let _ = self.watch(Trigger::Limits(limits.clone()));
    }

    fn columns(&self) -> &Columns {
        &self.decoder.columns
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        // The last row is freed first, so that the driver can reuse its memory.
        self.row = None;
        let mut changed = self.changed;
        self.row = self.wait(|client| client.next(&mut changed))?;
        self.changed = changed;
        Ok(self.row.is_some())
    }

    fn finish(&mut self, early_end: EarlyEnd, _stop: StopLimits) -> Result<Outcome> {
        let is_unwanted = self.failed || early_end == EarlyEnd::Cancel;
        if is_unwanted {
            self.watchdog = None;
        }
        let drained = if self.client.is_streaming() { self.drain(early_end) } else { Ok(()) };
        (self.watchdog, self.row) = (None, None);
        if let Some(canceller) = self.canceller.take() {
            canceller.wait_for_arrival(self.saw_cancel);
        }
        match drained {
            Err(error) if !is_unwanted || error.kind() == ErrorKind::ConnectionLost => Err(error),
            _ if mem::take(&mut self.failed) => Ok(Outcome::Aborted),
            _ => Ok(Outcome::Succeeded),
        }
    }

    fn report(&mut self, summary: &mut Summary) {
        summary.changed = self.changed;
    }

    fn timeout_line(&mut self) -> Option<u32> {
        let in_transaction = self.in_transaction().ok()?;
        if in_transaction {
            self.query_internal("SAVEPOINT rowstream").ok()?;
        }
        let provoked = self.query_internal(PROVOKE_TIMEOUT);
        if in_transaction {
            self.query_internal("ROLLBACK TO rowstream; RELEASE rowstream").ok()?;
        }
        stop_report(&provoked.err()?)?.line()
    }

    /// A client's queries are never rewritten, so a type without a decoder needs a cast to text.
    fn with_texts<'s>(
        &mut self,
        _query: &'s Statement<'_>,
        _limits: &WaitLimits,
    ) -> Result<Option<(Statement<'s>, Columns)>> {
        Ok(None)
    }
}

impl RowView for ClientBackend<'_> {
    #[inline(always)]
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.decoder.decode(column, self.raw(column), wanted)
    }

    #[inline]
    fn raw(&self, column: usize) -> Option<&[u8]> {
        self.row.as_ref()?.try_get::<_, Option<Raw<'_>>>(column).ok()?.map(|raw| raw.0)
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
