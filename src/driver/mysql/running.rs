//! The open statement of a MySQL session: how it is stopped, and what is undone after it.

use std::time::Instant;

use super::backend::Backend;
use super::connection::MysqlConnection;
use super::error::INTERRUPTED;
use super::kill::QueryKiller;
use crate::driver::net::{self, SHORT_REMAINDER};
use crate::driver::watchdog::{Intervention, Trigger};
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::session::options::{Options, Purpose};
use crate::session::{EarlyEnd, Summary};
use crate::sql::Kind;

pub(super) struct Running<B: Backend> {
    kind: Kind,
    pub(super) options: Options,
    pub(super) killer: Option<QueryKiller>,
    /// How many result sets have begun.
    pub(super) sets: u32,
    /// The prepared statement, if it must not stay in the connection's cache.
    pub(super) uncached: Option<B::Prepared>,
    /// The statements that put the connection back as it was. The last is run first.
    pub(super) undo: Vec<String>,
}

impl<B: Backend> Running<B> {
    pub(super) fn new(kind: Kind, options: Options) -> Self {
        let (killer, uncached, undo) = (None, None, Vec::new());
        Self { kind, options, killer, sets: 1, uncached, undo }
    }

    /// Starts a watchdog for the statement's timeout or token, and refuses them if nothing could
    /// stop it.
    pub(super) fn watch(&mut self, connection: &mut MysqlConnection<B>) -> Result<()> {
        let limits = &self.options.limits;
        match (&connection.pooled, &self.options.stop_via) {
            _ if self.options.is_cancel_request => {}
            (Some(pooled), _) => self.killer = Some(pooled.killer.clone()),
            (_, Some(via)) => {
                let killer = self.killer.insert(QueryKiller::new(via.clone())?);
                connection.with_watched_backend(limits, |backend, _| {
                    backend.execute_internal(&killer.mark_sql())
                })?;
                self.undo.push(killer.unmark_sql());
                if limits.is_limited() && !self.options.cancel_is_optional {
                    killer.find(limits)?;
                }
            }
            (_, None) => {}
        }
        if limits.is_limited()
            && !connection.watch(Trigger::Limits(limits.clone()), self.killer.clone(), limits)?
            && !self.options.cancel_is_optional
        {
            return Err(net::unstoppable("a borrowed MySQL connection"));
        }
        Ok(())
    }

    /// Ends the statement, and puts the connection back as it was.
    pub(super) fn finish(
        mut self,
        connection: &mut MysqlConnection<B>,
        summary: &mut Summary,
    ) -> Result<()> {
        let (intervention, skipped) = match connection.backend.has_set() {
            true => self.skip_rest(connection),
            false => (connection.take_intervention(), Ok(())),
        };
        if self.kind == Kind::Other {
            connection.settings.forget();
        }
        if connection.in_own_transaction {
            // A procedure that fails keeps what it wrote before, unless that is rolled back.
            let end = if connection.has_failed { "ROLLBACK" } else { "COMMIT" };
            self.undo.push(format!("{end} AND NO CHAIN NO RELEASE"));
        }
        let cleaned = match connection.is_broken {
            true => Ok(()),
            false => self.clean_up(connection, intervention, summary),
        };
        connection.in_own_transaction = false;
        connection.drop_result();
        skipped.and(cleaned)
    }

    /// Drains the rows that were not read, and cancels the statement meanwhile if it may.
    fn skip_rest(&self, connection: &mut MysqlConnection<B>) -> (Intervention, Result<()>) {
        let (may_cancel, limits) =
            (self.options.early_end == EarlyEnd::Cancel, &self.options.limits);
        let was_in_transaction = connection.may_be_in_transaction();
        // Without a watchdog the draining is unbounded, but it must be done all the same.
        let _ = if may_cancel {
            connection.watch(
                Trigger::At(Instant::now() + SHORT_REMAINDER),
                self.killer.clone(),
                limits,
            )
        } else if let Some(killer) = &self.killer
            && connection.is_pooled()
            && limits.timeout.is_none()
        {
            let outage = Trigger::LimitsOrOutage(limits.clone(), killer.via.clone());
            connection.watch(outage, Some(killer.clone()), limits)
        } else {
            Ok(false)
        };
        let (drained, intervention) = (connection.drain(), connection.take_intervention());
        // An error in rows that were not asked for matters only if it can cost a transaction.
        let matters = |error: &Error| match error.kind() {
            ErrorKind::ConnectionLost => {
                was_in_transaction || intervention != Intervention::Aborted
            }
            kind => kind == ErrorKind::Conflict,
        };
        (
            intervention,
            drained.or_else(|e| if may_cancel && !matters(&e) { Ok(()) } else { Err(e) }),
        )
    }

    /// Collects the warnings, and undoes what was set up for the statement.
    fn clean_up(
        self,
        connection: &mut MysqlConnection<B>,
        intervention: Intervention,
        summary: &mut Summary,
    ) -> Result<()> {
        // Nobody could read the warnings of `execute`, and asking would reset `Conn::last_insert_id`.
        let is_wanted = self.options.purpose != Purpose::Execute || self.options.deny_warnings;
        let has_warnings = is_wanted && connection.backend.warning_count() > 0;
        if intervention == Intervention::None
            && !has_warnings
            && self.uncached.is_none()
            && self.undo.is_empty()
        {
            return Ok(());
        }
        connection.with_watched_backend(&self.options.limits, |backend, _| {
            // A kill that came after the statement's end would hit the next one, so `DO 0` takes it.
            let mut done = match intervention {
                Intervention::None if has_warnings => {
                    read_warnings(backend).map(|read| summary.add_warnings(read))
                }
                Intervention::None => Ok(()),
                _ => backend.execute_internal("DO 0").or_else(|error| match error.code() {
                    Some(INTERRUPTED) => Ok(()),
                    _ => Err(error),
                }),
            };
            for sql in self.undo.iter().rev() {
                done = done.and(backend.execute_internal(sql));
            }
            if let Some(statement) = self.uncached {
                done = done.and(backend.unprepare(statement));
            }
            done
        })
    }
}

fn read_warnings(backend: &mut impl Backend) -> Result<Vec<Warning>> {
    let rows = backend.texts(&format!("SHOW WARNINGS LIMIT {}", Warning::KEPT))?;
    let warning = |row: Vec<String>| {
        let [severity, code, message] = row.try_into().ok()?;
        Some(Warning { severity, sqlstate: None, code: code.parse().ok(), message })
    };
    Ok(rows.into_iter().filter_map(warning).collect())
}
