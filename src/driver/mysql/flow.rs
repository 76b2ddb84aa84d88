//! A connection together with the result that borrows it.

use std::mem;

use mysql::{Binary, Text};
use ouroboros::self_referencing;

use super::handle::{BoxHandle, Rows};
use crate::driver::net::lost;
use crate::error::Result;

/// What is sent to the server.
pub(super) enum Request<'s> {
    Prepared(mysql::Statement, mysql::Params),
    Text(&'s str),
}

pub(super) enum Results<'c> {
    Binary(Rows<'c, Binary>),
    Text(Rows<'c, Text>),
}

macro_rules! either {
    ($results:expr, $rows:ident => $body:expr) => {
        match $results {
            Results::Binary($rows) => $body,
            Results::Text($rows) => $body,
        }
    };
}

impl Results<'_> {
    /// The next row of the current set. `None` ends the set, and moves to the next.
    #[inline]
    pub(super) fn next_row(&mut self) -> Option<mysql::Result<mysql::Row>> {
        either!(self, rows => rows.next())
    }

    /// Whether a set, or an error in its place, is still to be read.
    pub(super) fn has_set(&mut self) -> bool {
        // Dropping the driver's view of a set would skip its rows.
        either!(self, rows => rows.iter().map(mem::forget).is_some())
    }

    pub(super) fn with_columns<T>(&self, read: impl FnOnce(&[mysql::Column]) -> T) -> T {
        either!(self, rows => read(rows.columns().as_ref()))
    }

    pub(super) fn affected_rows(&self) -> u64 {
        either!(self, rows => rows.affected_rows())
    }

    /// Whether any count in the server's summary of a write is above zero.
    pub(super) fn counted_anything(&self) -> bool {
        either!(self, rows => rows.info_ref().iter().any(|byte| matches!(byte, b'1'..=b'9')))
    }
}

#[self_referencing]
pub(super) struct Reading<'a> {
    handle: BoxHandle<'a>,
    #[borrows(mut handle)]
    #[not_covariant]
    results: Results<'this>,
}

#[derive(Default)]
pub(super) enum Flow<'a> {
    Idle(BoxHandle<'a>),
    Reading(Reading<'a>),
    /// The driver panicked.
    #[default]
    Gone,
}

impl<'a> Flow<'a> {
    pub(super) fn send(&mut self, request: Request<'_>) -> Result<()> {
        self.handle()?;
        let Self::Idle(handle) = mem::take(self) else { return Ok(()) };
        let sent = Reading::try_new_or_recover(handle, |handle| match request {
            Request::Prepared(statement, values) => {
                handle.send(&statement, values).map(Results::Binary)
            }
            Request::Text(sql) => handle.send_text(sql).map(Results::Text),
        });
        match sent {
            Ok(reading) => *self = Self::Reading(reading),
            Err((error, heads)) => {
                *self = Self::Idle(heads.handle);
                return Err(error.into());
            }
        }
        Ok(())
    }

    /// Works on the result, if there is one.
    #[inline]
    pub(super) fn read<T>(&mut self, read: impl FnOnce(&mut Results<'_>) -> T) -> Option<T> {
        match self {
            Self::Reading(reading) => Some(reading.with_results_mut(read)),
            _ => None,
        }
    }

    pub(super) fn is_reading(&self) -> bool {
        matches!(self, Self::Reading(_))
    }

    /// The connection, after dropping any result.
    pub(super) fn handle(&mut self) -> Result<&mut BoxHandle<'a>> {
        if self.is_reading()
            && let Self::Reading(reading) = mem::take(self)
        {
            *self = Self::Idle(reading.into_heads().handle);
        }
        match self {
            Self::Idle(handle) => Ok(handle),
            _ => Err(lost("its driver panicked")),
        }
    }
}
