//! Conditions that test a column exactly, whatever its type.

use super::{Engine, Statement};
use crate::value::Value;

impl<'a> Statement<'a> {
    /// Tests for NULL exactly. `IS NULL` is also true of PostgreSQL's row of NULLs and of MySQL's
    /// zero date. SQLite would scan for it on a column that cannot be NULL, but seeks for a bound
    /// NULL.
    pub(super) fn push_is_null(&mut self, name: &str) -> &mut Self {
        let test = match self.dialect.engine {
            Engine::Sqlite => return self.push_comparison(name, "IS", Value::Null),
            Engine::Postgres => " IS NOT DISTINCT FROM NULL",
            Engine::Mysql => " <=> NULL",
        };
        self.push(name).push(test)
    }

    pub(super) fn push_is_not_null(&mut self, name: &str) -> &mut Self {
        let test = match self.dialect.engine {
            Engine::Postgres => " IS DISTINCT FROM NULL",
            Engine::Sqlite | Engine::Mysql => " IS NOT NULL",
        };
        self.push(name).push(test)
    }

    /// Compares a column with one of its values, in the column's own type.
    pub(super) fn push_comparison(
        &mut self,
        name: &str,
        operator: &str,
        value: Value<'a>,
    ) -> &mut Self {
        self.push(&format!("{name} {operator} ")).push_value_of(name, value)
    }

    /// One of a column's values, in the column's own type.
    pub(super) fn push_value_of(&mut self, name: &str, value: Value<'a>) -> &mut Self {
        match (self.dialect.engine, &value) {
            // Untyped text takes the type of the column beside it, and the planner folds the call.
            (Engine::Postgres, value) if !matches!(value, Value::Bytes(_)) => {
                let text = Value::Text(value.to_string().into());
                self.push("COALESCE(").push_value(text).push(&format!(", {name})"))
            }
            // MariaDB's EMPTY_STRING_IS_NULL would make NULL of a bound one.
            (Engine::Mysql, Value::Text(_) | Value::Bytes(_)) if value.heap_size() == 0 => {
                self.push("LEFT('x', 0)")
            }
            (Engine::Sqlite | Engine::Mysql, Value::Float32(value)) => {
                self.push_value(Value::Float((*value).into()))
            }
            (Engine::Sqlite | Engine::Postgres | Engine::Mysql, _) => self.push_value(value),
        }
    }
}
