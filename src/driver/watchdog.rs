//! Stops a statement from outside the wait for it. A driver that blocks is checked by one thread,
//! which exits when it has no work, so that a short statement costs no thread, and a row costs no
//! reading of the clock. A connection of our own needs no thread: it polls its watchdog as it waits.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use socket2::Socket;

use super::net::{self, DRAIN_SILENCE};
use crate::error::{Error, Result};
use crate::session::Connector;
use crate::session::options::{WaitLimits, timed_out};

const TICK: Duration = Duration::from_millis(4);
/// The thread outlives the last watchdog by this many ticks, in case another follows.
const IDLE_TICKS: u32 = 5;
/// The server ignores a cancel that overtakes its statement, so a cancel is repeated this often.
const REPEAT: Duration = Duration::from_millis(500);

/// When a watchdog cancels its statement.
pub(super) enum Trigger {
    /// One wait outlasts the timeout, or the token is cancelled.
    Limits(WaitLimits),
    /// A limit is reached, or a wait is long and the server does not answer a new connection.
    LimitsOrOutage(WaitLimits, Arc<dyn Connector>),
    /// This time has come, however the waits go.
    At(Instant),
}

/// Lets a watchdog break a connection whose statement does not stop.
pub(super) struct Abort {
    pub(super) socket: Arc<Socket>,
    /// How long a wait may go on after the cancel.
    pub(super) grace: Duration,
    /// Breaking the connection would lose a transaction, so a cancel that fails is no reason to.
    pub(super) in_transaction: bool,
}

/// What a watchdog has done to its statement.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Intervention {
    #[default]
    None,
    Cancelled,
    Aborted,
}

/// Watches the waits of one statement until it is dropped.
pub(super) struct Watchdog(Arc<Watched>);

/// Lets a connection check its own watchdog, for as long as that exists.
#[derive(Default)]
pub(super) struct Poller(Weak<Watched>);

impl Poller {
    /// Serves as the [`Check`](super::socket::Check) of a wait. It never fails: the wait ends once
    /// the server has stopped the statement, or the watchdog has closed the socket.
    pub(super) fn poll(&self) -> Result<()> {
        self.0.upgrade().iter().for_each(Watched::check);
        Ok(())
    }
}

struct Watched {
    /// Counts the beginnings and the ends of waits, so it is odd during a wait.
    wait_edges: AtomicU64,
    has_fired: AtomicBool,
    has_aborted: AtomicBool,
    trigger: Trigger,
    cancel: Box<dyn Fn() -> Result<()> + Send + Sync>,
    abort: Option<Abort>,
    history: Mutex<History>,
}

/// What the watchdog thread has seen and done for one statement.
struct History {
    wait_edges: u64,
    waiting_since: Instant,
    /// The error that the interrupted wait is to end with.
    reason: Option<Error>,
    /// The thread that finds out, during the current wait, whether the server answers.
    probe: Option<JoinHandle<bool>>,
    first_cancel: Option<Instant>,
    last_cancel: Option<(Instant, JoinHandle<()>)>,
}

struct Registry {
    watched: Vec<Arc<Watched>>,
    thread_runs: bool,
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry { watched: Vec::new(), thread_runs: false });

impl Watchdog {
    /// `cancel` asks the server to stop the statement. It runs on a thread of its own, and may block.
    /// The watchdog does nothing until it is polled, or checked by the thread.
    pub(super) fn new(
        trigger: Trigger,
        cancel: impl Fn() -> Result<()> + Send + Sync + 'static,
        abort: Option<Abort>,
    ) -> Self {
        let history = Mutex::new(History {
            wait_edges: 0,
            waiting_since: Instant::now(),
            reason: None,
            probe: None,
            first_cancel: None,
            last_cancel: None,
        });
        let ((wait_edges, has_fired, has_aborted), cancel) = (Default::default(), Box::new(cancel));
        Self(Arc::new(Watched {
            wait_edges,
            has_fired,
            has_aborted,
            trigger,
            cancel,
            abort,
            history,
        }))
    }

    pub(super) fn poller(&self) -> Poller {
        Poller(Arc::downgrade(&self.0))
    }

    pub(super) fn check_from_thread(&self) -> Result<()> {
        let mut registry = REGISTRY.lock();
        if !registry.thread_runs {
            thread::Builder::new().name("rowstream-watch".into()).spawn(run)?;
            registry.thread_runs = true;
        }
        registry.watched.push(self.0.clone());
        Ok(())
    }

    /// Runs one wait for the database. Once a limit has been reached, that is the error, whatever
    /// the server made of the cancel: MySQL's `SLEEP` just returns early.
    #[inline(always)]
    pub(super) fn wait<T>(watchdog: Option<&Self>, wait: impl FnOnce() -> Result<T>) -> Result<T> {
        let pass_edge = |Self(watched): &Self| {
            watched.wait_edges.store(watched.wait_edges.load(Relaxed) + 1, Relaxed);
        };
        watchdog.into_iter().for_each(pass_edge);
        let result = wait();
        watchdog.into_iter().for_each(pass_edge);
        match watchdog {
            Some(watchdog) if watchdog.0.has_fired.load(Relaxed) => watchdog.overrule(result),
            _ => result,
        }
    }

    #[cold]
    fn overrule<T>(&self, result: Result<T>) -> Result<T> {
        match (self.0.history.lock().reason.take(), result) {
            (None, result) => result,
            (Some(reason), Ok(_)) => Err(reason),
            (Some(reason), Err(cause)) => Err(reason.caused_by(cause)),
        }
    }

    /// Stops watching, as dropping does, and tells what was done to the statement.
    pub(super) fn stop(self) -> Intervention {
        let watched = self.0.clone();
        drop(self);
        match (watched.has_aborted.load(SeqCst), watched.has_fired.load(SeqCst)) {
            (true, _) => Intervention::Aborted,
            (false, true) => Intervention::Cancelled,
            (false, false) => Intervention::None,
        }
    }
}

impl Drop for Watchdog {
    /// Returns only when no cancel is still being sent, because it could hit the next statement.
    fn drop(&mut self) {
        REGISTRY.lock().watched.retain(|watched| !Arc::ptr_eq(watched, &self.0));
        if let Some((_, cancel)) = self.0.history.lock().last_cancel.take()
            && !self.0.has_aborted.load(SeqCst)
        {
            let _ = cancel.join();
        }
    }
}

/// The loop of the watchdog thread.
fn run() {
    let mut idle = 0;
    loop {
        thread::sleep(TICK);
        let mut registry = REGISTRY.lock();
        idle = if registry.watched.is_empty() { idle + 1 } else { 0 };
        if idle > IDLE_TICKS {
            registry.thread_runs = false;
            return;
        }
        registry.watched.iter().for_each(Watched::check);
    }
}

impl History {
    /// Gives an error once a long wait has turned out to be a server that does not answer.
    fn outage(&mut self, server: &Arc<dyn Connector>, now: Instant) -> Option<Error> {
        if self.probe.is_none() && now - self.waiting_since >= DRAIN_SILENCE {
            let (server, thread) = (server.clone(), thread::Builder::new());
            self.probe = thread.spawn(move || net::answers(&*server)).ok();
        }
        let has_answered = self.probe.take_if(|probe| probe.is_finished())?.join().unwrap_or(true);
        self.waiting_since = now;
        (!has_answered).then(|| timed_out(DRAIN_SILENCE))
    }
}

impl Watched {
    fn check(self: &Arc<Self>) {
        let (now, edges) = (Instant::now(), self.wait_edges.load(Relaxed));
        let mut history = self.history.lock();
        let is_waiting = edges % 2 == 1;
        if edges != history.wait_edges || !is_waiting {
            (history.wait_edges, history.waiting_since, history.probe) = (edges, now, None);
        }
        let Some(first_cancel) = history.first_cancel else {
            if self.is_due(&mut history, now) {
                history.first_cancel = Some(now);
                self.has_fired.store(true, SeqCst);
                self.send_cancel(&mut history, now);
            }
            return;
        };
        let silent_for = now - history.waiting_since.max(first_cancel);
        self.abort_if(|abort| silent_for >= abort.grace);
        let last = history.last_cancel.as_ref();
        let may_repeat =
            last.is_none_or(|(at, cancel)| cancel.is_finished() && now - *at >= REPEAT);
        if silent_for >= REPEAT && may_repeat && !self.has_aborted.load(SeqCst) {
            self.send_cancel(&mut history, now);
        }
    }

    fn is_due(&self, history: &mut History, now: Instant) -> bool {
        history.reason = match &self.trigger {
            Trigger::At(time) => return now >= *time,
            Trigger::Limits(limits) => limits.check(history.waiting_since).err(),
            Trigger::LimitsOrOutage(limits, server) => {
                limits.check(history.waiting_since).err().or_else(|| history.outage(server, now))
            }
        };
        history.reason.is_some()
    }

    fn send_cancel(self: &Arc<Self>, history: &mut History, now: Instant) {
        let (watched, thread) =
            (self.clone(), thread::Builder::new().name("rowstream-stop".into()));
        let cancel = thread.spawn(move || {
            if (watched.cancel)().is_err() {
                watched.abort_if(|abort| !abort.in_transaction);
            }
        });
        history.last_cancel = cancel.ok().map(|cancel| (now, cancel));
    }

    fn abort_if(&self, condition: impl FnOnce(&Abort) -> bool) {
        if let Some(abort) = self.abort.as_ref().filter(|abort| condition(abort))
            && !self.has_aborted.swap(true, SeqCst)
        {
            net::abort(&abort.socket);
        }
    }
}
