//! Reads a cursor's rows ahead, on another thread.

use std::mem;
use std::sync::{Arc, OnceLock};

use super::channel::{Batch, BatchReceiver, BatchSender};
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::cursor::reader::{Reader, Report, State};
use crate::cursor::trace::Ending;
use crate::cursor::{Cursor, Owned};
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::row::Row;
use crate::row::buffer::RowBuffer;
use crate::session::{Progress, ResultSet};

impl<T, F> Cursor<T, Owned, F> {
    /// Reads ahead on a thread, about 2 MiB or 12,000 rows at most, while this one maps and uses
    /// the rows. Items, errors and checkpoints are those of the plain cursor. Dropping it stops
    /// the query and joins the thread.
    ///
    /// The connection moves to that thread, so [`execute`](Self::execute) fails from now on, and
    /// a [`writable`](crate::Query::writable) cursor yields only an error.
    ///
    /// ```
    /// # use rowstream::{Database, Result, query_iter};
    /// # let db = Database::open("sqlite::memory:")?;
    /// let sql = "SELECT value FROM json_each('[1,2,3]')";
    /// let values = query_iter(&db, sql, (), |row| row.get::<i64>(0))?.prefetch();
    /// assert_eq!(values.sum::<Result<i64>>()?, 6);
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    pub fn prefetch(mut self) -> Self {
        let Reader { holder, state } = self.reader_mut();
        if !mem::replace(&mut state.is_prefetching, true) {
            // Only the result set moves. The peeked row, the count and the span stay with the cursor.
            *holder = holder.take().map(|rows| Owned(Box::new(Prefetched::start(rows, state))));
        }
        self
    }
}

/// A batch of rows, with the checkpoint position after each.
#[derive(Default)]
struct Rows {
    buffer: RowBuffer,
    /// All warnings so far, if there are more than in the batches before.
    warnings: Vec<Warning>,
}

impl Rows {
    /// The position after the current row.
    fn position(&self) -> Option<&[u8]> {
        self.buffer.position_after(self.buffer.passed())
    }
}

impl Batch for Rows {
    fn rows(&self) -> usize {
        self.buffer.len()
    }

    fn bytes(&self) -> usize {
        self.buffer.size()
    }

    fn clear(&mut self) {
        self.buffer.reset(&Columns::default());
        self.warnings.clear();
    }
}

/// The consumer's side of a result set that another thread reads.
struct Prefetched {
    receiver: BatchReceiver<Rows>,
    rows: Rows,
    /// What is known of the result set. Its position counts only while there is no current row.
    known: Report,
    /// What the result set reported when the other thread closed it.
    last: Arc<OnceLock<Report>>,
    /// Why the thread was not started, which is the cursor's only item.
    refusal: Option<Error>,
}

impl Prefetched {
    fn start(mut holder: Owned, state: &State) -> Self {
        let stop = CancelToken::child_of(state.cancel.as_ref());
        holder.0.cancel_on(&stop);
        let known = Report::new(holder.0.columns().clone(), holder.0.progress());
        let (mut receiver, last) = (BatchReceiver::new(1, stop.clone()), Arc::new(OnceLock::new()));
        let (mut reader, report) = (Reader::new(holder, State::default()), last.clone());
        let started = state.purpose.refuse_writable("prefetch()").and_then(|()| {
            receiver.spawn("rowstream-prefetch", move |sender| {
                let read = read_ahead(&mut reader, sender, &stop);
                let closed = reader.close(Ending::Closed);
                report.get_or_init(|| mem::take(&mut reader.state.last_report));
                // A write that fails as it is finished matters more than the stop that led there.
                closed.and(read)
            })
        });
        Self { receiver, rows: Rows::default(), known, last, refusal: started.err() }
    }

    #[cold]
    fn next_batch(&mut self) -> Result<bool> {
        if let Some(refusal) = self.refusal.take() {
            return Err(refusal);
        }
        if let Some(position) = self.rows.position() {
            position.clone_into(&mut self.known.position);
        }
        let received = self.receiver.receive(&mut self.rows);
        if let Ok(true) = received {
            self.known.columns.clone_from(self.rows.buffer.columns());
            if !self.rows.warnings.is_empty() {
                mem::swap(&mut self.known.warnings, &mut self.rows.warnings);
            }
            return Ok(self.rows.buffer.advance());
        }
        if let Some(last) = self.last.get() {
            self.known.clone_from(last);
        }
        received
    }
}

fn read_ahead(
    reader: &mut Reader<Owned>,
    sender: &BatchSender<Rows>,
    stop: &CancelToken,
) -> Result<()> {
    let (mut columns, mut warning_count) = (reader.columns().clone(), 0);
    let mut copy = |row: &Row<'_>| {
        // All rows of a batch have the same columns.
        if !columns.is(row.columns()) {
            columns.clone_from(row.columns());
            sender.flush();
        }
        let mut rows = sender.batch();
        if rows.buffer.len() == 0 {
            rows.buffer.reset(&columns);
        }
        rows.buffer.push(row);
        Ok(rows)
    };
    while let Some(mut batch) = reader.next_with(&mut copy).transpose()? {
        let (rows, Progress { position, warnings, .. }) = (&mut *batch, reader.progress());
        rows.buffer.push_position(&position);
        if mem::replace(&mut warning_count, warnings.len()) != warnings.len() {
            warnings.clone_into(&mut rows.warnings);
        }
        if !sender.added(batch) {
            break;
        }
        CancelToken::check(Some(stop))?;
    }
    Ok(())
}

impl ResultSet for Prefetched {
    fn columns(&self) -> &Columns {
        &self.known.columns
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let has_row = self.rows.buffer.advance() || self.next_batch()?;
        Ok(has_row.then(|| self.rows.buffer.row()))
    }

    fn progress(&self) -> Progress<'_> {
        let position = self.rows.position().unwrap_or(&self.known.position);
        Progress { position: position.into(), ..self.known.progress() }
    }

    fn close(&mut self) -> Result<()> {
        let closed = self.receiver.close();
        if let Some(last) = self.last.get() {
            self.known.warnings.clone_from(&last.warnings);
            self.known.fetches = last.fetches;
        }
        match closed {
            Err(error) if error.kind() == ErrorKind::Cancelled => Ok(()),
            other => other,
        }
    }
}
