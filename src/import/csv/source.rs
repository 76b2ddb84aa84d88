//! Opens a CSV file, and gives its records as rows.

use std::collections::VecDeque;
use std::io::Read;
use std::mem;
use std::path::Path;
use std::sync::Arc;

use super::cell::Cell;
use super::field::ColumnFormat;
use super::layout::{self, Layout};
use super::options::{Csv, Header};
use super::record::{Record, Records};
use super::spelling::{FileHabits, Spelling};
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::column::{Codec, Column, Columns};
use crate::cursor::{Cursor, Owned};
use crate::error::{Result, Warning};
use crate::import::input::{CHUNK, Input};
use crate::import::{catch_up, malformed, with_file};
use crate::row::Row;
use crate::session::{Progress, ResultSet};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

impl Csv {
    /// A cursor over the file at `path`.
    pub fn open<T, F>(&self, path: impl AsRef<Path>, mapper: F) -> Result<Cursor<T, Owned, F>>
    where
        F: FnMut(&Row<'_>) -> Result<T>,
    {
        with_file(path.as_ref(), |file| self.read(file, mapper))
    }

    /// A cursor over any stream of bytes, which needs no buffer of its own.
    pub fn read<T, F>(
        &self,
        bytes: impl Read + Send + 'static,
        mapper: F,
    ) -> Result<Cursor<T, Owned, F>>
    where
        F: FnMut(&Row<'_>) -> Result<T>,
    {
        let (source, origin) = CsvSource::open(Box::new(bytes), self)?;
        Ok(Cursor::over(Owned(Box::new(source)), origin, mapper))
    }
}

struct CsvSource {
    records: Records,
    record: Record,
    spare: Record,
    columns: Columns,
    formats: Vec<Arc<ColumnFormat>>,
    options: Arc<Csv>,
    most_fields: usize,
    /// The records that have been read ahead, since they may turn out to be the trailer.
    held: VecDeque<Record>,
    /// How many rows of only delimiters have been passed over.
    empty_rows: u64,
    warnings: Vec<Warning>,
    /// The checksum of the rows so far. It is a checkpoint's position, and tells files apart.
    checksum: crc32fast::Hasher,
    /// Where the columns' names came from, for a message.
    named_by: String,
}

impl CsvSource {
    /// Reads the header and any rows before a resume. Also gives the checkpoint that it stands at.
    fn open(bytes: Box<dyn Read + Send>, options: &Csv) -> Result<(Self, Checkpoint)> {
        let mut input = Input::new(bytes, options.encoding)?;
        let (mut head, mut more) = (Vec::new(), true);
        while more && head.len() < CHUNK {
            more = input.append_to(&mut head)?;
        }
        let layout = layout::find(&head, !more, options)?;
        let mut records = Records::new(input, head, layout.delimiter, options.max_record_bytes);
        records.spaces_before_quotes &= options.trim != Some(false);
        records.skip_to(layout.line)?;

        let mut header = Record::default();
        let (names, named_by) = match &options.header {
            Header::Absent(names) => (names.clone(), "Csv::no_header names".into()),
            _ if !records.read(&mut header)? => {
                return Err(malformed(match layout.line {
                    1 => "the file is empty, and so has no header".into(),
                    line => format!("the file ends before line {line}, where the header should be"),
                }));
            }
            _ => {
                let names = names(&header, &layout, options);
                let names = names.map_err(|e| e.context(format_args!("line {}", header.line)))?;
                (names, format!("the header on line {} has", header.line))
            }
        };
        let trim = options.trim.unwrap_or_else(|| layout::is_spaced(&header));
        let has_header = !matches!(options.header, Header::Absent(_));
        let (rows, shared) =
            (layout.sample.get(has_header.into()..).unwrap_or_default(), Arc::new(options.clone()));
        let habits = FileHabits::of(rows, names.len(), layout.delimiter);
        let format = |index| {
            Arc::new(ColumnFormat {
                spelling: Spelling::of(rows, index, options, habits),
                options: shared.clone(),
                trim,
            })
        };
        let formats: Vec<_> = (0..names.len()).map(format).collect();
        let mut fingerprint = Fingerprint::new();
        fingerprint.add("csv 1");
        let columns = names.iter().zip(&formats).map(|(name, column_format)| {
            fingerprint.add(name);
            let mut column = Column::new(name, ValueKind::Any);
            column.is_heading = !matches!(options.header, Header::Verbatim);
            column.codec = Some(Arc::clone(column_format) as Arc<dyn Codec>);
            column
        });
        let mut source = Self {
            columns: columns.collect(),
            most_fields: layout.most_fields(names.len().max(header.len()), rows),
            records,
            record: Record::default(),
            spare: header,
            formats,
            options: shared,
            held: VecDeque::new(),
            empty_rows: 0,
            warnings: Vec::new(),
            checksum: crc32fast::Hasher::new(),
            named_by,
        };
        let origin = catch_up(&mut source, fingerprint.finish(), options.resume.as_ref())?;
        Ok((source, origin))
    }

    /// Reads the next record that is a row, and says whether there was one. Until there is, the last
    /// one stays.
    #[inline]
    fn read_row(&mut self) -> Result<bool> {
        let width = self.columns.len();
        while self.records.read(&mut self.spare)? {
            let is_empty = self.spare.extent == 0;
            if is_empty && !(self.options.keep_empty_rows && self.spare.len() >= width) {
                self.empty_rows += u64::from(self.spare.len() >= width);
                continue;
            }
            if self.options.trailer_lines > 0 {
                self.held.push_back(mem::take(&mut self.spare));
                let Some(row) = (self.held.len() > self.options.trailer_lines)
                    .then(|| self.held.pop_front())
                    .flatten()
                else {
                    continue;
                };
                self.spare = row;
            }
            mem::swap(&mut self.record, &mut self.spare);
            return Ok(true);
        }
        Ok(false)
    }

    /// Tells what may be wrong with the file as a whole, once it has been read.
    #[cold]
    fn warn(&mut self) {
        const TOTALS: &str =
            "total totals subtotal sum summe gesamt gesamtsumme totaal totale suma итого 合計 合计";
        let mut warn = |message| self.warnings.push(Warning::of_file(message));
        if self.empty_rows > 0 {
            warn(format!(
                "empty rows were passed over: {}; Csv::keep_empty_rows reads them as NULLs",
                self.empty_rows
            ));
        }
        let mut texts = self
            .record
            .cells()
            .map(|cell| String::from_utf8_lossy(cell.text).trim().to_lowercase());
        let label = texts.find(|text| !text.is_empty()).unwrap_or_default();
        let mut words = label.split([' ', ':']).filter(|word| !["", "grand"].contains(word));
        if self.options.trailer_lines == 0
            && words.next().is_some_and(|word| TOTALS.split(' ').any(|total| total == word))
        {
            warn(format!(
                "the last row, on line {}, looks like a total; Csv::trailer_lines leaves it out",
                self.record.line
            ));
        }
    }

    #[cold]
    fn describe_malformed(&self) -> String {
        if self.record.stray_quote {
            return "a field goes on after its closing quote; double any quote inside a field"
                .into();
        }
        format!(
            "the record has {} fields, and {} {}; correct the line, or set {}Csv::delimiter or \
             Csv::header_line",
            self.record.len(),
            self.named_by,
            self.columns.len(),
            if self.record.len() < self.columns.len() {
                "Csv::pad_short_rows, Csv::trailer_lines, "
            } else {
                ""
            }
        )
    }
}

fn names(header: &Record, layout: &Layout, options: &Csv) -> Result<Vec<String>> {
    if header.stray_quote {
        return Err(malformed("a name in the header goes on after its closing quote"));
    }
    let names = header.cells().map(|cell| cell.as_str());
    if let Header::Verbatim = options.header {
        return names.map(|name| name.map(String::from)).collect();
    }
    if header.extent == 0 {
        return Err(malformed("the header is empty; name its line with Csv::header_line"));
    }
    // A spreadsheet also saves the empty columns to the right of the table.
    let used = layout.sample.iter().map(|record| record.extent).fold(header.extent, usize::max);
    let trimmed =
        |name: &str| name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').into();
    names.take(used).map(|name| name.map(trimmed)).collect()
}

impl ResultSet for CsvSource {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        if !self.read_row()? {
            self.warn();
            return Ok(None);
        }
        let (record, width) = (&mut self.record, self.columns.len());
        self.checksum.update(record.as_bytes());
        if self.options.pads_short_rows {
            record.pad(width);
        }
        let is_too_long =
            record.extent > width || (record.len() > self.most_fields && record.extent > 0);
        if record.stray_quote || record.len() < width || is_too_long {
            self.record.mark_malformed(width, &self.describe_malformed());
        } else {
            for (index, format) in self.formats.iter().enumerate() {
                format.spelling.observe(Cell::from_raw(record.raw(index)).text);
            }
        }
        Ok(Some(Row::new(self, &self.columns)))
    }

    fn progress(&self) -> Progress<'_> {
        let position = self.checksum.clone().finalize().to_le_bytes();
        Progress { warnings: &self.warnings, ..Progress::at(position.to_vec()) }
    }
}

impl RowView for CsvSource {
    #[inline]
    fn value(&self, column: usize, wanted: ValueKind) -> Result<Value<'_>> {
        self.formats[column].decode(self.record.raw(column), wanted)
    }

    // NULL has bytes too, so that an error about it can name its line.
    fn raw(&self, column: usize) -> Option<&[u8]> {
        Some(self.record.raw(column))
    }

    // Decoding parses text, which costs too much to do twice.
    fn can_decode_twice(&self) -> bool {
        false
    }
}
