//! A MySQL connection: its owner, its state, and every wait on it.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use socket2::Socket;

use super::error::breaks_connection;
use super::handle::{BoxHandle, Request, ResultState};
use super::kill::QueryKiller;
use super::settings::Settings;
use super::transaction::ConnectionState;
use crate::driver::net::{self, DRAIN_SILENCE};
use crate::driver::watchdog::{Abort, Intervention, Trigger, Watchdog};
use crate::error::{Error, Result};
use crate::session::options::WaitLimits;

/// The owner of a connection decides how its statements can be stopped.
pub(super) enum ConnectionOwner {
    /// The pool of a `Database` opened the connection.
    Pool { socket: Option<Arc<Socket>>, killer: QueryKiller, connect_time: Duration },
    /// The caller gave the connection to the cursor, which closes it in the end.
    Cursor(Arc<Socket>),
    /// The caller goes on using the connection, so its socket must not be closed.
    Caller,
}

pub(super) struct MysqlConnection<'a> {
    pub(super) result: ResultState<'a>,
    pub(super) owner: ConnectionOwner,
    pub(super) state: ConnectionState,
    pub(super) settings: Settings,
    pub(super) in_read_transaction: bool,
    /// Whether a wait of the current statement has ended in an error.
    pub(super) has_failed: bool,
    watchdog: Option<Watchdog>,
    /// The most that a watchdog has done since the last `take_intervention`.
    intervention: Intervention,
}

impl<'a> MysqlConnection<'a> {
    pub(super) fn new(handle: BoxHandle<'a>, owner: ConnectionOwner) -> Self {
        Self {
            result: ResultState::Idle(handle),
            owner,
            state: ConnectionState::Idle,
            settings: Settings::default(),
            in_read_transaction: false,
            has_failed: false,
            watchdog: None,
            intervention: Intervention::None,
        }
    }

    pub(super) fn is_pooled(&self) -> bool {
        matches!(self.owner, ConnectionOwner::Pool { .. })
    }

    /// The socket, if rowstream may close it.
    pub(super) fn socket(&self) -> Option<&Arc<Socket>> {
        match &self.owner {
            ConnectionOwner::Pool { socket, .. } => socket.as_ref(),
            ConnectionOwner::Cursor(socket) => Some(socket),
            ConnectionOwner::Caller => None,
        }
    }

    /// Whether the caller may have a transaction open. Closing the socket would roll it back.
    pub(super) fn may_be_in_transaction(&self) -> bool {
        self.is_pooled() && !matches!(self.state, ConnectionState::Idle | ConnectionState::Broken)
    }

    fn connect_time(&self) -> Duration {
        match self.owner {
            ConnectionOwner::Pool { connect_time, .. } => connect_time,
            ConnectionOwner::Cursor(_) | ConnectionOwner::Caller => Duration::ZERO,
        }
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
        let abort = self.socket().cloned().map(|socket| Abort { socket, grace, in_transaction });
        if killer.is_none() && abort.is_none() {
            return Ok(false);
        }
        let kill_limits = self.trivial_statement_limits();
        let cancel = move || match &killer {
            Some(killer) => killer.kill(&kill_limits),
            None => Err(net::unstoppable("a MySQL connection")),
        };
        self.watchdog = Some(Watchdog::start(trigger, cancel, abort)?);
        Ok(true)
    }

    fn stop_watchdog(&mut self) {
        let Some(watchdog) = self.watchdog.take() else { return };
        self.intervention = self.intervention.max(watchdog.stop());
        if self.intervention == Intervention::Aborted {
            self.state = ConnectionState::Broken;
        }
    }

    /// Stops the watchdog, and tells what was done to the statement.
    pub(super) fn take_intervention(&mut self) -> Intervention {
        self.stop_watchdog();
        mem::take(&mut self.intervention)
    }

    #[inline]
    fn wait<T>(
        &mut self,
        wait: impl FnOnce(&mut ResultState<'a>, &mut Settings) -> Result<T>,
    ) -> Result<T> {
        Watchdog::wait(self.watchdog.as_ref(), || wait(&mut self.result, &mut self.settings))
            .inspect_err(|error| self.record_failure(error))
    }

    #[cold]
    fn record_failure(&mut self, error: &Error) {
        self.has_failed = true;
        self.state = if breaks_connection(error) {
            ConnectionState::Broken
        } else {
            self.state.after_error()
        };
    }

    /// Lets `work` use the idle connection, as one wait under the current watchdog.
    pub(super) fn with_handle<T>(
        &mut self,
        work: impl FnOnce(&mut BoxHandle<'a>, &mut Settings) -> Result<T>,
    ) -> Result<T> {
        if self.state == ConnectionState::Broken {
            return Err(net::lost("an earlier statement broke it"));
        }
        self.wait(|result, settings| work(result.handle()?, settings))
    }

    /// Lets `work` use the connection between statements, under a watchdog of its own. If `work`
    /// hangs, a socket that rowstream may close is closed.
    pub(super) fn with_watched_handle<T>(
        &mut self,
        limits: &WaitLimits,
        work: impl FnOnce(&mut BoxHandle<'a>, &mut Settings) -> Result<T>,
    ) -> Result<T> {
        let limits = WaitLimits::up_to(limits.timeout.unwrap_or(DRAIN_SILENCE));
        self.watch(Trigger::Limits(limits.clone()), None, &limits)?;
        let done = self.with_handle(work);
        self.take_intervention();
        done
    }

    pub(super) fn send(&mut self, request: Request<'_>) -> Result<()> {
        self.wait(|result, _| result.send(request))
    }

    /// Replaces `row` with the next of the current set. `None` ends the set, and moves to the next.
    #[inline]
    pub(super) fn next_row(&mut self, row: &mut Option<mysql::Row>) -> Result<()> {
        // The last row is freed only after the next is read. If it were freed together with the
        // mapper's copy, glibc would return a large row's memory to the system for each row.
        let _last = row.take();
        self.wait(|result, _| {
            if let Some(Some(next)) = result.read(|results| results.next_row()) {
                *row = Some(next?);
            }
            Ok(())
        })
    }

    pub(super) fn has_set(&mut self) -> bool {
        self.result.read(|results| results.has_set()) == Some(true)
    }

    /// Reads all remaining rows, and returns the first error among them.
    pub(super) fn drain(&mut self) -> Result<()> {
        let mut drained = Ok(());
        while self.has_set() {
            drained = drained.and(self.next_row(&mut None));
        }
        drained
    }

    /// Drops the result. A broken connection is also closed, so that nobody uses it again.
    pub(super) fn drop_result(&mut self) {
        let socket = self.socket().filter(|_| self.state == ConnectionState::Broken);
        let is_shut = socket.inspect(|socket| net::abort(socket)).is_some();
        match self.result.handle() {
            Ok(handle) if is_shut => handle.on_abort(),
            Ok(_) => {}
            Err(_) => self.state = ConnectionState::Broken,
        }
    }
}
