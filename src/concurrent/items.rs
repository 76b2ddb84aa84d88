//! Batches of rows that were mapped on the thread that read them.

use std::cell::Cell;
use std::collections::VecDeque;

use super::channel::{Batch, BatchSender};
use crate::cursor::Ownership;
use crate::cursor::reader::Reader;
use crate::error::Result;
use crate::row::Row;
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

pub(crate) struct Items<T> {
    items: VecDeque<T>,
    bytes: usize,
}

impl<T> Items<T> {
    #[inline]
    fn push(&mut self, item: T, bytes: usize) {
        self.items.push_back(item);
        self.bytes += bytes;
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<T> {
        self.items.pop_front()
    }
}

impl<T> Default for Items<T> {
    fn default() -> Self {
        Self { items: VecDeque::new(), bytes: 0 }
    }
}

impl<T: Send + 'static> Batch for Items<T> {
    fn rows(&self) -> usize {
        self.items.len()
    }

    fn bytes(&self) -> usize {
        self.bytes
    }

    fn clear(&mut self) {
        self.items.clear();
        self.bytes = 0;
    }
}

impl<T: Send + 'static> BatchSender<Items<T>> {
    /// Sends one large item without waiting for others, and says whether more are wanted.
    pub(crate) fn send_now(&self, item: T, bytes: usize) -> bool {
        self.batch().push(item, bytes);
        self.flush()
    }

    /// Maps and sends the reader's rows until they end or an error does, and says whether more
    /// are wanted.
    pub(super) fn send_all<S: Ownership>(
        &self,
        mut reader: Reader<S>,
        mut mapper: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<bool> {
        let mut map = |row: &Row<'_>| {
            let metered = Metered { view: row.view, bytes: Cell::new(size_of::<T>()) };
            let item = mapper(&Row::new(&metered, row.columns()).with_number(row.number()))?;
            Ok((item, metered.bytes.get()))
        };
        while let Some((item, bytes)) = reader.next_with(&mut map).transpose()? {
            let mut batch = self.batch();
            batch.push(item, bytes);
            if !self.added(batch) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Counts the bytes that a mapper reads, which is all that can be known of its item's size.
struct Metered<'a> {
    view: &'a dyn RowView,
    bytes: Cell<usize>,
}

impl Metered<'_> {
    #[inline]
    fn count(&self, heap_size: usize) {
        self.bytes.set(self.bytes.get() + size_of::<u64>() + heap_size);
    }
}

impl RowView for Metered<'_> {
    fn int(&self, column: usize) -> Option<i64> {
        self.view.int(column).inspect(|_| self.count(0))
    }

    fn float(&self, column: usize) -> Option<f64> {
        self.view.float(column).inspect(|_| self.count(0))
    }

    fn text(&self, column: usize) -> Option<&str> {
        self.view.text(column).inspect(|text| self.count(text.len()))
    }

    #[inline]
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        let value = self.view.value(column, wanted);
        if let Ok(value) = &value {
            self.count(value.heap_size());
        }
        value
    }

    fn raw(&self, column: usize) -> Option<&[u8]> {
        self.view.raw(column).inspect(|raw| self.bytes.set(self.bytes.get() + raw.len()))
    }
}
