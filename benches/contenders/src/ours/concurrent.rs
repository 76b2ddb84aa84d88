//! Prefetch, partitions and the async stream.

use std::hint::black_box;

use anyhow::Result;
use futures_util::TryStreamExt;
use rowstream::{Database, Query, Row};

use super::employee;
use crate::common::*;

/// A consumer's work on one row: a chain of multiplications that the compiler cannot shorten.
#[inline(never)]
fn toil(effort: u32, seed: u64) -> u64 {
    (0..effort).fold(seed, |state, _| (state ^ state >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9))
}

/// Each row's work starts from the last one's result, so that the processor cannot overlap them.
fn consumer_alone(effort: u32, rows: u64) -> Result<Tally> {
    Tally::time(|_| {
        black_box((0..rows).fold(1, |state, _| toil(black_box(effort), state)));
        Ok(())
    })
}

/// The effort that takes as long as fetching and mapping a row does.
pub fn effort_of_one_fetch(task: &Task) -> Result<u32> {
    const TRIAL: u32 = 100;
    let (db, query) = (Database::open(&task.url)?, Query::new(EMPLOYEES));
    let mut ratios = Vec::new();
    for _ in 0..3 {
        let fetch = Tally::time(|tally| tally.read(query.iter(&db, employee)?))?;
        ratios.push(fetch.elapsed.div_duration_f64(consumer_alone(TRIAL, fetch.rows)?.elapsed));
    }
    ratios.sort_by(f64::total_cmp);
    Ok((ratios[1] * f64::from(TRIAL)).round() as u32)
}

pub fn run(task: &Task) -> Result<Tally> {
    let (db, query) = (&Database::open(&task.url)?, Query::new(EMPLOYEES));
    match task.work.as_str() {
        "consumer" => consumer_alone(task.argument(0)?, task.argument(1)?),
        "slow" | "prefetch" => {
            let (effort, mut state) = (task.argument(0)?, 1);
            Tally::time(|tally| {
                let cursor = query.iter(db, employee)?;
                let cursor = if task.work == "prefetch" { cursor.prefetch() } else { cursor };
                tally.read(cursor.inspect(|_| state = black_box(toil(effort, state))))
            })
        }
        "partitions" => Tally::time(|tally| {
            tally.read(query.parallel(db, "id", task.argument(0)?, employee)?)
        }),
        "hashing-partitions" => Tally::time(|tally| {
            let hash = |row: &Row<'_>| Ok(black_box(&employee(row)?).digest() as i64);
            tally.read(query.parallel(db, "id", task.argument(0)?, hash)?)
        }),
        "stream" => {
            let runtime = tokio::runtime::Builder::new_current_thread().build()?;
            Tally::time(|tally| {
                runtime.block_on(async {
                    let mut rows = query.stream(db, employee);
                    while let Some(row) = rows.try_next().await? {
                        tally.add(row);
                    }
                    Ok(())
                })
            })
        }
        _ => task.unknown(),
    }
}
