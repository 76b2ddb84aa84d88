//! The options of a transfer.

use super::report::Event;
use super::selection::Selection;
use crate::cancel::CancelToken;
use crate::error::{Error, Result};
use crate::row::Record;

/// What a copy does with a table that has rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// Adds the rows.
    Append,
    /// Updates the rows whose key the table has, and adds the others.
    Merge,
    /// Puts the rows in place of the table's, in one transaction.
    Replace,
}

type Processor<'a> = Box<dyn Fn(&str, Record) -> Result<Option<Record>> + Send + Sync + 'a>;
type Hook<'a> = Box<dyn Fn(&Event<'_>) + Send + Sync + 'a>;

#[derive(Default)]
pub(super) struct Options<'a> {
    pub(super) selection: Selection,
    pub(super) mode: Option<Mode>,
    pub(super) since: Option<String>,
    pub(super) resets: bool,
    pub(super) skip_limit: u64,
    pub(super) chunk_size: Option<usize>,
    pub(super) processor: Option<Processor<'a>>,
    pub(super) cancel: Option<CancelToken>,
    pub(super) hooks: Vec<Hook<'a>>,
}

impl Options<'_> {
    pub(super) fn emit(&self, event: &Event<'_>) {
        self.hooks.iter().for_each(|hook| hook(event));
    }

    /// The mode, which `since` implies.
    pub(super) fn mode(&self) -> Option<Mode> {
        self.mode.or(self.since.as_ref().map(|_| Mode::Merge))
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.since.is_some() && self.mode() != Some(Mode::Merge) {
            Err(Error::usage("Transfer::since merges, so it cannot go with another mode"))
        } else if self.chunk_size == Some(0) {
            Err(Error::usage("Transfer::chunk_size must be at least 1"))
        } else {
            Ok(())
        }
    }
}
