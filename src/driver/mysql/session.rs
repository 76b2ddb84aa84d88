//! Starts statements on a MySQL connection, and reads their rows.

use std::sync::Arc;

use super::backend::{Backend, Request, ResultSetInfo};
use super::bind::{packet_size, params};
use super::connection::MysqlConnection;
use super::dates::check_dates;
use super::decode::{Context, Decoder, Field, depends_on_zone, describe, is_bit_expression};
use super::error::{NOT_PREPARABLE, is_refusal};
use super::running::Running;
use super::settings::{Settings, allow_pauses, begin, stay_read_only};
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::driver::channel::protocol_error;
use crate::driver::text::utf8;
use crate::driver::watchdog::Trigger;
use crate::error::{Error, Result};
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{EarlyEnd, Session, Summary};
use crate::sql::mysql::Typed;
use crate::sql::{Engine, Escapes, Statement};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

pub(super) struct MysqlSession<B: Backend> {
    pub(super) connection: MysqlConnection<B>,
    running: Option<Running<B>>,
    decoders: Vec<Decoder>,
    /// What the decoders were made from, if a pool's next statement could use them again.
    last_described: Option<(Vec<mysql::Column>, Context, Columns)>,
}

impl<B: Backend> MysqlSession<B> {
    pub(super) fn new(connection: MysqlConnection<B>) -> Self {
        Self { connection, running: None, decoders: Vec::new(), last_described: None }
    }

    pub(super) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Prepares and sends a statement. `finish` must follow, also after an error.
    fn send(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        summary: &mut Summary,
    ) -> Result<()> {
        let (connection, Options { purpose, mode, .. }) = (&mut self.connection, options);
        connection.has_failed = false;
        let running = self.running.insert(Running::new(statement.kind, options.clone()));
        running.watch(connection)?;
        let flavor = connection.with_backend(|backend, settings| settings.learn_flavor(backend))?;
        let typed = statement.typed_for(flavor);
        if statement.values.len() <= Engine::MYSQL_CACHED_VALUES {
            connection.with_backend(|backend, _| {
                check_dates(backend, statement, &typed.compared_texts)
            })?;
        }
        let statement = &typed.statement;
        let may_time_out = *purpose == Purpose::Read && !connection.is_pooled();
        let is_read_only = mode.read_only || connection.in_read_transaction;
        if mode.is_set() {
            connection.with_backend(|backend, _| begin(backend, *mode))?;
            connection.in_own_transaction = true;
        }
        let Prepared { request, columns } = connection.with_backend(|backend, settings| {
            if is_read_only {
                stay_read_only(backend, flavor, statement, &mut running.undo)?;
            }
            if statement.may_change_meanings() {
                backend.forget_statements()?;
            }
            let mut prefix = "";
            if may_time_out {
                prefix = allow_pauses(backend, flavor, statement, &mut running.undo)?;
            }
            prepare(backend, settings, &typed, prefix, *purpose)
        })?;
        if let Request::Prepared(prepared, _) = &request
            && (statement.values.len() > Engine::MYSQL_CACHED_VALUES || !typed.is_reusable)
        {
            running.uncached = Some(prepared.clone());
        }
        connection.with_backend(|backend, _| backend.send(request))?;
        (summary.changed, summary.generated_id) =
            connection.backend.with_set(|set| (set.affected_rows, set.generated_id));
        summary.columns = self.describe(0, columns.as_deref(), |name| typed.original_name(name));
        Ok(())
    }

    /// Chooses the decoders of the current result set, and gives its columns. `own` are the
    /// columns of a query that was put inside another.
    fn describe(
        &mut self,
        set: u32,
        own: Option<&[mysql::Column]>,
        rename: impl Fn(&str) -> String,
    ) -> Columns {
        let settings = &self.connection.settings;
        let context = Context { in_utc: settings.in_utc(), flavor: settings.flavor };
        let (backend, is_plain) = (&mut self.connection.backend, set == 0 && own.is_none());
        if let Some((wires, last_context, columns)) = &self.last_described
            && is_plain
            && *last_context == context
            && backend.with_set(|set| set.columns == &wires[..])
        {
            return columns.clone();
        }
        let describe_all = |wires: &[mysql::Column]| {
            let described = wires.iter().enumerate().map(|(index, wire)| {
                let own = own.and_then(|own| own.get(index)).unwrap_or(wire);
                let typed = if is_bit_expression(own) { own } else { wire };
                match own.name_str() {
                    name if name.contains('?') => describe(typed, &rename(&name), context),
                    name => describe(typed, &name, context),
                }
            });
            described.unzip()
        };
        let (columns, decoders) = backend.with_set(|set| describe_all(set.columns));
        let columns = Columns::of_result_set(columns, set);
        let keep = |set: ResultSetInfo<'_>| {
            let is_renamed = set.columns.iter().any(|wire| wire.name_ref().contains(&b'?'));
            (!is_renamed).then(|| (set.columns.to_vec(), context, columns.clone()))
        };
        let may_keep = is_plain && self.connection.pooled.is_some();
        self.last_described = may_keep.then(|| backend.with_set(keep)).flatten();
        self.decoders = decoders;
        columns
    }

    /// Whether the result has a `TIMESTAMP` column that the cached statement did not list, while
    /// the session's time zone is unknown.
    fn needs_unknown_zone(&mut self) -> bool {
        !self.connection.settings.knows_zone()
            && self.connection.backend.with_set(|set| set.columns.iter().any(depends_on_zone))
    }

    /// Goes on after the end of a result set, to a row of a later one or to the end of all.
    fn advance_to_next_set(&mut self, summary: &mut Summary) -> Result<bool> {
        let Some(running) = &mut self.running else { return Ok(false) };
        while self.connection.backend.has_set() {
            let has_columns = self.connection.backend.with_set(|set| !set.columns.is_empty());
            running.sets += u32::from(has_columns);
            if !self.connection.next_row()? {
                continue;
            }
            if running.options.all_result_sets || running.options.purpose == Purpose::Execute {
                let set = running.sets - 1;
                summary.columns = self.describe(set, None, str::to_owned);
                return Ok(true);
            }
            // The rest is drained first, because an error from the procedure says more than this
            // one.
            self.connection.drain()?;
            return Err(Error::usage(
                "the statement gave a second result set; read them all with all_result_sets()",
            ));
        }
        Ok(false)
    }
}

impl<B: Backend> Session for MysqlSession<B> {
    fn engine(&self) -> Engine {
        Engine::Mysql
    }

    fn escapes(&mut self, limits: &WaitLimits) -> Result<Escapes> {
        match self.connection.settings.known_escapes() {
            Some(escapes) => Ok(escapes),
            None => self
                .connection
                .with_watched_backend(limits, |backend, settings| settings.escapes(backend)),
        }
    }

    fn start(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        summary: &mut Summary,
    ) -> Result<()> {
        if options.purpose == Purpose::ReadAndWrite {
            return Err(Error::usage(
                "MySQL cannot run a statement while a result is being read; \
                 page with keyset() to write between rows, or write on another connection",
            ));
        }
        // Asking for the time zone costs a round trip, which a pool's connection pays only once.
        // On a caller's connection, a query that turns out to need the zone is run again instead.
        let (connection, is_repeatable) =
            (&mut self.connection, options.early_end == EarlyEnd::Cancel);
        if options.purpose == Purpose::Read
            && (connection.is_pooled() || !is_repeatable)
            && !connection.settings.knows_zone()
        {
            connection.with_watched_backend(&options.limits, |backend, settings| {
                settings.learn_zone(backend)
            })?;
        }
        let mut sent = self.send(statement, options, summary);
        if sent.is_ok() && is_repeatable && self.needs_unknown_zone() {
            // The cache has now learnt the statement's new columns, so the zone is asked for.
            self.finish(&mut Summary::default())?;
            sent = self.send(statement, options, summary);
        }
        if sent.is_ok()
            && statement.loads_a_local_file()
            && !self.connection.backend.with_set(|set| has_a_count(set.summary))
        {
            sent = Err(Error::usage(
                "LOAD DATA LOCAL INFILE loaded nothing: rowstream sends the server no file; read \
                 it with import::Csv, or use a mysql::Conn that has a local_infile_handler",
            ));
        }
        sent.inspect_err(|_| drop(self.finish(summary)))
    }

    fn next_row(&mut self, summary: &mut Summary) -> Result<Option<&dyn RowView>> {
        let has_row = self.connection.next_row()? || self.advance_to_next_set(summary)?;
        Ok(if has_row { Some(self) } else { None })
    }

    fn cancel_on(&mut self, token: &CancelToken) {
        if let Some(Running { options: Options { limits, early_end, .. }, killer, .. }) =
            &mut self.running
            && *early_end == EarlyEnd::Cancel
        {
            limits.cancel = Some(token.clone());
            // Without a watchdog the statement still stops, at its next row.
            let _ = self.connection.watch(Trigger::Limits(limits.clone()), killer.clone(), limits);
        }
    }

    fn finish(&mut self, summary: &mut Summary) -> Result<()> {
        self.running.take().map_or(Ok(()), |running| running.finish(&mut self.connection, summary))
    }
}

/// Finishes a statement that a panic has left open.
impl<B: Backend> Drop for MysqlSession<B> {
    fn drop(&mut self) {
        let _ = self.finish(&mut Summary::default());
    }
}

impl<B: Backend> RowView for MysqlSession<B> {
    #[inline(always)]
    fn value(&self, column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        let field = self.connection.backend.field(column).ok_or_else(protocol_error)?;
        self.decoders[column].decode(field)
    }

    fn int(&self, column: usize) -> Option<i64> {
        match self.connection.backend.field(column)? {
            Field::Int(int) => Some(int),
            Field::UInt(int) => int.try_into().ok(),
            _ => None,
        }
    }

    fn float(&self, column: usize) -> Option<f64> {
        let Field::Double(float) = self.connection.backend.field(column)? else { return None };
        Some(float)
    }

    fn text(&self, column: usize) -> Option<&str> {
        let Field::Bytes(bytes) = self.connection.backend.field(column)? else { return None };
        if self.decoders[column] == Decoder::Text { utf8(bytes) } else { None }
    }
}

/// Whether any count in the server's summary of a write is above zero.
fn has_a_count(summary: &[u8]) -> bool {
    summary.iter().any(|byte| matches!(byte, b'1'..=b'9'))
}

pub(super) struct Prepared<'s, B: Backend> {
    pub(super) request: Request<'s, B::Prepared>,
    /// The query's own columns, if it was put inside another.
    columns: Option<Arc<[mysql::Column]>>,
}

/// Prepares the statement behind `prefix`, and learns the settings that reading its rows needs.
pub(super) fn prepare<'s, B: Backend>(
    backend: &mut B,
    settings: &mut Settings,
    typed: &'s Typed<'_>,
    prefix: &str,
    purpose: Purpose,
) -> Result<Prepared<'s, B>> {
    let statement = &typed.statement;
    settings.check(backend, statement)?;
    settings.check_size(backend, prefix.len() + statement.text.len() + 1)?;
    let (text, is_bare) = (statement.text.as_str(), statement.values.is_empty());
    let as_text = Prepared { request: Request::Text(text), columns: None };
    // Only preparing makes the server refuse a second statement.
    if is_bare && purpose == Purpose::Execute && !text.contains(';') {
        return Ok(as_text);
    }
    let values = params(statement)?;
    settings.check_size(backend, packet_size(&values))?;
    let prepare = |backend: &mut B, statement: &Statement<'_>| match prefix {
        "" => backend.prepare(statement),
        _ => backend.prepare(&statement.within(prefix, "")),
    };
    let mut prepared = match prepare(backend, statement) {
        Err(error) if error.code() == Some(NOT_PREPARABLE) && is_bare => {
            if purpose != Purpose::Execute {
                settings.learn_zone(backend)?;
            }
            return Ok(as_text);
        }
        other => other?,
    };
    if purpose == Purpose::Execute {
        return Ok(Prepared { request: Request::Prepared(prepared, values), columns: None });
    }
    let (own, mut columns) = (B::columns_of(&prepared), None);
    // A procedure's columns are not known beforehand.
    if own.is_empty() || own.iter().any(depends_on_zone) {
        settings.learn_zone(backend)?;
    }
    if statement.kind.is_query() && own.iter().any(is_bit_expression) {
        // The cached statement may be older than a change to its tables. A statement that never
        // runs is never brought up to date, so it must not stay in the cache.
        backend.unprepare(prepared)?;
        prepared = prepare(backend, statement)?;
        let own = B::columns_of(&prepared);
        let is_bits: Vec<_> = own.iter().map(is_bit_expression).collect();
        match prepare(backend, &statement.with_bits_as_numbers(&is_bits)) {
            Ok(outer) => {
                backend.unprepare(std::mem::replace(&mut prepared, outer))?;
                columns = Some(own);
            }
            // Not every query can stand inside another. The decoder then does what it can.
            Err(error) if is_refusal(&error) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(Prepared { request: Request::Prepared(prepared, values), columns })
}
