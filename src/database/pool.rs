//! A pool of connections that serves waiting threads in order. The pool crates would not do: they
//! cannot end a wait for a `CancelToken`, and they keep threads of their own.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::error::{Error, ErrorKind, Result};
use crate::params::Params;
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{Connector, Executor, PooledSession, TransactionStatus};

/// How often a waiting thread looks at its timeout and token.
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug)]
pub(super) struct PoolLimits {
    pub(super) connections: usize,
    pub(super) wait: Duration,
}

/// Tells a pool from all others of the process, past or present.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct PoolId(u64);

pub(super) struct Pool {
    pub(super) id: PoolId,
    pub(super) connector: Arc<dyn Connector>,
    pub(super) limits: PoolLimits,
    setup: Vec<String>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    idle: Vec<Box<dyn PooledSession>>,
    in_use: usize,
    /// The tickets of the waiting threads, oldest first.
    queue: VecDeque<u64>,
    next_ticket: u64,
}

impl Pool {
    pub(super) fn new(
        connector: Arc<dyn Connector>,
        limits: PoolLimits,
        setup: Vec<String>,
    ) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = PoolId(NEXT.fetch_add(1, Ordering::Relaxed));
        Self { id, connector, limits, setup, state: Mutex::default(), changed: Condvar::new() }
    }

    pub(super) fn acquire(self: &Arc<Self>, limits: &WaitLimits) -> Result<PoolGuard> {
        let mut state = self.state.lock();
        if state.in_use == self.limits.connections || !state.queue.is_empty() {
            self.wait_for_turn(&mut state, limits)?;
        }
        state.in_use += 1;
        let mut idle = state.idle.pop();
        drop(state);
        // The guard frees its place in the pool also if connecting fails or panics.
        let mut guard = PoolGuard { session: None, pool: self.clone() };
        while idle.take_if(|session| !session.is_alive()).is_some() {
            idle = self.state.lock().idle.pop();
        }
        guard.session = Some(idle.map_or_else(|| self.connect(limits), Ok)?);
        Ok(guard)
    }

    fn connect(&self, limits: &WaitLimits) -> Result<Box<dyn PooledSession>> {
        let mut session = self.connector.connect(limits)?;
        for sql in &self.setup {
            Executor::on(&mut *session, Options::internal(Purpose::Execute, limits.clone()))
                .run_sql(sql, &Params::new())
                .map_err(|error| error.context("a statement given to on_connect() failed"))?;
        }
        Ok(session)
    }

    #[cold]
    fn wait_for_turn(&self, state: &mut MutexGuard<'_, State>, limits: &WaitLimits) -> Result<()> {
        let (since, ticket) = (Instant::now(), state.next_ticket);
        state.next_ticket += 1;
        state.queue.push_back(ticket);
        let turn = loop {
            if state.in_use < self.limits.connections && state.queue.front() == Some(&ticket) {
                break Ok(());
            } else if let Err(error) = limits.check(since) {
                break Err(error.context("while waiting for a connection of the pool"));
            } else if since.elapsed() >= self.limits.wait {
                break Err(self.exhausted());
            }
            self.changed.wait_for(state, TICK);
        };
        state.queue.retain(|&waiting| waiting != ticket);
        self.changed.notify_all();
        turn
    }

    fn exhausted(&self) -> Error {
        let PoolLimits { connections, wait } = self.limits;
        let message = format!(
            "all {connections} connections of the pool stayed in use for {wait:?}; each open \
             cursor and transaction holds one, so finish or drop some, or raise \
             max_connections() on Database::builder"
        );
        Error::new(ErrorKind::PoolExhausted, message)
    }
}

/// A connection from the pool. Dropping the guard returns an idle connection, and closes any other.
pub(crate) struct PoolGuard {
    /// This is `None` only while the guard is made or dropped.
    session: Option<Box<dyn PooledSession>>,
    pool: Arc<Pool>,
}

impl Deref for PoolGuard {
    type Target = dyn PooledSession;

    #[inline]
    fn deref(&self) -> &Self::Target {
        self.session.as_deref().expect("a guard has its connection until it is dropped")
    }
}

impl DerefMut for PoolGuard {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.session.as_deref_mut().expect("a guard has its connection until it is dropped")
    }
}

impl Drop for PoolGuard {
    fn drop(&mut self) {
        let idle = self.session.take().and_then(|mut session| {
            (session.status() == TransactionStatus::Idle).then_some(session)
        });
        let mut state = self.pool.state.lock();
        state.in_use -= 1;
        state.idle.extend(idle);
        self.pool.changed.notify_all();
    }
}
