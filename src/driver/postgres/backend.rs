//! What our own connection and a caller's client have in common.

use std::sync::Arc;
use std::time::Duration;

use super::decode::{self, Decoder};
use crate::column::{Codec, Columns};
use crate::driver::options::{Options, Patience};
use crate::error::{Result, Warning};
use crate::sql::{Escapes, Statement};
use crate::value::{Value, ValueKind};

/// Sends statements and reads their rows. Transactions and savepoints are its user's business.
pub(super) trait Backend {
    /// Whether [`start`](Self::start) honours `fetch_size`, when inside a transaction.
    const HAS_PORTALS: bool;

    /// Readies the connection for a new query, or refuses options that it cannot honour.
    fn admit(&mut self, options: &Options) -> Result<()>;

    fn escapes(&mut self) -> Result<Escapes>;

    fn in_transaction(&mut self) -> Result<bool>;

    /// Runs commands of our own, giving up the connection if that takes longer than `limit`, or
    /// without one if the server no longer answers.
    fn command(&mut self, sql: &str, limit: Option<Duration>) -> Result<()>;

    /// Runs one command of our own, now or ahead of whatever is sent next. No cancel hits it.
    fn queue(&mut self, sql: &str) -> Result<()>;

    /// Sends a statement, and returns once its columns are known. `finish` must follow.
    fn start(&mut self, statement: &Statement<'_>, options: &Options) -> Result<Started>;

    /// Changes how the rest of the current statement is waited for.
    fn set_patience(&mut self, patience: &Patience);

    fn shape(&self) -> &Shape;

    fn advance(&mut self) -> Result<bool>;

    /// The bytes of a column of the current row; `None` for NULL.
    fn raw(&self, column: usize) -> Option<&[u8]>;

    /// Gets past what is left of the statement. No cancel is under way when it returns.
    fn finish(&mut self, rest: Rest, limits: Limits) -> Result<Outcome>;

    /// The row count that the last statement ended with.
    fn changed(&self) -> u64;

    /// Runs `COPY … FROM STDIN`, and returns the rows copied.
    fn copy_in(&mut self, sql: &str, data: &[u8]) -> Result<u64>;

    /// The line of the server's source that reports a timeout, if the server can be asked.
    fn timeout_line(&mut self) -> Option<u32>;

    /// The query to run in place of `query`, and its columns, if a value would otherwise come in
    /// a form that cannot be decoded.
    fn with_texts<'s>(
        &mut self,
        _query: &'s Statement<'_>,
        _patience: &Patience,
    ) -> Result<Option<(Statement<'s>, Columns)>> {
        Ok(None)
    }

    fn fetches(&self) -> u64 {
        1
    }

    fn warnings(&self) -> &[Warning] {
        &[]
    }

    /// Notes that the session holds something of ours that could not be removed.
    fn taint(&mut self) {}
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Started {
    Readable,
    /// The query's tables have changed since its last run, and it must be run again to be read.
    Outdated,
}

/// Gives the number of decimals that `money` has under the session's `lc_monetary`.
pub(super) const MONEY_SCALE: &str = "SELECT pg_catalog.scale('0'::money::numeric)";

/// What to do about rows that nobody will read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rest {
    /// Only the statement's timeout or token stops it.
    Drain,
    /// Drain a short remainder, and cancel a long one.
    Abandon,
}

/// How far to go in stopping a statement.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// How long a silent server is waited for once it was told to stop.
    pub(super) grace: Duration,
    /// Whether giving up the connection would cost the caller's transaction.
    pub(super) in_transaction: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Succeeded,
    /// It failed or was cancelled, which aborts the transaction around it.
    Aborted,
}

/// A result's columns, with their decoders at hand.
#[derive(Default)]
pub(super) struct Shape {
    pub(super) columns: Columns,
    decoders: Vec<Arc<Decoder>>,
}

impl Shape {
    /// Takes each column's name, decoder and type modifier.
    pub(super) fn new<'a>(columns: impl Iterator<Item = (&'a str, Arc<Decoder>, i32)>) -> Self {
        let described = columns
            .map(|(name, decoder, modifier)| (decode::column(name, &decoder, modifier), decoder));
        let (columns, decoders) = described.unzip();
        Self { columns: Columns::of_result_set(columns, 0), decoders }
    }

    #[inline(always)]
    pub(super) fn decode<'a>(
        &self,
        column: usize,
        raw: Option<&'a [u8]>,
        wanted: ValueKind,
    ) -> Result<Value<'a>> {
        match raw {
            Some(raw) => self.decoders[column].decode(raw, wanted),
            None => Ok(Value::Null),
        }
    }
}

/// Reads the setting `standard_conforming_strings`.
pub(super) fn escapes_from(setting: Option<&str>) -> Escapes {
    if setting == Some("off") { Escapes::SingleQuotes } else { Escapes::Nowhere }
}
