//! Text files as a sink, cut back to the last checkpoint on a restart.

use std::any::Any;
use std::collections::HashSet;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{self, Path, PathBuf};

use serde::Serialize;

use super::table::named;
use super::{Mapped, Sink};
use crate::batch::cannot_resume;
use crate::batch::lock::{LockedFile, in_file};
use crate::column::Columns;
use crate::database::Transaction;
use crate::error::{Error, ErrorKind, Result};
use crate::export::text::mark::Mark;
use crate::export::{Format, Writer};
use crate::row::Record;
use crate::value::Value;

/// A sink that writes [`Record`]s, or items that implement `Serialize`, as a [`Writer`] does.
/// However often its step is restarted, the files end up as from an unbroken run.
///
/// ```
/// # use rowstream::{batch::Files, export::Format};
/// let report = Files::one("salaries.txt", Format::LINES)
///     .header("NAME       SALARY")
///     .footer(|items| format!("{items} people"))
///     .formatted(|(name, salary): &(String, f64)| format!("{name:<8} {salary:>8.2}"));
/// ```
#[must_use]
pub struct Files<'a> {
    path: Box<dyn Fn(u64) -> PathBuf + 'a>,
    format: Format,
    /// The most items in a file, or `None` if all go into one file.
    items_each: Option<u64>,
    columns: Option<Columns>,
    header: Option<String>,
    footer: Option<Box<dyn Fn(u64) -> String + 'a>>,
    current: Option<Current>,
}

struct Current {
    number: u64,
    path: PathBuf,
    /// The writer shares its position with `file`. It is `None` once the file is complete.
    writer: Option<Writer<File>>,
    file: LockedFile,
}

impl<'a> Files<'a> {
    /// One file, which the step replaces when it begins.
    pub fn one(path: impl Into<PathBuf>, format: Format) -> Self {
        let path = path.into();
        Self { items_each: None, ..Self::rolling(0, move |_| path.clone(), format) }
    }

    /// Files of this many items each, complete in themselves. `path` names them, given a number
    /// from 1. When the step begins, it removes those that exist under these names.
    pub fn rolling<P: Into<PathBuf>>(
        items: u64,
        path: impl Fn(u64) -> P + 'a,
        format: Format,
    ) -> Self {
        let path = Box::new(move |number| path(number).into());
        let (columns, header, footer, current) = (None, None, None, None);
        Self { path, format, items_each: Some(items), columns, header, footer, current }
    }

    /// Names the columns: for tuples, and for a header when there are no items.
    pub fn columns(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self { columns: Some(named(names)), ..self }
    }

    /// Begins each file with these lines, as they are, above any row of column names. A JSON array
    /// and XML have no place for them, and refuse them.
    pub fn header(self, text: impl Into<String>) -> Self {
        Self { header: Some(text.into()), ..self }
    }

    /// Ends each file with these lines, given the number of its items.
    pub fn footer(self, text: impl Fn(u64) -> String + 'a) -> Self {
        Self { footer: Some(Box::new(text)), ..self }
    }

    /// The same sink, which writes what `format` makes of each item. With [`Format::LINES`] that is
    /// a line of your own, such as one with fixed widths.
    pub fn formatted<T, U: Serialize + 'static>(
        self,
        mut format: impl FnMut(&T) -> U,
    ) -> impl Sink<T> {
        let all = move |_: &mut Transaction, items: &[&T]| {
            Ok(items.iter().map(|it| format(it)).collect())
        };
        Mapped::new(all, self)
    }

    /// Makes a file the current one: empty, or cut back to a mark and its checksum.
    fn open(&mut self, number: u64, saved: Option<(Mark, u32)>) -> Result<()> {
        let path = (self.path)(number);
        // A file that is open stays locked, so that no other run gets between.
        let (kept, left) = match self.current.take() {
            Some(current) if current.path == path => (Some(current.file), None),
            other => (None, other),
        };
        let mut file = kept.map_or_else(|| lock(&path, saved.is_none()), Ok)?;
        drop(left);
        let writer = self.writer(&mut file.0, saved.as_ref()).map_err(|e| in_file(e, &path))?;
        self.remove_after(number)?;
        let length = saved.map_or(0, |(mark, _)| mark.bytes);
        let cut = file.0.set_len(length).and_then(|()| file.0.seek(SeekFrom::Start(length)));
        cut.map_err(|error| in_file(error, &path))?;
        sync_directory(&path);
        self.current = Some(Current { number, path, writer: Some(writer), file });
        Ok(())
    }

    fn writer(&self, file: &mut File, saved: Option<&(Mark, u32)>) -> Result<Writer<File>> {
        let Some((mark, checksum)) = saved else {
            let mut writer = Writer::new(file.try_clone()?, self.format);
            self.header.iter().for_each(|header| writer.write_lines(header));
            self.columns.iter().try_for_each(|columns| writer.set_columns(columns))?;
            return Ok(writer);
        };
        if file.metadata()?.len() < mark.bytes || tail_checksum(file, mark.bytes)? != *checksum {
            return Err(cannot_resume("the file is not as the last run left it; put it back"));
        }
        Writer::resume(file.try_clone()?, self.format, mark)
    }

    /// Removes the files that an undone write began, or that an earlier job left.
    fn remove_after(&self, number: u64) -> Result<()> {
        if self.items_each.is_none() || !(self.path)(number + 1).exists() {
            return Ok(());
        }
        let mut seen: HashSet<_> = (1..=number).map(&self.path).collect();
        let mut later = Vec::new();
        for path in (number + 1..).map(&self.path).take_while(|path| path.exists()) {
            if !seen.insert(path.clone()) {
                let why = "two of the rolling files have this name; put the number in it";
                return Err(in_file(Error::usage(why), &path));
            }
            later.push(path);
        }
        // The last file is removed first, so that a kill leaves no gap in the numbers.
        later.iter().rev().try_for_each(|path| {
            let _locked = lock(path, false)?;
            fs::remove_file(path).map_err(|error| in_file(error, path))
        })
    }

    /// Runs `action` on the current file, and adds the file's path to an error.
    fn with_current<R>(&mut self, action: impl FnOnce(&mut Current) -> Result<R>) -> Result<R> {
        let current = self.current.as_mut().ok_or_else(not_open)?;
        action(current).map_err(|error| in_file(error, &current.path))
    }

    fn complete(&mut self) -> Result<()> {
        let mut writer = self.with_current(|current| current.writer.take().ok_or_else(not_open))?;
        if let Some(footer) = &self.footer {
            writer.write_lines(&footer(writer.rows_written()));
        }
        self.with_current(|_| Ok(writer.finish()?.sync_data()?))
    }

    fn roll_if_full(&mut self) -> Result<()> {
        if let (Some(most), Some(Current { number, writer: Some(writer), .. })) =
            (self.items_each, &self.current)
            && writer.rows_written() >= most
        {
            let next = number + 1;
            self.complete()?;
            self.open(next, None)?;
        }
        Ok(())
    }
}

impl<T: Serialize + 'static> Sink<T> for Files<'_> {
    fn write(&mut self, _: &mut Transaction, items: &[&T]) -> Result<()> {
        items.iter().try_for_each(|&item| {
            self.roll_if_full()?;
            self.with_current(|current| {
                let writer = current.writer.as_mut().ok_or_else(not_open)?;
                // Through serde, a record's values would lose their types.
                as_record(item)
                    .map(|r| writer.write_record(r))
                    .unwrap_or_else(|| writer.write(item))
            })
        })
    }

    fn save(&mut self) -> Result<String> {
        self.with_current(|Current { number, writer, file, .. }| {
            let mark = writer.as_mut().ok_or_else(not_open)?.mark()?;
            file.0.sync_data()?;
            Ok(format!("{number} {} {mark}", tail_checksum(&mut file.0, mark.bytes)?))
        })
    }

    fn restore(&mut self, saved: Option<&str>) -> Result<()> {
        if self.items_each == Some(0) {
            return Err(Error::usage("rolling files must hold at least 1 item each"));
        }
        if (self.header.is_some() || self.footer.is_some()) && !self.format.is_made_of_lines() {
            let why = "a header or a footer would make this file invalid; use a format of lines";
            return Err(Error::usage(why).context(self.format));
        }
        let Some(saved) = saved else { return self.open(1, None) };
        let mut words = saved.splitn(3, ' ');
        match (words.next().map(str::parse::<u32>), words.next().map(str::parse), words.next()) {
            (Some(Ok(number)), Some(Ok(checksum)), Some(mark)) => {
                self.open(number.into(), Some((mark.parse()?, checksum)))
            }
            _ => Err(cannot_resume("the step was begun with a sink that is not a file")),
        }
    }

    fn finish(&mut self) -> Result<()> {
        self.complete()
    }

    fn size_of(&self, item: &T) -> Option<usize> {
        if let Some(values) = as_record(item).map(Record::values) {
            return Some(size_of_val(values) + values.iter().map(Value::heap_size).sum::<usize>());
        }
        let mut counter = Counter(0);
        serde_json::to_writer(&mut counter, item).ok().map(|()| counter.0)
    }
}

fn as_record(item: &impl Any) -> Option<&Record> {
    (item as &dyn Any).downcast_ref()
}

fn not_open() -> Error {
    Error::usage("the file is not open; a sink that wraps Files must pass restore() on to it")
}

fn lock(path: &Path, create: bool) -> Result<LockedFile> {
    let error = match LockedFile::open(path, create) {
        Ok(Some(file)) => return Ok(file),
        Ok(None) => {
            Error::new(ErrorKind::Io, "another run, partition or sink is writing this file")
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound && !create => {
            cannot_resume("the file that the last run wrote is gone; put it back")
        }
        Err(error) => error.into(),
    };
    Err(in_file(error, path))
}

/// Tells a file from one that replaced it, without reading all of it. It leaves the file's
/// position at `end`.
fn tail_checksum(file: &mut File, end: u64) -> io::Result<u32> {
    let start = end.saturating_sub(4096);
    let mut tail = vec![0; (end - start) as usize];
    file.seek(SeekFrom::Start(start))?;
    file.read_exact(&mut tail).map(|()| crc32fast::hash(&tail))
}

/// Makes a new file's name outlast a power cut, on the systems that let a directory be synced.
fn sync_directory(file: &Path) {
    if let Some(directory) = path::absolute(file).ok().as_deref().and_then(Path::parent) {
        let _ = File::open(directory).and_then(|directory| directory.sync_all());
    }
}

struct Counter(usize);

impl io::Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for Files<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Files").field("format", &self.format).finish_non_exhaustive()
    }
}
