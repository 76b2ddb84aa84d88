//! Shows progress on standard error: a bar on a terminal, and plain lines in a log.

use std::io::{self, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressDrawTarget, ProgressState, ProgressStyle};
use rowstream::transfer::Event;

use crate::output::{printable, with_flags};

const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub struct Progress {
    bar: ProgressBar,
    /// When the last line was logged, if progress is logged.
    logged: Option<Mutex<Instant>>,
}

impl Progress {
    pub fn new(is_quiet: bool) -> Self {
        let target =
            if is_quiet { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
        let bar = ProgressBar::with_draw_target(None, target);
        Self { logged: (bar.is_hidden() && !is_quiet).then(|| Instant::now().into()), bar }
    }

    pub fn show(&self, event: &Event<'_>) {
        match *event {
            Event::TableStarted { table, rows, estimate, .. } => {
                self.restart(
                    table,
                    match estimate {
                        Some(_) => "{prefix} {wide_bar} {human_pos} rows, {rate}/s, {eta} left",
                        None => "{prefix} {spinner} {human_pos} rows, {rate}/s",
                    },
                );
                self.bar.set_length(estimate.unwrap_or(0).max(rows));
                self.bar.set_position(rows);
                self.bar.reset_eta();
                if rows > 0 {
                    self.log(table, &format!("going on after {} rows", HumanCount(rows)));
                }
            }
            Event::Progress { table, rows, .. } => {
                self.bar.set_length(self.bar.length().unwrap_or(0).max(rows));
                self.bar.set_position(rows);
                let last = self.logged.as_ref().and_then(|last| last.lock().ok().map(|last| *last));
                if last.is_some_and(|last| last.elapsed() >= LOG_INTERVAL) {
                    self.log(
                        table,
                        &format!(
                            "{} rows so far, {}/s",
                            HumanCount(rows),
                            HumanCount(self.bar.per_sec() as u64)
                        ),
                    );
                }
            }
            Event::Task { table, task, .. } => {
                self.bar.set_message(task.to_owned());
                self.restart(table, "{prefix} {spinner} {wide_msg}");
                self.log(table, task);
            }
            Event::TableFinished { table, rows, .. } => {
                self.log(table, &format!("{} rows read", HumanCount(rows)))
            }
            Event::Skip { error, .. } => self.warn(&format!("skipped: {}", with_flags(error))),
            Event::Retry { error, .. } => {
                self.warn(&format!("trying again: {}", with_flags(error)))
            }
            _ => {}
        }
    }

    fn restart(&self, table: &str, template: &str) {
        let rate = |state: &ProgressState, out: &mut dyn std::fmt::Write| {
            let _ = write!(out, "{}", HumanCount(state.per_sec() as u64));
        };
        self.bar.set_style(
            ProgressStyle::with_template(template)
                .expect("the templates are valid")
                .with_key("rate", rate),
        );
        self.bar.set_prefix(printable(table));
        if !self.bar.is_hidden() {
            self.bar.enable_steady_tick(Duration::from_millis(100));
        }
    }

    fn log(&self, table: &str, line: &str) {
        if let Some(Ok(mut last)) = self.logged.as_ref().map(Mutex::lock) {
            *last = Instant::now();
            self.warn(&format!("{table}: {line}"));
        }
    }

    /// Prints a line above the bar. A log that cannot be written does not stop the work.
    pub fn warn(&self, line: &str) {
        self.bar.suspend(|| drop(writeln!(io::stderr(), "{}", printable(line))));
    }

    pub fn finish(&self) {
        self.bar.finish_and_clear();
    }
}
