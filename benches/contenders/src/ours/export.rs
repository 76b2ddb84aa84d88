//! CSV and Arrow.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use anyhow::{Context, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{RecordBatch, RecordBatchReader};
use rowstream::export::{ArrowOptions, Format};
use rowstream::{Database, Query};

use crate::common::*;

pub fn run(task: &Task) -> Result<Tally> {
    let (db, query) = (&Database::open(&task.url)?, &Query::new(EMPLOYEES));
    Tally::time(|tally| match task.work.as_str() {
        "csv" => {
            query.export(db, Format::EXACT_CSV, File::create(task.argument::<PathBuf>(0)?)?)?;
            Ok(())
        }
        "read-back" => read_back(File::open(task.argument::<PathBuf>(0)?)?, tally),
        "arrow" => read_batches(query.arrow(db, &ArrowOptions::new())?, tally),
        "parallel-arrow" => read_batches(
            query.parallel_arrow(db, "id", task.argument(0)?, &ArrowOptions::new())?,
            tally,
        ),
        _ => task.unknown(),
    })
}

fn read_batches(batches: impl RecordBatchReader, tally: &mut Tally) -> Result<()> {
    for batch in batches {
        let batch = batch?;
        tally.add_many(batch.num_rows() as u64, column_sums(&batch));
    }
    Ok(())
}

/// Checks any client's export. No field of this table needs quoting.
fn read_back(file: File, tally: &mut Tally) -> Result<()> {
    for line in BufReader::new(file).lines().skip(1) {
        let line = line?;
        let mut fields = line.split([',', '\t']);
        tally.add(employee!(_index => fields.next().context("a field is missing")?.parse()?));
    }
    Ok(())
}

/// The same sum as in `arrow_peers.py`. Salaries are whole quarters, so it is exact.
fn column_sums(batch: &RecordBatch) -> u64 {
    let integers = |i| batch.column(i).as_primitive::<Int64Type>().values().iter().sum::<i64>();
    let text_bytes = |i| batch.column(i).as_string::<i32>().offsets().lengths().sum::<usize>();
    let salaries: f64 = batch.column(3).as_primitive::<Float64Type>().values().iter().sum();
    (integers(0) + integers(4)) as u64
        + (text_bytes(1) + text_bytes(2)) as u64
        + (salaries * 4.0) as u64
}
