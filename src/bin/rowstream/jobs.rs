//! The `jobs` command: what a database's job tables say.

use std::time::SystemTime;

use clap::Args;
use indicatif::HumanCount;
use rowstream::batch::{Counts, Job, RunRecord, SkipRecord, Status};
use rowstream::{Database, Result, ToValue};
use serde_json::{Value, json};

use crate::arguments::usage;
use crate::output::{line, list, printable, table};

pub const JOBS_EXAMPLES: &str = "Examples:
  rowstream jobs postgres://localhost/shop
  rowstream jobs postgres://localhost/shop 'rowstream copy' --skips 1000 --json";

#[derive(Args)]
pub struct Listed {
    /// The database that holds the jobs: sqlite:FILE, postgres://… or mysql://…
    #[arg(env = "ROWSTREAM_TARGET", hide_env_values = true)]
    pub url: String,
    /// Show the steps, runs and skipped rows of the jobs of this name
    name: Option<String>,
    /// The most skipped rows to show for each job
    #[arg(long, value_name = "ROWS", default_value_t = 20)]
    skips: usize,
}

struct Found {
    job: Job<'static>,
    state: String,
    counts: Counts,
    updated: SystemTime,
    steps: Vec<Status>,
    runs: Vec<RunRecord>,
    skips: Vec<SkipRecord>,
}

impl Listed {
    pub fn show(&self, db: &Database, as_json: bool) -> Result<String> {
        let mut found = Vec::new();
        for job in Job::list(db)? {
            if self.name.as_ref().is_some_and(|name| name != job.name()) {
                continue;
            }
            let (runs, skips) =
                (job.runs(db)?, job.skips(db)?.take(self.skips).collect::<Result<_>>()?);
            let (state, counts, updated, steps) = match (job.status(db)?, runs.last()) {
                (Some(it), _) => (it.state.to_string(), it.counts, it.updated, it.steps),
                (None, Some(run)) => ("reset".into(), Counts::default(), run.started, Vec::new()),
                (None, None) => continue,
            };
            found.push(Found { job, state, counts, updated, steps, runs, skips });
        }
        Ok(match (&self.name, &found[..]) {
            (Some(_), []) => return Err(usage("no job has that name; leave it out to list them")),
            _ if as_json => line(&json!({ "jobs": Value::from_iter(found.iter().map(json_of)) })),
            (None, []) => "The database holds no jobs.\n".into(),
            (None, _) => overview(&found),
            (Some(_), _) => Vec::from_iter(found.iter().map(details)).join("\n"),
        })
    }
}

fn time(at: SystemTime) -> String {
    at.to_value().map(|at| at.to_string()).unwrap_or_default()
}

fn title(job: &Job<'_>) -> String {
    let params = job.params().map(|(name, value)| format!(" {name}={value}"));
    printable(&format!("{}{}", job.name(), String::from_iter(params)))
}

fn heading(first: &str, last: &str) -> Vec<String> {
    [first, "state", "read", "written", "filtered", "skipped", last].map(String::from).into()
}

fn cells(name: String, state: impl ToString, counts: Counts, at: SystemTime) -> Vec<String> {
    let counts = [counts.read, counts.written, counts.filtered, counts.skipped];
    let counts = counts.map(|count| HumanCount(count).to_string());
    [name, state.to_string()].into_iter().chain(counts).chain([time(at)]).collect()
}

fn overview(found: &[Found]) -> String {
    let mut rows = vec![heading("job", "updated")];
    for Found { job, state, counts, updated, .. } in found {
        rows.push(cells(title(job), state, *counts, *updated));
    }
    table(&rows) + "\nAdd a job's name to see its steps, runs and skipped rows.\n"
}

fn details(Found { job, state, counts, steps, runs, skips, .. }: &Found) -> String {
    let mut step_rows = vec![heading("step", "updated")];
    for step in steps {
        step_rows.push(cells(printable(&step.name), step.state, step.counts, step.updated));
    }
    let (mut run_rows, mut errors) = (vec![heading("run", "started")], Vec::new());
    for run in runs {
        run_rows.push(cells(run.number.to_string(), run.state, run.counts, run.started));
        errors.extend(run.error.as_ref().map(|error| format!("run {}: {error}", run.number)));
    }
    let mut skipped = Vec::from_iter(skips.iter().map(|skip| {
        let input = if skip.input.is_empty() { String::new() } else { format!(", {}", skip.input) };
        format!("{}{input}: {}", skip.step, skip.cause)
    }));
    let more = counts.skipped.saturating_sub(skips.len() as u64);
    skipped.extend((more > 0).then(|| format!("and {} more; see --skips", HumanCount(more))));
    format!("{}: {}\n\n{}\n{}", title(job), state, table(&step_rows), table(&run_rows))
        + &list("Errors", &errors, "")
        + &list("Skipped", &skipped, "")
}

fn json_of(Found { job, state, counts: total, updated, steps, runs, skips }: &Found) -> Value {
    let counts = |Counts { read, written, filtered, skipped, .. }| json!({ "read": read, "written": written, "filtered": filtered, "skipped": skipped });
    let steps = steps.iter().map(|step| {
        json!({ "name": step.name, "state": step.state.to_string(), "counts": counts(step.counts) })
    });
    let runs = runs.iter().map(|run| {
        json!({
            "number": run.number,
            "state": run.state.to_string(),
            "started": time(run.started),
            "ended": run.ended.map(time),
            "counts": counts(run.counts),
            "error": run.error,
        })
    });
    let skips = skips.iter().map(|skip| {
        json!({
            "step": skip.step,
            "partition": skip.partition,
            "input": skip.input,
            "row": skip.row,
            "stage": skip.stage.to_string(),
            "cause": skip.cause,
        })
    });
    json!({
        "name": job.name(),
        "parameters": Value::from_iter(job.params()),
        "state": state,
        "updated": time(*updated),
        "counts": counts(*total),
        "steps": Value::from_iter(steps),
        "runs": Value::from_iter(runs),
        "skips": Value::from_iter(skips),
    })
}
