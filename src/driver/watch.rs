//! Interrupts a driver that blocks. One thread looks over all watched statements, and exits when
//! there are none, so a watch costs a short statement no thread and a row no clock.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::net::{DRAIN_SILENCE, answers};
use super::options::{Patience, timed_out};
use super::session::Connector;
use crate::error::{Error, Result};

const TICK: Duration = Duration::from_millis(4);
/// How many ticks the thread outlives the last watch, in case another follows.
const LINGER: u32 = 5;
/// A signal that overtakes its statement is ignored by the server, so it is repeated.
const REPEAT: Duration = Duration::from_millis(500);

/// How to get a blocked statement going again.
pub(super) trait Rescue: Send + Sync {
    /// Asks the server to stop the statement. It may block, and runs on a thread of its own.
    fn signal(&self);

    /// Breaks the connection, if it is ours to break, and says whether it did.
    fn sever(&self) -> bool {
        false
    }
}

/// When a watch sends its signal.
pub(super) enum Trigger {
    /// When one wait is too long, or the token is cancelled.
    Impatience(Patience),
    /// The same, or when a wait is long and this server does not answer.
    #[allow(dead_code, reason = "our own PostgreSQL connection needs no watch")]
    Outage(Patience, Arc<dyn Connector>),
    /// At this time, however the waits go.
    At(Instant),
}

pub(super) struct Watch(Arc<Watched>);

struct Watched {
    /// Counts the beginnings and ends of waits: it is odd during one.
    beat: AtomicU64,
    fired: AtomicBool,
    trigger: Trigger,
    rescue: Arc<dyn Rescue>,
    grace: Duration,
    progress: Mutex<Progress>,
}

/// What the watching thread has seen and done.
struct Progress {
    beat: u64,
    beat_since: Instant,
    reason: Option<Error>,
    /// Finds out whether the server answers, during the current wait.
    probe: Option<JoinHandle<bool>>,
    first_signal: Option<Instant>,
    last_signal: Option<(Instant, JoinHandle<()>)>,
    severed: bool,
}

struct Registry {
    watched: Vec<Arc<Watched>>,
    thread_runs: bool,
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry { watched: Vec::new(), thread_runs: false });

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Watch {
    /// `grace` is how long a wait may go on after the signal before the connection is severed.
    pub(super) fn start(
        trigger: Trigger,
        rescue: Arc<dyn Rescue>,
        grace: Duration,
    ) -> Result<Self> {
        let progress = Mutex::new(Progress {
            beat: 0,
            beat_since: Instant::now(),
            reason: None,
            probe: None,
            first_signal: None,
            last_signal: None,
            severed: false,
        });
        let (beat, fired) = (AtomicU64::new(0), AtomicBool::new(false));
        let watched = Arc::new(Watched { beat, fired, trigger, rescue, grace, progress });
        let mut registry = lock(&REGISTRY);
        if !registry.thread_runs {
            thread::Builder::new().name("rowstream-watch".into()).spawn(patrol)?;
            registry.thread_runs = true;
        }
        registry.watched.push(watched.clone());
        Ok(Self(watched))
    }

    /// Runs one wait for the database. Once the watch has fired for impatience, that is the
    /// error, whatever the server made of the signal: MySQL's `SLEEP` just returns early.
    #[inline]
    pub(super) fn wait<T>(watch: Option<&Self>, wait: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some(Self(watched)) = watch else { return wait() };
        let beat = watched.beat.load(Relaxed);
        watched.beat.store(beat + 1, Relaxed);
        let result = wait();
        watched.beat.store(beat + 2, Relaxed);
        if watched.fired.load(Relaxed)
            && let Some(reason) = lock(&watched.progress).reason.take()
        {
            return Err(match result {
                Ok(_) => reason,
                Err(cause) => reason.caused_by(cause),
            });
        }
        result
    }
}

impl Drop for Watch {
    /// Returns only when no signal is still being sent, which could hit the next statement.
    fn drop(&mut self) {
        lock(&REGISTRY).watched.retain(|watched| !Arc::ptr_eq(watched, &self.0));
        let mut progress = lock(&self.0.progress);
        if let Some((_, signal)) = progress.last_signal.take()
            && !progress.severed
        {
            let _ = signal.join();
        }
    }
}

fn patrol() {
    let mut idle = 0;
    loop {
        thread::sleep(TICK);
        let mut registry = lock(&REGISTRY);
        idle = if registry.watched.is_empty() { idle + 1 } else { 0 };
        if idle > LINGER {
            registry.thread_runs = false;
            return;
        }
        registry.watched.iter().for_each(|watched| watched.inspect());
    }
}

impl Progress {
    fn outage(&mut self, server: &Arc<dyn Connector>, now: Instant) -> Option<Error> {
        if self.probe.is_none() && now - self.beat_since >= DRAIN_SILENCE {
            let (server, thread) = (server.clone(), thread::Builder::new());
            self.probe = thread.spawn(move || answers(&*server)).ok();
        }
        let has_answered = self.probe.take_if(|probe| probe.is_finished())?.join().unwrap_or(true);
        self.beat_since = now;
        (!has_answered).then(|| timed_out(DRAIN_SILENCE))
    }
}

impl Watched {
    fn inspect(&self) {
        let (now, beat) = (Instant::now(), self.beat.load(Relaxed));
        let mut progress = lock(&self.progress);
        let is_waiting = beat % 2 == 1;
        if beat != progress.beat || !is_waiting {
            (progress.beat, progress.beat_since, progress.probe) = (beat, now, None);
        }
        let Some(first_signal) = progress.first_signal else {
            let is_due = match &self.trigger {
                Trigger::At(time) => now >= *time,
                Trigger::Impatience(patience) => {
                    progress.reason = patience.check(progress.beat_since).err();
                    progress.reason.is_some()
                }
                Trigger::Outage(patience, server) => {
                    let impatience = patience.check(progress.beat_since).err();
                    progress.reason = impatience.or_else(|| progress.outage(server, now));
                    progress.reason.is_some()
                }
            };
            if is_due {
                progress.first_signal = Some(now);
                self.fired.store(true, Relaxed);
                self.signal(&mut progress, now);
            }
            return;
        };
        let silent_for = now - progress.beat_since.max(first_signal);
        if silent_for >= self.grace && !progress.severed {
            progress.severed = self.rescue.sever();
        }
        let last = progress.last_signal.as_ref();
        let may_repeat =
            last.is_none_or(|(at, signal)| signal.is_finished() && now - *at >= REPEAT);
        if silent_for >= REPEAT && may_repeat && !progress.severed {
            self.signal(&mut progress, now);
        }
    }

    fn signal(&self, progress: &mut Progress, now: Instant) {
        let rescue = self.rescue.clone();
        let thread = thread::Builder::new().name("rowstream-stop".into());
        progress.last_signal =
            thread.spawn(move || rescue.signal()).ok().map(|signal| (now, signal));
    }
}
