//! Reads what the job tables say: the jobs, and each one's status, runs and skips. Nothing here
//! writes.

use percent_encoding::percent_decode_str;

use super::job::Job;
use super::lock::RunLock;
use super::report::{RunRecord, SkipRecord, Stage, State, Status};
use super::store::{Entry, has_job_table, in_table, time_of, total};
use crate::cursor::Cursor;
use crate::database::Database;
use crate::error::{Error, Result};
use crate::paging::asc;
use crate::query::{Query, query_iter};
use crate::row::Row;

impl Job<'_> {
    /// The jobs that `db` holds, by name and parameters, ready to be asked for their
    /// [`status`](Self::status), [`runs`](Self::runs) and [`skips`](Self::skips). One that
    /// was reset has only its runs.
    ///
    /// ```
    /// # use rowstream::{Database, batch::Job};
    /// # let db = Database::open("sqlite::memory:")?;
    /// # Job::new("nightly").param("day", "2024-12-25").run(&db, |_| Ok(()))?;
    /// for job in Job::list(&db)? {
    ///     for run in job.runs(&db)? {
    ///         println!("{}, run {}: {} with {}", job.name(), run.number, run.state, run.counts);
    ///     }
    /// }
    /// # assert_eq!(Job::list(&db)?.len(), 1);
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    pub fn list(db: &Database) -> Result<Vec<Self>> {
        if !has_job_table(db)? {
            return Ok(Vec::new());
        }
        let sql =
            "SELECT min(job), min(parameters) FROM rowstream_jobs WHERE step = '' GROUP BY id";
        let jobs = query_iter(db, sql, (), |row| {
            let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
            let pairs = row.get::<&str>(1)?.split('&').filter_map(|pair| pair.split_once('='));
            let job = Self::new(row.get::<&str>(0)?);
            Ok(pairs.fold(job, |job, (name, value)| job.param(decoded(name), decoded(value))))
        });
        let mut jobs = jobs?.collect::<Result<Vec<_>>>().map_err(in_table)?;
        jobs.sort_by(|a, b| a.name().cmp(b.name()).then_with(|| a.params().cmp(b.params())));
        Ok(jobs)
    }

    /// Where the job stands, or `None` if it has never run. It writes nothing.
    pub fn status(&self, db: &Database) -> Result<Option<Status>> {
        let store = self.store(db)?;
        let mut entries = if store.exists()? { store.load(None)? } else { Vec::new() };
        let Some(seen) = entries.first().filter(|job| job.step.is_empty()) else { return Ok(None) };
        if seen.state == State::Running && RunLock::of(db, store.key)?.is_free()? {
            // The run may have ended, and another begun, since the rows were read.
            let commits = seen.commits;
            entries = store.load(None)?;
            if let Some(job) = entries.first_mut().filter(|job| job.commits == commits) {
                job.state = State::Interrupted;
            }
        }
        let Some((job, steps)) = entries.split_first() else { return Ok(None) };
        let unfinished = if job.state == State::Finished { State::Failed } else { job.state };
        let of_step = |rows: &[Entry]| {
            let state = if rows[0].state == State::Finished { State::Finished } else { unfinished };
            summary(&rows[0].step, state, rows)
        };
        Ok(Some(Status {
            error: Some(job.error.clone()).filter(|error| !error.is_empty()),
            steps: steps.chunk_by(|a, b| a.step == b.step).map(of_step).collect(),
            ..summary(self.name(), job.state, &entries)
        }))
    }

    /// The job's last 1,000 runs, the oldest first. They outlast a [`reset`](Self::reset).
    pub fn runs(&self, db: &Database) -> Result<Vec<RunRecord>> {
        let store = self.store(db)?;
        // The status is read first. If the run ends in between, its own row then says how.
        let status = self.status(db)?;
        let mut runs = if store.exists()? { store.runs()? } else { Vec::new() };
        if let Some((run, status)) = runs.last_mut().zip(status)
            && run.state == State::Running
        {
            run.counts = status.counts;
            if status.state == State::Interrupted {
                run.state = State::Interrupted;
            }
        }
        Ok(runs)
    }

    /// The items that the job's steps have left out, by step and partition.
    pub fn skips(&self, db: &Database) -> Result<Cursor<SkipRecord>> {
        let store = self.store(db)?;
        let query = match store.exists()? {
            true => Query::new("SELECT * FROM rowstream_skips WHERE id = ?")
                .params((&store.id,))
                .keyset(["step", "part", "number"].map(asc)),
            false => Query::new("SELECT 1 LIMIT 0"),
        };
        query.iter(db, skip_of)
    }
}

fn skip_of(row: &Row<'_>) -> Result<SkipRecord> {
    let (stages, stored) = ([Stage::Read, Stage::Process, Stage::Write], row.get::<&str>("stage")?);
    let stage = stages.into_iter().find(|stage| stage.to_string() == stored);
    Ok(SkipRecord {
        step: row.get("step")?,
        partition: row.get("part")?,
        input: row.get("input")?,
        row: row.get("input_row")?,
        stage: stage.ok_or_else(|| Error::conversion(format!("there is no stage {stored:?}")))?,
        cause: row.get("cause")?,
    })
}

fn summary(name: &str, state: State, rows: &[Entry]) -> Status {
    let updated = time_of(rows.iter().map(|row| row.updated).max().unwrap_or(0));
    Status {
        name: name.into(),
        state,
        counts: total(rows),
        error: None,
        updated,
        steps: Vec::new(),
    }
}
