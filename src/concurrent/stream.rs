//! A query as a `Stream`, on any executor.
//!
//! One thread reads and maps. A second waits for its batches and wakes the task: without a timer,
//! the task could only be woken for every row, or be left waiting for a batch that never fills.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::{Arc, Condvar, Mutex};
use std::task::{Context, Poll, Waker};
use std::{fmt, mem};

use futures_core::{FusedStream, Stream};

use super::conveyor::{Conveyor, spawn};
use super::items::Items;
use super::{lock, wait_while};
use crate::cancel::CancelToken;
use crate::database::Database;
use crate::driver::options::Purpose;
use crate::error::{Error, Result};
use crate::query::{Connection, Query};
use crate::row::Row;
use crate::sql::{Dialect, Statement};

/// A [`Stream`] of a query's mapped rows, from [`Query::stream`]. Its items are those of a
/// [`Cursor`](crate::Cursor), and a mapper's panic is resumed in the task.
#[must_use = "a stream does nothing until it is polled"]
pub struct RowStream<T> {
    phase: Phase,
    items: Items<Result<T>>,
    mailbox: Arc<Mailbox<T>>,
    cancel: Option<CancelToken>,
    stop: CancelToken,
}

enum Phase {
    /// The lock is never taken; it makes the stream `Sync`, as some HTTP bodies must be.
    Unstarted(Mutex<Box<dyn FnOnce() + Send>>),
    /// The next batch may be taken.
    Waiting,
    /// A batch has been taken since the task last yielded.
    Busy,
    Ended,
}

enum Message<T> {
    Items(Items<Result<T>>),
    End(Result<()>),
    Panic(Box<dyn Any + Send>),
}

struct Mailbox<T> {
    slot: Mutex<Slot<T>>,
    emptied: Condvar,
}

struct Slot<T> {
    message: Option<Message<T>>,
    waker: Option<Waker>,
    is_abandoned: bool,
}

impl Query {
    /// The rows as a [`Stream`] for any executor. The query opens at the first poll, so an error
    /// in opening is the first item. It runs, with `mapper`, on a thread of its own, about 2 MiB
    /// ahead at most. Dropping the stream returns at once, and the query is stopped behind it.
    ///
    /// ```
    /// # use rowstream::{Database, Query};
    /// use futures_util::TryStreamExt;
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> rowstream::Result<()> {
    /// # let db = Database::open("sqlite::memory:")?;
    /// let query = Query::new("SELECT value FROM json_each('[1,2,3]')");
    /// let values: Vec<_> = query.stream(&db, |row| row.get::<i64>(0)).try_collect().await?;
    /// assert_eq!(values, [1, 2, 3]);
    /// # Ok(()) }
    /// ```
    pub fn stream<T: Send + 'static>(
        &self,
        db: &Database,
        mapper: impl FnMut(&Row<'_>) -> Result<T> + Send + 'static,
    ) -> RowStream<T> {
        let cancel = self.settings.options.patience.cancel.clone();
        let stop = CancelToken::under(cancel.as_ref());
        let slot = Mutex::new(Slot { message: None, waker: None, is_abandoned: false });
        let mailbox = Arc::new(Mailbox { slot, emptied: Condvar::new() });
        let run = {
            let (query, db, stop, mailbox) =
                (self.clone(), db.clone(), stop.clone(), mailbox.clone());
            move || {
                let relay = AssertUnwindSafe(|| mailbox.relay(query.produce(db, mapper, stop)?));
                mailbox.post(panic::catch_unwind(relay).map_or_else(Message::Panic, Message::End));
            }
        };
        let phase = Phase::Unstarted(Mutex::new(Box::new(run)));
        RowStream { phase, items: Items::default(), mailbox, cancel, stop }
    }

    fn produce<T: Send + 'static>(
        mut self,
        db: Database,
        mut mapper: impl FnMut(&Row<'_>) -> Result<T> + Send + 'static,
        stop: CancelToken,
    ) -> Result<Conveyor<Items<Result<T>>>> {
        if self.settings.options.purpose == Purpose::ReadAndWrite {
            return Err(Error::usage(
                "stream() cannot go with writable(); write through the Database",
            ));
        }
        let (request, engine) = (self.request(), db.engine());
        let dialect = Dialect { engine, escapes: engine.usual_escapes() };
        // A drop must not undo a write.
        if Statement::new(request.sql, request.params, dialect, &mut |_| Ok(String::new()))
            .is_ok_and(|statement| request.settings.options.may_abandon(statement.kind))
        {
            self.settings.options.patience.cancel = Some(stop.clone());
        }
        let mut conveyor = Conveyor::new(1, stop);
        conveyor.spawn("rowstream-stream", move |feeder| {
            let item = |row: &Row<'_>| Ok(mapper(row).map_err(|error| error.in_row(row.number())));
            feeder.feed(self.request().open((&db).hold())?, item).map(drop)
        })?;
        Ok(conveyor)
    }
}

impl<T: Send + 'static> Mailbox<T> {
    fn relay(&self, mut conveyor: Conveyor<Items<Result<T>>>) -> Result<()> {
        let mut items = Items::default();
        while conveyor.receive(&mut items)? && self.post(Message::Items(mem::take(&mut items))) {}
        Ok(())
    }

    /// Waits for the last message to be taken, and says whether the stream is still there.
    fn post(&self, message: Message<T>) -> bool {
        let is_occupied = |slot: &mut Slot<T>| slot.message.is_some() && !slot.is_abandoned;
        let mut slot = wait_while(&self.emptied, lock(&self.slot), is_occupied);
        if slot.is_abandoned {
            return false;
        }
        slot.message = Some(message);
        let waker = slot.waker.take();
        drop(slot);
        waker.into_iter().for_each(Waker::wake);
        true
    }
}

impl<T> RowStream<T> {
    fn poll_batch(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T>>> {
        match mem::replace(&mut self.phase, Phase::Waiting) {
            Phase::Ended => return self.end(Ok(())),
            // A database that is faster than the task would otherwise never let it yield.
            Phase::Busy => {
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            Phase::Unstarted(run) => {
                let start = move || run.into_inner().into_iter().for_each(|run| run());
                if let Err(error) = spawn("rowstream-relay", start) {
                    return self.end(Err(error));
                }
            }
            Phase::Waiting => {}
        }
        let mut slot = lock(&self.mailbox.slot);
        let Some(message) = slot.message.take() else {
            slot.waker = Some(cx.waker().clone());
            return Poll::Pending;
        };
        drop(slot);
        self.mailbox.emptied.notify_one();
        match message {
            Message::Items(items) => {
                (self.items, self.phase) = (items, Phase::Busy);
                Poll::Ready(self.items.pop())
            }
            Message::End(ending) => self.end(ending),
            Message::Panic(payload) => {
                self.phase = Phase::Ended;
                panic::resume_unwind(payload)
            }
        }
    }

    fn end(&mut self, ending: Result<()>) -> Poll<Option<Result<T>>> {
        (self.phase, self.items, self.cancel) = (Phase::Ended, Items::default(), None);
        self.abandon();
        Poll::Ready(ending.err().map(Err))
    }

    fn abandon(&self) {
        self.stop.cancel();
        lock(&self.mailbox.slot).is_abandoned = true;
        self.mailbox.emptied.notify_one();
    }
}

impl<T> Stream for RowStream<T> {
    type Item = Result<T>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<T>>> {
        let this = self.get_mut();
        if let Err(cancelled) = CancelToken::check(this.cancel.as_ref()) {
            return this.end(Err(cancelled));
        }
        match this.items.pop() {
            Some(item) => Poll::Ready(Some(item)),
            None => this.poll_batch(cx),
        }
    }
}

impl<T> FusedStream for RowStream<T> {
    fn is_terminated(&self) -> bool {
        matches!(self.phase, Phase::Ended)
    }
}

// No item is ever pinned.
impl<T> Unpin for RowStream<T> {}

impl<T> Drop for RowStream<T> {
    fn drop(&mut self) {
        self.abandon();
    }
}

impl<T> fmt::Debug for RowStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowStream").finish_non_exhaustive()
    }
}
