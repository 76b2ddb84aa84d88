//! A table as a sink.

use std::borrow::Cow;
use std::{fmt, mem};

use super::{Sink, run};
use crate::column::Columns;
use crate::database::Transaction;
use crate::driver::session::IntoSession;
use crate::error::{Error, Result};
use crate::query::{execute, query_iter};
use crate::row::Record;
use crate::sql::insert::{
    BE_STRICT, CHANGES_VALUES, END_STRICT, NO_ROLLBACK, TAKES_COPY, Target, write_copy_line,
};
use crate::sql::{Engine, Statement};
use crate::value::{ToValue, Value};

/// A statement is sent once it holds this much, which is well below MySQL's packet limit.
const STATEMENT_BYTES: usize = 1 << 20;

/// An item that a [`Table`] can store: a tuple or a `Vec` by position, a [`Record`] by name. For a
/// struct that implements `Serialize`, `Table::serialized` does without this trait.
///
/// ```
/// use rowstream::{Columns, Result, ToValue, Value, batch::ToRow};
///
/// struct Person { id: i64, name: String }
///
/// impl ToRow for Person {
///     fn to_row<'a>(&'a self, _: &Columns, row: &mut Vec<Value<'a>>) -> Result<()> {
///         row.extend([self.id.to_value()?, self.name.to_value()?]);
///         Ok(())
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "a `Table` cannot store `{Self}`",
    note = "if it implements `Serialize`, call `.serialized()` on the `Table`",
    note = "or turn it into a tuple with `process`, or implement `rowstream::batch::ToRow` for it"
)]
pub trait ToRow {
    /// Appends one value for each of `columns` to `row`.
    fn to_row<'a>(&'a self, columns: &Columns, row: &mut Vec<Value<'a>>) -> Result<()>;

    /// The bytes that the values hold outside themselves, which some types know without a row.
    #[doc(hidden)]
    fn heap_size(&self, columns: &Columns) -> usize {
        let mut row = Vec::with_capacity(columns.len());
        self.to_row(columns, &mut row).map_or(0, |()| row.iter().map(size).sum())
    }
}

/// [`Value::heap_size`], without a call for the commonest values.
#[inline(always)]
fn size(value: &Value<'_>) -> usize {
    match value {
        Value::Null | Value::Int(_) | Value::Float(_) => 0,
        Value::Text(text) => text.len(),
        other => other.heap_size(),
    }
}

/// Drops a value, without a call for the commonest, and gives its size.
#[inline(always)]
fn spend(value: Value<'_>) -> usize {
    let bytes = size(&value);
    if let Value::Null | Value::Int(_) | Value::Float(_) | Value::Text(Cow::Borrowed(_)) = value {
        mem::forget(value);
    }
    bytes
}

impl ToRow for Record {
    fn to_row<'a>(&'a self, columns: &Columns, row: &mut Vec<Value<'a>>) -> Result<()> {
        for column in columns {
            row.push(self.values()[self.columns().index_of(column.name())?].borrowed());
        }
        Ok(())
    }

    fn heap_size(&self, _: &Columns) -> usize {
        // Columns that are not written take memory too.
        self.values().iter().map(size).sum()
    }
}

impl<T: ToValue> ToRow for Vec<T> {
    fn to_row<'a>(&'a self, _: &Columns, row: &mut Vec<Value<'a>>) -> Result<()> {
        self.iter().try_for_each(|value| value.to_value().map(|value| row.push(value)))
    }
}

macro_rules! tuples {
    ($($done:ident.$at:tt)*;) => {};
    ($($done:ident.$at:tt)*; $next:ident.$index:tt $($rest:tt)*) => {
        impl<$($done: ToValue,)* $next: ToValue> ToRow for ($($done,)* $next,) {
            #[inline]
            fn to_row<'a>(&'a self, _: &Columns, row: &mut Vec<Value<'a>>) -> Result<()> {
                $(row.push(self.$at.to_value()?);)*
                row.push(self.$index.to_value()?);
                Ok(())
            }

            #[inline]
            fn heap_size(&self, _: &Columns) -> usize {
                $(self.$at.to_value().map_or(0, spend) +)* self.$index.to_value().map_or(0, spend)
            }
        }
        tuples!($($done.$at)* $next.$index; $($rest)*);
    };
}

// Longer tuples are not `Debug`.
tuples!(; A.0 B.1 C.2 D.3 E.4 F.5 G.6 H.7 I.8 J.9 K.10 L.11);

/// A sink that inserts into a table of the job's database, which must exist.
#[derive(Clone)]
#[must_use]
pub struct Table {
    pub(super) target: Target,
    /// Found out at the first write.
    way: Option<(Engine, Way)>,
    /// The last statements, by their number of rows: as a rule a full one, and a chunk's rest.
    inserts: Vec<(usize, Statement<'static>)>,
}

#[derive(Clone, Copy)]
enum Way {
    Copy,
    Insert,
    /// With MySQL kept from changing values.
    StrictInsert,
}

impl Table {
    /// Fills these columns of the table. All names are quoted, so on PostgreSQL their case counts.
    pub fn new(name: impl Into<String>, columns: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self::of(Target { schema: None, table: name.into(), columns: named(columns), key: None })
    }

    /// The table's schema, or on MySQL its database, if it is not the connection's own.
    pub fn schema(self, schema: impl Into<String>) -> Self {
        Self::of(Target { schema: Some(schema.into()), ..self.target })
    }

    /// Where a row with the same values in these columns exists, updates its other columns. They
    /// need a unique index. MySQL does so for a clash in any unique index.
    pub fn upsert(self, key: impl IntoIterator<Item: Into<String>>) -> Self {
        Self::of(Target { key: Some(key.into_iter().map(Into::into).collect()), ..self.target })
    }

    fn of(target: Target) -> Self {
        Self { target, way: None, inserts: Vec::new() }
    }

    fn check(&self) -> Result<()> {
        let Target { columns, key, .. } = &self.target;
        let is_column = |name: &String| columns.iter().any(|column| column.name() == name);
        if columns.is_empty() {
            Err(Error::usage("a Table needs at least one column"))
        } else if key.as_ref().is_some_and(|key| key.is_empty() || !key.iter().all(is_column)) {
            Err(Error::usage(format!("upsert() needs a key from among {}", columns.names())))
        } else {
            Ok(())
        }
    }

    fn way(&mut self, transaction: &mut Transaction) -> Result<Way> {
        let engine = transaction.engine();
        if let Some((_, way)) = self.way.filter(|(known, _)| *known == engine) {
            return Ok(way);
        }
        self.check()?;
        let word = match self.target.inspection(engine) {
            Some((sql, params)) => query_iter(transaction, sql, params, |row| row.get(0))?.last(),
            None => None,
        };
        let way = match word.unwrap_or(Ok(String::new()))?.as_str() {
            TAKES_COPY if self.target.key.is_none() => Way::Copy,
            NO_ROLLBACK => {
                return Err(Error::usage(format!(
                    "the table {:?} cannot roll back, so a restart would repeat rows; \
                     change it with ALTER TABLE … ENGINE=InnoDB",
                    self.target.table
                )));
            }
            CHANGES_VALUES => Way::StrictInsert,
            _ => Way::Insert,
        };
        (self.way, self.inserts) = (Some((engine, way)), Vec::new());
        Ok(way)
    }

    /// Appends the item's values, and gives their size.
    #[inline]
    fn append<'a>(&self, item: &'a impl ToRow, values: &mut Vec<Value<'a>>) -> Result<usize> {
        let (columns, before) = (&self.target.columns, values.len());
        item.to_row(columns, values)?;
        match values.get(before..).unwrap_or_default() {
            row if row.len() == columns.len() => Ok(row.iter().map(size).sum()),
            row => Err(Error::usage(format!(
                "an item has {} values, and the Table has the columns {}",
                row.len(),
                columns.names()
            ))),
        }
    }

    fn copy(&self, transaction: &mut Transaction, items: &[&impl ToRow]) -> Result<()> {
        let (mut data, mut row) = (Vec::new(), Vec::new());
        for item in items {
            row.clear();
            self.append(*item, &mut row)?;
            write_copy_line(&mut data, &row);
        }
        let sql = self.target.copy(transaction.engine());
        transaction.into_session().copy_in(&sql, &data).map(drop)
    }

    fn insert(&mut self, transaction: &mut Transaction, items: &[&impl ToRow]) -> Result<()> {
        let engine = transaction.engine();
        let most = self.target.rows_per_insert(engine);
        let mut session = transaction.into_session();
        let (mut values, mut rows, mut bytes) = (Vec::new(), 0, 0);
        for (index, item) in items.iter().enumerate() {
            bytes += self.append(*item, &mut values)?;
            rows += 1;
            if rows == most || bytes >= STATEMENT_BYTES || index + 1 == items.len() {
                let statement = Statement { values, ..self.statement(engine, rows) };
                run(&mut *session, &statement)?;
                (values, rows, bytes) = (statement.values, 0, 0);
                values.drain(..).map(spend).for_each(drop);
            }
        }
        Ok(())
    }

    fn statement(&mut self, engine: Engine, rows: usize) -> Statement<'static> {
        let statement = match self.inserts.iter().position(|(known, _)| *known == rows) {
            Some(index) => self.inserts.remove(index).1,
            None => self.target.insert(engine, rows),
        };
        self.inserts.truncate(1);
        self.inserts.insert(0, (rows, statement.clone()));
        statement
    }
}

pub(super) fn named(names: impl IntoIterator<Item: AsRef<str>>) -> Columns {
    let names: Vec<_> = names.into_iter().collect();
    names.iter().map(AsRef::as_ref).collect()
}

impl<T: ToRow> Sink<T> for Table {
    fn write(&mut self, transaction: &mut Transaction, items: &[&T]) -> Result<()> {
        match self.way(transaction)? {
            Way::Copy => self.copy(transaction, items),
            Way::Insert => self.insert(transaction, items),
            Way::StrictInsert => {
                execute(&mut *transaction, BE_STRICT, ())?;
                let inserted = self.insert(transaction, items);
                inserted.and(execute(transaction, END_STRICT, ()).map(drop))
            }
        }
    }

    fn size_of(&self, item: &T) -> Option<usize> {
        let columns = &self.target.columns;
        Some(item.heap_size(columns) + columns.len() * size_of::<Value<'_>>())
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("name", &self.target.table).finish_non_exhaustive()
    }
}
