//! A query as a `Stream`, on any executor.
//!
//! One thread reads and maps. A second waits for its batches and wakes the task: without a timer,
//! the task could only be woken for every row, or be left waiting for a batch that never fills.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use async_channel::{Receiver, Sender};
use futures_core::{FusedStream, Stream};
use parking_lot::Mutex;

use super::channel::{BatchReceiver, spawn};
use super::items::Items;
use crate::cancel::CancelToken;
use crate::cursor::reader::map_row;
use crate::database::Database;
use crate::error::Result;
use crate::query::Query;
use crate::row::Row;
use crate::session::EarlyEnd;
use crate::sql::{Dialect, Kind};

/// A [`Stream`] of a query's mapped rows, from [`Query::stream`]. Its items are those of a
/// [`Cursor`](crate::Cursor), and a mapper's panic is resumed in the task.
#[must_use = "a stream does nothing until it is polled"]
pub struct RowStream<T> {
    phase: Phase,
    items: Items<Result<T>>,
    messages: Pin<Box<Receiver<Message<T>>>>,
    cancel: Option<CancelToken>,
    stop: CancelToken,
}

enum Phase {
    /// The function that starts the query. The mutex is never locked: it makes the stream `Sync`,
    /// as some HTTP bodies must be.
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
        let cancel = self.settings.options.limits.cancel.clone();
        let stop = CancelToken::child_of(cancel.as_ref());
        let (sender, messages) = async_channel::bounded(1);
        let (query, db, producer_stop) = (self.clone(), db.clone(), stop.clone());
        let run = move || {
            let relay =
                AssertUnwindSafe(|| relay(query.produce(db, mapper, producer_stop)?, &sender));
            let end = panic::catch_unwind(relay).map_or_else(Message::Panic, Message::End);
            let _ = sender.send_blocking(end);
        };
        let phase = Phase::Unstarted(Mutex::new(Box::new(run)));
        RowStream { phase, items: Items::default(), messages: Box::pin(messages), cancel, stop }
    }

    fn produce<T: Send + 'static>(
        mut self,
        db: Database,
        mut mapper: impl FnMut(&Row<'_>) -> Result<T> + Send + 'static,
        stop: CancelToken,
    ) -> Result<BatchReceiver<Items<Result<T>>>> {
        // Dropping the stream cancels `stop`, which must not undo a write.
        let kind = Kind::of_text(self.request().sql, Dialect::usual(db.engine()));
        if EarlyEnd::choose(kind, &self.settings.options) == EarlyEnd::Cancel {
            self.settings.options.limits.cancel = Some(stop.clone());
        }
        let mut receiver = BatchReceiver::new(1, stop);
        receiver.spawn("rowstream-stream", move |sender| {
            // An error of the mapper is an item, and the rows go on after it.
            let item = |row: &Row<'_>| Ok(map_row(row, &mut mapper));
            sender.send_all(self.reader(&db, "stream()")?, item).map(drop)
        })?;
        Ok(receiver)
    }
}

/// Passes each batch on to the task, until the rows end or the stream is dropped.
fn relay<T: Send + 'static>(
    mut batches: BatchReceiver<Items<Result<T>>>,
    task: &Sender<Message<T>>,
) -> Result<()> {
    let mut items = Items::default();
    while batches.receive(&mut items)?
        && task.send_blocking(Message::Items(mem::take(&mut items))).is_ok()
    {}
    Ok(())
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
                if let Err(error) = spawn("rowstream-relay", run.into_inner()) {
                    return self.end(Err(error));
                }
            }
            Phase::Waiting => {}
        }
        match ready!(self.messages.as_mut().poll_next(cx)).unwrap_or(Message::End(Ok(()))) {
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
        self.stop.cancel();
        self.messages.close();
        Poll::Ready(ending.err().map(Err))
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
        self.stop.cancel();
    }
}

impl<T> fmt::Debug for RowStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowStream").finish_non_exhaustive()
    }
}
