//! Copies a table from one database to another, and goes on after a kill.

mod progress;

use std::process::ExitCode;

use clap::Parser;
use rowstream::batch::{Job, Table};
use rowstream::{Database, Query, asc, query_iter};

/// Copies a table's rows into the table of that name in another database, which must exist.
/// After a failure or a kill, run it again: it goes on, and writes each row once.
#[derive(Parser)]
struct Arguments {
    /// sqlite:FILE, postgres://… or mysql://…
    from_url: String,
    /// The target, which also keeps the progress, in the table rowstream_jobs
    to_url: String,
    /// The table's name
    table: String,
    /// A unique column to read in the order of, or several with commas between
    key: String,
    /// Update the rows that the target already has
    #[arg(long)]
    upsert: bool,
    #[command(flatten)]
    options: progress::Options,
}

fn main() -> ExitCode {
    progress::exit("copy_table", copy(Arguments::parse()))
}

fn copy(
    Arguments { from_url, to_url, table, key, upsert, options }: Arguments,
) -> anyhow::Result<()> {
    let (source, target) = (Database::open(&from_url)?, Database::open(&to_url)?);
    let key: Vec<_> = key.split(',').map(str::trim).collect();
    let name = source.engine().quote(&table);
    let all = Query::new(format!("SELECT * FROM {name}"));
    let columns = all.clone().max_rows(0).iter(&source, |_| Ok(()))?.columns().clone();
    let mut sink = Table::new(&table, columns.iter().map(|column| column.name()));
    if upsert {
        sink = sink.upsert(key.iter().copied());
    }

    let rows = all.keyset(key.iter().map(|&column| asc(column))).page_size(5000);
    let count = || {
        let sql = format!("SELECT count(*) FROM {name}");
        query_iter(&source, sql, (), |row| row.get(0))?.next().transpose()
    };
    let job = Job::new("copy_table").param("table", &table).param("from", place(&from_url));
    progress::run(job, &target, &options, count, |_, step| {
        step.read(|from| {
            Ok(rows.clone().resume(from).iter(&source, |row| row.to_record())?.prefetch())
        })
        .write(sink)
    })
}

/// A URL without its login and options, since a job's parameters are stored.
fn place(url: &str) -> &str {
    let address = url.split('?').next().unwrap_or(url);
    if url.starts_with("sqlite") { address } else { address.rsplit('@').next().unwrap_or(address) }
}
