//! The stopwatch and the checksum.

use std::fmt;
use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::rows::Digest;

/// Prints as the line of JSON that the runner reads.
pub struct Tally {
    start: Instant,
    pub first_row: Option<Duration>,
    pub elapsed: Duration,
    pub rows: u64,
    /// A sum, so that the order of the rows does not matter.
    pub checksum: u64,
}

impl Tally {
    pub fn time(work: impl FnOnce(&mut Self) -> Result<()>) -> Result<Self> {
        let (start, elapsed) = (Instant::now(), Duration::ZERO);
        let mut tally = Self { start, first_row: None, elapsed, rows: 0, checksum: 0 };
        work(&mut tally)?;
        tally.elapsed = start.elapsed();
        Ok(tally)
    }

    #[inline]
    pub fn add(&mut self, row: impl Digest) {
        // Without `black_box` the compiler may leave out a row's allocations.
        self.add_many(1, black_box(&row).digest());
    }

    #[inline]
    pub fn add_many(&mut self, rows: u64, checksum: u64) {
        self.first_row.get_or_insert_with(|| self.start.elapsed());
        self.rows += rows;
        self.checksum = self.checksum.wrapping_add(checksum);
    }

    #[inline]
    pub fn read<E>(&mut self, rows: impl Iterator<Item = Result<impl Digest, E>>) -> Result<()>
    where
        anyhow::Error: From<E>,
    {
        for row in rows {
            self.add(row?);
        }
        Ok(())
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rows, checksum, .. } = self;
        write!(f, r#"{{"time": {}"#, self.elapsed.as_secs_f64())?;
        if let Some(first_row) = self.first_row {
            write!(f, r#", "first_row": {}"#, first_row.as_secs_f64())?;
        }
        write!(f, r#", "rows": {rows}, "checksum": {checksum}}}"#)
    }
}
