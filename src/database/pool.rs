//! Lends connections, first come first served. The pool crates cannot end a wait for a
//! `CancelToken`, and keep threads of their own.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::driver::options::{Options, Patience};
use crate::driver::session::{Connector, Link, LinkState, SessionExt};
use crate::error::{Error, ErrorKind, Result};
use crate::params::Params;

/// How often a waiting thread looks at its timeout and token.
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub(super) connections: usize,
    pub(super) wait: Duration,
}

/// Tells a pool from all others of the process, past or present.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct PoolId(u64);

pub(super) struct Pool {
    pub(super) id: PoolId,
    pub(super) connector: Arc<dyn Connector>,
    pub(super) limits: Limits,
    setup: Vec<String>,
    stock: Mutex<Stock>,
    changed: Condvar,
}

#[derive(Default)]
struct Stock {
    idle: Vec<Box<dyn Link>>,
    lent: usize,
    /// The tickets of those who wait, oldest first.
    queue: VecDeque<u64>,
    next_ticket: u64,
}

impl Pool {
    pub(super) fn new(connector: Arc<dyn Connector>, limits: Limits, setup: Vec<String>) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = PoolId(NEXT.fetch_add(1, Ordering::Relaxed));
        Self { id, connector, limits, setup, stock: Mutex::default(), changed: Condvar::new() }
    }

    fn stock(&self) -> MutexGuard<'_, Stock> {
        self.stock.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn lease(self: &Arc<Self>, patience: &Patience) -> Result<Lease> {
        let mut stock = self.stock();
        if stock.lent == self.limits.connections || !stock.queue.is_empty() {
            stock = self.wait_for_turn(stock, patience)?;
        }
        stock.lent += 1;
        let mut idle = stock.idle.pop();
        drop(stock);
        let place = Place { pool: self.clone(), clean: None };
        while let Some(mut link) = idle {
            if link.looks_open() {
                return Ok(Lease { link: Some(link), place });
            }
            idle = self.stock().idle.pop();
        }
        Ok(Lease { link: Some(self.connect(patience)?), place })
    }

    fn connect(&self, patience: &Patience) -> Result<Box<dyn Link>> {
        let mut link = self.connector.connect(patience)?;
        for sql in &self.setup {
            link.run_sql(sql, &Params::new(), &Options::execute(patience.clone()))
                .map_err(|error| error.context("a statement given to on_connect() failed"))?;
        }
        Ok(link)
    }

    #[cold]
    fn wait_for_turn<'a>(
        &self,
        mut stock: MutexGuard<'a, Stock>,
        patience: &Patience,
    ) -> Result<MutexGuard<'a, Stock>> {
        let (since, ticket) = (Instant::now(), stock.next_ticket);
        stock.next_ticket += 1;
        stock.queue.push_back(ticket);
        let turn = loop {
            if stock.lent < self.limits.connections && stock.queue.front() == Some(&ticket) {
                break Ok(());
            } else if let Err(impatience) = patience.check(since) {
                break Err(impatience.context("while waiting for a connection of the pool"));
            } else if since.elapsed() >= self.limits.wait {
                break Err(self.exhausted());
            }
            stock =
                self.changed.wait_timeout(stock, TICK).unwrap_or_else(PoisonError::into_inner).0;
        };
        stock.queue.retain(|&waiting| waiting != ticket);
        self.changed.notify_all();
        turn.map(|()| stock)
    }

    fn exhausted(&self) -> Error {
        let Limits { connections, wait } = self.limits;
        let message = format!(
            "all {connections} connections of the pool stayed in use for {wait:?}; each open \
             cursor and transaction holds one, so finish or drop some, or raise \
             max_connections() on Database::builder"
        );
        Error::new(ErrorKind::PoolExhausted, message)
    }
}

/// One of the pool's places, which is given back on drop, also when connecting fails or panics.
struct Place {
    pool: Arc<Pool>,
    /// The connection that goes back with it.
    clean: Option<Box<dyn Link>>,
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut stock = self.pool.stock();
        stock.lent -= 1;
        stock.idle.extend(self.clean.take());
        if !stock.queue.is_empty() {
            self.pool.changed.notify_all();
        }
    }
}

/// A connection on loan. Dropping returns it if it is idle, and closes it otherwise.
pub(crate) struct Lease {
    /// `None` only while it is dropped.
    link: Option<Box<dyn Link>>,
    place: Place,
}

impl Deref for Lease {
    type Target = dyn Link;

    #[inline]
    fn deref(&self) -> &Self::Target {
        self.link.as_deref().expect("a lease has its connection until it is dropped")
    }
}

impl DerefMut for Lease {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.link.as_deref_mut().expect("a lease has its connection until it is dropped")
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.place.clean = self.link.take_if(|link| link.state() == LinkState::Idle);
    }
}
