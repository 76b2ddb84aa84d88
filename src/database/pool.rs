//! A pool of connections that serves waiting threads in order. The pool crates would not do: they
//! cannot end a wait for a `CancelToken`, and they always keep threads of their own.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::error::{Error, ErrorKind, Result};
use crate::params::Params;
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{Connector, Executor, PooledSession, Session, TransactionStatus};

/// How often a waiting thread looks at its timeout and token.
const TICK: Duration = Duration::from_millis(10);

/// How long resetting a session may take. Closing its connection then has the same effect.
const RESET_WAIT: Duration = Duration::from_secs(2);

pub(super) struct PoolSettings {
    pub(super) connections: usize,
    pub(super) wait: Duration,
    pub(super) idle_timeout: Option<Duration>,
    pub(super) lifetime: Option<Duration>,
    pub(super) resets_on_return: bool,
    /// The statements that each new or reset session runs first.
    pub(super) setup: Vec<String>,
}

/// Tells a pool from all others of the process, past or present.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct PoolId(u64);

pub(super) struct Pool {
    pub(super) id: PoolId,
    pub(super) connector: Arc<dyn Connector>,
    pub(super) settings: PoolSettings,
    state: Mutex<State>,
    changed: Condvar,
}

/// One of the pool's connections.
struct Entry {
    session: Box<dyn PooledSession>,
    /// When its lifetime ends.
    too_old_at: Option<Instant>,
    /// When its idle timeout passes, if it is not lent until then.
    too_idle_at: Option<Instant>,
}

impl Entry {
    fn is_expired(&self) -> bool {
        [self.too_old_at, self.too_idle_at].into_iter().flatten().any(|at| at <= Instant::now())
    }
}

fn deadline(limit: Option<Duration>) -> Option<Instant> {
    limit.and_then(|limit| Instant::now().checked_add(limit))
}

#[derive(Default)]
struct State {
    idle: Vec<Entry>,
    in_use: usize,
    /// The tickets of the waiting threads, oldest first.
    queue: VecDeque<u64>,
    next_ticket: u64,
}

impl Pool {
    pub(super) fn new(connector: Arc<dyn Connector>, settings: PoolSettings) -> Result<Arc<Self>> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let (id, state) = (PoolId(NEXT.fetch_add(1, Ordering::Relaxed)), Mutex::default());
        let shortest = settings.idle_timeout.into_iter().chain(settings.lifetime).min();
        let pool = Arc::new(Self { id, connector, settings, state, changed: Condvar::new() });
        if let Some(limit) = shortest {
            pool.close_expired_every((limit / 4).clamp(TICK, Duration::from_secs(1)))?;
        }
        Ok(pool)
    }

    /// Starts a thread that closes the expired connections of an unused pool. It ends with the pool.
    fn close_expired_every(self: &Arc<Self>, interval: Duration) -> Result<()> {
        let weak = Arc::downgrade(self);
        thread::Builder::new().name("rowstream-pool".into()).spawn(move || {
            while let Some(pool) = weak.upgrade() {
                let expired: Vec<_> =
                    pool.state.lock().idle.extract_if(.., |entry| entry.is_expired()).collect();
                drop((expired, pool));
                thread::sleep(interval);
            }
        })?;
        Ok(())
    }

    pub(super) fn acquire(self: &Arc<Self>, limits: &WaitLimits) -> Result<PoolGuard> {
        let mut state = self.state.lock();
        if state.in_use == self.settings.connections || !state.queue.is_empty() {
            self.wait_for_turn(&mut state, limits)?;
        }
        state.in_use += 1;
        let mut idle = state.idle.pop();
        drop(state);
        // The guard frees its place in the pool also if connecting fails or panics.
        let mut guard = PoolGuard { entry: None, pool: self.clone() };
        while idle.take_if(|entry| entry.is_expired() || !entry.session.is_alive()).is_some() {
            idle = self.state.lock().idle.pop();
        }
        guard.entry = Some(idle.map_or_else(|| self.connect(limits), Ok)?);
        Ok(guard)
    }

    fn connect(&self, limits: &WaitLimits) -> Result<Entry> {
        let mut session = self.connector.connect(limits)?;
        self.set_up(&mut *session, limits)?;
        Ok(Entry { session, too_old_at: deadline(self.settings.lifetime), too_idle_at: None })
    }

    fn set_up(&self, session: &mut dyn Session, limits: &WaitLimits) -> Result<()> {
        for sql in &self.settings.setup {
            Executor::on(session, Options::internal(Purpose::Execute, limits.clone()))
                .run_sql(sql, &Params::new())
                .map_err(|error| error.context("a statement given to on_connect() failed"))?;
        }
        Ok(())
    }

    /// Makes a connection ready for its next borrower, or closes it.
    fn take_back(&self, mut entry: Entry) -> Option<Entry> {
        entry.too_idle_at = None;
        if entry.session.status() != TransactionStatus::Idle || entry.is_expired() {
            return None;
        }
        if self.settings.resets_on_return {
            let (session, limits) = (&mut *entry.session, WaitLimits::up_to(RESET_WAIT));
            session.reset(&limits).then(|| self.set_up(session, &limits))?.ok()?;
        }
        entry.too_idle_at = deadline(self.settings.idle_timeout);
        Some(entry)
    }

    #[cold]
    fn wait_for_turn(&self, state: &mut MutexGuard<'_, State>, limits: &WaitLimits) -> Result<()> {
        let (since, ticket) = (Instant::now(), state.next_ticket);
        state.next_ticket += 1;
        state.queue.push_back(ticket);
        let turn = loop {
            if state.in_use < self.settings.connections && state.queue.front() == Some(&ticket) {
                break Ok(());
            } else if let Err(error) = limits.check(since) {
                break Err(error.context("while waiting for a connection of the pool"));
            } else if since.elapsed() >= self.settings.wait {
                break Err(self.exhausted());
            }
            self.changed.wait_for(state, TICK);
        };
        state.queue.retain(|&waiting| waiting != ticket);
        self.changed.notify_all();
        turn
    }

    fn exhausted(&self) -> Error {
        let PoolSettings { connections, wait, .. } = self.settings;
        let message = format!(
            "all {connections} connections of the pool stayed in use for {wait:?}; each open \
             cursor and transaction holds one, so finish or drop some, or raise \
             max_connections() on Database::builder"
        );
        Error::new(ErrorKind::PoolExhausted, message)
    }
}

/// A connection from the pool. Dropping the guard returns an idle connection, and closes any other.
pub struct PoolGuard {
    /// This is `None` only while the guard is made or dropped.
    entry: Option<Entry>,
    pool: Arc<Pool>,
}

impl PoolGuard {
    /// Closes the connection, and frees its place in the pool.
    pub(super) fn close(mut self) {
        self.entry = None;
    }
}

impl Deref for PoolGuard {
    type Target = dyn PooledSession;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &*self.entry.as_ref().expect("a guard has its connection until it is dropped").session
    }
}

impl DerefMut for PoolGuard {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut *self.entry.as_mut().expect("a guard has its connection until it is dropped").session
    }
}

impl Drop for PoolGuard {
    fn drop(&mut self) {
        let idle = self.entry.take().and_then(|entry| self.pool.take_back(entry));
        let mut state = self.pool.state.lock();
        state.in_use -= 1;
        state.idle.extend(idle);
        self.pool.changed.notify_all();
    }
}
