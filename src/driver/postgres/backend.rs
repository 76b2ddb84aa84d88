//! What a `Database`'s own connection and a caller's client have in common.

use std::sync::Arc;
use std::time::Duration;

use super::decode::{self, Decoder};
use crate::column::{Codec, Columns};
use crate::error::Result;
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{EarlyEnd, Summary};
use crate::sql::{Escapes, Kind, Statement};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// Sends statements and reads their rows. The transaction around a statement is the session's job.
/// As a [`RowView`], a backend is the row that `advance` last moved to.
pub(super) trait Backend: RowView {
    /// Whether [`start`](Self::start) honours `fetch_size`, when inside a transaction.
    const HAS_PORTALS: bool;

    fn escapes(&mut self) -> Result<Escapes>;

    fn in_transaction(&mut self) -> Result<bool>;

    /// Runs commands of the crate's own. A backend that can close its connection does so if that
    /// takes longer than `limit`, or with no limit if the server no longer answers.
    fn execute_internal(&mut self, sql: &str, limit: Option<Duration>) -> Result<()>;

    /// Runs one command of the crate's own, now or ahead of the next request. No cancel hits it.
    fn queue(&mut self, sql: &str) -> Result<()>;

    /// Sends a statement, and returns once its columns are known. `finish` must follow.
    fn start(
        &mut self,
        statement: &Statement<'_>,
        options: &Options,
        scope: ScopeKind,
    ) -> Result<Started>;

    fn columns(&self) -> &Columns;

    /// Moves to the next row, and says whether there was one.
    fn advance(&mut self) -> Result<bool>;

    /// Lets the token of `limits` end the remaining waits of the statement.
    fn set_limits(&mut self, limits: &WaitLimits);

    /// Drains or cancels what is left of the statement. No cancel is under way when it returns.
    fn finish(&mut self, early_end: EarlyEnd, stop: StopLimits) -> Result<Outcome>;

    /// Moves the row count, the fetches and the notices since the last report into `summary`.
    fn report(&mut self, summary: &mut Summary);

    /// The line of the server's source that reports a timeout, if the server can be asked.
    fn timeout_line(&mut self) -> Option<u32>;

    /// Gives the query to declare a cursor for in place of `query`, and its columns, if a value
    /// would otherwise come in a form that cannot be decoded.
    fn with_texts<'s>(
        &mut self,
        query: &'s Statement<'_>,
        limits: &WaitLimits,
    ) -> Result<Option<(Statement<'s>, Columns)>>;
}

/// The `fetch_size` to read a statement with. A write makes all of its rows at once, so it has none.
pub(super) fn fetch_size(kind: Kind, options: &Options) -> Option<u32> {
    let has_rows = (kind.is_query() || kind == Kind::Fetch) && options.purpose != Purpose::Execute;
    options.fetch_size.filter(|_| has_rows).map(|size| size.clamp(1, i32::MAX as u32))
}

/// What has been begun around a statement, and is rolled back if the statement fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ScopeKind {
    None,
    Transaction,
    Savepoint,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Started {
    Readable,
    /// The query's tables have changed since its last run, and it must be run again to be read.
    Outdated,
}

/// Gives the number of decimals that `money` has under the session's `lc_monetary`.
pub(super) const MONEY_SCALE: &str = "SELECT pg_catalog.scale('0'::money::numeric)";

/// How far to go in stopping a statement.
#[derive(Clone, Copy)]
pub(super) struct StopLimits {
    /// How long a silent server is waited for once it was told to stop.
    pub(super) grace: Duration,
    /// Whether giving up the connection would cost the caller's transaction.
    pub(super) in_transaction: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Succeeded,
    /// The statement failed or was cancelled, which aborts the transaction around it.
    Aborted,
}

/// A result's columns, and the decoder of each.
#[derive(Default)]
pub(super) struct RowDecoder {
    pub(super) columns: Columns,
    decoders: Vec<Arc<Decoder>>,
}

impl RowDecoder {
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
