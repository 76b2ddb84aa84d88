//! Carries batches from threads that fill them to one consumer, in bounded memory.
//!
//! An ordinary channel would not do: a producer that blocks in the database could not send the rows
//! that it already has. So each producer fills its batch under a lock of its own, and a consumer
//! that has waited a while takes the batch as it is.

use std::any::Any;
use std::collections::VecDeque;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::cancel::CancelToken;
use crate::error::{Error, Result};

/// A batch ends with the row that brings it to this many rows, or to `BATCH_BYTES`.
const BATCH_ROWS: usize = 2048;
const BATCH_BYTES: usize = 256 << 10;
/// Producers wait while the queue holds this many batches, or `QUEUE_BYTES`.
const QUEUE_BATCHES: usize = 4;
const QUEUE_BYTES: usize = QUEUE_BATCHES * BATCH_BYTES;
/// How long an idle consumer waits for a full batch before it takes a part of one.
const LINGER: Duration = Duration::from_millis(2);

pub(crate) trait Batch: Default + Send + 'static {
    fn rows(&self) -> usize;
    fn bytes(&self) -> usize;
    /// Empties the batch, and keeps its memory.
    fn clear(&mut self);
}

enum Failure {
    Error(Error),
    Panic(Box<dyn Any + Send>),
}

struct Shared<B> {
    /// To avoid a deadlock, the queue is never locked while an open batch is.
    queue: Mutex<Queue<B>>,
    open_batches: Box<[OpenBatch<B>]>,
    arrived: Condvar,
    taken: Condvar,
    /// Whether the consumer has waited so long that a single row should be sent at once.
    is_starved: AtomicBool,
    stop: CancelToken,
}

/// The batch that one producer is filling, on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct OpenBatch<B>(Mutex<B>);

#[derive(Default)]
struct Queue<B> {
    full: VecDeque<B>,
    spare: Vec<B>,
    producers: usize,
    failure: Option<Failure>,
    /// The first failure closes the queue, and so does a consumer that leaves. A closed queue takes
    /// no batch.
    is_closed: bool,
}

impl<B: Batch> Queue<B> {
    fn has_room(&self) -> bool {
        self.full.len() < QUEUE_BATCHES
            && self.full.iter().map(B::bytes).sum::<usize>() < QUEUE_BYTES
    }

    fn can_receive(&self) -> bool {
        !self.full.is_empty() || self.is_closed || self.producers == 0
    }

    /// Moves a producer's open batch into the queue, if it has rows, and leaves an empty one.
    fn collect(&mut self, open: &OpenBatch<B>) {
        let mut batch = open.0.lock();
        if batch.rows() > 0 {
            self.full.push_back(mem::replace(&mut batch, self.spare.pop().unwrap_or_default()));
        }
    }
}

/// The consumer's end. Dropping it stops the producers, and waits for them.
pub(super) struct BatchReceiver<B: Batch> {
    shared: Arc<Shared<B>>,
    threads: Vec<JoinHandle<()>>,
}

/// A producer's end.
pub(crate) struct BatchSender<B> {
    shared: Arc<Shared<B>>,
    index: usize,
}

impl<B: Batch> BatchReceiver<B> {
    /// `stop` is cancelled on the first failure and when the consumer leaves.
    pub(super) fn new(producers: usize, stop: CancelToken) -> Self {
        let shared = Shared {
            queue: Mutex::default(),
            open_batches: (0..producers).map(|_| OpenBatch::default()).collect(),
            arrived: Condvar::new(),
            taken: Condvar::new(),
            is_starved: AtomicBool::new(false),
            stop,
        };
        Self { shared: Arc::new(shared), threads: Vec::new() }
    }

    /// Starts one of the producers that `new` was told of.
    pub(super) fn spawn(
        &mut self,
        name: &str,
        produce: impl FnOnce(&BatchSender<B>) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let sender = BatchSender { shared: self.shared.clone(), index: self.threads.len() };
        // The lock is held until the thread is counted, so that it cannot end first.
        let mut queue = self.shared.queue.lock();
        self.threads.push(spawn(name, move || {
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| produce(&sender)));
            sender.finish(outcome.map_or_else(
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
        let mut queue = shared.queue.lock();
        shared.arrived.wait_while_for(&mut queue, |queue| !queue.can_receive(), LINGER);
        while !queue.can_receive() {
            // The flag is set first, so that a producer whose row is missed here sees it.
            shared.is_starved.store(true, Relaxed);
            shared.open_batches.iter().for_each(|open| queue.collect(open));
            if !queue.can_receive() {
                shared.arrived.wait(&mut queue);
            }
            shared.is_starved.store(false, Relaxed);
        }
        let Some(next) = queue.full.pop_front() else {
            drop(queue);
            return match self.stop_producers() {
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
        match self.stop_producers() {
            Some(Failure::Error(error)) => Err(error),
            // `close` runs in a drop, so the panic is not resumed.
            Some(Failure::Panic(_)) => Err(Error::other("the source panicked while reading ahead")),
            None => Ok(()),
        }
    }

    fn stop_producers(&mut self) -> Option<Failure> {
        self.shared.queue.lock().is_closed = true;
        self.shared.stop.cancel();
        self.shared.taken.notify_all();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
        let mut queue = self.shared.queue.lock();
        queue.full.clear();
        queue.spare.clear();
        queue.failure.take()
    }
}

impl<B: Batch> Drop for BatchReceiver<B> {
    fn drop(&mut self) {
        self.stop_producers();
    }
}

impl<B: Batch> BatchSender<B> {
    /// Locks the open batch, to add a row. The guard must go to [`added`](Self::added).
    #[inline]
    pub(super) fn batch(&self) -> MutexGuard<'_, B> {
        self.shared.open_batches[self.index].0.lock()
    }

    /// Unlocks the batch, sends it if that is due, and says whether more rows are wanted.
    #[inline]
    pub(super) fn added(&self, batch: MutexGuard<'_, B>) -> bool {
        let is_full = batch.rows() >= BATCH_ROWS || batch.bytes() >= BATCH_BYTES;
        drop(batch);
        !(is_full || self.shared.is_starved.load(Relaxed)) || self.flush()
    }

    /// Ends the batch, once the queue has room, and says whether more rows are wanted.
    pub(super) fn flush(&self) -> bool {
        let shared = &*self.shared;
        let is_blocked = |queue: &mut Queue<B>| !queue.is_closed && !queue.has_room();
        let mut queue = shared.queue.lock();
        shared.taken.wait_while(&mut queue, is_blocked);
        if queue.is_closed {
            return false;
        }
        queue.collect(&shared.open_batches[self.index]);
        shared.is_starved.store(false, Relaxed);
        drop(queue);
        shared.arrived.notify_one();
        true
    }

    fn finish(&self, failure: Option<Failure>) {
        let shared = &*self.shared;
        let mut queue = shared.queue.lock();
        if !queue.is_closed {
            queue.collect(&shared.open_batches[self.index]);
        }
        // Only the first failure counts. Later ones come from stopping the other producers.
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
