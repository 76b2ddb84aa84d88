//! A `Database`'s own connection. The driver logs in, and from then on we speak the protocol:
//! the driver allocates for each row, hides the transaction's state, and looks up types with
//! named statements, which break behind a pooler.

mod catalog;
mod channel;
mod connect;
mod exchange;
mod message;
mod portal;
mod socket;
mod stop;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
mod tls;

use std::sync::Arc;
use std::time::Duration;

pub(in crate::driver) use connect::connector;
use postgres_protocol::message::frontend;

use self::catalog::Seen;
use self::channel::{Channel, Wait, garbled};
use self::connect::{Canceller, Server};
use self::exchange::{Event, Exchange};
use self::message::{Span, unsendable};
use self::portal::Portal;
use super::backend::{Backend, Limits, Outcome, Rest, Shape, Started};
use super::bind::largest_item;
use super::runner::fetch_size;
use crate::column::Columns;
use crate::driver::net::lost;
use crate::driver::options::{Options, Patience, Purpose};
use crate::driver::session::LinkState;
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::sql::{Escapes, Statement};

/// How much of a `COPY`'s data goes into one message.
const COPY_CHUNK: usize = 64 << 10;

pub(super) struct Wire {
    channel: Channel,
    server: Arc<Server>,
    canceller: Canceller,
    /// `Some` until the server is ready for the next request.
    exchange: Option<Exchange>,
    /// Commands that go ahead of the next request, and so cost no round trip.
    queued: Vec<String>,
    status: LinkState,
    is_tainted: bool,
    /// False from when the server reports another `client_encoding` until it is put back.
    speaks_utf8: bool,
    escapes: Escapes,
    warnings: Vec<Warning>,

    // The rest is about the current statement.
    patience: Patience,
    /// The session's `statement_timeout`, while it is turned off and we enforce it instead.
    server_timeout: Option<Duration>,
    shape: Arc<Shape>,
    spans: Vec<Span>,
    /// Whether the reader has been given an error.
    failed: bool,
    /// The row count that ended the last exchange, and that of the last statement.
    count: u64,
    changed: u64,
    fetches: u64,
}

impl Wire {
    fn new(channel: Channel, server: Arc<Server>, canceller: Canceller, escapes: Escapes) -> Self {
        Self {
            channel,
            server,
            canceller,
            exchange: None,
            queued: Vec::new(),
            status: LinkState::Idle,
            is_tainted: false,
            speaks_utf8: true,
            escapes,
            warnings: Vec::new(),
            patience: Patience::default(),
            server_timeout: None,
            shape: Arc::default(),
            spans: Vec::new(),
            failed: false,
            count: 0,
            changed: 0,
            fetches: 0,
        }
    }

    pub(super) fn state(&self) -> LinkState {
        let is_spoilt = self.is_tainted && self.status == LinkState::Idle;
        if self.channel.is_broken() || self.exchange.is_some() || is_spoilt {
            return LinkState::Unusable;
        }
        self.status
    }

    pub(super) fn looks_open(&self) -> bool {
        self.channel.is_quiet()
    }

    fn is_busy(&self) -> bool {
        self.exchange.is_some() && !self.channel.is_broken()
    }

    /// Gives up a connection that an error has left in the middle of an exchange.
    fn settle<T>(&mut self, result: Result<T>) -> Result<T> {
        match self.exchange.take() {
            Some(_) => Err(self.channel.sever(result.err().unwrap_or_else(garbled))),
            None => result,
        }
    }

    /// Learns a statement's types before it runs, since nothing can be asked amid its rows.
    /// Returns those of its parameters, and its columns.
    fn describe(&mut self, key: u64, statement: &Statement<'_>) -> Result<(Vec<u32>, Seen)> {
        self.request(|out| {
            message::parse(statement, out)?;
            frontend::describe(b'S', "", out).map_err(unsendable)?;
            frontend::sync(out);
            Ok(None)
        })?;
        self.skip_to(Event::Parameters)?;
        let (oids, _) = self.channel.body().get(2..).unwrap_or_default().as_chunks();
        let parameters = oids.iter().copied().map(u32::from_be_bytes).collect();
        self.skip_to(Event::Description)?;
        let description = self.channel.body().to_vec();
        self.skip_to(Event::Ready)?;
        Ok((parameters, self.learn_columns(key, statement, &description)?))
    }

    fn send(&mut self, statement: &Statement<'_>, options: &Options) -> Result<Started> {
        let is_read = options.purpose != Purpose::Execute;
        let (key, recalled) = self.server.catalog.recall(&statement.text);
        // What was seen before may prove outdated, so it serves only a query that can be run again.
        let mut seen = recalled.filter(|_| statement.kind.is_query() && !options.drain_on_drop);
        let mut is_recalled = seen.is_some();
        if (is_read && !is_recalled) || statement.wide_lists().next().is_some() {
            let (types, columns) = self.describe(key, statement)?;
            if let Some(fitted) = statement.fit_lists(|at| largest_item(types.get(at).copied())) {
                return self.send(&fitted, options);
            }
            (seen, is_recalled) = (Some(columns), false);
        }
        let seen = seen.filter(|_| is_read);
        let forms = seen.as_ref().and_then(|seen| seen.forms.as_ref());
        let outer = forms.map(|forms| statement.with_columns_sent(forms));
        let size = fetch_size(statement.kind, options);
        let mut portal = size.map(|size| Portal::new(size, options.max_rows));
        if portal.is_some() {
            // The server's clock would run on while a fetch waits for a reader who pauses.
            self.queue("SHOW statement_timeout")?;
            self.queue("SET LOCAL statement_timeout = 0")?;
        }
        self.request(|out| {
            message::parse(statement, out)?;
            if let Some(outer) = &outer {
                // This description is made under the same locks as the rows, so it holds for them.
                frontend::describe(b'S', "", out).map_err(unsendable)?;
                message::parse(outer, out)?;
                message::bind(outer, out)?;
            } else {
                message::bind(statement, out)?;
                frontend::describe(b'P', "", out).map_err(unsendable)?;
            }
            if let Some(portal) = &mut portal {
                portal.ask_first(out)?;
            } else {
                frontend::execute("", 0, out).map_err(unsendable)?;
                frontend::sync(out);
            }
            Ok(portal)
        })?;
        if size.is_some() {
            // From here on, the server's timeout counts too.
            self.skip_to(Event::CommandsEnded)?;
        }
        if !self.skip_to(Event::Description)? {
            return Err(garbled());
        }
        let body = self.channel.body();
        self.shape = match seen {
            Some(seen) if *seen.description == *body => seen.shape,
            Some(seen) if *seen.description == message::in_binary(body) => seen.shape,
            Some(_) if is_recalled => {
                self.server.catalog.remember(key, None);
                if self.describes_unknown_types() {
                    return Ok(Started::Outdated);
                }
                Arc::new(self.shape_of_description()?)
            }
            Some(_) if outer.is_some() => {
                let why = "the statement's tables were changed just as it started; run it again";
                return Err(Error::new(ErrorKind::Conflict, why));
            }
            _ => Arc::new(self.shape_of_description()?),
        };
        self.spans.resize(self.shape.columns.len(), Span::default());
        Ok(Started::Readable)
    }

    #[inline(never)]
    fn wait_for_row(&mut self) -> Result<bool> {
        self.skip_to(Event::Row).inspect_err(|_| self.failed = true)
    }

    fn copy(&mut self, sql: &str, data: &[u8]) -> Result<u64> {
        self.request_simply(sql)?;
        if !self.skip_to(Event::CopyWanted)? {
            return Err(unsendable("it is not a COPY FROM STDIN"));
        }
        for chunk in data.chunks(COPY_CHUNK) {
            frontend::CopyData::new(chunk).map_err(unsendable)?.write(&mut self.channel.out);
            self.channel.send(&mut Wait::new(&self.patience))?;
        }
        frontend::copy_done(&mut self.channel.out);
        self.channel.send(&mut Wait::new(&self.patience))?;
        self.skip_to(Event::Ready).map(|_| self.count)
    }
}

impl Backend for Wire {
    const HAS_PORTALS: bool = true;

    fn admit(&mut self, _options: &Options) -> Result<()> {
        self.warnings.clear();
        Ok(())
    }

    fn escapes(&mut self) -> Result<Escapes> {
        Ok(self.escapes)
    }

    fn in_transaction(&mut self) -> Result<bool> {
        Ok(self.status != LinkState::Idle)
    }

    fn command(&mut self, sql: &str, limit: Option<Duration>) -> Result<()> {
        self.patience = Patience { timeout: limit, cancel: None };
        let done = self.request_simply(sql).and_then(|()| self.read_out());
        self.settle(done)
    }

    fn queue(&mut self, sql: &str) -> Result<()> {
        self.queued.push(sql.into());
        Ok(())
    }

    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<Started> {
        self.patience.clone_from(&options.patience);
        (self.failed, self.count, self.fetches) = (false, 0, 1);
        self.send(statement, options).inspect_err(|_| self.failed = true)
    }

    fn set_patience(&mut self, patience: &Patience) {
        self.patience.cancel.clone_from(&patience.cancel);
    }

    #[inline]
    fn shape(&self) -> &Shape {
        &self.shape
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        if !self.channel.take(b'D') && !self.wait_for_row()? {
            return Ok(false);
        }
        match message::split_row(self.channel.body(), &mut self.spans) {
            Some(()) => Ok(true),
            None => Err(self.channel.sever(garbled())),
        }
    }

    #[inline]
    fn raw(&self, column: usize) -> Option<&[u8]> {
        let span = self.spans.get(column)?;
        self.channel.part(span.start as usize, span.length as usize)
    }

    fn finish(&mut self, rest: Rest, limits: Limits) -> Result<Outcome> {
        let ended = match rest {
            _ if self.exchange.is_none() => Ok(()),
            _ if self.channel.is_broken() => Err(lost("it broke during the statement")),
            // The reader ran out of patience, which stops even a write.
            _ if self.failed => self.stop_now(limits),
            Rest::Abandon => self.abandon(limits),
            Rest::Drain => self.drain(limits),
        };
        if self.is_busy() && self.patience.timeout.is_some() {
            self.cancel_in_background();
        }
        let ended = self.settle(ended);
        self.changed = self.count;
        self.channel.shrink();
        if let Some(timeout) = self.server_timeout.take()
            && self.status == LinkState::InTransaction
        {
            self.queue(&format!("SET LOCAL statement_timeout = {}", timeout.as_millis()))?;
        }
        if !self.speaks_utf8 && !matches!(self.state(), LinkState::Aborted | LinkState::Unusable) {
            // All text is sent and read as UTF-8, whatever a statement has set.
            self.command("SET client_encoding = 'UTF8'", Some(limits.grace))?;
        }
        let is_unwanted = self.failed || rest == Rest::Abandon;
        match ended {
            Ok(()) if !self.failed => Ok(Outcome::Succeeded),
            Err(error) if !is_unwanted || self.channel.is_broken() => Err(error),
            _ => Ok(Outcome::Aborted),
        }
    }

    fn changed(&self) -> u64 {
        self.changed
    }

    fn copy_in(&mut self, sql: &str, data: &[u8]) -> Result<u64> {
        self.patience = Patience::default();
        let copied = self.copy(sql, data);
        self.settle(copied)
    }

    fn timeout_line(&mut self) -> Option<u32> {
        self.find_timeout_line()
    }

    fn with_texts<'s>(
        &mut self,
        query: &'s Statement<'_>,
        patience: &Patience,
    ) -> Result<Option<(Statement<'s>, Columns)>> {
        self.patience.clone_from(patience);
        let described = self.describe(self.server.catalog.recall(&query.text).0, query);
        let (_, Seen { forms, shape, .. }) = self.settle(described)?;
        Ok(forms.map(|forms| (query.with_columns_sent(&forms), shape.columns.clone())))
    }

    fn fetches(&self) -> u64 {
        self.fetches
    }

    fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    fn taint(&mut self) {
        self.is_tainted = true;
    }
}
