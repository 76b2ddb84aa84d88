//! The `rowstream` command.

mod arguments;
mod output;
mod progress;

use std::io::{self, Write};
use std::process::{self, ExitCode};
use std::time::Instant;

use arguments::{Arguments, Command, Compared, Copied};
use clap::Parser;
use progress::Progress;
use rowstream::transfer::Transfer;
use rowstream::{CancelToken, Database, Error, ErrorKind, Result};

const DIFFERENT: u8 = 1;
const FAILED: u8 = 2;
const INTERRUPTED: u8 = 130;

fn main() -> ExitCode {
    let Arguments { command, json, quiet } = Arguments::parse();
    let (cancel, progress) = (CancelToken::new(), Progress::new(quiet));
    stop_on_signal(cancel.clone());
    let context = Context { cancel, progress, json };
    let outcome = match command {
        Command::Copy(arguments) => copy(arguments, &context),
        Command::Verify(arguments) => verify(arguments, &context),
    };
    context.progress.finish();
    let (text, status) = outcome.unwrap_or_else(|error| {
        let is_interrupted = error.kind() == ErrorKind::Cancelled && context.cancel.is_cancelled();
        let message = if is_interrupted {
            "stopped; run the same command again to go on".into()
        } else {
            output::with_flags(&error)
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
}

/// What to print, and the exit status.
type Outcome = Result<(String, u8)>;

fn copy(Copied { tables, options }: Copied, context: &Context) -> Outcome {
    let (since, (source, target, names)) = (Instant::now(), tables.urls_and_names()?);
    let source = open("source", &with_sqlite_mode(&source, "ro"))?;
    let target = match open("target", &target) {
        Err(error) if is_missing_file(&target, &error) && options.dry_run => {
            Database::open("sqlite::memory:")
        }
        Err(error) if is_missing_file(&target, &error) => {
            open("target", &with_sqlite_mode(&target, "rwc"))
        }
        other => other,
    }?;
    let transfer = options.apply(tables.apply(context.transfer(&source, &target), names));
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
    let found = tables.apply(context.transfer(&source, &target), names).verify()?;
    let text =
        if context.json { output::comparison_json(&found) } else { output::comparison(&found) };
    Ok((text, if found.is_equal() { 0 } else { DIFFERENT }))
}

impl Context {
    fn transfer(&self, source: &Database, target: &Database) -> Transfer<'_> {
        Transfer::new(source, target)
            .cancel_on(&self.cancel)
            .on_event(|event| self.progress.show(event))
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
