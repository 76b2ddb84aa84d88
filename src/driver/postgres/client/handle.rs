//! The calls into the `postgres` crate, for a client or a transaction however it is held.

use std::mem;
use std::ops::DerefMut;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use ouroboros::self_referencing;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::Type;
use postgres::{GenericClient, Row, RowIter, SimpleQueryMessage, Statement};

use crate::driver::net::lost;
use crate::driver::postgres::bind::Parameter;
use crate::error::{Error, Result};

/// A pointer to a client or a transaction.
pub(super) trait ClientHandle: Send {
    fn prepare(&mut self, sql: &str, types: &[Type]) -> Result<Statement>;
    fn query(&mut self, statement: &Statement, values: Vec<Parameter<'_>>) -> Result<RowIter<'_>>;
    fn first_text(&mut self, sql: &str) -> Result<Option<String>>;
}

impl<P: DerefMut<Target: GenericClient + Sized> + Send> ClientHandle for P {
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
}

#[self_referencing]
pub(super) struct Streaming<'a> {
    handle: Box<dyn ClientHandle + 'a>,
    #[borrows(mut handle)]
    #[not_covariant]
    rows: RowIter<'this>,
}

/// A client, alone or together with the rows that borrow it.
pub(super) enum ClientState<'a> {
    Idle(Box<dyn ClientHandle + 'a>),
    Streaming(Streaming<'a>),
    /// The driver panicked while it had the client.
    Gone,
}

impl<'a> ClientState<'a> {
    pub(super) fn is_streaming(&self) -> bool {
        matches!(self, Self::Streaming(_))
    }

    /// Drops any open rows, and gives the client.
    pub(super) fn idle(&mut self) -> Result<&mut (dyn ClientHandle + 'a)> {
        *self = self.take().map_or(Self::Gone, Self::Idle);
        match self {
            Self::Idle(handle) => Ok(&mut **handle),
            _ => Err(gone()),
        }
    }

    fn take(&mut self) -> Option<Box<dyn ClientHandle + 'a>> {
        match mem::replace(self, Self::Gone) {
            Self::Idle(handle) => Some(handle),
            Self::Streaming(streaming) => Some(streaming.into_heads().handle),
            Self::Gone => None,
        }
    }

    pub(super) fn stream(
        &mut self,
        statement: &Statement,
        values: Vec<Parameter<'_>>,
    ) -> Result<()> {
        let handle = self.take().ok_or_else(gone)?;
        match Streaming::try_new_or_recover(handle, |handle| (**handle).query(statement, values)) {
            Ok(streaming) => *self = Self::Streaming(streaming),
            Err((error, heads)) => {
                *self = Self::Idle(heads.handle);
                return Err(error);
            }
        }
        Ok(())
    }

    /// Gives the next row. After the last, it sets `changed`, and the client is idle again.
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

/// Makes a call of the driver, which panics on an async task before it has done anything.
#[inline]
fn blocking<T>(call: impl FnOnce() -> Result<T, postgres::Error>) -> Result<T> {
    let panic = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(result) => return Ok(result?),
        Err(panic) => panic,
    };
    // Tokio documents that `block_on` panics on an async task, and not in `spawn_blocking`. It
    // offers no other way to tell the two apart.
    let is_async_task = tokio::runtime::Handle::try_current().is_ok_and(|runtime| {
        catch_unwind(AssertUnwindSafe(|| runtime.block_on(async {}))).is_err()
    });
    if !is_async_task {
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
