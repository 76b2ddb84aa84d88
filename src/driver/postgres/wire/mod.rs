//! A `Database`'s own connection. The driver logs in, and from then on this module speaks the
//! protocol. The driver would allocate for each row, hide the transaction's status, and look up
//! types with named statements, which break behind a pooler.

mod blocking;
mod cancel;
mod catalog;
mod connect;
mod copy;
mod exchange;
mod framing;
mod login;
mod message;
mod pipeline;
mod portal;
mod prepared;
mod start;
mod stream;

use std::sync::Arc;
use std::time::Duration;

pub(in crate::driver) use connect::connector;
use postgres_protocol::message::frontend;

use self::catalog::CachedColumns;
use self::connect::Server;
use self::exchange::{Event, Exchange};
use self::framing::Wait;
use self::login::Canceller;
use self::message::{Span, unsendable};
use self::portal::Portal;
use self::prepared::PreparedStatements;
use super::backend::{Backend, Outcome, RowDecoder, ScopeKind, Started, StopLimits};
use crate::column::Columns;
use crate::driver::channel::{Channel, protocol_error};
use crate::driver::net::lost;
use crate::error::{Result, Warning};
use crate::session::options::{Options, WaitLimits};
use crate::session::{EarlyEnd, Summary, TransactionStatus};
use crate::sql::{Binding, Engine, Escapes, Kind, Statement};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

pub(super) struct Wire {
    channel: Channel,
    server: Arc<Server>,
    canceller: Canceller,
    /// The current exchange, which lasts until the server is ready for the next request.
    exchange: Option<Exchange>,
    /// Commands that go ahead of the next request, and so cost no round trip.
    queued: Vec<String>,
    prepared: PreparedStatements,
    status: TransactionStatus,
    /// Whether `client_encoding` is UTF-8, as the server last reported it.
    speaks_utf8: bool,
    escapes: Escapes,
    /// The notices that have not yet been moved to a summary.
    warnings: Vec<Warning>,

    // The remaining fields are about the current statement.
    limits: WaitLimits,
    /// The session's `statement_timeout`, while it is turned off and we enforce it instead.
    server_timeout: Option<Duration>,
    decoder: Arc<RowDecoder>,
    spans: Vec<Span>,
    /// Whether the reader has been given an error.
    failed: bool,
    /// The row count that ended the last exchange.
    count: u64,
    /// The row count of the last statement, which later commands leave as it is.
    changed: u64,
    /// How many fetches of the portal have followed its first.
    extra_fetches: u64,
}

impl Wire {
    fn new(channel: Channel, server: Arc<Server>, canceller: Canceller, escapes: Escapes) -> Self {
        Self {
            channel,
            server,
            canceller,
            exchange: None,
            queued: Vec::new(),
            prepared: PreparedStatements::new(),
            status: TransactionStatus::Idle,
            speaks_utf8: true,
            escapes,
            warnings: Vec::new(),
            limits: WaitLimits::default(),
            server_timeout: None,
            decoder: Arc::default(),
            spans: Vec::new(),
            failed: false,
            count: 0,
            changed: 0,
            extra_fetches: 0,
        }
    }

    fn status(&self) -> TransactionStatus {
        let is_unusable = self.channel.is_broken() || self.exchange.is_some();
        if is_unusable { TransactionStatus::Unusable } else { self.status }
    }

    fn is_busy(&self) -> bool {
        self.exchange.is_some() && !self.channel.is_broken()
    }

    /// Gives up a connection that an error has left in the middle of an exchange.
    fn abort_if_busy<T>(&mut self, result: Result<T>) -> Result<T> {
        match self.exchange.take() {
            Some(_) => Err(self.channel.abort(result.err().unwrap_or_else(protocol_error))),
            None => result,
        }
    }

    /// Sends the queued commands and then what `write` writes, as one request. If a command
    /// fails, the server skips all that follows.
    fn request(
        &mut self,
        write: impl FnOnce(&mut bytes::BytesMut) -> Result<Option<Portal>>,
    ) -> Result<()> {
        let out = &mut self.channel.out;
        out.clear();
        self.prepared.write_closes(out)?;
        for sql in &self.queued {
            let command = Statement::internal(Engine::Postgres, Kind::Other, sql);
            message::parse("", &command, out)?;
            message::bind("", &command, out)?;
            frontend::execute("", 0, out).map_err(unsendable)?;
        }
        if !self.queued.is_empty() {
            // The server is made to answer the commands at once, since no cancel is sent until then.
            frontend::flush(out);
        }
        let portal = write(out).inspect_err(|_| out.clear())?;
        self.exchange = Some(Exchange::new(self.queued.len(), portal));
        self.queued.clear();
        self.prepared.closes_were_sent();
        self.channel.send_messages(&mut Wait::new(&self.limits))
    }

    #[inline(never)]
    fn wait_for_row(&mut self) -> Result<bool> {
        self.skip_to(Event::Row).inspect_err(|_| self.failed = true)
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        let mut terminate = bytes::BytesMut::new();
        frontend::terminate(&mut terminate);
        self.channel.send_last(&terminate);
    }
}

impl RowView for Wire {
    #[inline(always)]
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.decoder.decode(column, self.raw(column), wanted)
    }

    #[inline]
    fn raw(&self, column: usize) -> Option<&[u8]> {
        let span = self.spans.get(column)?;
        self.channel.part(span.start as usize, span.length as usize)
    }
}

impl Backend for Wire {
    const HAS_PORTALS: bool = true;

    fn escapes(&mut self) -> Result<Escapes> {
        Ok(self.escapes)
    }

    fn in_transaction(&mut self) -> Result<bool> {
        Ok(self.status != TransactionStatus::Idle)
    }

    fn execute_internal(&mut self, sql: &str, limit: Option<Duration>) -> Result<()> {
        self.limits = WaitLimits { timeout: limit, cancel: None };
        let done = self.request_simple_query(sql).and_then(|()| self.read_out());
        self.abort_if_busy(done)
    }

    fn queue(&mut self, sql: &str) -> Result<()> {
        self.queued.push(sql.into());
        Ok(())
    }

    fn start(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        scope: ScopeKind,
    ) -> Result<Started> {
        self.limits.clone_from(&options.limits);
        (self.failed, self.count) = (false, 0);
        if statement.kind == Kind::Other {
            self.prepared.suspend();
        }
        let started = match (statement.binding, &statement.values[..]) {
            (Binding::CopyData, [Value::Bytes(data)]) => {
                let copied = self.copy(&statement.text, data);
                self.abort_if_busy(copied).map(|()| Started::Readable)
            }
            _ => self.send(statement, options, scope),
        };
        started.inspect_err(|_| self.failed = true)
    }

    fn columns(&self) -> &Columns {
        &self.decoder.columns
    }

    fn set_limits(&mut self, limits: &WaitLimits) {
        self.limits.cancel.clone_from(&limits.cancel);
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        if !self.channel.take_message(b'D') && !self.wait_for_row()? {
            return Ok(false);
        }
        match message::split_row(self.channel.body(), &mut self.spans) {
            Some(()) => Ok(true),
            None => Err(self.channel.abort(protocol_error())),
        }
    }

    fn finish(&mut self, early_end: EarlyEnd, stop: StopLimits) -> Result<Outcome> {
        let ended = match early_end {
            _ if self.exchange.is_none() => Ok(()),
            _ if self.channel.is_broken() => Err(lost("it broke during the statement")),
            // The reader has reached a timeout or a cancel, which stops even a write.
            _ if self.failed => self.stop_now(stop),
            EarlyEnd::Cancel => self.cancel(stop),
            EarlyEnd::Drain => self.drain(stop),
        };
        if self.is_busy() && self.limits.timeout.is_some() {
            self.cancel_in_background();
        }
        let ended = self.abort_if_busy(ended);
        self.prepared.note_end((ended.is_ok() && !self.failed).then_some(self.count));
        self.changed = self.count;
        self.channel.shrink();
        if let Some(timeout) = self.server_timeout.take()
            && self.status == TransactionStatus::InTransaction
        {
            self.queue(&format!("SET LOCAL statement_timeout = {}", timeout.as_millis()))?;
        }
        if !self.speaks_utf8
            && !matches!(self.status(), TransactionStatus::Aborted | TransactionStatus::Unusable)
        {
            // All text is sent and read as UTF-8, whatever a statement has set.
            self.execute_internal("SET client_encoding = 'UTF8'", Some(stop.grace))?;
        }
        let is_unwanted = self.failed || early_end == EarlyEnd::Cancel;
        match ended {
            Ok(()) if !self.failed => Ok(Outcome::Succeeded),
            Err(error) if !is_unwanted || self.channel.is_broken() => Err(error),
            _ => Ok(Outcome::Aborted),
        }
    }

    #[inline]
    fn report(&mut self, summary: &mut Summary) {
        summary.changed = self.changed;
        summary.fetches += std::mem::take(&mut self.extra_fetches);
        if !self.warnings.is_empty() {
            summary.add_warnings(self.warnings.drain(..));
        }
    }

    fn timeout_line(&mut self) -> Option<u32> {
        self.find_timeout_line()
    }

    fn with_texts<'s>(
        &mut self,
        query: &'s Statement<'_>,
        limits: &WaitLimits,
    ) -> Result<Option<(Statement<'s>, Columns)>> {
        self.limits.clone_from(limits);
        let described = self.describe(self.server.catalog.cached_columns(&query.text).0, query);
        let (_, CachedColumns { forms, decoder, .. }) = self.abort_if_busy(described)?;
        Ok(forms.map(|forms| (query.with_columns_sent(&forms), decoder.columns.clone())))
    }
}
