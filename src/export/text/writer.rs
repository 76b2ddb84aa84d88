//! The writer that all text formats share.

use std::{fmt, io};

use serde::Serialize;

use super::item::Item;
use super::{Format, Syntax, unfold};
use crate::column::Columns;
use crate::error::{Error, ErrorKind, Result};
use crate::row::fields::refused;
use crate::row::{Record, Row};

/// How many bytes are gathered for one write.
const BUFFER: usize = 64 * 1024;

/// Writes rows, or items that implement `Serialize`, in a [`Format`].
///
/// It has its own buffer, so `W` needs none. Only [`finish`](Self::finish) completes the output.
/// A writer that is dropped writes nothing more: neither what it has buffered, nor the closing
/// bracket that would make a cut file look whole.
///
/// A row that cannot be written leaves no trace, and the next may follow. After an error from
/// `W`, every call fails.
///
/// ```
/// # #[cfg(feature = "json")] {
/// use rowstream::export::{Format, Writer};
///
/// let mut writer = Writer::new(Vec::new(), Format::JSON_LINES);
/// writer.write(&("Ada", 1815))?;
/// assert_eq!(writer.finish()?, b"[\"Ada\",1815]\n");
/// # }
/// # Ok::<(), rowstream::Error>(())
/// ```
#[must_use = "the output is not complete until `finish` is called"]
pub struct Writer<W> {
    out: W,
    pub(super) format: Format,
    syntax: Box<dyn Syntax>,
    pub(super) buffer: Vec<u8>,
    pub(super) names: Option<Vec<String>>,
    /// The last columns found to have those names.
    checked: Option<Columns>,
    item: Item,
    pub(super) items: u64,
    /// The bytes given to `out`.
    pub(super) bytes: u64,
    broken: bool,
}

impl<W: io::Write> Writer<W> {
    /// A writer at the start of a file.
    pub fn new(out: W, format: Format) -> Self {
        let syntax = (format.syntax)(format);
        let mut buffer = Vec::with_capacity(2 * BUFFER);
        buffer.extend(format.with_root(format.framing.opening).bytes());
        let (names, checked, item) = (None, None, Item::default());
        Self {
            out,
            format,
            syntax,
            buffer,
            names,
            checked,
            item,
            items: 0,
            bytes: 0,
            broken: false,
        }
    }

    /// Names the columns, which the first row or item otherwise does. Call it to get a header
    /// when there may be no rows, or to name the fields of tuples. It fails if they already have
    /// other names.
    pub fn set_columns(&mut self, columns: &Columns) -> Result<()> {
        let names = columns.iter().map(|column| column.name());
        match &self.names {
            None => self.name_columns(names.map(String::from).collect()),
            Some(known) if known.iter().eq(names) => {}
            Some(known) => {
                return Err(Error::usage(format!(
                    "the columns changed from {known:?} to [{}], and a file has one set of \
                     columns; export each result set to a file of its own",
                    columns.names()
                )));
            }
        }
        self.checked = Some(columns.clone());
        Ok(())
    }

    pub(super) fn name_columns(&mut self, names: Vec<String>) {
        self.syntax.name_columns(&mut self.buffer, &names);
        self.names = Some(names);
    }

    /// Writes a row. All rows must have the same column names.
    #[inline]
    pub fn write_row(&mut self, row: &Row<'_>) -> Result<()> {
        if !self.checked.as_ref().is_some_and(|checked| checked.is(row.columns())) {
            self.set_columns(row.columns())?;
        }
        self.append(|writer| writer.syntax.row(&mut writer.buffer, row))
    }

    /// Writes a record exactly as the row that it was copied from.
    pub fn write_record(&mut self, record: &Record) -> Result<()> {
        self.write_row(&record.as_row())
    }

    /// Writes an item. In JSON it is what `serde_json` makes of it. In CSV and XML the fields of
    /// a struct or map go to the columns of their names, and those of a tuple go by position;
    /// what a field nests is written as JSON text.
    pub fn write<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<()> {
        if self.format.framing.items_are_json {
            return self.append(|Self { buffer, .. }| {
                let start = buffer.len();
                serde_json::to_writer(&mut *buffer, item).map_err(refused)?;
                unfold(&mut buffer[start..]);
                Ok(())
            });
        }
        self.item.read(item)?;
        if self.names.is_none() {
            self.name_columns(self.item.names());
        }
        self.append(|writer| {
            let item = writer.item.arrange(writer.names.as_deref().unwrap_or_default())?;
            writer.syntax.row(&mut writer.buffer, &item)
        })
    }

    /// Adds text that is no item, with the format's line ends.
    pub(crate) fn write_lines(&mut self, text: &str) {
        for line in text.lines() {
            self.push(line);
            self.push(self.format.framing.after_item);
        }
    }

    /// How many rows and items have been written.
    pub fn rows_written(&self) -> u64 {
        self.items
    }

    /// Passes on all rows so far, and flushes `W`.
    pub fn flush(&mut self) -> Result<()> {
        self.drain()?;
        self.guarded(|writer| writer.out.flush())
    }

    /// Completes the output, flushes it, and gives `W` back.
    pub fn finish(mut self) -> Result<W> {
        // The rows are flushed first, so that an output that fails on them gets no ending.
        self.flush()?;
        self.push(&self.format.with_root(self.format.framing.ending));
        self.flush()?;
        Ok(self.out)
    }

    /// Adds one item whole, or not at all.
    #[inline]
    fn append(&mut self, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.broken {
            return Err(broken());
        }
        let (start, framing) = (self.buffer.len(), self.format.framing);
        self.push(if self.items == 0 { "" } else { framing.separator });
        self.push(framing.before_item);
        write(self).inspect_err(|_| self.buffer.truncate(start))?;
        self.push(framing.after_item);
        self.items += 1;
        if self.buffer.len() >= BUFFER { self.drain() } else { Ok(()) }
    }

    /// Appends a few bytes, for which a loop is faster than a call to copy them.
    #[inline]
    fn push(&mut self, framing: &str) {
        framing.bytes().for_each(|byte| self.buffer.push(byte));
    }

    fn drain(&mut self) -> Result<()> {
        self.guarded(|writer| writer.out.write_all(&writer.buffer))?;
        self.bytes += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }

    /// After a failure nobody knows how much of the buffer arrived, so nothing may follow it.
    fn guarded(&mut self, action: impl FnOnce(&mut Self) -> io::Result<()>) -> Result<()> {
        if self.broken {
            return Err(broken());
        }
        self.broken = true;
        action(self).map_err(|error| Error::from(error).context("cannot write the output"))?;
        self.broken = false;
        Ok(())
    }
}

fn broken() -> Error {
    Error::new(ErrorKind::Io, "an earlier write failed, so the output is incomplete; start again")
}

impl<W> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer")
            .field("format", &self.format)
            .field("rows_written", &self.items)
            .finish_non_exhaustive()
    }
}
