//! What the batch examples share: running a job under a progress bar.

pub mod target;

use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressStyle};
use rowstream::batch::{Counts, Event, Job, Run, State, Step};
use rowstream::{Database, Result};

#[derive(clap::Args)]
pub struct Options {
    /// The schema, or on MySQL the database, of the table to fill
    #[arg(long)]
    pub schema: Option<String>,
    /// How many bad rows to report and leave out before failing
    #[arg(long, default_value_t = 0, value_name = "ROWS")]
    skip_limit: u64,
    /// The most rows in one transaction
    #[arg(long, default_value_t = 5000, value_name = "ROWS")]
    chunk_size: usize,
    /// Forget earlier runs and begin at the first row; what they wrote stays
    #[arg(long)]
    pub reset: bool,
}

/// Runs a job, whose `work` gets the step that moves the rows, and prints its counts. `length` is
/// asked only if there is a bar to draw.
pub fn run(
    job: Job<'_>,
    db: &Database,
    options: &Options,
    length: impl FnOnce() -> Result<Option<u64>>,
    work: impl FnOnce(&Run<'_>, Step<'_>) -> Result<Counts>,
) -> anyhow::Result<()> {
    if options.reset {
        job.reset(db)?;
    } else if let Some(status) = job.status(db)?.filter(|job| job.state == State::Finished) {
        println!("an earlier run has finished ({}); use --reset to do it again", status.counts);
        return Ok(());
    }

    // The bar is drawn on standard error, and only if that is a terminal.
    let bar = ProgressBar::no_length();
    let template = match if bar.is_hidden() { None } else { length()? } {
        Some(rows) => {
            bar.set_length(rows);
            "{wide_bar} {human_pos} of {human_len} rows, {eta} left"
        }
        None => "{spinner} {human_pos} rows in {elapsed}",
    };
    bar.set_style(ProgressStyle::with_template(template)?);
    let job = job.on_event(|event| match event {
        Event::StepStarted { counts, .. } => {
            bar.set_position(counts.read);
            bar.reset_eta();
        }
        Event::Chunk { counts, .. } => bar.set_position(counts.read),
        Event::Skip { error, .. } => bar.suspend(|| eprintln!("skipped {}", with_flags(error))),
        Event::Retry { error, .. } => bar.suspend(|| eprintln!("trying again: {error}")),
        Event::End { .. } => bar.abandon(),
        _ => {}
    });
    let Options { skip_limit, chunk_size, .. } = *options;
    let counts = job
        .run(db, |run| work(run, run.step("rows").skip_limit(skip_limit).chunk_size(chunk_size)))?;
    println!("{counts}");
    Ok(())
}

pub fn exit(program: &str, outcome: anyhow::Result<()>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    eprintln!("{program}: {}", with_flags(&error));
    ExitCode::FAILURE
}

/// Errors name the library's options, such as `Csv::date_order`. Here each is a flag.
fn with_flags(error: &impl ToString) -> String {
    let text = error.to_string().replace("call Job::reset", "use --reset");
    let text = text.replace("read it as String", "leave the row out with --skip-limit");
    let flag = |word: &str| match word.strip_prefix("Csv::") {
        Some(option) => format!("--{}", option.replace('_', "-")),
        None => word.into(),
    };
    text.split(' ').map(flag).collect::<Vec<_>>().join(" ")
}
