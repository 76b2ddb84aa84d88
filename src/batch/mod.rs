//! Restartable jobs that read, process and write in chunks. The [manual](crate::manual::batch)
//! begins with an example.

mod chunk;
mod context;
mod entry_writer;
mod history;
mod inputs;
mod inspect;
mod items;
mod job;
mod lock;
#[cfg(feature = "transfer")]
pub(crate) mod notes;
mod parallel;
mod reader;
mod report;
mod sink;
mod skips;
mod step;
mod store;
mod threads;
mod trace;
mod values;

pub use items::Items;
pub use job::{Job, Run};
pub use report::{Counts, Event, RunRecord, SkipRecord, Stage, State, Status};
pub use sink::*;
pub use step::Step;

use crate::error::{Error, ErrorKind};

/// The error for a stored state that does not go with what the program now asks for.
fn cannot_resume(why: impl std::fmt::Display) -> Error {
    let message = format!("{why}; to begin the job again instead, call Job::reset");
    Error::new(ErrorKind::Checkpoint, message)
}

/// Shortens a text for a report, and replaces NUL, which PostgreSQL refuses.
pub(crate) fn brief(text: impl std::fmt::Display) -> String {
    const MOST: usize = 2000;
    let text = text.to_string();
    let kept = &text[..text.floor_char_boundary(MOST)];
    kept.replace('\0', "\\0") + if kept.len() < text.len() { "…" } else { "" }
}
