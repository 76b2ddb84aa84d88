//! A MySQL connection: its state, and every wait on it.

use std::mem;
use std::time::Duration;

use super::backend::Backend;
use super::error::breaks_connection;
use super::kill::QueryKiller;
use super::settings::Settings;
use crate::driver::net::{self, DRAIN_SILENCE};
use crate::driver::watchdog::{Abort, Intervention, Trigger, Watchdog};
use crate::error::{Error, Result};
use crate::session::options::WaitLimits;
use crate::sql::mysql::Flavor;

/// What is known of a connection that the pool of a `Database` opened.
pub(super) struct Pooled {
    pub(super) killer: QueryKiller,
    pub(super) connect_time: Duration,
}

pub(super) struct MysqlConnection<B> {
    pub(super) backend: B,
    /// This is `None` for a caller's connection.
    pub(super) pooled: Option<Pooled>,
    pub(super) settings: Settings,
    pub(super) is_broken: bool,
    pub(super) in_read_transaction: bool,
    /// Whether a transaction was begun for the current statement alone.
    pub(super) in_own_transaction: bool,
    /// Whether a wait of the current statement has ended in an error.
    pub(super) has_failed: bool,
    watchdog: Option<Watchdog>,
    /// The most that a watchdog has done since the last `take_intervention`.
    intervention: Intervention,
}

impl<B: Backend> MysqlConnection<B> {
    pub(super) fn new(backend: B, version: Option<(u16, u16, u16)>) -> Self {
        let mut settings = Settings::default();
        // MariaDB 10 gives its version as 5.5.5. Any other version could be either server's.
        settings.flavor = (version == Some((5, 5, 5))).then_some(Flavor::Mariadb);
        Self {
            backend,
            pooled: None,
            settings,
            is_broken: false,
            in_read_transaction: false,
            in_own_transaction: false,
            has_failed: false,
            watchdog: None,
            intervention: Intervention::None,
        }
    }

    pub(super) fn is_pooled(&self) -> bool {
        self.pooled.is_some()
    }

    /// Whether the caller may have a transaction open. Closing the socket would roll it back.
    pub(super) fn may_be_in_transaction(&self) -> bool {
        !self.is_broken && !self.in_own_transaction && self.backend.may_be_in_transaction()
    }

    fn connect_time(&self) -> Duration {
        self.pooled.as_ref().map_or(Duration::ZERO, |pooled| pooled.connect_time)
    }

    /// The limit for a statement that gives the server no work, such as `KILL`.
    pub(super) fn trivial_statement_limits(&self) -> WaitLimits {
        WaitLimits::up_to(net::grace(&WaitLimits::default(), true, self.connect_time()))
    }

    /// Starts a watchdog for the coming waits, and says whether there is any way to end one.
    pub(super) fn watch(
        &mut self,
        trigger: Trigger,
        killer: Option<QueryKiller>,
        limits: &WaitLimits,
    ) -> Result<bool> {
        self.stop_watchdog();
        let in_transaction = self.may_be_in_transaction();
        let grace = net::grace(limits, in_transaction, self.connect_time());
        let abort = self.backend.socket().cloned();
        let abort = abort.map(|socket| Abort { socket, grace, in_transaction });
        if killer.is_none() && abort.is_none() {
            return Ok(false);
        }
        let kill_limits = self.trivial_statement_limits();
        let cancel = move || match &killer {
            Some(killer) => killer.kill(&kill_limits),
            None => Err(net::unstoppable("a MySQL connection")),
        };
        self.backend.watch(self.watchdog.insert(Watchdog::new(trigger, cancel, abort)))?;
        Ok(true)
    }

    fn stop_watchdog(&mut self) {
        let Some(watchdog) = self.watchdog.take() else { return };
        self.intervention = self.intervention.max(watchdog.stop());
        self.is_broken |= self.intervention == Intervention::Aborted;
    }

    /// Stops the watchdog, and tells what was done to the statement.
    pub(super) fn take_intervention(&mut self) -> Intervention {
        self.stop_watchdog();
        mem::take(&mut self.intervention)
    }

    #[inline(always)]
    fn wait<T>(&mut self, wait: impl FnOnce(&mut B, &mut Settings) -> Result<T>) -> Result<T> {
        Watchdog::wait(self.watchdog.as_ref(), || wait(&mut self.backend, &mut self.settings))
            .inspect_err(|error| self.record_failure(error))
    }

    #[cold]
    fn record_failure(&mut self, error: &Error) {
        self.has_failed = true;
        self.is_broken |= breaks_connection(error);
    }

    /// Lets `work` use the idle connection, as one wait under the current watchdog.
    pub(super) fn with_backend<T>(
        &mut self,
        work: impl FnOnce(&mut B, &mut Settings) -> Result<T>,
    ) -> Result<T> {
        if self.is_broken {
            return Err(net::lost("an earlier statement broke it"));
        }
        self.wait(work)
    }

    /// Lets `work` use the connection between statements, under a watchdog of its own. If `work`
    /// hangs, a socket that rowstream may close is closed.
    pub(super) fn with_watched_backend<T>(
        &mut self,
        limits: &WaitLimits,
        work: impl FnOnce(&mut B, &mut Settings) -> Result<T>,
    ) -> Result<T> {
        let limits = WaitLimits::up_to(limits.timeout.unwrap_or(DRAIN_SILENCE));
        self.watch(Trigger::Limits(limits.clone()), None, &limits)?;
        let done = self.with_backend(work);
        self.take_intervention();
        done
    }

    /// Moves to the next row of the current set. `false` ends the set, and moves to the next.
    #[inline(always)]
    pub(super) fn next_row(&mut self) -> Result<bool> {
        self.wait(|backend, _| backend.next_row())
    }

    /// Reads all remaining rows, and returns the first error among them.
    pub(super) fn drain(&mut self) -> Result<()> {
        let mut drained = Ok(());
        while self.backend.has_set() {
            drained = drained.and(self.next_row().map(drop));
        }
        drained
    }

    /// Drops the result. A broken connection is also closed, so that nobody uses it again.
    pub(super) fn drop_result(&mut self) {
        if self.is_broken {
            self.backend.abort();
        }
        self.is_broken |= self.backend.drop_result().is_err();
    }
}
