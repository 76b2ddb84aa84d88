//! From a query's text and settings to a source that stands before its first row.

use std::sync::Arc;

use super::checked::Checked;
use super::connection::Held;
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::cursor::reader::{Reader, State};
use crate::cursor::trace::{Ending, Trace};
use crate::driver::options::{Options, Purpose};
use crate::driver::session::{Session, SessionExt};
use crate::error::{Error, Result, Warning};
use crate::paging::Paging;
use crate::paging::list::Batches;
use crate::paging::pager::Pager;
use crate::params::Params;
use crate::source::RowSource;
use crate::sql::{Kind, Statement, Window};

/// Everything of a query but its text and parameters.
#[derive(Clone, Default)]
pub(crate) struct Settings {
    pub(crate) options: Options,
    pub(crate) paging: Paging,
    pub(crate) resume: Option<Checkpoint>,
    pub(crate) part: Option<Arc<dyn Part>>,
}

/// Picks some of a query's rows, as a partition does.
pub(crate) trait Part: Send + Sync {
    fn restrict<'a>(&self, query: Request<'_>, whole: Statement<'a>) -> Result<Statement<'a>>;

    /// Adds what tells this part from the others. Stored tokens depend on it.
    fn identify(&self, fingerprint: &mut Fingerprint);
}

/// A query, borrowed, so that `query_iter` copies nothing.
#[derive(Clone, Copy)]
pub(crate) struct Request<'q> {
    pub(crate) sql: &'q str,
    pub(crate) params: &'q Params,
    pub(crate) settings: &'q Settings,
}

/// A source over the session `B`.
pub enum Opened<B> {
    Plain(B),
    Checked(Box<Checked<B>>),
    Paged(Box<Pager<B>>),
    Listed(Box<Batches<B>>),
}

impl<'q> Request<'q> {
    pub(crate) fn open<B: Held>(self, session: B) -> Result<Reader<B::Ownership>> {
        let mut state = State::new(self.origin()?);
        let options = &self.settings.options;
        state.cancel.clone_from(&options.patience.cancel);
        state.stays_open = options.purpose == Purpose::ReadAndWrite;
        state.trace = Trace::start(Some(self.sql), state.position.rows);
        let State { trace, position, resumed_blindly, .. } = &mut state;
        match trace.waiting(|| self.start(session, position, resumed_blindly)) {
            Ok(opened) => Ok(Reader::new(B::own(opened), state)),
            Err(error) => {
                state.trace.end(Ending::Failed(error.kind()), state.position.rows, 0);
                Err(error)
            }
        }
    }

    /// Where reading begins.
    pub(crate) fn origin(self) -> Result<Checkpoint> {
        let mut fingerprint = Fingerprint::new();
        fingerprint.add(self.sql).add(self.params.fingerprint().to_le_bytes());
        if let Some(part) = &self.settings.part {
            part.identify(&mut fingerprint);
        }
        self.settings.paging.identify(&mut fingerprint);
        Checkpoint::origin(fingerprint.finish(), self.settings.resume.as_ref())
    }

    /// The statement for all of the query's rows, as this session reads it.
    pub(crate) fn statement(self, session: &mut (impl Session + ?Sized)) -> Result<Statement<'q>> {
        let whole = session.bind(self.sql, self.params, &self.settings.options.patience)?;
        match &self.settings.part {
            Some(part) => part.restrict(self, whole),
            None => Ok(whole),
        }
    }

    pub(crate) fn check(self) -> Result<()> {
        let options = &self.settings.options;
        let refusal = if let Some(refusal) = self.settings.paging.refusal() {
            refusal
        } else if options.fetch_size == Some(0) {
            "fetch_size() must be at least 1"
        } else if options.purpose == Purpose::ReadAndWrite && options.mode.is_set() {
            "writable() lets you run your own transactions, so it cannot go with read_only() or \
             isolation()"
        } else {
            return Ok(());
        };
        Err(Error::usage(refusal))
    }

    /// Sets `resumed_blindly` if rows are skipped by their count, and come in no stated order.
    fn start<B: Held>(
        self,
        mut session: B,
        origin: &Checkpoint,
        resumed_blindly: &mut bool,
    ) -> Result<Opened<B>> {
        self.check()?;
        let Settings { options, paging, .. } = self.settings;
        if paging.reconnect.is_some() && !session.can_reconnect() {
            return Err(Error::usage(
                "reconnect() needs a &Database, which can make a new connection",
            ));
        }
        // Binding can take a connection too.
        let mut statement = paging.retrying(options.patience.cancel.as_ref(), || {
            self.statement(&mut *session).inspect_err(|_| drop(session.close()))
        })?;
        *resumed_blindly =
            origin.rows > 0 && paging.keys.is_none() && !statement.has_repeatable_order();
        if paging.is_on() {
            let query = statement.into_owned();
            let pager = Pager::open(session, query, (paging, options), origin.clone())?;
            return Ok(Opened::Paged(Box::new(pager)));
        } else if statement.kind == Kind::Write && origin.rows > 0 {
            return Err(Error::usage("resume() would run this statement's writes a second time"));
        }
        let take = options.max_rows.map(|most| most.saturating_sub(origin.rows));
        let window = statement.narrow(Window { skip: origin.rows, take });
        match take {
            None => session.open(&statement, options)?,
            Some(take) => {
                let max_rows = Some(take.saturating_add(window.skip));
                session.open(&statement, &Options { max_rows, ..options.clone() })?;
            }
        }
        let deny_warnings = options.deny_warnings;
        Ok(if window == Window::ALL && !deny_warnings {
            Opened::Plain(session)
        } else {
            Opened::Checked(Box::new(Checked { inner: session, window, deny_warnings }))
        })
    }

    pub(crate) fn execute(self, session: &mut (impl Session + ?Sized)) -> Result<u64> {
        let Settings { options, paging, resume, part } = self.settings;
        let reads = options.max_rows.is_some()
            || options.fetch_size.is_some()
            || options.purpose == Purpose::ReadAndWrite;
        if reads || resume.is_some() || part.is_some() || !paging.is_untouched() {
            return Err(Error::usage(
                "execute() runs the whole statement once; it cannot go with max_rows(), \
                 fetch_size(), writable(), resume(), paging or a partition",
            ));
        }
        let options = Options { purpose: Purpose::Execute, ..options.clone() };
        let changed = session.run_sql(self.sql, self.params, &options)?;
        Warning::deny(options.deny_warnings, session.warnings()).map(|()| changed)
    }
}
