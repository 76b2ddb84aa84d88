//! Exports a query from many processes or machines, each taking its share by an index.
//!
//! ```text
//! partition_share URL SQL id DIR plan 8            once
//! partition_share URL SQL id DIR read --index 3    for each of 0 to 7, again until it succeeds
//! ```
//!
//! A Kubernetes Indexed Job or a Slurm array (`--array=0-7`) gives the index by itself.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use rowstream::{Checkpoint, Database, Partition, Query, asc};

const ROWS_PER_SAVE: usize = 1_000;

/// Exports a query as JSON Lines, one file for each partition.
#[derive(Parser)]
pub struct Arguments {
    /// sqlite:FILE, postgres://… or mysql://…
    url: String,
    /// The query
    sql: String,
    /// A unique column of the query, to split it by and to resume by
    key: String,
    /// A directory that all processes share
    dir: PathBuf,
    #[command(subcommand)]
    step: Step,
}

#[derive(Subcommand)]
enum Step {
    /// Splits the query, once: processes that each split it could get bounds that do not meet
    Plan { shares: usize },
    /// Writes one share, going on where its last run ended
    Read {
        /// Which share, from 0 [default: $JOB_COMPLETION_INDEX or $SLURM_ARRAY_TASK_ID]
        #[arg(long)]
        index: Option<usize>,
    },
}

fn main() -> Result<()> {
    run(Arguments::parse())
}

/// Does one step.
pub fn run(Arguments { url, sql, key, dir, step }: Arguments) -> Result<()> {
    let db = Database::open(url)?;
    let query = Query::new(sql).keyset([asc(&key)]);
    let plan = dir.join("plan.json");
    match step {
        Step::Plan { shares } => {
            let partitions = serde_json::to_vec_pretty(&query.partitions(&db, &key, shares)?)?;
            fs::create_dir_all(&dir)?;
            let file = File::create_new(&plan);
            Ok(file.with_context(|| format!("cannot create {plan:?}"))?.write_all(&partitions)?)
        }
        Step::Read { index } => {
            let index = index.map_or_else(index_from_scheduler, Ok)?;
            let plan = fs::read(&plan).with_context(|| format!("no {plan:?}; run `plan` first"))?;
            let partitions: Vec<Partition> = serde_json::from_slice(&plan)?;
            let share = partitions.get(index).with_context(|| {
                format!("there is no share {index}; the plan has {}, from 0", partitions.len())
            })?;
            export(&db, query.partition(share.clone()), &dir.join(format!("{index}.jsonl")))
        }
    }
}

fn index_from_scheduler() -> Result<usize> {
    let mut names = ["JOB_COMPLETION_INDEX", "SLURM_ARRAY_TASK_ID"].into_iter();
    let index = names.find_map(|name| std::env::var(name).ok()).context("give --index")?;
    index.parse().with_context(|| format!("the scheduler's index {index:?} is not a number"))
}

/// The checkpoint is saved with the file's length at that moment. What a killed run wrote beyond
/// it is cut off, so each row is in the file once.
fn export(db: &Database, mut query: Query, path: &Path) -> Result<()> {
    let (progress, draft) = (path.with_extension("progress"), path.with_extension("draft"));
    let mut length = 0;
    match fs::read(&progress) {
        Ok(saved) => {
            let checkpoint: Checkpoint;
            (checkpoint, length) = serde_json::from_slice(&saved)?;
            query = query.resume(checkpoint);
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(error.into()),
    }
    let mut rows = query.iter(db, |row| row.to_record())?;

    let file = File::options().write(true).create(length == 0).truncate(false).open(path);
    let mut file = file.with_context(|| format!("cannot open {path:?}"))?;
    file.set_len(length)?;
    file.seek(SeekFrom::End(0))?;
    let mut out = BufWriter::new(file);
    while rows.has_next() {
        for record in rows.by_ref().take(ROWS_PER_SAVE) {
            serde_json::to_writer(&mut out, &record?)?;
            writeln!(out)?;
        }
        out.flush()?;
        out.get_ref().sync_data()?;
        fs::write(&draft, serde_json::to_vec(&(rows.checkpoint(), out.stream_position()?))?)?;
        fs::rename(&draft, &progress)?;
    }
    println!("{}: {} rows", path.display(), rows.checkpoint().rows());
    Ok(())
}
