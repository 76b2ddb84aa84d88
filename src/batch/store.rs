//! The job table, whose format `docs/batch.md` gives.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;

use super::report::{Counts, Stage, State};
use super::{brief, cannot_resume};
use crate::checkpoint::Fingerprint;
use crate::database::{Database, Transaction};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Query, execute, query_iter, query_one};
use crate::row::Row;
use crate::{named_params, params};

/// Version 1 lacks the rows of runs and of values, and is otherwise the same.
const VERSION: i64 = 2;

/// How long to wait for a transaction that an earlier run or a lost connection left behind.
const ROW_WAIT: Duration = Duration::from_secs(60);

/// A row of the table: the job itself, a step, one of a step's partitions, or a run.
#[derive(Clone)]
pub(super) struct Entry {
    /// The step's name, which is empty in the job's own entry.
    pub(super) step: String,
    /// The partition's number from 1, or 0 in any other entry.
    pub(super) part: u32,
    pub(super) kind: String,
    pub(super) state: State,
    pub(super) commits: u64,
    pub(super) counts: Counts,
    /// A partition's text.
    pub(super) input: String,
    pub(super) reader: String,
    pub(super) sink: String,
    pub(super) error: String,
    pub(super) updated: u32,
}

impl Entry {
    pub(super) fn new(step: &str, part: u32, kind: &str, input: String) -> Self {
        Self {
            step: step.into(),
            part,
            kind: kind.into(),
            state: State::Running,
            commits: 0,
            counts: Counts::default(),
            input,
            reader: String::new(),
            sink: String::new(),
            error: String::new(),
            updated: 0,
        }
    }

    pub(super) fn from_row(row: &Row<'_>) -> Result<Self> {
        let stored: &str = row.get("state")?;
        let Some(state) = State::ALL.into_iter().find(|state| state.to_string() == stored) else {
            return Err(cannot_resume(format_args!("there is no state {stored:?}")));
        };
        Ok(Self {
            step: row.get("step")?,
            part: row.get("part")?,
            kind: row.get("kind")?,
            state,
            commits: row.get("commits")?,
            counts: Counts {
                read: row.get("read_count")?,
                written: row.get("written_count")?,
                filtered: row.get("filtered_count")?,
                skipped: row.get("skipped_count")?,
            },
            input: row.get("input")?,
            reader: row.get("reader")?,
            sink: row.get("sink")?,
            error: row.get("error")?,
            updated: row.get("updated_at")?,
        })
    }
}

pub(super) fn total<'e>(entries: impl IntoIterator<Item = &'e Entry>) -> Counts {
    entries.into_iter().map(|entry| entry.counts).fold(Counts::default(), Counts::plus)
}

/// One job's rows, as one run sees them.
pub(super) struct Store {
    pub(super) db: Database,
    pub(super) key: u64,
    pub(super) id: String,
    job: String,
    parameters: String,
    /// Identifies this run. The number is random, so that a run after a reset does not get it
    /// again.
    run: i64,
    /// Makes partitions take turns at writing. SQLite's own wait for the write lock can starve one
    /// of them.
    turn: Option<Mutex<()>>,
}

impl Store {
    pub(super) fn new(db: &Database, job: &str, parameters: String) -> Self {
        let key = Fingerprint::new().add(job).add(&parameters).finish();
        Self {
            db: db.clone(),
            key,
            id: format!("{key:016x}"),
            job: job.into(),
            parameters,
            run: (RandomState::new().hash_one(std::process::id()) >> 1) as i64,
            turn: db.engine().rules().has_one_writer.then(Mutex::default),
        }
    }

    /// Gives `work` a transaction, which it must commit itself.
    pub(super) fn transact<R>(&self, work: impl FnOnce(Transaction) -> Result<R>) -> Result<R> {
        let _turn = self.turn.as_ref().map(Mutex::lock);
        work(self.db.transaction()?)
    }

    /// Whether the job table exists. It is an error if this job's rows are in another version.
    pub(super) fn exists(&self) -> Result<bool> {
        if !has_job_table(&self.db)? {
            return Ok(false);
        }
        let other =
            "SELECT max(version) FROM rowstream_jobs WHERE id = ? AND version NOT BETWEEN 1 AND ?";
        let other =
            query_one(&self.db, other, (&self.id, VERSION), |row| row.get::<Option<i64>>(0));
        match other.map_err(in_table)? {
            None => Ok(true),
            Some(version) => Err(Error::new(
                ErrorKind::Checkpoint,
                format!(
                    "rowstream_jobs holds this job in version {version}, and this rowstream reads \
                     versions 1 to {VERSION}; upgrade rowstream"
                ),
            )),
        }
    }

    fn create(&self) -> Result<()> {
        for sql in self.db.engine().create_job_tables() {
            // On PostgreSQL, one of two jobs that create the table at once fails.
            let created = execute(&self.db, &sql, ()).or_else(|error| match error.kind() {
                ErrorKind::Constraint | ErrorKind::Sql => execute(&self.db, &sql, ()),
                _ => Err(error),
            });
            created.map_err(|error| error.context("cannot create the job's tables"))?;
        }
        Ok(())
    }

    /// Takes the job over for this run, and brings its rows to this version. Afterwards no earlier
    /// run can commit, or is still committing. `then` runs in the same transaction.
    pub(super) fn claim(&self, then: impl FnOnce(&mut Transaction) -> Result<()>) -> Result<()> {
        if !self.exists()? {
            self.create()?;
        }
        self.transact(|mut tx| {
            // The job's row is locked first, so that the update sees steps that were being added.
            if self.lock_row(&mut tx, "", 0)?.is_none() {
                self.insert(&mut tx, &Entry::new("", 0, "job", String::new()), 0)?;
            }
            let sql = "UPDATE rowstream_jobs SET run = ?, version = ? \
                       WHERE id = ? AND (kind <> 'run' OR state = 'running')";
            let values = (self.run, VERSION, &self.id);
            Query::new(sql).params(values).timeout(ROW_WAIT).execute(&mut tx)?;
            then(&mut tx)?;
            tx.commit()
        })
    }

    /// Loads the entries of one step or of all. The job's entry is first, and a step's entry comes
    /// before those of its partitions.
    pub(super) fn load(&self, step: Option<&str>) -> Result<Vec<Entry>> {
        let sql = "SELECT * FROM rowstream_jobs WHERE id = :id AND (:step IS NULL OR step = :step) \
                   AND kind NOT IN ('run', 'value') ORDER BY ordinal, step, part";
        let entry = |row: &Row<'_>| {
            if (row.get("job")?, row.get("parameters")?) != (&*self.job, &*self.parameters) {
                return Err(Error::usage("another job has the same id; rename this one"));
            }
            Entry::from_row(row)
        };
        let params = named_params! { "id" => self.id, "step" => step };
        query_iter(&self.db, sql, params, entry)?.collect::<Result<_>>().map_err(in_table)
    }

    pub(super) fn begin_step(&self, step: &str, ordinal: usize, entries: &[Entry]) -> Result<()> {
        self.transact(|mut tx| {
            self.replace_step(&mut tx, step, ordinal, entries).and_then(|()| tx.commit())
        })
    }

    /// Replaces all that is stored of a step with `entries`.
    pub(super) fn replace_step(
        &self,
        tx: &mut Transaction,
        step: &str,
        ordinal: usize,
        entries: &[Entry],
    ) -> Result<()> {
        self.hold(tx, "", 0)?;
        self.delete(tx, "AND step = ? AND part >= 0", params![self.id, step])?;
        entries.iter().try_for_each(|entry| self.insert(tx, entry, ordinal))
    }

    /// Removes all but the job's runs.
    pub(super) fn forget(&self) -> Result<()> {
        self.transact(|mut tx| {
            self.delete(&mut tx, "AND (step <> '' OR part = 0)", params![self.id])?;
            tx.commit()
        })
    }

    fn delete(&self, tx: &mut Transaction, condition: &str, params: crate::Params) -> Result<()> {
        ["rowstream_jobs", "rowstream_skips"].iter().try_for_each(|table| {
            execute(&mut *tx, format!("DELETE FROM {table} WHERE id = ? {condition}"), &params)
                .map(drop)
        })
    }

    pub(super) fn insert(&self, tx: &mut Transaction, entry: &Entry, ordinal: usize) -> Result<()> {
        self.insert_at(tx, entry, entry.part.into(), ordinal)
    }

    pub(super) fn insert_at(
        &self,
        tx: &mut Transaction,
        entry: &Entry,
        part: i64,
        ordinal: usize,
    ) -> Result<()> {
        let sql = "INSERT INTO rowstream_jobs (id, step, part, version, job, parameters, ordinal, \
                   kind, run, input, updated_at, state, commits, read_count, written_count, \
                   filtered_count, skipped_count, reader, sink, error) \
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'running', 0, 0, 0, 0, 0, '', '', '')";
        let Self { id, job, parameters, run, .. } = self;
        let Entry { step, kind, input, .. } = entry;
        let values = (id, step, part, VERSION, job, parameters, ordinal, kind, run, input, now());
        execute(tx, sql, values).map(drop)
    }

    fn lock_row(&self, tx: &mut Transaction, step: &str, part: u32) -> Result<Option<(i64, u64)>> {
        let sql = "SELECT run, commits FROM rowstream_jobs WHERE id = ? AND step = ? AND part = ?";
        let query = Query::new([sql, tx.engine().for_update()].concat());
        let query = query.params((&self.id, step, part)).timeout(ROW_WAIT);
        query.opt(tx, |row| Ok((row.get(0)?, row.get(1)?))).map_err(in_table)
    }

    /// Locks an entry that must still belong to this run, and gives its count of commits. The lock
    /// waits for a commit whose answer was lost, so the count tells whether that commit succeeded.
    pub(super) fn hold(&self, tx: &mut Transaction, step: &str, part: u32) -> Result<u64> {
        match self.lock_row(tx, step, part)? {
            Some((run, commits)) if run == self.run => Ok(commits),
            _ => Err(taken_over()),
        }
    }

    /// Stores an entry, in the transaction that holds it.
    pub(super) fn save(&self, tx: &mut Transaction, entry: &Entry) -> Result<()> {
        // The run is checked again since on MySQL a user's DDL commits, and frees the row.
        let sql = "UPDATE rowstream_jobs SET state = ?, commits = ?, read_count = ?, \
                   written_count = ?, filtered_count = ?, skipped_count = ?, reader = ?, sink = ?, \
                   error = ?, updated_at = ? WHERE id = ? AND step = ? AND part = ? AND run = ?";
        let Entry { step, part, commits, counts, reader, sink, error, .. } = entry;
        let Counts { read, written, filtered, skipped } = counts;
        let values = params![
            entry.state.to_string(),
            commits,
            read,
            written,
            filtered,
            skipped,
            reader,
            sink,
            error,
            now(),
            self.id,
            step,
            part,
            self.run,
        ];
        if execute(tx, sql, values).map_err(in_table)? == 1 { Ok(()) } else { Err(taken_over()) }
    }

    /// Stores the last of the skips that `entry` counts.
    pub(super) fn save_skip(
        &self,
        tx: &mut Transaction,
        entry: &Entry,
        input: &str,
        (stage, error): (Stage, &Error),
    ) -> Result<()> {
        let sql = "INSERT INTO rowstream_skips (id, step, part, number, stage, input, input_row, \
                   cause) VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
        let Entry { step, part, counts, .. } = entry;
        let (stage, row) = (stage.to_string(), error.row().unwrap_or(0));
        let values = (&self.id, step, part, counts.skipped, stage, brief(input), row, brief(error));
        execute(tx, sql, values).map(drop)
    }
}

pub(super) fn has_job_table(db: &Database) -> Result<bool> {
    let count = db.engine().count_tables();
    query_one(db, count, ("rowstream_jobs",), |row| Ok(row.get::<u64>(0)? > 0))
}

/// The time as the table stores it, in seconds since 1970.
pub(super) fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

pub(super) fn time_of(seconds: u32) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds.into())
}

pub(super) fn in_table(error: Error) -> Error {
    error.context("in the table rowstream_jobs")
}

pub(super) fn taken_over() -> Error {
    let message = "this run lost its lock, and another run has taken the job over or reset it";
    Error::new(ErrorKind::Checkpoint, message)
}
