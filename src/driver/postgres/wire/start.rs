//! Chooses the messages that start a statement, and the decoders of its rows.

use std::sync::Arc;

use postgres_protocol::message::frontend;

use super::Wire;
use super::catalog::CachedColumns;
use super::exchange::Event;
use super::message::{self, Span, unsendable};
use super::portal::Portal;
use super::prepared::Preparation;
use crate::driver::postgres::backend::{Backend, RowDecoder, ScopeKind, Started, fetch_size};
use crate::driver::postgres::bind::largest_item;
use crate::driver::postgres::error::tables_changed;
use crate::error::Result;
use crate::session::TransactionStatus;
use crate::session::options::{Options, Purpose};
use crate::sql::Statement;

impl Wire {
    /// Asks for the types of a statement's parameters, and for its columns. That must happen before
    /// it runs, because types cannot be looked up while its rows arrive.
    pub(super) fn describe(
        &mut self,
        key: u64,
        statement: &Statement<'_>,
    ) -> Result<(Vec<u32>, CachedColumns)> {
        self.request(|out| {
            message::parse("", statement, out)?;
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

    pub(super) fn send(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        scope: ScopeKind,
    ) -> Result<Started> {
        let is_read = options.purpose != Purpose::Execute;
        let (key, from_cache) = self.server.catalog.cached_columns(&statement.text);
        // Cached columns may prove outdated, so they are used only for a query that can be run
        // again.
        let mut cached = from_cache.filter(|_| statement.kind.is_query() && !options.drain_on_drop);
        let mut is_from_cache = cached.is_some();
        if (is_read && !is_from_cache) || statement.wide_lists().next().is_some() {
            let (types, columns) = self.describe(key, statement)?;
            if let Some(fitted) = statement.fit_lists(|at| largest_item(types.get(at).copied())) {
                return self.send(&fitted, options, scope);
            }
            (cached, is_from_cache) = (Some(columns), false);
        }
        let cached = cached.filter(|_| is_read);
        let size = fetch_size(statement.kind, options);
        // Without a savepoint, an outdated statement would abort the caller's transaction.
        let may_fail = scope != ScopeKind::None || self.status == TransactionStatus::Idle;
        let preparation = match &cached {
            Some(cached) if is_from_cache && may_fail && size.is_none() => {
                self.preparation(statement, options, &cached.decoder)?
            }
            _ => Preparation::None,
        };
        let mut new_entry = match preparation {
            Preparation::None => None,
            Preparation::New(entry) => Some(entry),
            Preparation::Existing(entry) => {
                let started = self.run_prepared(statement, entry)?;
                if started == Started::Outdated {
                    self.server.catalog.cache_columns(key, None);
                }
                return Ok(started);
            }
        };
        let forms = cached.as_ref().and_then(|cached| cached.forms.as_ref());
        let outer = forms.map(|forms| statement.with_columns_sent(forms));
        let mut portal = size.map(|size| Portal::new(size, options.max_rows));
        if portal.is_some() {
            // The server's timeout would run on while a reader pauses between fetches. So it is
            // turned off, and enforced here.
            self.queue("SHOW statement_timeout")?;
            self.queue("SET LOCAL statement_timeout = 0")?;
        }
        self.request(|out| {
            let name = new_entry.as_ref().map_or("", |entry| &entry.name);
            message::parse(name, statement, out)?;
            if outer.is_some() || new_entry.is_some() {
                // This description is made under the same locks as the rows, so it holds for them.
                frontend::describe(b'S', name, out).map_err(unsendable)?;
            }
            if let Some(outer) = &outer {
                message::parse("", outer, out)?;
                message::bind("", outer, out)?;
            } else {
                message::bind(name, statement, out)?;
                frontend::describe(b'P', "", out).map_err(unsendable)?;
            }
            if let Some(portal) = &mut portal {
                portal.ask_first(out)?;
            } else {
                message::execute_and_sync(out)?;
            }
            Ok(portal)
        })?;
        if size.is_some() {
            // Once the commands have answered, the server's timeout is known and applies to the
            // next wait.
            self.skip_to(Event::CommandsEnded)?;
        }
        if let Some(entry) = &mut new_entry {
            entry.parameters = self.body_of(Event::Parameters)?.to_vec();
            self.skip_to(Event::Bound)?;
        }
        let body = self.body_of(Event::Description)?;
        let decoder = match cached {
            Some(cached) if *cached.description == *body => {
                new_entry.into_iter().for_each(|entry| self.prepared.keep(entry));
                cached.decoder
            }
            Some(cached) if *cached.description == message::in_binary(body) => cached.decoder,
            Some(_) if is_from_cache => {
                self.server.catalog.cache_columns(key, None);
                if self.describes_unknown_types() {
                    return Ok(Started::Outdated);
                }
                Arc::new(self.decoder_of_description()?)
            }
            Some(_) if outer.is_some() => {
                return Err(tables_changed());
            }
            _ => Arc::new(self.decoder_of_description()?),
        };
        self.read_with(decoder);
        Ok(Started::Readable)
    }

    pub(super) fn read_with(&mut self, decoder: Arc<RowDecoder>) {
        self.spans.resize(decoder.columns.len(), Span::default());
        self.decoder = decoder;
    }
}
