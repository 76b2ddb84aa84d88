//! The splitting of a script into statements.

use crate::sql::script::Script;
use crate::sql::{Dialect, Engine};

pub fn check(input: &[u8]) -> bool {
    let [engine, _, text @ ..] = input else { return false };
    let engine = [Engine::Sqlite, Engine::Postgres, Engine::Mysql][usize::from(engine % 3)];
    let text = String::from_utf8_lossy(text);
    let (mut script, mut end, mut statements) = (Script::new(&text), 0, 0);
    while let Some(part) = script.next(Dialect::usual(engine)) {
        let start = part.sql.as_ptr().addr() - text.as_ptr().addr();
        assert!(start >= end && !part.sql.is_empty(), "the statements overlap");
        end = start + part.sql.len();
        let line_at = |at: usize| text[..at].matches('\n').count() + 1;
        assert!((line_at(start)..=line_at(end)).contains(&part.line));
        statements += 1;
    }
    statements > 1
}
