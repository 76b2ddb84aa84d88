//! Copies a table as a batch job of your own. `rowstream::transfer` does this and more by itself.

mod progress;

use std::process::ExitCode;

use clap::Parser;
use progress::target::{Target, quoted};
use rowstream::{Database, Query, Result, Row, Value, asc, query_iter};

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
    /// The schema, or on MySQL the database, of the table to read
    #[arg(long, value_name = "SCHEMA")]
    from_schema: Option<String>,
    /// Update the rows that the target already has
    #[arg(long)]
    upsert: bool,
    #[command(flatten)]
    options: progress::Options,
}

fn main() -> ExitCode {
    progress::exit("copy_table", copy(Arguments::parse()))
}

fn copy(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { from_url, to_url, table, key, from_schema, upsert, options } = arguments;
    let (source, target) = (Database::open(&from_url)?, Database::open(&to_url)?);
    let key: Vec<_> = key.split(',').map(str::trim).collect();
    let name = quoted(&source, from_schema.as_deref(), &table);
    let all = Query::new(format!("SELECT * FROM {name}"));
    let columns = all.clone().max_rows(0).iter(&source, |_| Ok(()))?.columns().clone();
    let into = Target::find(&target, options.schema.as_deref(), &table)?;
    let in_target = |name: &str| {
        into.columns.index_of(name).map_err(|error| anyhow::anyhow!("in the target {error}"))
    };
    let mut pairs = Vec::new();
    for (index, column) in columns.iter().enumerate() {
        pairs.push((index, in_target(column.name())?));
    }
    pairs.retain(|&(_, to)| into.takes(to));
    let mut sink = into.sink(pairs.iter().map(|&(_, to)| to));
    if upsert {
        let names = key.iter().map(|name| in_target(name).map(|to| into.columns[to].name()));
        sink = sink.upsert(names.collect::<anyhow::Result<Vec<_>>>()?);
    }
    let values = |row: &Row<'_>| -> Result<Vec<_>> {
        pairs.iter().map(|&(from, _)| row.get(from).map(Value::into_owned)).collect()
    };

    let rows = all.keyset(key.iter().map(|&column| asc(column))).page_size(5000);
    let count = || {
        let sql = format!("SELECT count(*) FROM {name}");
        query_iter(&source, sql, (), |row| row.get(0))?.next().transpose()
    };
    let job = into.job("copy_table").param("from", place(&from_url));
    let job = from_schema.iter().fold(job, |job, schema| job.param("from schema", schema));
    progress::run(job, &target, &options, count, |_, step| {
        step.read(|from| Ok(rows.clone().resume(from).iter(&source, values)?.prefetch()))
            .write(sink)
    })
}

/// A URL without its login and options, since a job's parameters are stored.
fn place(url: &str) -> &str {
    let Some((_, rest)) = url.split_once("://").filter(|_| !url.starts_with("sqlite")) else {
        return url.split('?').next().unwrap_or(url);
    };
    let after_login = |end: usize| rest[..end].rsplit('@').next().unwrap_or_default();
    // A password can hold a `?` too, but that follows no address and begins no option.
    let begins_options = |&at: &usize| {
        let port = after_login(at).split('/').next().and_then(|host| host.rsplit_once(':'));
        port.is_none_or(|(_, port)| port.parse::<u16>().is_ok() || port.ends_with(']'))
            && rest[at..].split('@').next().is_some_and(|option| option.contains('='))
    };
    let options = rest.match_indices('?').map(|(at, _)| at).find(begins_options);
    after_login(options.unwrap_or(rest.len()))
}
