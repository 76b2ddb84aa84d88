//! The `rowstream` command.

mod arguments;
mod command;
mod file_arguments;
mod jobs;
mod output;
mod progress;

use std::io::{self, Write};
use std::process::{self, ExitCode};
use std::time::Instant;

use arguments::{Compared, Copied, WriteOptions};
use clap::Parser;
use command::{Arguments, Command};
use file_arguments::{Exported, Imported};
use progress::Progress;
use rowstream::transfer::Transfer;
use rowstream::{CancelToken, Database, Error, ErrorKind, Result};

const DIFFERENT: u8 = 1;
const FAILED: u8 = 2;
const INTERRUPTED: u8 = 130;
const BROKEN_PIPE: u8 = 141;

fn main() -> ExitCode {
    let Arguments { command, json, quiet } = Arguments::parse();
    let (cancel, progress) = (CancelToken::new(), Progress::new(quiet));
    stop_on_signal(cancel.clone());
    let context = Context { cancel, progress, json, started: Instant::now() };
    let goes_on = matches!(command, Command::Copy(_) | Command::Import(_));
    let outcome = match command {
        Command::Copy(arguments) => copy(arguments, &context),
        Command::Verify(arguments) => verify(arguments, &context),
        Command::Export(arguments) => export(arguments, &context),
        Command::Import(arguments) => import(arguments, &context),
        Command::Jobs(arguments) => open("database", &with_sqlite_mode(&arguments.url, "ro"))
            .and_then(|db| Ok((arguments.show(&db, json)?, 0))),
    };
    context.progress.finish();
    let (text, status) = outcome.unwrap_or_else(|error| {
        let is_interrupted = error.kind() == ErrorKind::Cancelled && context.cancel.is_cancelled();
        let message = match (is_interrupted, goes_on) {
            (true, true) => "stopped; run the same command again to go on".into(),
            (true, false) => "stopped".into(),
            (false, _) => output::with_flags(&error),
        };
        context.progress.warn(&format!("rowstream: {message}"));
        (
            if json { output::error_json(&message) } else { String::new() },
            if is_interrupted { INTERRUPTED } else { FAILED },
        )
    });
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            context.progress.warn(&format!("rowstream: cannot write the result: {error}"));
            FAILED.into()
        }
        _ => status.into(),
    }
}

/// The first signal stops the work at a chunk's edge, and the second at once.
fn stop_on_signal(cancel: CancelToken) {
    // Without a handler a signal kills the process, after which a copy goes on just the same.
    let _ = ctrlc::set_handler(move || {
        if cancel.is_cancelled() {
            process::exit(INTERRUPTED.into());
        }
        cancel.cancel();
    });
}

struct Context {
    cancel: CancelToken,
    progress: Progress,
    json: bool,
    started: Instant,
}

/// What to print, and the exit status.
type Outcome = Result<(String, u8)>;

fn copy(Copied { tables, options, since }: Copied, context: &Context) -> Outcome {
    let (source, target, names) = tables.urls_and_names()?;
    let source = open("source", &with_sqlite_mode(&source, "ro"))?;
    let transfer = Transfer::new(&source, &open_target(&target, &options)?);
    write(since.iter().fold(tables.apply(transfer, names), Transfer::since), &options, context)
}

fn import(arguments: Imported, context: &Context) -> Outcome {
    let (url, table, files) = arguments.parts()?;
    let transfer = Transfer::import(files, &open_target(&url, &arguments.options)?, table);
    write(arguments.key.iter().fold(transfer, Transfer::key), &arguments.options, context)
}

fn export(arguments: Exported, context: &Context) -> Outcome {
    let db = open("database", &with_sqlite_mode(&arguments.url, "ro"))?;
    let export = arguments
        .export(&db)
        .cancel_on(&context.cancel)
        .on_event(|event| context.progress.show(event));
    if arguments.to.as_os_str() == "-" {
        return match export.to_writer(io::stdout()) {
            Err(error) if is_broken_pipe(&error) => Ok((String::new(), BROKEN_PIPE)),
            other => other.map(|_| (String::new(), 0)),
        };
    }
    let (rows, elapsed) = (export.to_file(&arguments.to)?, context.started.elapsed());
    let file = arguments.to.display().to_string();
    Ok((
        if context.json {
            output::export_json(&file, rows, elapsed)
        } else {
            output::export(&file, rows, elapsed)
        },
        0,
    ))
}

/// Whether the output's reader has gone, as `head` does. A lost connection has another kind.
fn is_broken_pipe(error: &Error) -> bool {
    let mut causes =
        std::iter::successors(std::error::Error::source(error), |cause| cause.source());
    error.kind() == ErrorKind::Io
        && causes.any(|cause| {
            cause.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe)
        })
}

/// Opens the database to write to. A SQLite file is created if it is missing.
fn open_target(url: &str, options: &WriteOptions) -> Result<Database> {
    match open("target", url) {
        Err(error) if is_missing_file(url, &error) && options.dry_run => {
            Database::open("sqlite::memory:")
        }
        Err(error) if is_missing_file(url, &error) => open("target", &with_sqlite_mode(url, "rwc")),
        other => other,
    }
}

fn write<'a>(transfer: Transfer<'a>, options: &WriteOptions, context: &'a Context) -> Outcome {
    let (transfer, since) = (options.apply(context.watch(transfer)), context.started);
    let text = match (options.dry_run, context.json) {
        (true, false) => output::dry_run(&transfer.dry_run()?),
        (true, true) => output::dry_run_json(&transfer.dry_run()?),
        (false, false) => output::report(&transfer.copy()?, since.elapsed()),
        (false, true) => output::report_json(&transfer.copy()?, since.elapsed()),
    };
    Ok((text, 0))
}

fn verify(Compared { tables }: Compared, context: &Context) -> Outcome {
    let (source, target, names) = tables.urls_and_names()?;
    let source = open("source", &with_sqlite_mode(&source, "ro"))?;
    let target = open("target", &with_sqlite_mode(&target, "ro"))?;
    let found = tables.apply(context.watch(Transfer::new(&source, &target)), names).verify()?;
    let text =
        if context.json { output::comparison_json(&found) } else { output::comparison(&found) };
    Ok((text, if found.is_equal() { 0 } else { DIFFERENT }))
}

impl Context {
    fn watch<'a>(&'a self, transfer: Transfer<'a>) -> Transfer<'a> {
        transfer.cancel_on(&self.cancel).on_event(|event| self.progress.show(event))
    }
}

fn open(side: &str, url: &str) -> Result<Database> {
    Database::open(url).map_err(|error| {
        Error::new(
            error.kind(),
            format!("cannot open the {side}: {error}")
                .replace("; add ?mode=rwc to the URL to create it", ""),
        )
    })
}

/// Says how to open a SQLite file, unless its URL does.
fn with_sqlite_mode(url: &str, mode: &str) -> String {
    match url.split_once('?') {
        _ if !is_sqlite_without_mode(url) => url.into(),
        Some(_) => format!("{url}&mode={mode}"),
        None => format!("{url}?mode={mode}"),
    }
}

fn is_sqlite_without_mode(url: &str) -> bool {
    let is_sqlite = url
        .split([':', '+'])
        .take(2)
        .any(|scheme| ["sqlite", "sqlite3", "file"].contains(&&*scheme.to_lowercase()));
    is_sqlite
        && !url.contains(":memory:")
        && !url.split_once('?').is_some_and(|(_, query)| query.contains("mode="))
}

fn is_missing_file(url: &str, error: &Error) -> bool {
    is_sqlite_without_mode(url) && error.kind() == ErrorKind::Connect
}
