//! Writes the result of a query to a Parquet file.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{anyhow, bail};
use clap::Parser;
use parquet::arrow::ArrowWriter;
use rowstream::export::ArrowOptions;
use rowstream::export::arrow_array::RecordBatchReader;
use rowstream::export::arrow_schema::DataType;
use rowstream::{Database, Query};

/// Parquet holds a row group in memory until it is complete.
const ROW_GROUP_BYTES: usize = 32 << 20;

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
    /// A column to write as text, such as an interval, which Parquet has no type for
    #[arg(long, value_name = "COLUMN")]
    text: Vec<String>,
}

fn main() -> ExitCode {
    match write(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("parquet: {error}");
            ExitCode::FAILURE
        }
    }
}

fn write(Arguments { url, file, sql, text }: Arguments) -> anyhow::Result<()> {
    let as_text = |options: ArrowOptions, column| options.column(column, DataType::Utf8);
    let options = text.into_iter().fold(ArrowOptions::new(), as_text);
    let batches = Query::new(sql).arrow(&Database::open(&url)?, &options)?;
    for field in batches.schema().fields() {
        if let (DataType::Interval(_), name) = (field.data_type(), field.name()) {
            bail!("Parquet cannot hold the intervals in column {name:?}; add --text {name:?}");
        }
    }

    let directory = file.parent().unwrap_or(Path::new("."));
    let mut draft = tempfile::Builder::new()
        .make_in(directory, |path| std::fs::File::create_new(path))
        .map_err(|error| anyhow!("cannot create {}: {error}", file.display()))?;
    let mut writer = ArrowWriter::try_new(&mut draft, batches.schema(), None)?;
    for batch in batches {
        writer.write(&batch?)?;
        if writer.in_progress_size() >= ROW_GROUP_BYTES {
            writer.flush()?;
        }
    }
    writer.close()?;
    draft.persist(file)?;
    Ok(())
}
