//! Runs statements on a MySQL connection, however it is held.

use std::sync::Arc;
use std::time::Instant;

use super::decode::{Context, Decoder, depends_on_zone, describe, is_bit_expression};
use super::error::INTERRUPTED;
use super::flow::Request;
use super::handle::BoxHandle;
use super::line::{Line, Rescued, Role};
use super::link::{Standing, begin};
use super::prepare::{Prepared, check_dates, prepare};
use super::settings::{allow_pauses, stay_read_only};
use super::stop::Killer;
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::driver::net::{self, SHORT_REMAINDER};
use crate::driver::options::{Options, Patience, Purpose};
use crate::driver::session::Session;
use crate::driver::watch::Trigger;
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::source::{RowSource, Shortcuts, Source};
use crate::sql::mysql::Typed;
use crate::sql::{Engine, Escapes, Kind, Statement};
use crate::value::Value;

pub(super) struct MysqlSession<'a> {
    pub(super) line: Line<'a>,
    pub(super) running: Option<Running>,
    row: Option<mysql::Row>,
    decoders: Vec<Decoder>,
    columns: Columns,
    changed: u64,
    warnings: Vec<Warning>,
}

/// What lasts from `start` to `close`.
pub(super) struct Running {
    kind: Kind,
    options: Options,
    killer: Option<Killer>,
    /// How many result sets have begun.
    sets: u32,
    uncached: Option<mysql::Statement>,
    /// Whether it runs in a transaction of its own.
    has_begun: bool,
    /// The statements that put the connection back as it was, to be run last first.
    undo: Vec<String>,
}

impl Running {
    /// Finds the way to stop the statement, and refuses a timeout or token that has none.
    fn arm(&mut self, line: &mut Line<'_>) -> Result<()> {
        let patience = &self.options.patience;
        match (&line.role, &self.options.stop_via) {
            _ if self.options.is_rescue => {}
            (Role::Pooled { killer, .. }, _) => self.killer = Some(killer.clone()),
            (_, Some(via)) => {
                let killer = self.killer.insert(Killer::new(via.clone())?);
                line.chore(patience, |handle, _| handle.tell(&killer.mark_sql()))?;
                self.undo.push(killer.unmark_sql());
                if patience.is_limited() && !self.options.stops_if_able {
                    killer.find(patience)?;
                }
            }
            (_, None) => {}
        }
        if patience.is_limited()
            && !line.watch(Trigger::Impatience(patience.clone()), self.killer.clone(), patience)?
            && !self.options.stops_if_able
        {
            return Err(net::unstoppable("a borrowed MySQL connection"));
        }
        Ok(())
    }

    /// Sends the statement, and returns its own columns if it was put inside another.
    fn send(
        &mut self,
        line: &mut Line<'_>,
        typed: &Typed<'_>,
    ) -> Result<Option<Arc<[mysql::Column]>>> {
        let (Options { purpose, mode, .. }, statement) = (&self.options, &typed.statement);
        let may_time_out = *purpose == Purpose::Read && !line.is_pooled();
        let is_read_only = mode.read_only || line.in_read_transaction;
        let Prepared { request, columns } = line.talk(|handle, settings| {
            let flavor = settings.flavor(handle)?;
            if mode.is_set() {
                begin(handle, *mode)?;
                self.has_begun = true;
            }
            if is_read_only {
                stay_read_only(handle, flavor, statement, &mut self.undo)?;
            }
            let mut prefix = "";
            if may_time_out {
                prefix = allow_pauses(handle, flavor, statement, &mut self.undo)?;
            }
            prepare(handle, settings, typed, prefix, *purpose)
        })?;
        if let Request::Prepared(prepared, _) = &request
            && (statement.values.len() > Engine::MYSQL_CACHED_VALUES || !typed.is_reusable)
        {
            self.uncached = Some(prepared.clone());
        }
        let sent = line.send(request);
        line.standing = if sent.is_ok() {
            line.standing.after(statement)
        } else {
            line.standing.after_failed(statement)
        };
        sent.map(|()| columns)
    }

    /// Gets past the rows that nobody wants, by stopping the statement if that undoes nothing.
    fn skip_rest(&self, line: &mut Line<'_>) -> (Rescued, Result<()>) {
        let (may_abandon, patience) = (self.options.may_abandon(self.kind), &self.options.patience);
        let was_in_transaction = line.may_be_in_transaction();
        // A failure to watch leaves the draining unbounded, which is no reason to skip it.
        let _ = if may_abandon {
            line.watch(Trigger::At(Instant::now() + SHORT_REMAINDER), self.killer.clone(), patience)
        } else if let Some(killer) = &self.killer
            && line.is_pooled()
            && patience.timeout.is_none()
        {
            let outage = Trigger::Outage(patience.clone(), killer.via.clone());
            line.watch(outage, Some(killer.clone()), patience)
        } else {
            Ok(false)
        };
        let (drained, rescued) = (line.drain(), line.take_rescue());
        // An error in rows that were not asked for matters only if it can cost a transaction.
        let matters = |error: &Error| match error.kind() {
            ErrorKind::ConnectionLost => was_in_transaction || rescued != Rescued::Severed,
            kind => kind == ErrorKind::Conflict,
        };
        (rescued, drained.or_else(|e| if may_abandon && !matters(&e) { Ok(()) } else { Err(e) }))
    }

    /// Collects the warnings, and puts the connection back as it was.
    fn tidy(
        self,
        line: &mut Line<'_>,
        rescued: Rescued,
        warnings: &mut Vec<Warning>,
    ) -> Result<()> {
        // After a write nobody could read them, and asking would reset `Conn::last_insert_id`.
        let is_wanted = self.options.purpose != Purpose::Execute || self.options.deny_warnings;
        let has_warnings = is_wanted && line.flow.handle()?.warning_count() > 0;
        if rescued == Rescued::No
            && !has_warnings
            && self.uncached.is_none()
            && self.undo.is_empty()
        {
            return Ok(());
        }
        line.chore(&self.options.patience, |handle, _| {
            // A kill that came after the statement's end is left for the next one.
            let mut done = match rescued {
                Rescued::No if has_warnings => read_warnings(handle).map(|read| *warnings = read),
                Rescued::No => Ok(()),
                _ => handle.tell("DO 0").or_else(|error| match error.code() {
                    Some(INTERRUPTED) => Ok(()),
                    _ => Err(error),
                }),
            };
            for sql in self.undo.iter().rev() {
                done = done.and(handle.tell(sql));
            }
            if let Some(statement) = self.uncached {
                done = done.and(handle.unprepare(statement).map_err(Into::into));
            }
            done
        })
        .inspect_err(|_| line.standing = line.standing.doubted())
    }
}

fn read_warnings(handle: &mut BoxHandle<'_>) -> Result<Vec<Warning>> {
    let sql = format!("SHOW WARNINGS LIMIT {}", Warning::KEPT);
    let rows = handle.ask::<(Vec<u8>, u32, Vec<u8>)>(&sql)?.into_iter();
    let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    let warning = |(severity, code, message): (_, u32, _)| Warning {
        severity: text(severity),
        sqlstate: None,
        code: i32::try_from(code).ok(),
        message: text(message),
    };
    Ok(rows.map(warning).collect())
}

impl<'a> MysqlSession<'a> {
    pub(super) fn new(handle: BoxHandle<'a>, role: Role) -> Self {
        Self {
            line: Line::new(handle, role),
            running: None,
            row: None,
            decoders: Vec::new(),
            columns: Columns::default(),
            changed: 0,
            warnings: Vec::new(),
        }
    }

    /// Takes up the columns of the current result set, or `own` in their place.
    fn describe(
        &mut self,
        set: u32,
        own: Option<&[mysql::Column]>,
        rename: impl Fn(&str) -> String,
    ) {
        let settings = &self.line.settings;
        let context = Context { in_utc: settings.in_utc(), flavor: settings.known_flavor() };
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
        let described = self.line.flow.read(|results| results.with_columns(describe_all));
        let (columns, decoders) = described.unwrap_or_default();
        (self.columns, self.decoders) = (Columns::of_result_set(columns, set), decoders);
    }

    fn start_once(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()> {
        self.close()?;
        (self.columns, self.changed, self.line.has_failed) = (Columns::default(), 0, false);
        self.warnings.clear();
        let running = self.running.insert(Running {
            kind: statement.kind,
            options: options.clone(),
            killer: None,
            sets: 1,
            uncached: None,
            has_begun: false,
            undo: Vec::new(),
        });
        running.arm(&mut self.line)?;
        let typed =
            statement.typed_for(self.line.talk(|handle, settings| settings.flavor(handle))?);
        if statement.values.len() <= Engine::MYSQL_CACHED_VALUES {
            self.line.talk(|handle, _| check_dates(handle, statement, &typed.compared_texts))?;
        }
        let own = running.send(&mut self.line, &typed)?;
        self.changed = self.line.flow.read(|results| results.affected_rows()).unwrap_or(0);
        self.describe(0, own.as_deref(), |name| typed.original_name(name));
        Ok(())
    }

    /// Whether the result has a `TIMESTAMP` that the cached statement did not tell of.
    fn needs_unknown_zone(&mut self) -> bool {
        let has_timestamp = |wires: &[mysql::Column]| wires.iter().any(depends_on_zone);
        !self.line.settings.knows_zone()
            && self.line.flow.read(|results| results.with_columns(has_timestamp)) == Some(true)
    }

    /// Goes on after the end of a result set, to a row of a later one or to the end of all.
    fn advance_to_next_set(&mut self) -> Result<bool> {
        let Some(running) = &mut self.running else { return Ok(false) };
        while self.line.has_set() {
            let width = self.line.flow.read(|results| results.with_columns(<[_]>::len));
            running.sets += u32::from(width > Some(0));
            self.line.next_row(&mut self.row)?;
            if self.row.is_none() {
                continue;
            }
            if running.options.all_result_sets || running.options.purpose == Purpose::Execute {
                let set = running.sets - 1;
                self.describe(set, None, str::to_owned);
                return Ok(true);
            }
            // An error of the procedure's own says more.
            self.line.drain()?;
            return Err(Error::usage(
                "the statement gave a second result set; read them all with all_result_sets()",
            ));
        }
        Ok(false)
    }
}

impl RowSource for MysqlSession<'_> {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        self.line.next_row(&mut self.row)?;
        if self.row.is_some() { Ok(true) } else { self.advance_to_next_set() }
    }

    #[inline(always)]
    fn value(&self, column: usize) -> Result<Value<'_>> {
        match self.row.as_ref().and_then(|row| row.as_ref(column)) {
            Some(wire) => self.decoders[column].decode(wire),
            None => Ok(Value::Null),
        }
    }

    fn close(&mut self) -> Result<()> {
        let Some(mut running) = self.running.take() else { return Ok(()) };
        let line = &mut self.line;
        self.row = None;
        let (rescued, skipped) =
            if line.has_set() { running.skip_rest(line) } else { (line.take_rescue(), Ok(())) };
        if running.kind == Kind::Other {
            line.settings.forget();
        }
        if running.has_begun {
            // A procedure that fails keeps what it wrote before.
            let end = if line.has_failed { "ROLLBACK" } else { "COMMIT" };
            running.undo.push(format!("{end} AND NO CHAIN NO RELEASE"));
        }
        let tidied = match line.standing {
            Standing::Broken => Ok(()),
            _ => running.tidy(line, rescued, &mut self.warnings),
        };
        line.release();
        skipped.and(tidied)
    }
}

impl Shortcuts for MysqlSession<'_> {}

impl Source for MysqlSession<'_> {
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    fn stop_on(&mut self, token: &CancelToken) {
        if let Some(Running { kind, options, killer, .. }) = &mut self.running
            && options.may_abandon(*kind)
        {
            let patience = &mut options.patience;
            patience.cancel = Some(token.clone());
            // Without a watch the statement still stops, at its next row.
            let _ =
                self.line.watch(Trigger::Impatience(patience.clone()), killer.clone(), patience);
        }
    }
}

impl Session for MysqlSession<'_> {
    fn engine(&self) -> Engine {
        Engine::Mysql
    }

    fn escapes(&mut self, patience: &Patience) -> Result<Escapes> {
        match self.line.settings.known_escapes() {
            Some(escapes) => Ok(escapes),
            None => self.line.chore(patience, |handle, settings| settings.escapes(handle)),
        }
    }

    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<()> {
        if options.purpose == Purpose::ReadAndWrite {
            return Err(Error::usage(
                "MySQL cannot run a statement while a result is being read; \
                 page with keyset() to write between rows, or write on another connection",
            ));
        }
        // Asking for the time zone costs a round trip, which a pool's connection pays only once.
        // On a caller's connection, a query that turns out to need the zone is run again instead.
        let is_repeatable = options.may_abandon(statement.kind);
        if options.purpose == Purpose::Read && (self.line.is_pooled() || !is_repeatable) {
            self.close()?;
            if !self.line.settings.knows_zone() {
                self.line
                    .chore(&options.patience, |handle, settings| settings.learn_zone(handle))?;
            }
        }
        self.start_once(statement, options)?;
        if is_repeatable && self.needs_unknown_zone() {
            // The driver has now learnt the statement's new columns.
            self.start_once(statement, options)?;
        }
        if statement.loads_a_local_file()
            && self.line.flow.read(|results| results.counted_anything()) != Some(true)
        {
            return Err(Error::usage(
                "LOAD DATA LOCAL INFILE loaded nothing: rowstream sends the server no file; read \
                 it with import::Csv, or use a mysql::Conn that has a local_infile_handler",
            ));
        }
        Ok(())
    }

    fn changed(&self) -> u64 {
        self.changed
    }
}

impl Drop for MysqlSession<'_> {
    fn drop(&mut self) {
        let _ = self.close();
    }
}
