//! A connection: whose it is, where it stands, and every wait on it.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use socket2::Socket;

use super::error::breaks_connection;
use super::flow::{Flow, Request};
use super::handle::BoxHandle;
use super::link::Standing;
use super::settings::Settings;
use super::stop::{Killer, Stopper};
use crate::driver::net::{self, DRAIN_SILENCE};
use crate::driver::options::Patience;
use crate::driver::watch::{Trigger, Watch};
use crate::error::{Error, Result};

/// Whose connection it is, which decides how a statement can be stopped.
pub(super) enum Role {
    /// A `Database`'s own.
    Pooled {
        socket: Option<Arc<Socket>>,
        killer: Killer,
        connect_time: Duration,
    },
    /// The caller's, and closed with the cursor.
    Owned(Arc<Socket>),
    Borrowed,
}

pub(super) struct Line<'a> {
    pub(super) flow: Flow<'a>,
    pub(super) role: Role,
    pub(super) standing: Standing,
    pub(super) settings: Settings,
    pub(super) in_read_transaction: bool,
    /// Whether a wait of the current statement has ended in an error.
    pub(super) has_failed: bool,
    watch: Option<(Watch, Arc<Stopper>)>,
    /// What the watches have done since `take_rescue`.
    rescue: Rescued,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rescued {
    #[default]
    No,
    Signalled,
    Severed,
}

impl<'a> Line<'a> {
    pub(super) fn new(handle: BoxHandle<'a>, role: Role) -> Self {
        let (standing, settings) = (Standing::Idle, Settings::default());
        Self {
            flow: Flow::Idle(handle),
            role,
            standing,
            settings,
            in_read_transaction: false,
            has_failed: false,
            watch: None,
            rescue: Rescued::No,
        }
    }

    pub(super) fn is_pooled(&self) -> bool {
        matches!(self.role, Role::Pooled { .. })
    }

    /// The socket, if it is ours to break.
    pub(super) fn socket(&self) -> Option<&Arc<Socket>> {
        match &self.role {
            Role::Pooled { socket, .. } => socket.as_ref(),
            Role::Owned(socket) => Some(socket),
            Role::Borrowed => None,
        }
    }

    /// Whether breaking the connection could cost a transaction that is still wanted.
    pub(super) fn may_be_in_transaction(&self) -> bool {
        self.is_pooled() && !matches!(self.standing, Standing::Idle | Standing::Broken)
    }

    fn connect_time(&self) -> Duration {
        match self.role {
            Role::Pooled { connect_time, .. } => connect_time,
            _ => Duration::ZERO,
        }
    }

    /// How long the server may take over a statement that does no work.
    pub(super) fn unhurried_grace(&self) -> Duration {
        net::grace(&Patience::default(), true, self.connect_time())
    }

    /// Watches the coming waits, and says whether there is any way to end one.
    pub(super) fn watch(
        &mut self,
        trigger: Trigger,
        killer: Option<Killer>,
        patience: &Patience,
    ) -> Result<bool> {
        self.unwatch();
        let socket = self.socket().cloned();
        if killer.is_none() && socket.is_none() {
            return Ok(false);
        }
        let in_transaction = self.may_be_in_transaction();
        let stopper = Stopper::new(killer, socket, in_transaction, self.unhurried_grace());
        let grace = net::grace(patience, in_transaction, self.connect_time());
        self.watch = Some((Watch::start(trigger, stopper.clone(), grace)?, stopper));
        Ok(true)
    }

    /// Returns once no signal is on its way.
    fn unwatch(&mut self) {
        let Some((watch, stopper)) = self.watch.take() else { return };
        drop(watch);
        if stopper.has_severed() {
            (self.rescue, self.standing) = (Rescued::Severed, Standing::Broken);
        } else if stopper.has_signalled() {
            self.rescue = self.rescue.max(Rescued::Signalled);
        }
    }

    /// Ends the watch, and tells what was done to the statement.
    pub(super) fn take_rescue(&mut self) -> Rescued {
        self.unwatch();
        mem::take(&mut self.rescue)
    }

    #[inline]
    fn wait<T>(
        &mut self,
        wait: impl FnOnce(&mut Flow<'a>, &mut Settings) -> Result<T>,
    ) -> Result<T> {
        let watch = self.watch.as_ref().map(|(watch, _)| watch);
        Watch::wait(watch, || wait(&mut self.flow, &mut self.settings))
            .inspect_err(|error| self.note(error))
    }

    #[cold]
    fn note(&mut self, error: &Error) {
        self.has_failed = true;
        self.standing =
            if breaks_connection(error) { Standing::Broken } else { self.standing.after_error() };
    }

    /// One wait on the idle connection.
    pub(super) fn talk<T>(
        &mut self,
        work: impl FnOnce(&mut BoxHandle<'a>, &mut Settings) -> Result<T>,
    ) -> Result<T> {
        if self.standing == Standing::Broken {
            return Err(net::lost("an earlier statement broke it"));
        }
        self.wait(|flow, settings| work(flow.handle()?, settings))
    }

    /// [`talk`](Self::talk) between statements. A connection that is ours is given up if it hangs.
    pub(super) fn chore<T>(
        &mut self,
        patience: &Patience,
        work: impl FnOnce(&mut BoxHandle<'a>, &mut Settings) -> Result<T>,
    ) -> Result<T> {
        let patience = Patience::up_to(patience.timeout.unwrap_or(DRAIN_SILENCE));
        self.watch(Trigger::Impatience(patience.clone()), None, &patience)?;
        let done = self.talk(work);
        self.take_rescue();
        done
    }

    pub(super) fn send(&mut self, request: Request<'_>) -> Result<()> {
        self.wait(|flow, _| flow.send(request))
    }

    /// Replaces `row` with the next of the current set. `None` ends the set, and moves to the next.
    #[inline]
    pub(super) fn next_row(&mut self, row: &mut Option<mysql::Row>) -> Result<()> {
        // Freed only after the next is read. Freed together with the mapper's copy, a large row
        // would make glibc return its memory to the system, and fault it in again for each row.
        let _last = row.take();
        self.wait(|flow, _| {
            if let Some(Some(next)) = flow.read(|results| results.next_row()) {
                *row = Some(next?);
            }
            Ok(())
        })
    }

    pub(super) fn has_set(&mut self) -> bool {
        self.flow.read(|results| results.has_set()) == Some(true)
    }

    /// Reads all that is left, and returns the first error in it.
    pub(super) fn drain(&mut self) -> Result<()> {
        let mut drained = Ok(());
        while self.has_set() {
            drained = drained.and(self.next_row(&mut None));
        }
        drained
    }

    /// Lets go of the result, and makes sure that nobody reuses a broken connection.
    pub(super) fn release(&mut self) {
        let socket = self.socket().filter(|_| self.standing == Standing::Broken);
        let is_shut = socket.inspect(|socket| net::sever(socket)).is_some();
        match self.flow.handle() {
            Ok(handle) if is_shut => handle.on_severed(),
            Ok(_) => {}
            Err(_) => self.standing = Standing::Broken,
        }
    }
}
