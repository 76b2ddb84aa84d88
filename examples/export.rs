//! Writes the result of a query to standard output.

use std::io;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};
use rowstream::export::Format;
use rowstream::{Database, Query};

/// Writes the result of a query to standard output.
#[derive(Parser)]
struct Arguments {
    /// sqlite:FILE, postgres://… or mysql://…
    url: String,
    /// csv (exact, for programs), spreadsheet (CSV that is safe to open), json, jsonl or xml
    format: Format,
    /// The query
    #[arg(allow_hyphen_values = true)]
    sql: String,
    /// For CSV, the character between fields: a tab or one of , ; | ^ ~
    #[arg(long, short)]
    delimiter: Option<char>,
}

fn main() -> ExitCode {
    match export(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("export: {error}");
            ExitCode::FAILURE
        }
    }
}

fn export(Arguments { url, format, sql, delimiter }: Arguments) -> anyhow::Result<()> {
    let format = delimiter.map_or(Ok(format), |delimiter| format.delimiter(delimiter))?;
    let db = Database::open(&url)?;

    // The bar is drawn on standard error, and only if that is a terminal. It has no length,
    // since counting the rows first would run the query twice.
    let style = ProgressStyle::with_template("{spinner} {human_pos} rows in {elapsed}")?;
    let bar = ProgressBar::new_spinner().with_style(style);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    let rows = Query::new(sql).export_with_progress(&db, format, io::stdout().lock(), |rows| {
        if rows < 1024 || rows % 1024 == 0 {
            bar.set_position(rows);
        }
    })?;
    bar.set_position(rows);
    bar.finish();
    Ok(())
}
