//! The ways in which a caller hands over a client, and keeping it together with its rows.

use std::io::Write;
use std::mem;
use std::ops::DerefMut;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use ouroboros::self_referencing;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::Type;
use postgres::{Client, GenericClient, Row, RowIter, SimpleQueryMessage, Statement, Transaction};

use super::Caller;
use crate::driver::net::lost;
use crate::driver::postgres::bind::Parameter;
use crate::driver::postgres::session::PgSession;
use crate::driver::session::{BorrowedSession, Guarded, IntoSession, OwnedSession};
use crate::error::{Error, Result};

impl IntoSession for Client {
    type Boxed = OwnedSession;

    fn into_session(self) -> OwnedSession {
        Self::session(Box::new(self))
    }
}

impl<G: DerefMut<Target = Self> + Send + 'static> Guarded<G> for Client {
    fn session(guard: G) -> OwnedSession {
        let token = guard.cancel_token();
        session(Caller::new(Box::new(guard), token, None))
    }
}

impl<'a> IntoSession for &'a mut Client {
    type Boxed = BorrowedSession<'a>;

    fn into_session(self) -> BorrowedSession<'a> {
        let token = self.cancel_token();
        session(Caller::new(Box::new(self), token, None))
    }
}

impl<'a> IntoSession for &'a mut Transaction<'_> {
    type Boxed = BorrowedSession<'a>;

    fn into_session(self) -> BorrowedSession<'a> {
        let token = self.cancel_token();
        session(Caller::new(Box::new(self), token, Some(true)))
    }
}

fn session(caller: Caller<'_>) -> Box<PgSession<Caller<'_>>> {
    Box::new(PgSession::new(caller, Duration::ZERO))
}

/// A pointer to a client or a transaction.
pub(super) trait Held: Send {
    fn prepare(&mut self, sql: &str, types: &[Type]) -> Result<Statement>;
    fn query(&mut self, statement: &Statement, values: Vec<Parameter<'_>>) -> Result<RowIter<'_>>;
    fn first_text(&mut self, sql: &str) -> Result<Option<String>>;
    fn copy_in(&mut self, sql: &str, data: &[u8]) -> Result<u64>;
}

impl<P: DerefMut<Target: GenericClient + Sized> + Send> Held for P {
    fn prepare(&mut self, sql: &str, types: &[Type]) -> Result<Statement> {
        blocking(|| self.prepare_typed(sql, types))
    }

    fn query(&mut self, statement: &Statement, values: Vec<Parameter<'_>>) -> Result<RowIter<'_>> {
        Ok(self.query_raw(statement, values)?)
    }

    fn first_text(&mut self, sql: &str) -> Result<Option<String>> {
        Ok(blocking(|| self.simple_query(sql))?.iter().find_map(|message| match message {
            SimpleQueryMessage::Row(row) => row.try_get(0).ok()?.map(str::to_owned),
            _ => None,
        }))
    }

    fn copy_in(&mut self, sql: &str, data: &[u8]) -> Result<u64> {
        let mut writer = GenericClient::copy_in(&mut **self, sql)?;
        data.chunks(1 << 16).try_for_each(|chunk| writer.write_all(chunk)).map_err(lost)?;
        Ok(writer.finish()?)
    }
}

#[self_referencing]
pub(super) struct Streaming<'a> {
    held: Box<dyn Held + 'a>,
    #[borrows(mut held)]
    #[not_covariant]
    rows: RowIter<'this>,
}

pub(super) enum Holding<'a> {
    Idle(Box<dyn Held + 'a>),
    Streaming(Streaming<'a>),
    /// The driver panicked between the other two.
    Gone,
}

impl<'a> Holding<'a> {
    pub(super) fn is_streaming(&self) -> bool {
        matches!(self, Self::Streaming(_))
    }

    /// The client, once it is parted from any rows.
    pub(super) fn idle(&mut self) -> Result<&mut (dyn Held + 'a)> {
        *self = self.take().map_or(Self::Gone, Self::Idle);
        match self {
            Self::Idle(held) => Ok(&mut **held),
            _ => Err(gone()),
        }
    }

    fn take(&mut self) -> Option<Box<dyn Held + 'a>> {
        match mem::replace(self, Self::Gone) {
            Self::Idle(held) => Some(held),
            Self::Streaming(streaming) => Some(streaming.into_heads().held),
            Self::Gone => None,
        }
    }

    pub(super) fn stream(
        &mut self,
        statement: &Statement,
        values: Vec<Parameter<'_>>,
    ) -> Result<()> {
        let held = self.take().ok_or_else(gone)?;
        match Streaming::try_new_or_recover(held, |held| (**held).query(statement, values)) {
            Ok(streaming) => *self = Self::Streaming(streaming),
            Err((error, heads)) => {
                *self = Self::Idle(heads.held);
                return Err(error);
            }
        }
        Ok(())
    }

    /// The next row. At the end it sets `changed`, and the client is idle again.
    #[inline]
    pub(super) fn next(&mut self, changed: &mut u64) -> Result<Option<Row>> {
        let Self::Streaming(streaming) = self else { return Ok(None) };
        let next = streaming.with_rows_mut(|rows| blocking(|| rows.next()));
        if !matches!(next, Ok(Some(_))) {
            *changed = streaming.with_rows(|rows| rows.rows_affected()).unwrap_or(0);
            self.idle()?;
        }
        next
    }
}

/// The driver panics on an async task before it has done anything. Tokio offers no other way to
/// tell such a task from `spawn_blocking`, where all is well.
#[inline]
fn blocking<T>(call: impl FnOnce() -> Result<T, postgres::Error>) -> Result<T> {
    let panic = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(result) => return Ok(result?),
        Err(panic) => panic,
    };
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied());
    if !text.is_some_and(|text| text.contains("from within a runtime")) {
        resume_unwind(panic);
    }
    Err(Error::usage(
        "a postgres::Client cannot be used on an async task; \
         use Query::stream on a Database, or spawn_blocking",
    ))
}

fn gone() -> Error {
    lost("the driver panicked")
}
