//! The SQL scanner, and everything that rewrites a statement by its tokens.

use crate::sql::mysql::Flavor;
use crate::sql::{Dialect, Engine, Escapes, Range, Statement, Window};
use crate::{Params, Result, Value, list, named_params, params};

fn bind<'p>(sql: &str, params: &'p Params, dialect: Dialect) -> Result<Statement<'p>> {
    Statement::new(sql, params, dialect, &mut |_| Ok(String::new()))
}

pub fn check(input: &[u8]) -> bool {
    let [dialect, params, sql @ ..] = input else { return false };
    let (engine, escapes) = match dialect % 6 {
        0 => (Engine::Sqlite, Escapes::Nowhere),
        1 => (Engine::Postgres, Escapes::Nowhere),
        2 => (Engine::Postgres, Escapes::SingleQuotes),
        3 => (Engine::Mysql, Escapes::Nowhere),
        4 => (Engine::Mysql, Escapes::SingleQuotes),
        _ => (Engine::Mysql, Escapes::BothQuotes),
    };
    let params = match params % 6 {
        0 => params![1],
        1 => params!["12345678901234567890", true],
        2 => params![list([1, 2])],
        3 => named_params! { "a" => list([0; 0]) },
        4 => named_params! { "a" => 1.5 },
        _ => params![],
    };
    let dialect = Dialect { engine, escapes };
    let Ok(statement) = bind(&String::from_utf8_lossy(sql), &params, dialect) else { return false };
    match engine {
        Engine::Sqlite => assert_one_placeholder_for_each_value(&statement),
        Engine::Postgres => drop(statement.can_be_nested()),
        Engine::Mysql => {
            assert_one_placeholder_for_each_value(&statement);
            let _ = (statement.typed_for(Flavor::Mysql), statement.typed_for(Flavor::Mariadb));
            let _ = (statement.in_simple_spelling(), statement.with_bits_as_numbers(&[true]));
        }
    }
    let _ = (statement.has_repeatable_order(), statement.check_not_volatile("a"));
    let _ = statement.clone().narrow(Window { skip: 1, take: Some(2) });
    let _ =
        statement.in_range("a", &Range::Between { low: None, high: Some(Value::Int(1)) }, false);
    true
}

/// Scans the rewritten text again. Filling in a placeholder must not make another, or hide one.
fn assert_one_placeholder_for_each_value(statement: &Statement<'_>) {
    let values: Params = statement.values.iter().map(|_| 1).collect();
    if let Err(error) = bind(&statement.text, &values, statement.dialect) {
        panic!("{:?} has {} values: {error}", statement.text, statement.values.len());
    }
}
