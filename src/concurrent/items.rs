//! Batches of rows that were mapped on the thread that read them.

use std::cell::Cell;
use std::collections::VecDeque;

use super::conveyor::{Batch, Feeder};
use crate::column::Columns;
use crate::cursor::Ownership;
use crate::cursor::reader::Reader;
use crate::error::Result;
use crate::row::Row;
use crate::source::{RowSource, Shortcuts, Source};
use crate::value::{Value, ValueKind};

pub(super) struct Items<T> {
    items: VecDeque<T>,
    bytes: usize,
}

impl<T> Items<T> {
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

impl<T: Send + 'static> Feeder<Items<T>> {
    /// Maps and sends the reader's rows until they end or an error does, and says whether more
    /// are wanted.
    pub(super) fn feed<S: Ownership>(
        &self,
        mut reader: Reader<S>,
        mut mapper: impl FnMut(&Row<'_>) -> Result<T>,
    ) -> Result<bool> {
        while reader.advance()?
            && let Some(source) = reader.source()
        {
            let number = reader.state.position.rows;
            let metered =
                Metered { source, shortcuts: source.shortcuts(), bytes: Cell::new(size_of::<T>()) };
            let item = mapper(&Row::new(&metered, number)).map_err(|error| error.in_row(number))?;
            let is_wanted = self.push(|batch| {
                batch.items.push_back(item);
                batch.bytes += metered.bytes.get();
            });
            if !is_wanted {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Counts the bytes that a mapper reads, which is all that can be known of its item's size.
struct Metered<'a> {
    source: &'a dyn Source,
    shortcuts: Option<&'a dyn Shortcuts>,
    bytes: Cell<usize>,
}

impl Metered<'_> {
    #[inline]
    fn count(&self, heap_size: usize) {
        self.bytes.set(self.bytes.get() + size_of::<u64>() + heap_size);
    }
}

impl RowSource for Metered<'_> {
    #[inline]
    fn columns(&self) -> &Columns {
        self.source.columns()
    }

    fn advance(&mut self) -> Result<bool> {
        Ok(false)
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.value_as(column, ValueKind::Any)
    }
}

impl Shortcuts for Metered<'_> {
    fn int(&self, column: usize) -> Option<i64> {
        self.shortcuts?.int(column).inspect(|_| self.count(0))
    }

    fn float(&self, column: usize) -> Option<f64> {
        self.shortcuts?.float(column).inspect(|_| self.count(0))
    }

    fn text(&self, column: usize) -> Option<&str> {
        self.shortcuts?.text(column).inspect(|text| self.count(text.len()))
    }
}

impl Source for Metered<'_> {
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }

    #[inline]
    fn value_as(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        let value = self.source.value_as(column, wanted);
        if let Ok(value) = &value {
            self.count(value.heap_size());
        }
        value
    }

    fn raw(&self, column: usize) -> Option<&[u8]> {
        self.source.raw(column).inspect(|raw| self.bytes.set(self.bytes.get() + raw.len()))
    }
}
