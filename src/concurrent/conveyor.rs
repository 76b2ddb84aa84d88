//! Carries batches from threads that fill them to one consumer, in bounded memory.
//!
//! A channel of batches would not do: a producer that blocks in the database cannot send the rows
//! it already has. So each fills its batch under a lock of its own, which is uncontended until a
//! consumer that has waited a while comes for it.

use std::any::Any;
use std::collections::VecDeque;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::{lock, wait_while};
use crate::cancel::CancelToken;
use crate::error::{Error, Result};

/// A batch ends with the row that brings it to either.
const BATCH_ROWS: usize = 2048;
const BATCH_BYTES: usize = 256 << 10;
/// Producers wait while the queue has reached either.
const QUEUE_BATCHES: usize = 4;
const QUEUE_BYTES: usize = QUEUE_BATCHES * BATCH_BYTES;
/// How long an idle consumer waits for a full batch before it takes a part of one.
const LINGER: Duration = Duration::from_millis(2);

pub(super) trait Batch: Default + Send + 'static {
    fn rows(&self) -> usize;
    fn bytes(&self) -> usize;
    /// Empties it, and keeps its memory.
    fn clear(&mut self);
}

enum Failure {
    Error(Error),
    Panic(Box<dyn Any + Send>),
}

struct Shared<B> {
    /// Locked before a lane, never after.
    queue: Mutex<Queue<B>>,
    lanes: Box<[Lane<B>]>,
    arrived: Condvar,
    taken: Condvar,
    /// Whether the consumer wants to hear of a single row.
    starving: AtomicBool,
    stop: CancelToken,
}

/// The batch that one producer is filling, on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Lane<B>(Mutex<B>);

#[derive(Default)]
struct Queue<B> {
    full: VecDeque<B>,
    spare: Vec<B>,
    producers: usize,
    failure: Option<Failure>,
    /// Set by the first failure, and by the consumer as it leaves. No batch is accepted after it.
    is_closed: bool,
}

impl<B: Batch> Queue<B> {
    fn has_room(&self) -> bool {
        self.full.len() < QUEUE_BATCHES
            && self.full.iter().map(B::bytes).sum::<usize>() < QUEUE_BYTES
    }

    fn has_news(&self) -> bool {
        !self.full.is_empty() || self.is_closed || self.producers == 0
    }

    /// Takes a lane's rows, if it has any, and leaves it an empty batch.
    fn collect(&mut self, lane: &Lane<B>) {
        let mut batch = lock(&lane.0);
        if batch.rows() > 0 {
            self.full.push_back(mem::replace(&mut batch, self.spare.pop().unwrap_or_default()));
        }
    }
}

/// The consumer's end. Dropping it stops the producers, and waits for them.
pub(super) struct Conveyor<B: Batch> {
    shared: Arc<Shared<B>>,
    threads: Vec<JoinHandle<()>>,
}

/// A producer's end.
pub(super) struct Feeder<B> {
    shared: Arc<Shared<B>>,
    lane: usize,
}

impl<B: Batch> Conveyor<B> {
    /// `stop` is cancelled on the first failure and when the consumer leaves.
    pub(super) fn new(producers: usize, stop: CancelToken) -> Self {
        let shared = Shared {
            queue: Mutex::default(),
            lanes: (0..producers).map(|_| Lane::default()).collect(),
            arrived: Condvar::new(),
            taken: Condvar::new(),
            starving: AtomicBool::new(false),
            stop,
        };
        Self { shared: Arc::new(shared), threads: Vec::new() }
    }

    /// Starts one of the producers that `new` was told of.
    pub(super) fn spawn(
        &mut self,
        name: &str,
        produce: impl FnOnce(&Feeder<B>) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let feeder = Feeder { shared: self.shared.clone(), lane: self.threads.len() };
        // Held until the thread is counted, so that it cannot end first.
        let mut queue = lock(&self.shared.queue);
        self.threads.push(spawn(name, move || {
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| produce(&feeder)));
            feeder.finish(outcome.map_or_else(
                |payload| Some(Failure::Panic(payload)),
                |result| result.err().map(Failure::Error),
            ));
        })?);
        queue.producers += 1;
        Ok(())
    }

    /// Swaps a used batch for the next, which is never empty, and says whether there was one.
    /// After the rows that came before it, a producer's error is returned or its panic resumed.
    pub(super) fn receive(&mut self, batch: &mut B) -> Result<bool> {
        // A batch that a huge row has stretched would keep that memory for good.
        if batch.bytes() > QUEUE_BYTES {
            *batch = B::default();
        }
        batch.clear();
        let shared = &*self.shared;
        let waited =
            shared.arrived.wait_timeout_while(lock(&shared.queue), LINGER, |q| !q.has_news());
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner).0;
        while !queue.has_news() {
            // Set before the lanes are looked at, so a producer whose row is missed here sees it.
            shared.starving.store(true, Relaxed);
            shared.lanes.iter().for_each(|lane| queue.collect(lane));
            if !queue.has_news() {
                queue = shared.arrived.wait(queue).unwrap_or_else(PoisonError::into_inner);
            }
            shared.starving.store(false, Relaxed);
        }
        let Some(next) = queue.full.pop_front() else {
            drop(queue);
            return match self.halt() {
                None => Ok(false),
                Some(Failure::Error(error)) => Err(error),
                Some(Failure::Panic(payload)) => panic::resume_unwind(payload),
            };
        };
        queue.spare.push(mem::replace(batch, next));
        drop(queue);
        shared.taken.notify_all();
        Ok(true)
    }

    /// Stops and joins the producers, and reports a failure that the consumer has not reached.
    pub(super) fn close(&mut self) -> Result<()> {
        match self.halt() {
            Some(Failure::Error(error)) => Err(error),
            // This runs in a drop, which must not panic.
            Some(Failure::Panic(_)) => Err(Error::other("the source panicked while reading ahead")),
            None => Ok(()),
        }
    }

    fn halt(&mut self) -> Option<Failure> {
        lock(&self.shared.queue).is_closed = true;
        self.shared.stop.cancel();
        self.shared.taken.notify_all();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
        let mut queue = lock(&self.shared.queue);
        queue.full.clear();
        queue.spare.clear();
        queue.failure.take()
    }
}

impl<B: Batch> Drop for Conveyor<B> {
    fn drop(&mut self) {
        self.halt();
    }
}

impl<B: Batch> Feeder<B> {
    /// Lets `add` put a row into the batch, and says whether more are wanted.
    #[inline]
    pub(super) fn push(&self, add: impl FnOnce(&mut B)) -> bool {
        let mut batch = lock(&self.shared.lanes[self.lane].0);
        add(&mut batch);
        let is_full = batch.rows() >= BATCH_ROWS || batch.bytes() >= BATCH_BYTES;
        drop(batch);
        !(is_full || self.shared.starving.load(Relaxed)) || self.flush()
    }

    /// Ends the batch, once the queue has room, and says whether more rows are wanted.
    pub(super) fn flush(&self) -> bool {
        let shared = &*self.shared;
        let is_blocked = |queue: &mut Queue<B>| !queue.is_closed && !queue.has_room();
        let mut queue = wait_while(&shared.taken, lock(&shared.queue), is_blocked);
        if queue.is_closed {
            return false;
        }
        queue.collect(&shared.lanes[self.lane]);
        shared.starving.store(false, Relaxed);
        drop(queue);
        shared.arrived.notify_one();
        true
    }

    fn finish(&self, failure: Option<Failure>) {
        let shared = &*self.shared;
        let mut queue = lock(&shared.queue);
        if !queue.is_closed {
            queue.collect(&shared.lanes[self.lane]);
        }
        // The first counts: the others are what stopping did to the other producers.
        if failure.is_some() && queue.failure.is_none() {
            (queue.failure, queue.is_closed) = (failure, true);
            shared.stop.cancel();
            shared.taken.notify_all();
        }
        queue.producers -= 1;
        shared.arrived.notify_one();
    }
}

pub(super) fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name.into()).spawn(run);
    thread.map_err(|error| Error::from(error).context("cannot start a thread"))
}
