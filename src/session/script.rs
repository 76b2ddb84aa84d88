//! Runs the statements of a script, one after another on one connection.

use super::{Executor, ProviderKind, SessionProvider};
use crate::error::Result;
use crate::params::Params;
use crate::sql::script::{Part, Script};

impl<P: SessionProvider> Executor<P> {
    pub(crate) fn run_script(&mut self, text: &str) -> Result<()> {
        if self.provider.kind() != ProviderKind::Pool {
            return self.run_each(text);
        }
        // The pool would give each statement any connection, so one is held for all of them.
        let session = self.provider.acquire(&self.options.limits)?;
        let ran = Executor::on(session, self.options.clone()).run_each(text);
        // A dump, for one, turns foreign keys off and changes the search path.
        ran.and(self.provider.discard())
    }

    fn run_each(&mut self, text: &str) -> Result<()> {
        // The session's rules matter only to a backslash, and asking for them can cost a round trip.
        let sample = if text.contains('\\') { "\\" } else { "" };
        let (mut script, mut number) = (Script::new(text), 0);
        while let Some(Part { sql, line, opening }) = script.next(self.dialect_for(sample)?) {
            number += 1;
            self.run_sql(sql, &Params::new()).map_err(|error| match opening.as_str() {
                "" => error.context(format_args!("statement {number}, line {line}")),
                words => error.context(format_args!("statement {number}, line {line} ({words} …)")),
            })?;
        }
        self.release()
    }
}
