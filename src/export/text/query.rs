//! A whole query written in one call.

use std::io;

use super::{Format, Writer};
use crate::cursor::Ownership;
use crate::cursor::reader::Reader;
use crate::error::Result;
use crate::query::{Connection, Query};

impl Query {
    /// Runs the query, writes its rows to `out`, and returns how many there were. `out` needs no
    /// buffer. [`Format`] has an example.
    ///
    /// # Errors
    ///
    /// After an error `out` holds a part of the rows. CSV has no ending to show that, so write to
    /// another name, and rename the file once this call has succeeded.
    pub fn export(
        &self,
        conn: impl Connection,
        format: Format,
        out: impl io::Write,
    ) -> Result<u64> {
        self.export_with_progress(conn, format, out, |_| {})
    }

    /// As [`export`](Self::export), and calls `progress` with the count so far after each row.
    pub fn export_with_progress(
        &self,
        conn: impl Connection,
        format: Format,
        out: impl io::Write,
        progress: impl FnMut(u64),
    ) -> Result<u64> {
        let mut reader = self.reader(conn, "export()")?;
        let mut writer = Writer::new(out, format);
        if let Err(error) = copy(&mut reader, &mut writer, progress) {
            let error = reader.fail(error);
            // The first failure says more than one from passing on the rows before it.
            let _ = writer.flush();
            return Err(error);
        }
        let rows = writer.rows_written();
        writer.finish().map(|_| rows)
    }
}

fn copy(
    reader: &mut Reader<impl Ownership>,
    writer: &mut Writer<impl io::Write>,
    mut progress: impl FnMut(u64),
) -> Result<()> {
    writer.set_columns(reader.columns())?;
    while reader.next_with(|row| writer.write_row(row)).transpose()?.is_some() {
        progress(writer.rows_written());
    }
    Ok(())
}
