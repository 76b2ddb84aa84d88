//! Reads and maps a query's partitions on several connections at once.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::channel::{BatchReceiver, BatchSender};
use super::items::Items;
use super::snapshot::Snapshot;
use crate::cancel::CancelToken;
use crate::cursor::Borrowed;
use crate::cursor::reader::Reader;
use crate::database::{Database, Transaction};
use crate::error::{Error, Result};
use crate::query::{Partition, Query};
use crate::row::Row;
use crate::session::options::{TransactionMode, WaitLimits};
use crate::sql::Range;

const THREAD: &str = "rowstream-parallel";

/// An [`Iterator`] over the items of all partitions, as they come, from [`Query::parallel`].
///
/// The first error, a mapper's too, stops all partitions and is the last item. A mapper's panic
/// is resumed in [`next`](Iterator::next). Dropping it stops the queries and joins the threads.
#[must_use = "dropping it stops the query"]
pub struct Parallel<T: Send + 'static> {
    /// This is `None` once the iterator has ended.
    receiver: Option<BatchReceiver<Items<T>>>,
    items: Items<T>,
    cancel: Option<CancelToken>,
}

impl Query {
    /// Splits the query into `n` [`partitions`](Self::partitions) of `column`, and reads and maps
    /// them on up to `n` of the pool's connections, each with a thread. Every row comes once, in
    /// no order. On PostgreSQL all see one snapshot; the [manual](crate::manual::concurrency)
    /// says what holds elsewhere.
    ///
    /// ```
    /// # use rowstream::{Database, Query, Result};
    /// # let db = Database::open("sqlite::memory:")?;
    /// let query = Query::new("SELECT value FROM json_each('[1,2,3,4]')");
    /// let squares = query.parallel(&db, "value", 2, |row| Ok(row.get::<i64>(0)?.pow(2)))?;
    /// assert_eq!(squares.sum::<Result<i64>>()?, 30);
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    pub fn parallel<T: Send + 'static>(
        &self,
        db: &Database,
        column: &str,
        n: usize,
        mapper: impl Fn(&Row<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Result<Parallel<T>> {
        let split = SplitQuery::new(self, db, (column, n), "parallel()")?;
        split.read(move |reader, sender| sender.send_all(reader, &mapper))
    }

    fn check_parallel(&self, method: &str) -> Result<()> {
        let settings = &self.settings;
        settings.options.purpose.refuse_writable(method)?;
        let (option, remedy) = if settings.options.max_rows.is_some() {
            ("max_rows()", "its rows have no order, so if any will do, use take()")
        } else if settings.resume.is_some() {
            ("resume()", "use partitions(), and resume each")
        } else if settings.paging.reconnect.is_some() {
            ("reconnect()", "a snapshot ends with its connection, so use partitions()")
        } else {
            return Ok(());
        };
        Err(Error::usage(format!("{method} cannot go with {option}; {remedy}")))
    }
}

/// A query that has been split under a snapshot, and is not yet being read.
pub(crate) struct SplitQuery {
    query: Query,
    /// There is at least one.
    partitions: Vec<Partition>,
    /// The transaction that holds the snapshot.
    first: Transaction,
    snapshot: Snapshot,
    max_connections: usize,
    /// The caller's token, and a child of it that stops all threads.
    cancel: Option<CancelToken>,
    stop: CancelToken,
}

/// Reads one partition into the sender, and says whether more rows are wanted.
type ReadPartition<T> =
    dyn Fn(Reader<Borrowed<'_>>, &BatchSender<Items<T>>) -> Result<bool> + Send + Sync;

impl SplitQuery {
    pub(crate) fn new(
        query: &Query,
        db: &Database,
        (column, n): (&str, usize),
        method: &str,
    ) -> Result<Self> {
        query.check_parallel(method)?;
        let (mut first, snapshot) = Snapshot::take(db, &query.settings.options)?;
        let mut query = query.clone();
        let options = &mut query.settings.options;
        // The snapshot's transactions already have the query's mode.
        options.mode = TransactionMode::default();
        let cancel = options.limits.cancel.clone();
        let stop = CancelToken::child_of(cancel.as_ref());
        if !options.drain_on_drop {
            options.limits.cancel = Some(stop.clone());
        }
        let mut partitions = query.split(&mut first, column, n)?;
        partitions.retain(|partition| partition.range != Range::Empty);
        let max_connections = db.max_connections();
        Ok(Self { query, partitions, first, snapshot, max_connections, cancel, stop })
    }

    /// Opens any range of the split column, on this thread.
    pub(crate) fn open(
        &mut self,
        range: Range,
        max_rows: Option<u64>,
    ) -> Result<Reader<Borrowed<'_>>> {
        let mut query =
            self.query.clone().partition(Partition { range, ..self.partitions[0].clone() });
        query.settings.options.max_rows = max_rows;
        query.request().open(&mut self.first)
    }

    /// Starts the threads, which call `read` for each partition.
    pub(crate) fn read<T: Send + 'static>(
        self,
        read: impl Fn(Reader<Borrowed<'_>>, &BatchSender<Items<T>>) -> Result<bool>
        + Send
        + Sync
        + 'static,
    ) -> Result<Parallel<T>> {
        let Self { query, partitions, first, snapshot, max_connections, cancel, stop } = self;
        let workers = partitions.len().min(max_connections);
        let (next, all_taken) = (AtomicUsize::new(0), CancelToken::child_of(Some(&stop)));
        let work = Arc::new(Work { query, read: Box::new(read), partitions, next, all_taken });
        let mut receiver = BatchReceiver::new(workers, stop);
        for _ in 1..workers {
            let (work, snapshot) = (work.clone(), snapshot.clone());
            receiver.spawn(THREAD, move |sender| work.join_and_read(&snapshot, sender))?;
        }
        receiver.spawn(THREAD, move |sender| work.read(first, sender))?;
        Ok(Parallel { receiver: Some(receiver), items: Items::default(), cancel })
    }
}

struct Work<T> {
    query: Query,
    read: Box<ReadPartition<T>>,
    partitions: Vec<Partition>,
    next: AtomicUsize,
    /// Ends the wait for connections that are no longer needed.
    all_taken: CancelToken,
}

impl<T: Send + 'static> Work<T> {
    /// Gets a connection that shares the snapshot, and reads partitions on it. A thread that gets
    /// none leaves the partitions to the others. The first thread has its connection from the
    /// start, so two parallel queries never wait for each other.
    fn join_and_read(&self, snapshot: &Snapshot, sender: &BatchSender<Items<T>>) -> Result<()> {
        let timeout = self.query.settings.options.limits.timeout;
        match snapshot.join(WaitLimits { timeout, cancel: Some(self.all_taken.clone()) }) {
            Ok(transaction) => self.read(transaction, sender),
            Err(_) => Ok(()),
        }
    }

    fn read(&self, mut transaction: Transaction, sender: &BatchSender<Items<T>>) -> Result<()> {
        while let Some(partition) = self.take() {
            let query = self.query.clone().partition(partition.clone());
            let opened = query.request().open(&mut transaction);
            let is_wanted = opened.and_then(|reader| (self.read)(reader, sender));
            // Each partition numbers its own rows.
            let context = format_args!("in partition {}", partition.index());
            if !is_wanted.map_err(|error| error.context(context))? {
                return Ok(());
            }
        }
        // A serializable transaction can learn only here that what it read does not count.
        transaction.commit()
    }

    fn take(&self) -> Option<&Partition> {
        let index = self.next.fetch_add(1, SeqCst);
        if index + 1 == self.partitions.len() {
            self.all_taken.cancel();
        }
        self.partitions.get(index)
    }
}

impl<T: Send + 'static> Parallel<T> {
    #[cold]
    fn refill(&mut self) -> Option<Result<T>> {
        // The receiver is taken out, so that an error or a panic ends the iterator.
        let mut receiver = self.receiver.take()?;
        let received = CancelToken::check(self.cancel.as_ref());
        match received.and_then(|()| receiver.receive(&mut self.items)) {
            Ok(true) => {
                self.receiver = Some(receiver);
                self.items.pop().map(Ok)
            }
            ended => {
                self.items = Items::default();
                ended.err().map(Err)
            }
        }
    }
}

impl<T: Send + 'static> Iterator for Parallel<T> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        if !self.cancel.as_ref().is_some_and(CancelToken::is_cancelled)
            && let Some(item) = self.items.pop()
        {
            return Some(Ok(item));
        }
        self.refill()
    }
}

impl<T: Send + 'static> FusedIterator for Parallel<T> {}

impl<T: Send + 'static> fmt::Debug for Parallel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parallel").finish_non_exhaustive()
    }
}
