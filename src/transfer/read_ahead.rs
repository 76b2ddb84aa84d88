//! A cursor over a table that another thread reads, a whole chunk ahead. Its items share the
//! buffers that the rows arrive in, so that no row is allocated.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::{mem, panic};

use super::buffer::{Buffer, BufferedRow};
use super::encoder::Encoder;
use super::ranges::KeyRange;
use super::selection::{Order, SourceTable};
use super::sink::Item;
use super::source::Source;
use crate::cancel::{CancelToken, cancelled};
use crate::checkpoint::Checkpoint;
use crate::column::Columns;
use crate::cursor::reader::Reader;
use crate::cursor::{Borrowed, Cursor, Ownership};
use crate::error::{ErrorKind, Result};
use crate::paging::position;
use crate::row::Row;
use crate::session::{Progress, ResultSet};

const BUFFER_BYTES: usize = 256 << 10;
const AHEAD_BYTES: usize = 3 << 20;

/// How one table is read.
pub(super) struct TableReader<'a> {
    pub(super) source: &'a Arc<Source>,
    pub(super) table: &'a SourceTable,
    pub(super) encoder: Option<Arc<Encoder>>,
    pub(super) cancel: Option<&'a CancelToken>,
}

impl TableReader<'_> {
    /// Opens a cursor over one range of the table, after a checkpoint.
    pub(super) fn open(&self, range: KeyRange, from: Checkpoint) -> Result<ItemCursor> {
        let (table, source, stop) =
            (self.table, self.source.clone(), CancelToken::child_of(self.cancel));
        let (query, start) = table.query_from(range, from)?;
        let (query, key, encoder) =
            (query.cancel_on(&stop), table.key.clone(), self.encoder.clone());
        let integer_key = key.first().copied().filter(|_| table.order == Order::Integer);
        spawn(start, integer_key, stop, move |producer| {
            source.with(|transaction| {
                let mut reader = query.reader(transaction, "a copy")?;
                let (columns, is_paged) = (reader.columns().clone(), query.settings.paging.is_on());
                producer.read(&mut reader, (&columns, &key), is_paged, |buffer, row| {
                    buffer.push(row, encoder.as_deref())
                })
            })
        })
    }
}

/// Runs `read` on a thread of its own, which `stop` must end. Its rows follow the checkpoint `start`.
pub(super) fn spawn<R: FnOnce(Producer) -> Result<()> + Send + 'static>(
    start: Checkpoint,
    integer_key: Option<usize>,
    stop: CancelToken,
    read: R,
) -> Result<ItemCursor> {
    let ((filled, buffers), (taken, receipts)) = (mpsc::channel(), mpsc::channel());
    let thread = thread::Builder::new().name("rowstream-read".into());
    let current = Rc::new(RefCell::new(BufferedRow::default()));
    let rows = ReadAhead {
        thread: Some(thread.spawn(move || read(Producer { filled, receipts }))?),
        stop,
        buffers,
        taken: Some(taken),
        row: BufferedRow::default(),
        for_mapper: current.clone(),
        used: VecDeque::new(),
        integer_key,
        start: start.position.clone(),
    };
    let mapper = move |_: &Row<'_>| Ok(Item::Read(current.borrow().clone()));
    Ok(Cursor::over(Borrowed(Box::new(rows)), start, Box::new(mapper)))
}

pub(super) type ItemCursor =
    Cursor<Item, Borrowed<'static>, Box<dyn FnMut(&Row<'_>) -> Result<Item>>>;

/// The size of a buffer that has been taken, and an earlier one that can be filled again.
type Receipt = (usize, Option<Buffer>);

/// The reading thread's side.
pub(super) struct Producer {
    filled: Sender<Buffer>,
    receipts: Receiver<Receipt>,
}

impl Producer {
    /// Reads all rows. `push` adds each to a buffer with these columns and this key.
    pub(super) fn read<S: Ownership>(
        &self,
        reader: &mut Reader<S>,
        (columns, key): (&Columns, &[usize]),
        has_positions: bool,
        mut push: impl FnMut(&mut Buffer, &Row<'_>),
    ) -> Result<()> {
        let (mut buffer, mut spare, mut ahead) = (Buffer::default(), Vec::new(), 0);
        buffer.reset(columns, key);
        let mut push = |buffer: &mut Buffer, row: &Row<'_>| {
            push(buffer, row);
            Ok(())
        };
        while reader.next_with(|row| push(&mut buffer, row)).transpose()?.is_some() {
            if has_positions {
                buffer.rows.push_position(&reader.progress().position);
            }
            if buffer.size() >= BUFFER_BYTES {
                ahead += buffer.size();
                self.filled.send(mem::take(&mut buffer)).map_err(|_| cancelled())?;
                while ahead > AHEAD_BYTES {
                    let (size, used) = self.receipts.recv().map_err(|_| cancelled())?;
                    ahead -= size;
                    spare.extend(used);
                }
                buffer = spare.pop().unwrap_or_default();
                buffer.reset(columns, key);
            }
        }
        if buffer.len() == 0 { Ok(()) } else { self.filled.send(buffer).map_err(|_| cancelled()) }
    }
}

/// The cursor's side.
struct ReadAhead {
    thread: Option<JoinHandle<Result<()>>>,
    stop: CancelToken,
    buffers: Receiver<Buffer>,
    taken: Option<Sender<Receipt>>,
    row: BufferedRow,
    /// The current row again, since a mapper is only lent its row.
    for_mapper: Rc<RefCell<BufferedRow>>,
    /// Earlier buffers, which items may still share.
    used: VecDeque<Rc<Buffer>>,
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
        if let Some(taken) = &self.taken {
            // The thread may have read the last row already.
            let _ = taken.send(receipt);
        }
        self.row = BufferedRow { buffer: Rc::new(buffer), index: 0 };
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
        self.row.buffer.rows.columns()
    }

    #[inline]
    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        if self.row.index + 1 < self.row.buffer.len() {
            self.row.index += 1;
            self.for_mapper.borrow_mut().index = self.row.index;
        } else if !self.next_buffer()? {
            return Ok(None);
        }
        Ok(Some(self.row.as_row()))
    }

    fn progress(&self) -> Progress<'_> {
        let BufferedRow { buffer, index } = &self.row;
        match self.integer_key {
            _ if buffer.len() == 0 => Progress::at(&self.start),
            Some(key) => {
                let mut bytes = Vec::new();
                self.row
                    .as_row()
                    .value(key)
                    .iter()
                    .for_each(|key| position::write(key, &mut bytes));
                Progress::at(bytes)
            }
            None => Progress::at(buffer.rows.position_after(index + 1).unwrap_or_default()),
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
