//! Makes an `INSERT` tell the id that it generates.

use super::scan::scan;
use super::{Engine, Kind, Statement};
use crate::error::{Error, Result};

impl Statement<'_> {
    /// Adds `RETURNING` where that is how the id comes back. MySQL reports it beside the row count.
    pub(crate) fn returning_id(mut self, column: &str) -> Result<Self> {
        let tokens = scan(&self.text, self.dialect);
        let has =
            |words: &[&str]| tokens.iter().any(|token| token.depth == 0 && token.is_any(words));
        if self.kind != Kind::Write || !has(&["INSERT", "INTO"]) || has(&["RETURNING"]) {
            return Err(Error::usage("an id is given only for an INSERT without a RETURNING"));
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
