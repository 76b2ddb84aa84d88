//! The steps and notes that a copy's job has for one table. `docs/transfer.md` lists them.

use std::fmt;

use crate::batch::Counts;
use crate::batch::notes::StoredStep;
use crate::checkpoint::Fingerprint;
use crate::error::Result;
use crate::paging::position;
use crate::schema::description::TableName;
use crate::token::TokenFormat;
use crate::value::Value;

/// The job's own note, which says that all was done.
pub(super) const END: &str = "end";
/// The job's own note, which says that the last run met an error that would not pass by itself.
pub(super) const FAILED: &str = "failed";

/// The copy has created the table. The note lists what the table lacks.
pub(super) const CREATED: &str = "created";
/// The steps that write rows to the table itself, and to its staging table.
pub(super) const DIRECT: &str = "rows";
pub(super) const STAGED: &str = "staged rows";
/// The rows are in the table.
pub(super) const DONE: &str = "done";
/// The highest value that the last run of `since` saw, and the one that this run has seen.
pub(super) const MARK: &str = "mark";
pub(super) const NEXT_MARK: &str = "next mark";

/// One table's steps, which go by the beginnings of their names.
pub(super) struct TableSteps<'a> {
    prefix: String,
    stored: Vec<&'a StoredStep>,
    /// The names of the steps that must be removed from the job table.
    pub(super) forgotten: Vec<String>,
}

impl<'a> TableSteps<'a> {
    pub(super) fn of(table: &TableName, all: &'a [StoredStep]) -> Self {
        let hash = Fingerprint::new()
            .add(table.schema.as_deref().unwrap_or_default())
            .add(&table.name)
            .summand();
        let prefix = format!("{:.50} {:08x}: ", table.to_string().replace('\0', ""), hash as u32);
        let stored = all.iter().filter(|step| step.name.starts_with(&prefix)).collect();
        Self { prefix, stored, forgotten: Vec::new() }
    }

    pub(super) fn name(&self, what: &str) -> String {
        format!("{}{what}", self.prefix)
    }

    fn all(&self, what: &str) -> impl Iterator<Item = &'a StoredStep> {
        self.stored
            .iter()
            .copied()
            .filter(move |step| step.name[self.prefix.len()..].starts_with(what))
    }

    pub(super) fn get(&self, what: &str) -> Option<&'a StoredStep> {
        self.all(what).next()
    }

    pub(super) fn counts(&self, what: &str) -> Counts {
        self.all(what).map(|step| step.counts).fold(Counts::default(), Counts::plus)
    }

    pub(super) fn forget(&mut self, what: &str) {
        self.forget_if(|name| name.starts_with(what));
    }

    pub(super) fn forget_if(&mut self, is_forgotten: impl Fn(&str) -> bool) {
        let gone = self.stored.extract_if(.., |step| is_forgotten(&step.name[self.prefix.len()..]));
        self.forgotten.extend(gone.map(|step| step.name.clone()));
    }
}

/// The highest value of a column, as a note holds it.
pub(super) struct Mark(pub(super) Value<'static>);

const FORMAT: TokenFormat = TokenFormat { name: "mark", prefix: "rm" };

impl Mark {
    pub(super) fn parse(token: &str) -> Result<Self> {
        FORMAT.decode(token, |mut bytes| position::read(&mut bytes).ok().map(Self))
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = Vec::new();
        position::write(&self.0, &mut bytes);
        FORMAT.encode(bytes, f)
    }
}
