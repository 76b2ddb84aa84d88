//! The rows of the job table that record a job's runs. They have no step, and the run's number as
//! their part. A table of their own would need a right that users of version 1 may not have.

use super::report::{Counts, RunRecord, State};
use super::store::{Entry, Store, in_table, now, time_of};
use crate::database::Transaction;
use crate::error::Result;
use crate::query::{execute, query_iter, query_one, query_opt};

/// How many of a job's runs are kept.
const KEPT_RUNS: u32 = 1000;
const RUNS: &str = "FROM rowstream_jobs WHERE id = ? AND step = '' AND part > 0";

impl Store {
    /// Records that a run begins, and gives its number.
    pub(super) fn begin_run(&self, tx: &mut Transaction) -> Result<u32> {
        let (last, id) = (format!("SELECT max(part) {RUNS}"), (&self.id,));
        let last: Option<u32> = query_one(&mut *tx, last, id, |row| row.get(0))?;
        let number = last.unwrap_or(0) + 1;
        self.insert(tx, &Entry::new("", number, "run", now().to_string()), 0)?;
        if number > KEPT_RUNS {
            execute(tx, format!("DELETE {RUNS} AND part <= ?"), (&self.id, number - KEPT_RUNS))?;
        }
        Ok(number)
    }

    /// Records the end of the run that is stored as running, if there is one.
    pub(super) fn end_run(&self, tx: &mut Transaction, state: State, error: &str) -> Result<()> {
        let running = format!("SELECT * {RUNS} AND state = 'running'");
        let Some(run) = query_opt(&mut *tx, running, (&self.id,), Entry::from_row)? else {
            return Ok(());
        };
        let sums = "SELECT sum(read_count), sum(written_count), sum(filtered_count), \
                    sum(skipped_count) FROM rowstream_jobs WHERE id = ? AND kind <> 'run'";
        let counts = query_one(&mut *tx, sums, (&self.id,), |row| {
            let (read, written) = (row.get(0)?, row.get(1)?);
            Ok(Counts { read, written, filtered: row.get(2)?, skipped: row.get(3)? })
        })?;
        self.save(tx, &Entry { state, counts, error: error.into(), commits: 1, ..run })
    }

    /// The runs as they are stored, the oldest first.
    pub(super) fn runs(&self) -> Result<Vec<RunRecord>> {
        let runs =
            query_iter(&self.db, format!("SELECT * {RUNS} ORDER BY part"), (&self.id,), |row| {
                let Entry { part, state, counts, input, error, updated, .. } =
                    Entry::from_row(row)?;
                let has_ended = !matches!(state, State::Running | State::Interrupted);
                Ok(RunRecord {
                    number: part.into(),
                    state,
                    started: time_of(input.parse().unwrap_or(updated)),
                    ended: has_ended.then(|| time_of(updated)),
                    counts,
                    error: Some(error).filter(|error| !error.is_empty()),
                })
            });
        runs?.collect::<Result<_>>().map_err(in_table)
    }
}
