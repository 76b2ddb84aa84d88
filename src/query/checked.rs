//! The options that are enforced on the client, on top of any source.

use std::ops::DerefMut;

use crate::cancel::CancelToken;
use crate::column::Columns;
use crate::error::{Result, Warning};
use crate::params::Params;
use crate::source::{RowSource, Source, row_is_in};
use crate::sql::Window;
use crate::value::Value;

/// Skips and limits rows where the server could not be told to, and makes warnings errors.
pub struct Checked<B> {
    pub(super) inner: B,
    pub(super) window: Window,
    pub(super) deny_warnings: bool,
}

impl<B: DerefMut<Target: Source>> Checked<B> {
    fn step(&mut self) -> Result<bool> {
        let has_row = self.inner.advance()?;
        self.check_warnings().map(|()| has_row)
    }

    fn check_warnings(&self) -> Result<()> {
        Warning::deny(self.deny_warnings, self.inner.warnings())
    }
}

impl<B: DerefMut<Target: Source>> RowSource for Checked<B> {
    fn columns(&self) -> &Columns {
        self.inner.columns()
    }

    fn advance(&mut self) -> Result<bool> {
        match &mut self.window.take {
            Some(0) => return Ok(false),
            Some(left) => *left -= 1,
            None => {}
        }
        while self.window.skip > 0 {
            self.window.skip -= 1;
            if !self.step()? {
                return Ok(false);
            }
        }
        self.step()
    }

    fn value(&self, column: usize) -> Result<Value<'_>> {
        self.inner.value(column)
    }

    fn close(&mut self) -> Result<()> {
        self.inner.close().and_then(|()| self.check_warnings())
    }
}

impl<B: DerefMut<Target: Source>> Source for Checked<B> {
    row_is_in!(inner);

    fn warnings(&self) -> &[Warning] {
        self.inner.warnings()
    }

    fn fetches(&self) -> u64 {
        self.inner.fetches()
    }

    fn stop_on(&mut self, token: &CancelToken) {
        self.inner.stop_on(token);
    }

    fn execute_between(&mut self, sql: &str, params: &Params) -> Result<u64> {
        self.inner.execute_between(sql, params)
    }
}
