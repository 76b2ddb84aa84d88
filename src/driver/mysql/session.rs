//! Runs statements on a MySQL connection, however it is held.

use std::time::Instant;

use super::decode::{Decoder, describe};
use super::error::INTERRUPTED;
use super::flow::Request;
use super::handle::BoxHandle;
use super::line::{Line, Rescued, Role};
use super::link::{Standing, begin};
use super::settings::allow_pauses;
use super::stop::Killer;
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::driver::net::{self, SHORT_REMAINDER};
use crate::driver::options::{Options, Patience, Purpose};
use crate::driver::session::Session;
use crate::driver::watch::Trigger;
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::source::{RowSource, Shortcuts, Source};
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

    fn send(&mut self, line: &mut Line<'_>, statement: &Statement<'_>) -> Result<()> {
        let Options { purpose, mode, .. } = self.options;
        let may_time_out = purpose == Purpose::Read && !line.is_pooled();
        let request = line.talk(|handle, settings| {
            if mode.is_set() {
                begin(handle, mode)?;
                self.has_begun = true;
            }
            let prefix =
                if may_time_out { allow_pauses(handle, statement, &mut self.undo)? } else { "" };
            settings.request(handle, statement, prefix, purpose)
        })?;
        if let Request::Prepared(prepared, _) = &request
            && statement.values.len() > Engine::MYSQL_CACHED_VALUES
        {
            self.uncached = Some(prepared.clone());
        }
        let sent = line.send(request);
        line.standing = if sent.is_ok() {
            line.standing.after(statement)
        } else {
            line.standing.after_failed(statement)
        };
        sent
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

    /// Takes up the columns of the current result set.
    fn describe(&mut self, set: u32) {
        let (in_utc, decoders) = (self.line.settings.in_utc(), &mut self.decoders);
        let described = |wires: &[mysql::Column]| describe(wires, set, in_utc, decoders);
        let columns = self.line.flow.read(|results| results.with_columns(described));
        self.columns = columns.unwrap_or_default();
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
                self.describe(set);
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
        self.close()?;
        (self.columns, self.changed, self.line.has_failed) = (Columns::default(), 0, false);
        self.warnings.clear();
        if options.purpose == Purpose::ReadAndWrite {
            return Err(Error::usage(
                "MySQL cannot run a statement while a result is being read; \
                 page with keyset() to write between rows, or write on another connection",
            ));
        }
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
        running.send(&mut self.line, statement)?;
        self.changed = self.line.flow.read(|results| results.affected_rows()).unwrap_or(0);
        self.describe(0);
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
