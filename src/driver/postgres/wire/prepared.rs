//! Keeps the queries that a connection runs again and again prepared on the server.
//!
//! A prepared statement should give the answer that its text would now. The server notices a
//! changed table, and refuses the statement if its columns have changed. It keeps the types that it
//! once inferred for parameters, so those are asked for again with each run. It also keeps what the
//! names and literals meant, so a statement is prepared anew after any command of the `Database`
//! that could change that, and every few seconds.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use lru::LruCache;
use postgres::types::Type;
use postgres_protocol::message::frontend;

use super::Wire;
use super::exchange::Event;
use super::message::{self, unsendable};
use crate::driver::postgres::backend::{RowDecoder, Started};
use crate::driver::postgres::bind::parameters;
use crate::error::{ErrorKind, Result};
use crate::session::options::Options;
use crate::sql::Statement;

const MOST_STATEMENTS: NonZeroUsize = NonZeroUsize::new(50).unwrap();
/// A longer text is not kept, which bounds the server's memory.
const LONGEST_TEXT: usize = 16 << 10;
const LIFETIME: Duration = Duration::from_secs(5);
/// The server plans this many runs of a statement for their own values. After that it may use one
/// plan for all values, which can be far worse for some.
const CUSTOM_PLANS: u32 = 5;

/// A statement's text, and the types that are declared for its parameters.
type Key = (String, Vec<u32>);

fn has_inferred_types((_, types): &Key) -> bool {
    types.contains(&Type::UNKNOWN.oid())
}

pub(super) struct PreparedStatements {
    entries: LruCache<Key, Entry>,
    /// How many statements have been given a name.
    count: u64,
    /// The names that are closed ahead of the next request.
    unwanted: Vec<Arc<str>>,
    /// Whether the connection ends at the server itself, once that has been asked.
    is_direct: Option<bool>,
    /// Whether this transaction has run a command that can change what a text means.
    is_suspended: bool,
    /// The name of the current statement, until that has started well. If not, it is closed.
    in_doubt: Option<Arc<str>>,
    /// The current statement, once it has started well.
    running: Option<Entry>,
}

pub(super) struct Entry {
    /// This is empty while the entry is in the cache.
    key: Key,
    pub(super) name: Arc<str>,
    /// The entry lasts only as long as the `Database` caches these columns.
    decoder: Arc<RowDecoder>,
    /// The server's description of the parameters.
    pub(super) parameters: Vec<u8>,
    generation: u64,
    prepared_at: Instant,
    runs: u32,
    /// Whether no run has given more than one row. Only then is one plan for all values allowed.
    is_lookup: bool,
}

impl PreparedStatements {
    pub(super) fn new() -> Self {
        let (entries, unwanted) = (LruCache::new(MOST_STATEMENTS), Vec::new());
        Self {
            entries,
            count: 0,
            unwanted,
            is_direct: None,
            is_suspended: false,
            in_doubt: None,
            running: None,
        }
    }

    /// Forgets all statements, because the same text may now mean something else.
    pub(super) fn clear(&mut self) {
        while let Some((_, entry)) = self.entries.pop_lru() {
            self.unwanted.push(entry.name);
        }
        self.unwanted.extend(self.running.take().map(|entry| entry.name));
    }

    /// Uses no statement until the transaction has ended.
    pub(super) fn suspend(&mut self) {
        self.is_suspended = true;
    }

    /// Notes the end of a transaction, and says whether statements were suspended in it.
    pub(super) fn resume(&mut self) -> bool {
        std::mem::take(&mut self.is_suspended)
    }

    pub(super) fn write_closes(&self, out: &mut BytesMut) -> Result<()> {
        let close = |name: &Arc<str>| frontend::close(b'S', name, out).map_err(unsendable);
        self.unwanted.iter().try_for_each(close)
    }

    pub(super) fn closes_were_sent(&mut self) {
        self.unwanted.clear();
    }

    /// Notes that a statement has started well, and is to be kept once it has ended.
    pub(super) fn keep(&mut self, entry: Entry) {
        (self.in_doubt, self.running) = (None, Some(entry));
    }

    /// Notes the end of the current statement. `rows` is `None` if it was cut short.
    pub(super) fn note_end(&mut self, rows: Option<u64>) {
        self.unwanted.extend(self.in_doubt.take());
        let Some(mut entry) = self.running.take() else { return };
        entry.runs = entry.runs.saturating_add(1);
        entry.is_lookup &= rows.is_some_and(|rows| rows <= 1);
        let oldest = self.entries.push(std::mem::take(&mut entry.key), entry);
        self.unwanted.extend(oldest.map(|(_, oldest)| oldest.name));
    }
}

/// How a query is to be run.
pub(super) enum Preparation {
    /// As the unnamed statement, which the server forgets.
    None,
    /// As a statement that is prepared now. `keep` it if its columns are the cached ones.
    New(Entry),
    /// As a statement that was prepared before.
    Existing(Entry),
}

impl Wire {
    /// Decides how to run a query whose columns are cached.
    pub(super) fn preparation(
        &mut self,
        query: &Statement<'_>,
        options: &Options,
        decoder: &Arc<RowDecoder>,
    ) -> Result<Preparation> {
        if query.text.len() > LONGEST_TEXT
            || self.prepared.is_suspended
            || self.server.settings.names_a_pooler
            || !self.is_direct()?
        {
            return Ok(Preparation::None);
        }
        let types = parameters(query)?.map(|parameter| parameter.declared_type().oid());
        let (key, prepared) = ((query.text.clone(), types.collect()), &mut self.prepared);
        let generation = self.server.catalog.generation();
        if let Some(mut entry) = prepared.entries.pop(&key) {
            let has_good_plan = entry.runs < CUSTOM_PLANS || (entry.is_lookup && !options.is_page);
            let is_current =
                entry.generation == generation && entry.prepared_at.elapsed() < LIFETIME;
            if has_good_plan && is_current && Arc::ptr_eq(&entry.decoder, decoder) {
                prepared.in_doubt = Some(entry.name.clone());
                entry.key = key;
                return Ok(Preparation::Existing(entry));
            }
            prepared.unwanted.push(entry.name);
        } else if query.reads_the_clock_when_parsed() {
            return Ok(Preparation::None);
        } else if has_inferred_types(&key) && query.may_call_a_function() {
            // Changed types show only once the query has run, and a function must not run twice.
            return Ok(Preparation::None);
        }
        prepared.count += 1;
        let name = prepared.in_doubt.insert(format!("rowstream_{}", prepared.count).into()).clone();
        let (decoder, parameters) = (decoder.clone(), Vec::new());
        Ok(Preparation::New(Entry {
            key,
            name,
            decoder,
            parameters,
            generation,
            prepared_at: Instant::now(),
            runs: 0,
            is_lookup: true,
        }))
    }

    /// A pooler such as PgBouncer may give each transaction another session, which would not know
    /// a prepared statement. It shows in the process number, which the pooler makes up at the login.
    pub(super) fn is_direct(&mut self) -> Result<bool> {
        if self.prepared.is_direct.is_none() {
            let process = self.texts("SELECT pg_catalog.pg_backend_pid()")?.concat().concat();
            self.prepared.is_direct = Some(process.parse() == Ok(self.canceller.key.process));
        }
        Ok(self.prepared.is_direct == Some(true))
    }

    /// Starts a statement that was prepared before, unless it turns out to be outdated.
    pub(super) fn run_prepared(&mut self, query: &Statement<'_>, entry: Entry) -> Result<Started> {
        let has_inferred_types = has_inferred_types(&entry.key);
        self.request(|out| {
            if has_inferred_types {
                message::parse("", query, out)?;
                frontend::describe(b'S', "", out).map_err(unsendable)?;
            }
            message::bind(&entry.name, query, out)?;
            message::execute_and_sync(out).map(|()| None)
        })?;
        if has_inferred_types && self.body_of(Event::Parameters)? != entry.parameters {
            return Ok(Started::Outdated);
        }
        match self.body_of(Event::Bound) {
            Ok(_) => {
                self.read_with(entry.decoder.clone());
                self.prepared.keep(entry);
                Ok(Started::Readable)
            }
            // Nothing has run. If the fault is not the statement's age, the next attempt finds it.
            Err(error) if error.kind() == ErrorKind::Sql => {
                self.failed = true;
                Ok(Started::Outdated)
            }
            Err(error) => Err(error),
        }
    }
}
