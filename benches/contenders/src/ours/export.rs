//! CSV and Arrow.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::sync::Mutex;
use std::thread;

use anyhow::{Context, Result};
use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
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
        "arrow" => arrow(db, query, task.argument(0)?, tally),
        _ => task.unknown(),
    })
}

/// Reads each partition on a thread of its own.
fn arrow(db: &Database, query: &Query, partitions: usize, tally: &mut Tally) -> Result<()> {
    let tally = &Mutex::new(tally);
    let read = |query: &Query| {
        query.arrow(db, &ArrowOptions::new())?.try_for_each(|batch| {
            let batch = batch?;
            let sums = column_sums(&batch);
            tally.lock().expect("no reader panics").add_many(batch.num_rows() as u64, sums);
            Ok(())
        })
    };
    if partitions == 1 {
        return read(query);
    }
    thread::scope(|scope| {
        let parts = query.partitions(db, "id", partitions)?.into_iter();
        let readers: Vec<_> =
            parts.map(|part| scope.spawn(move || read(&query.clone().partition(part)))).collect();
        readers.into_iter().try_for_each(|reader| reader.join().expect("no reader panics"))
    })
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

/// The same sum as in `with_connectorx.py`. Salaries are whole quarters, so it is exact.
fn column_sums(batch: &RecordBatch) -> u64 {
    let integers = |i| batch.column(i).as_primitive::<Int64Type>().values().iter().sum::<i64>();
    let text_bytes = |i| batch.column(i).as_string::<i32>().offsets().lengths().sum::<usize>();
    let salaries: f64 = batch.column(3).as_primitive::<Float64Type>().values().iter().sum();
    (integers(0) + integers(4)) as u64
        + (text_bytes(1) + text_bytes(2)) as u64
        + (salaries * 4.0) as u64
}
