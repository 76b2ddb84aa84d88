//! Starts statements on a MySQL connection, and reads their rows.

use std::sync::Arc;

use super::bind::{packet_size, params};
use super::colons;
use super::connection::{ConnectionOwner, MysqlConnection};
use super::dates::check_dates;
use super::decode::{Context, Decoder, depends_on_zone, describe, is_bit_expression};
use super::error::NOT_PREPARABLE;
use super::handle::{BoxHandle, Request};
use super::running::Running;
use super::settings::{Settings, allow_pauses, stay_read_only};
use super::transaction::{ConnectionState, begin, probe};
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::driver::net;
use crate::driver::watchdog::Trigger;
use crate::error::{Error, Result};
use crate::session::options::{Options, Purpose, TransactionMode, WaitLimits};
use crate::session::{EarlyEnd, PooledSession, Session, Summary, TransactionStatus};
use crate::sql::mysql::{Flavor, Typed};
use crate::sql::{Engine, Escapes, Statement};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

pub(super) struct MysqlSession<'a> {
    pub(super) connection: MysqlConnection<'a>,
    running: Option<Running>,
    row: Option<mysql::Row>,
    decoders: Vec<Decoder>,
}

impl<'a> MysqlSession<'a> {
    pub(super) fn new(
        handle: BoxHandle<'a>,
        owner: ConnectionOwner,
        version: Option<(u16, u16, u16)>,
    ) -> Self {
        let mut connection = MysqlConnection::new(handle, owner);
        // MariaDB 10 gives its version as 5.5.5. Any other version could be either server's.
        connection.settings.flavor = (version == Some((5, 5, 5))).then_some(Flavor::Mariadb);
        Self { connection, running: None, row: None, decoders: Vec::new() }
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
        let flavor = connection.with_handle(|handle, settings| settings.learn_flavor(handle))?;
        let typed = statement.typed_for(flavor);
        if statement.values.len() <= Engine::MYSQL_CACHED_VALUES {
            connection
                .with_handle(|handle, _| check_dates(handle, statement, &typed.compared_texts))?;
        }
        let statement = &typed.statement;
        let may_time_out = *purpose == Purpose::Read && !connection.is_pooled();
        let is_read_only = mode.read_only || connection.in_read_transaction;
        let Prepared { request, columns } = connection.with_handle(|handle, settings| {
            if mode.is_set() {
                begin(handle, *mode)?;
                running.has_begun = true;
            }
            if is_read_only {
                stay_read_only(handle, flavor, statement, &mut running.undo)?;
            }
            let mut prefix = "";
            if may_time_out {
                prefix = allow_pauses(handle, flavor, statement, &mut running.undo)?;
            }
            prepare(handle, settings, &typed, prefix, *purpose)
        })?;
        if let Request::Prepared(prepared, _) = &request
            && (statement.values.len() > Engine::MYSQL_CACHED_VALUES || !typed.is_reusable)
        {
            running.uncached = Some(prepared.clone());
        }
        let sent = connection.send(request);
        connection.state = match sent {
            Ok(()) => connection.state.after(statement),
            Err(_) => connection.state.after_failed(statement),
        };
        sent?;
        summary.changed = connection.result.read(|results| results.affected_rows()).unwrap_or(0);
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
        let described = self.connection.result.read(|results| results.with_columns(describe_all));
        let (columns, decoders) = described.unwrap_or_default();
        self.decoders = decoders;
        Columns::of_result_set(columns, set)
    }

    /// Whether the result has a `TIMESTAMP` column that the cached statement did not list, while
    /// the session's time zone is unknown.
    fn needs_unknown_zone(&mut self) -> bool {
        let has_timestamp = |wires: &[mysql::Column]| wires.iter().any(depends_on_zone);
        !self.connection.settings.knows_zone()
            && self.connection.result.read(|results| results.with_columns(has_timestamp))
                == Some(true)
    }

    /// Goes on after the end of a result set, to a row of a later one or to the end of all.
    fn advance_to_next_set(&mut self, summary: &mut Summary) -> Result<bool> {
        let Some(running) = &mut self.running else { return Ok(false) };
        while self.connection.has_set() {
            let width = self.connection.result.read(|results| results.with_columns(<[_]>::len));
            running.sets += u32::from(width > Some(0));
            self.connection.next_row(&mut self.row)?;
            if self.row.is_none() {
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

impl Session for MysqlSession<'_> {
    fn engine(&self) -> Engine {
        Engine::Mysql
    }

    fn escapes(&mut self, limits: &WaitLimits) -> Result<Escapes> {
        match self.connection.settings.known_escapes() {
            Some(escapes) => Ok(escapes),
            None => self
                .connection
                .with_watched_handle(limits, |handle, settings| settings.escapes(handle)),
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
            connection.with_watched_handle(&options.limits, |handle, settings| {
                settings.learn_zone(handle)
            })?;
        }
        let mut sent = self.send(statement, options, summary);
        if sent.is_ok() && is_repeatable && self.needs_unknown_zone() {
            // The driver has now learnt the statement's new columns, so the zone is asked for.
            self.finish(&mut Summary::default())?;
            sent = self.send(statement, options, summary);
        }
        if sent.is_ok()
            && statement.loads_a_local_file()
            && self.connection.result.read(|results| results.counted_anything()) != Some(true)
        {
            sent = Err(Error::usage(
                "LOAD DATA LOCAL INFILE loaded nothing: rowstream sends the server no file; read \
                 it with import::Csv, or use a mysql::Conn that has a local_infile_handler",
            ));
        }
        sent.inspect_err(|_| drop(self.finish(summary)))
    }

    fn next_row(&mut self, summary: &mut Summary) -> Result<Option<&dyn RowView>> {
        self.connection.next_row(&mut self.row)?;
        Ok(if self.row.is_some() || self.advance_to_next_set(summary)? { Some(self) } else { None })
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
        self.row = None;
        self.running.take().map_or(Ok(()), |running| running.finish(&mut self.connection, summary))
    }
}

/// Finishes a statement that a panic has left open.
impl Drop for MysqlSession<'_> {
    fn drop(&mut self) {
        let _ = self.finish(&mut Summary::default());
    }
}

impl RowView for MysqlSession<'_> {
    #[inline(always)]
    fn value(&self, column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        match self.row.as_ref().and_then(|row| row.as_ref(column)) {
            Some(wire) => self.decoders[column].decode(wire),
            None => Err(net::lost("the server sent a row with too few values")),
        }
    }
}

impl PooledSession for MysqlSession<'static> {
    fn status(&mut self) -> TransactionStatus {
        let connection = &mut self.connection;
        if self.running.is_some() {
            return TransactionStatus::Unusable;
        } else if connection.state == ConnectionState::Unsure {
            let limits = connection.trivial_statement_limits();
            let probed = connection.with_watched_handle(&limits, |handle, _| probe(handle));
            connection.state = probed.unwrap_or(ConnectionState::Broken);
        }
        connection.in_read_transaction &= connection.state != ConnectionState::Idle;
        match connection.state {
            ConnectionState::Idle => TransactionStatus::Idle,
            ConnectionState::Begun | ConnectionState::Probed => TransactionStatus::InTransaction,
            ConnectionState::Unsure | ConnectionState::Broken => TransactionStatus::Unusable,
        }
    }

    fn is_alive(&mut self) -> bool {
        self.connection.socket().is_none_or(|socket| net::is_quiet(socket))
    }

    fn begin(&mut self, mode: TransactionMode, limits: &WaitLimits) -> Result<()> {
        let connection = &mut self.connection;
        connection.with_watched_handle(limits, |handle, _| begin(handle, mode))?;
        connection.in_read_transaction = mode.read_only;
        if connection.state != ConnectionState::Broken {
            connection.state = ConnectionState::Begun;
        }
        Ok(())
    }
}

struct Prepared<'s> {
    request: Request<'s>,
    /// The query's own columns, if it was put inside another.
    columns: Option<Arc<[mysql::Column]>>,
}

/// Prepares the statement behind `prefix`, and learns the settings that reading its rows needs.
fn prepare<'s>(
    handle: &mut BoxHandle<'_>,
    settings: &mut Settings,
    typed: &'s Typed<'_>,
    prefix: &str,
    purpose: Purpose,
) -> Result<Prepared<'s>> {
    let statement = &typed.statement;
    settings.check(handle, statement)?;
    settings.check_size(handle, prefix.len() + statement.text.len() + 1)?;
    let (text, is_bare) = (statement.text.as_str(), statement.values.is_empty());
    let as_text = Prepared { request: Request::Text(text), columns: None };
    // Only preparing makes the server refuse a second statement.
    if is_bare && purpose == Purpose::Execute && !text.contains(';') {
        return Ok(as_text);
    }
    let values = params(statement)?;
    settings.check_size(handle, packet_size(&values))?;
    let prepare = |handle: &mut BoxHandle<'_>, statement: &Statement<'_>| -> Result<_> {
        Ok(handle.prepare(&colons::protect(prefix, statement)?))
    };
    let mut prepared = match prepare(handle, statement)? {
        Err(mysql::Error::MySqlError(error)) if error.code == NOT_PREPARABLE && is_bare => {
            if purpose != Purpose::Execute {
                settings.learn_zone(handle)?;
            }
            return Ok(as_text);
        }
        other => other?,
    };
    if purpose == Purpose::Execute {
        return Ok(Prepared { request: Request::Prepared(prepared, values), columns: None });
    }
    let (own, mut columns) = (prepared.columns(), None);
    // A procedure's columns are not known beforehand.
    if own.is_empty() || own.iter().any(depends_on_zone) {
        settings.learn_zone(handle)?;
    }
    if statement.kind.is_query() && own.iter().any(is_bit_expression) {
        // The cached statement may be older than a change to its tables. A statement that never
        // runs is never brought up to date, so it must not stay in the cache.
        handle.unprepare(prepared)?;
        prepared = prepare(handle, statement)??;
        let own = prepared.columns();
        let is_bits: Vec<_> = own.iter().map(is_bit_expression).collect();
        match prepare(handle, &statement.with_bits_as_numbers(&is_bits))? {
            Ok(outer) => {
                handle.unprepare(std::mem::replace(&mut prepared, outer))?;
                columns = Some(own);
            }
            // Not every query can stand inside another. The decoder then does what it can.
            Err(mysql::Error::MySqlError(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(Prepared { request: Request::Prepared(prepared, values), columns })
}
