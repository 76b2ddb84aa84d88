//! A cursor over a table that another thread reads, a whole chunk ahead. Its items share the
//! buffers that the rows arrive in, so that a row is neither allocated nor decoded to be passed on.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::num::ParseIntError;
use std::rc::Rc;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::{fmt, mem, panic};

use super::selection::SourceTable;
use super::source::Source;
use crate::cancel::{CancelToken, cancelled};
use crate::checkpoint::Checkpoint;
use crate::column::Columns;
use crate::cursor::{Borrowed, Cursor};
use crate::database::Transaction;
use crate::error::{Error, ErrorKind, Result};
use crate::paging::{asc, position};
use crate::query::Query;
use crate::row::Row;
use crate::row::buffer::RowBuffer;
use crate::session::{Progress, ResultSet};
use crate::sql::Range;
use crate::value::view::RowView;
use crate::value::{FromValue, Value, ValueKind};

const BUFFER_BYTES: usize = 512 << 10;
const AHEAD_BYTES: usize = 4 << 20;

/// Some values of an integer key, from `low` on and below `high`. It is stored as `low..high`.
#[derive(Clone, Copy, Default)]
pub(super) struct KeyRange {
    low: Option<i128>,
    high: Option<i128>,
}

impl fmt::Display for KeyRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |bound: Option<i128>| bound.map(|bound| bound.to_string()).unwrap_or_default();
        write!(f, "{}..{}", text(self.low), text(self.high))
    }
}

impl FromStr for KeyRange {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        let bound = |text: &str| (!text.is_empty()).then(|| text.parse()).transpose();
        let (low, high) = text.split_once("..").unwrap_or((text, "?"));
        Ok(Self { low: bound(low)?, high: bound(high)? })
    }
}

impl SourceTable {
    /// Up to `n` ranges that cover the table. Only one with an integer key has more than one.
    pub(super) fn ranges(&self, transaction: &mut Transaction, n: usize) -> Result<Vec<KeyRange>> {
        let Some(key) = self.key_names().next().filter(|_| self.has_integer_key && n > 1) else {
            return Ok(vec![KeyRange::default()]);
        };
        let mut ranges = Vec::new();
        for partition in self.query(&[], "").split(transaction, key, n)? {
            if let Range::Between { low, high } = partition.range {
                let bound = |bound: Option<Value<'_>>| bound.map(i128::from_value).transpose();
                ranges.push(KeyRange { low: bound(low)?, high: bound(high)? });
            }
        }
        Ok(ranges)
    }

    /// The query for the rows after a checkpoint, and the checkpoint that it begins at. An integer
    /// key needs no pages, since one statement can go on from any of its values.
    pub(super) fn query_from(
        &self,
        range: KeyRange,
        from: Checkpoint,
    ) -> Result<(Query, Checkpoint)> {
        let whole = self.query(&[], "").resume(from);
        let Some(key) = self.key_names().next() else {
            return match whole.request().start_checkpoint()? {
                start if start.rows == 0 => Ok((whole, start)),
                _ => Err(Error::new(
                    ErrorKind::Checkpoint,
                    "reading was cut off, and a table without a key cannot go on in the middle; \
                     run the copy again, which begins this table anew",
                )),
            };
        };
        if !self.has_integer_key {
            let paged = whole.keyset(self.key_names().map(asc)).page_size(10_000);
            return paged.request().start_checkpoint().map(|start| (paged.clone(), start));
        }
        let (start, key) = (whole.request().start_checkpoint()?, self.schema.engine.quote(key));
        let low = match start.rows {
            0 => range.low.map(|low| format!("{key} >= {low}")),
            _ => Some(format!(
                "{key} > {}",
                i128::from_value(position::read(&mut &start.position[..])?)?
            )),
        };
        let bounds =
            Vec::from_iter(low.into_iter().chain(range.high.map(|high| format!("{key} < {high}"))));
        Ok((self.query(&bounds, &format!(" ORDER BY {key}")), start))
    }
}

/// One row of a buffer, which lasts as long as any of its rows.
#[derive(Clone, Default)]
pub(super) struct BufferedRow {
    buffer: Rc<RowBuffer>,
    /// The place of the row's first value in the buffer.
    first: usize,
}

impl BufferedRow {
    pub(super) fn as_row(&self) -> Row<'_> {
        Row::new(self, self.buffer.columns())
    }

    /// The row's share of its buffer.
    pub(super) fn size(&self) -> usize {
        self.buffer.size() / self.buffer.len()
    }
}

impl RowView for BufferedRow {
    #[inline(always)]
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.buffer.value_at(self.first, column, wanted)
    }

    #[inline]
    fn raw(&self, column: usize) -> Option<&[u8]> {
        self.buffer.raw_at(self.first, column)
    }
}

/// Opens a cursor over one range of a table, after a checkpoint.
pub(super) fn open<T>(
    source: &Arc<Source>,
    (table, range): (&SourceTable, KeyRange),
    from: Checkpoint,
    cancel: Option<&CancelToken>,
    item: fn(BufferedRow) -> T,
) -> Result<Cursor<T, Borrowed<'static>, impl FnMut(&Row<'_>) -> Result<T> + use<T>>> {
    let (query, start) = table.query_from(range, from)?;
    let (source, stop) = (source.clone(), CancelToken::child_of(cancel));
    let (query, is_paged) =
        (query.cancel_on(&stop), !table.key.is_empty() && !table.has_integer_key);
    let ((filled, buffers), (taken, receipts)) = (mpsc::channel(), mpsc::channel());
    let read =
        move || source.with(|transaction| read(&query, transaction, is_paged, &filled, &receipts));
    let current = Rc::new(RefCell::new(BufferedRow::default()));
    let rows = ReadAhead {
        thread: Some(thread::Builder::new().name("rowstream-read".into()).spawn(read)?),
        stop,
        buffers,
        taken: Some(taken),
        row: BufferedRow::default(),
        left: 0,
        for_mapper: current.clone(),
        used: VecDeque::new(),
        integer_key: table.key.first().copied().filter(|_| table.has_integer_key),
        start: start.position.clone(),
    };
    let mapper = move |_: &Row<'_>| Ok(item(current.borrow().clone()));
    Ok(Cursor::over(Borrowed(Box::new(rows)), start, mapper))
}

/// The size of a buffer that has been taken, and an earlier one that can be filled again.
type Receipt = (usize, Option<RowBuffer>);

fn read(
    query: &Query,
    transaction: &mut Transaction,
    is_paged: bool,
    filled: &Sender<RowBuffer>,
    receipts: &Receiver<Receipt>,
) -> Result<()> {
    let mut reader = query.reader(transaction, "a copy")?;
    let (mut buffer, mut spare, mut ahead) = (RowBuffer::default(), Vec::new(), 0);
    buffer.reset(reader.columns());
    let push = |buffer: &mut RowBuffer, row: &Row<'_>| {
        buffer.push(row);
        Ok(())
    };
    while reader.next_with(|row| push(&mut buffer, row)).transpose()?.is_some() {
        if is_paged {
            buffer.push_position(&reader.progress().position);
        }
        if buffer.size() >= BUFFER_BYTES {
            ahead += buffer.size();
            filled.send(mem::take(&mut buffer)).map_err(|_| cancelled())?;
            while ahead > AHEAD_BYTES {
                let (size, used) = receipts.recv().map_err(|_| cancelled())?;
                ahead -= size;
                spare.extend(used);
            }
            buffer = spare.pop().unwrap_or_default();
            buffer.reset(reader.columns());
        }
    }
    if buffer.len() == 0 { Ok(()) } else { filled.send(buffer).map_err(|_| cancelled()) }
}

struct ReadAhead {
    thread: Option<JoinHandle<Result<()>>>,
    stop: CancelToken,
    buffers: Receiver<RowBuffer>,
    taken: Option<Sender<Receipt>>,
    row: BufferedRow,
    /// How many rows of the current buffer follow the current row.
    left: usize,
    /// The current row again, since a mapper is only lent its row.
    for_mapper: Rc<RefCell<BufferedRow>>,
    /// Earlier buffers, which items may still share.
    used: VecDeque<Rc<RowBuffer>>,
    integer_key: Option<usize>,
    /// The position before the first row.
    start: Vec<u8>,
}

impl ReadAhead {
    #[cold]
    fn next_buffer(&mut self) -> Result<bool> {
        let Ok(buffer) = self.buffers.recv() else { return self.join().map(|()| false) };
        let unshared =
            self.used.pop_front_if(|used| Rc::strong_count(used) == 1).and_then(Rc::into_inner);
        let receipt = (buffer.size(), unshared.filter(|used| used.size() < 2 * BUFFER_BYTES));
        // The thread may have read the last row already.
        if let Some(taken) = &self.taken {
 let _ = taken.send(receipt);
}
        self.left = buffer.len() - 1;
        self.row = BufferedRow { buffer: Rc::new(buffer), first: 0 };
        self.for_mapper.replace(self.row.clone());
        self.used.push_back(self.row.buffer.clone());
        Ok(true)
    }

    fn join(&mut self) -> Result<()> {
        self.thread.take().map_or(Ok(()), |thread| {
            thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
        })
    }
}

impl ResultSet for ReadAhead {
    fn columns(&self) -> &Columns {
        self.row.buffer.columns()
    }

    #[inline]
    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        if self.left > 0 {
            self.left -= 1;
            self.row.first += self.row.buffer.columns().len();
            self.for_mapper.borrow_mut().first = self.row.first;
        } else if !self.next_buffer()? {
            return Ok(None);
        }
        Ok(Some(self.row.as_row()))
    }

    fn progress(&self) -> Progress<'_> {
        let passed = self.row.buffer.len() - self.left;
        match self.integer_key {
            _ if passed == 0 => Progress::at(&self.start),
            Some(key) => {
                let mut bytes = Vec::new();
                self.row
                    .value(key, ValueKind::Any)
                    .iter()
                    .for_each(|key| position::write(key, &mut bytes));
                Progress::at(bytes)
            }
            None => Progress::at(self.row.buffer.position_after(passed).unwrap_or_default()),
        }
    }

    fn close(&mut self) -> Result<()> {
        self.stop.cancel();
        self.taken = None;
        match self.join() {
            Err(error) if error.kind() == ErrorKind::Cancelled => Ok(()),
            other => other,
        }
    }
}
