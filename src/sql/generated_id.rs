//! Makes an `INSERT` tell the id that it generates.

use super::{Engine, Kind, Statement};
use crate::error::{Error, Result};

impl Statement<'_> {
    /// Adds `RETURNING` where that is how the id comes back. MySQL reports it beside the row count.
    pub(crate) fn returning_id(mut self, column: &str) -> Result<Self> {
        if self.kind != Kind::Write {
            return Err(Error::usage("only an INSERT can tell the id that it generates"));
        }
        let engine = self.dialect.engine;
        match engine {
            Engine::Sqlite => self.push(" RETURNING ").push(&engine.quote(column)),
            Engine::Postgres => self.push(" RETURNING ").push(&engine.quote(column)).push("::int8"),
            Engine::Mysql => &mut self,
        };
        Ok(self)
    }
}
