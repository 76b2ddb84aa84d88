//! A source that another thread reads ahead.

use std::mem;
use std::sync::{Arc, OnceLock};

use super::conveyor::{Batch, Conveyor, Feeder};
use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::cursor::reader::{Reader, State};
use crate::cursor::trace::Ending;
use crate::cursor::{Cursor, Owned};
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::row::buffer::RowBuffer;
use crate::source::{RowSource, Source, row_is_in};
use crate::value::Value;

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
        let reader = self.reader_mut();
        if mem::replace(&mut reader.state.reads_ahead, true) {
            return self;
        }
        let (origin, is_writable) = (reader.checkpoint(), reader.state.stays_open);
        let stop = CancelToken::under(reader.state.cancel.as_ref());
        // Only the source moves. The peeked row, the count and the span stay with the cursor.
        if let Some(holder) = reader.holder_mut() {
            let mut prefetched = Box::new(Prefetched::before(&*holder.0, stop.clone()));
            let mut source = mem::replace(&mut holder.0, Box::new(RowBuffer::default()));
            source.stop_on(&stop);
            let ahead = Reader::new(Owned(source), State::new(origin));
            prefetched.refusal = if is_writable {
                Some(Error::usage(
                    "prefetch() takes the connection to another thread, so it cannot go with \
                     writable(); write through a second connection",
                ))
            } else {
                prefetched.start(ahead, stop).err()
            };
            holder.0 = prefetched;
        }
        self
    }
}

/// Rows, and for each its place in a checkpoint.
#[derive(Default)]
struct Rows {
    buffer: RowBuffer,
    places: Vec<u8>,
    place_ends: Vec<usize>,
    /// All of the source's warnings, if there are more than in the batches before.
    warnings: Vec<Warning>,
}

impl Rows {
    /// The current row's place.
    fn place(&self) -> Option<&[u8]> {
        let row = self.buffer.passed().checked_sub(1)?;
        let start = row.checked_sub(1).map_or(0, |before| self.place_ends[before]);
        Some(&self.places[start..self.place_ends[row]])
    }
}

impl Batch for Rows {
    fn rows(&self) -> usize {
        self.buffer.len()
    }

    fn bytes(&self) -> usize {
        self.buffer.size() + self.places.len()
    }

    fn clear(&mut self) {
        self.buffer.reset(&Columns::default());
        self.places.clear();
        self.place_ends.clear();
        self.warnings.clear();
    }
}

/// What a source says about itself, apart from its rows.
#[derive(Clone)]
struct Standing {
    columns: Columns,
    place: Vec<u8>,
    warnings: Vec<Warning>,
    fetches: u64,
}

struct Prefetched {
    conveyor: Conveyor<Rows>,
    rows: Rows,
    /// Its place counts only while there is no current row.
    known: Standing,
    /// How the source stood once it was closed.
    last: Arc<OnceLock<Standing>>,
    refusal: Option<Error>,
}

impl Prefetched {
    fn before(source: &dyn Source, stop: CancelToken) -> Self {
        let mut known = Standing {
            columns: source.columns().clone(),
            place: Vec::new(),
            warnings: source.warnings().to_vec(),
            fetches: source.fetches(),
        };
        source.write_place(&mut known.place);
        let conveyor = Conveyor::new(1, stop);
        Self { conveyor, rows: Rows::default(), known, last: Arc::default(), refusal: None }
    }

    fn start(&mut self, mut reader: Reader<Owned>, stop: CancelToken) -> Result<()> {
        let last = self.last.clone();
        self.conveyor.spawn("rowstream-prefetch", move |feeder| {
            let read = read_ahead(&mut reader, feeder, &stop);
            let closed = reader.release(Ending::Closed);
            last.get_or_init(|| Standing {
                columns: reader.columns().clone(),
                place: reader.checkpoint().place,
                warnings: reader.warnings().to_vec(),
                fetches: reader.state.fetches,
            });
            // A write that fails as it is finished matters more than the stop that led there.
            closed.and(read)
        })
    }

    #[cold]
    fn next_batch(&mut self) -> Result<bool> {
        if let Some(refusal) = self.refusal.take() {
            return Err(refusal);
        }
        if let Some(place) = self.rows.place() {
            place.clone_into(&mut self.known.place);
        }
        let received = self.conveyor.receive(&mut self.rows);
        if let Ok(true) = received {
            self.known.columns.clone_from(self.rows.buffer.columns());
            if !self.rows.warnings.is_empty() {
                mem::swap(&mut self.known.warnings, &mut self.rows.warnings);
            }
            return self.rows.buffer.advance();
        }
        if let Some(last) = self.last.get() {
            self.known.clone_from(last);
        }
        received
    }
}

fn read_ahead(reader: &mut Reader<Owned>, feeder: &Feeder<Rows>, stop: &CancelToken) -> Result<()> {
    let (mut columns, mut warnings) = (reader.columns().clone(), 0);
    while reader.advance()?
        && let Some(source) = reader.source()
    {
        if !columns.is(source.columns()) {
            columns.clone_from(source.columns());
            feeder.flush();
        }
        let is_wanted = feeder.push(|rows| {
            if rows.buffer.len() == 0 {
                rows.buffer.reset(&columns);
            }
            rows.buffer.push(source);
            source.write_place(&mut rows.places);
            rows.place_ends.push(rows.places.len());
            if source.warnings().len() != warnings {
                source.warnings().clone_into(&mut rows.warnings);
                warnings = rows.warnings.len();
            }
        });
        if !is_wanted {
            break;
        }
        CancelToken::check(Some(stop))?;
    }
    Ok(())
}

impl RowSource for Prefetched {
    fn columns(&self) -> &Columns {
        &self.known.columns
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        Ok(self.rows.buffer.advance()? || self.next_batch()?)
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.rows.buffer.value(column)
    }

    fn close(&mut self) -> Result<()> {
        let closed = self.conveyor.close();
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

impl Source for Prefetched {
    row_is_in!(rows.buffer);

    fn write_place(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.rows.place().unwrap_or(&self.known.place));
    }

    fn warnings(&self) -> &[Warning] {
        &self.known.warnings
    }

    fn fetches(&self) -> u64 {
        self.known.fetches
    }
}
