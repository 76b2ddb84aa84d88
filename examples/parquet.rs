//! Writes the result of a query to a Parquet file.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::anyhow;
use clap::Parser;
use rowstream::export::ArrowOptions;
use rowstream::export::arrow_schema::DataType;
use rowstream::{Database, Query};

/// Writes the result of a query to a Parquet file.
#[derive(Parser)]
struct Arguments {
    /// sqlite:FILE, postgres://… or mysql://…
    url: String,
    /// The file to write. It appears, or is replaced, only once it is complete.
    file: PathBuf,
    /// The query
    #[arg(allow_hyphen_values = true)]
    sql: String,
    /// A column to write as text, such as one whose values have no type in common
    #[arg(long, value_name = "COLUMN")]
    text: Vec<String>,
}

fn main() -> ExitCode {
    match write(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("parquet: {}", error.to_string().replace("ArrowOptions::column", "--text"));
            ExitCode::FAILURE
        }
    }
}

fn write(Arguments { url, file, sql, text }: Arguments) -> anyhow::Result<()> {
    let as_text = |options: ArrowOptions, column| options.column(column, DataType::Utf8);
    let options = text.into_iter().fold(ArrowOptions::new(), as_text);
    let db = Database::open(&url)?;
    let directory = file.parent().unwrap_or(Path::new("."));
    let mut draft = tempfile::Builder::new()
        .make_in(directory, |path| std::fs::File::create_new(path))
        .map_err(|error| anyhow!("cannot create {}: {error}", file.display()))?;
    #[cfg(feature = "parquet")]
    Query::new(sql).parquet(&db, &options, &mut draft)?;
    #[cfg(not(feature = "parquet"))]
    write_parquet(Query::new(sql).arrow(&db, &options)?, &mut draft)?;
    draft.persist(file)?;
    Ok(())
}

/// With the feature `arrow` alone, the batches go to the `parquet` crate's own writer.
#[cfg(not(feature = "parquet"))]
fn write_parquet(
    batches: impl rowstream::export::arrow_array::RecordBatchReader,
    out: impl std::io::Write + Send,
) -> anyhow::Result<()> {
    let mut writer = parquet::arrow::ArrowWriter::try_new(out, batches.schema(), None)?;
    for batch in batches {
        writer.write(&batch?)?;
        // A row group stays in memory until it is complete.
        if writer.in_progress_size() >= 32 << 20 {
            writer.flush()?;
        }
    }
    Ok(writer.close().map(drop)?)
}
