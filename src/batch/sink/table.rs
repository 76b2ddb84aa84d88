//! A table as a sink.

use std::borrow::Cow;
use std::sync::Arc;
use std::{fmt, mem};

use super::{Sink, as_bad_value, executor};
use crate::column::Columns;
use crate::database::Transaction;
use crate::database::pool::PoolId;
use crate::error::{Error, ErrorKind, Result};
use crate::query::execute;
use crate::row::Record;
use crate::schema::{ColumnInfo, TableInfo, WriteMethod};
use crate::sql::copy::{
    BINARY_HEADER, BINARY_TRAILER, CopyFormat, write_binary_row, write_text_row,
};
use crate::sql::insert::{BE_STRICT, END_STRICT, Target};
use crate::sql::jobs::is_data_error;
use crate::sql::{Binding, Engine, Kind, Statement};
use crate::value::{ToValue, Value};

/// A statement is sent once its values take up this many bytes, which is well below MySQL's packet
/// limit.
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

/// Gives [`Value::heap_size`]. The commonest values are handled inline, which saves a call.
#[inline(always)]
fn size(value: &Value<'_>) -> usize {
    match value {
        Value::Null | Value::Int(_) | Value::Float(_) => 0,
        Value::Text(text) => text.len(),
        other => other.heap_size(),
    }
}

/// Drops a value, and gives its size. The commonest values own nothing, which saves a call.
#[inline(always)]
fn drop_and_size(value: Value<'_>) -> usize {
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
                $(self.$at.to_value().map_or(0, drop_and_size) +)* self.$index.to_value().map_or(0, drop_and_size)
            }
        }
        tuples!($($done.$at)* $next.$index; $($rest)*);
    };
}

// The standard library implements `Debug` only for tuples of up to 12 items.
tuples!(; A.0 B.1 C.2 D.3 E.4 F.5 G.6 H.7 I.8 J.9 K.10 L.11);

/// A sink that inserts into a table of the job's database, which must exist.
///
/// Each value reaches its column unchanged, or is refused with its row and column. The
/// [manual](crate::manual::tables) has the rules. The columns' types are read at the first write.
///
/// ```
/// # use rowstream::batch::{Sink, Table};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// # rowstream::execute(&db, "CREATE TABLE staff (id INTEGER PRIMARY KEY, name TEXT)", ())?;
/// // A job's step calls `write` for each chunk. It can be called without a job too.
/// let mut staff = Table::new("staff", ["id", "name"]).upsert(["id"]);
/// let mut transaction = db.transaction()?;
/// staff.write(&mut transaction, &[&(1, "Ada"), &(2, "Grace")])?;
/// transaction.commit()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Table {
    pub(super) target: Target,
    /// The table's description, which is read at the first write to each database.
    info: Option<(PoolId, Arc<TableInfo>)>,
    /// The last two `INSERT` statements, by their number of rows. Usually one is for a full
    /// statement, and one for the rest of a chunk.
    inserts: Vec<(usize, Statement<'static>)>,
}

impl Table {
    /// Fills these columns of the table. All names are quoted, so on PostgreSQL their case counts.
    pub fn new(name: impl Into<String>, columns: impl IntoIterator<Item: AsRef<str>>) -> Self {
        let (table, columns) = (name.into(), named(columns));
        Self::of(Target { schema: None, table, columns, key: None, is_exact: false })
    }

    /// The table's schema, or on MySQL its database, if it is not the connection's own.
    pub fn schema(self, schema: impl Into<String>) -> Self {
        Self::of(Target { schema: Some(schema.into()), ..self.target })
    }

    /// Where a row with the same values in these columns exists, updates its other columns. They
    /// need a unique index. MySQL does so for a clash in any unique index. On PostgreSQL such a
    /// row keeps its value in a column that is `GENERATED ALWAYS AS IDENTITY`.
    pub fn upsert(self, key: impl IntoIterator<Item: Into<String>>) -> Self {
        Self::of(Target { key: Some(key.into_iter().map(Into::into).collect()), ..self.target })
    }

    pub(crate) fn of(target: Target) -> Self {
        Self { target, info: None, inserts: Vec::new() }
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

    pub(crate) fn info(&mut self, transaction: &mut Transaction) -> Result<Arc<TableInfo>> {
        let pool = transaction.pool_id();
        if let Some((_, info)) = self.info.as_ref().filter(|(known, _)| *known == pool) {
            return Ok(info.clone());
        }
        self.check()?;
        let info = Arc::new(TableInfo::read(transaction, &self.target)?);
        (self.info, self.inserts) = (Some((pool, info.clone())), Vec::new());
        Ok(info)
    }

    /// Appends the item's values, each fitted to its column, and gives their size.
    #[inline]
    fn append<'a>(
        &self,
        info: &TableInfo,
        item: &'a impl ToRow,
        values: &mut Vec<Value<'a>>,
    ) -> Result<usize> {
        let (columns, before) = (&self.target.columns, values.len());
        item.to_row(columns, values)?;
        let row = values.get_mut(before..).unwrap_or_default();
        if row.len() != columns.len() {
            let (count, names) = (row.len(), columns.names());
            let why = format!("an item has {count} values, and the Table has the columns {names}");
            return Err(Error::usage(why));
        }
        let mut bytes = 0;
        for (index, (value, column)) in row.iter_mut().zip(&info.columns).enumerate() {
            let fitted =
                if self.target.is_exact { column.fit_exactly(value) } else { column.fit(value) };
            fitted.map_err(|error| error.in_column(columns[index].name()))?;
            bytes += size(value);
        }
        Ok(bytes)
    }

    fn copy(
        &self,
        transaction: &mut Transaction,
        info: &TableInfo,
        items: &[&impl ToRow],
    ) -> Result<()> {
        let (mut data, mut row) = (Vec::new(), Vec::new());
        let mut write_all =
            |data: &mut Vec<u8>, write: &dyn Fn(&mut Vec<u8>, &[Value<'_>]) -> bool| {
                for (item, number) in items.iter().zip(1..) {
                    row.drain(..).map(drop_and_size).for_each(drop);
                    self.append(info, *item, &mut row).map_err(|error| error.in_row(number))?;
                    if !write(data, &row) {
                        return Ok(false);
                    }
                }
                Ok::<_, Error>(true)
            };
        if let Some(types) = info.binary_types() {
            data.extend_from_slice(BINARY_HEADER);
            if write_all(&mut data, &|data, row| write_binary_row(data, row, &types).is_some())? {
                data.extend_from_slice(BINARY_TRAILER);
                return self.send_copy(transaction, CopyFormat::Binary, &data);
            }
            data.clear();
        }
        write_all(&mut data, &|data, row| {
            write_text_row(data, row);
            true
        })?;
        self.send_copy(transaction, CopyFormat::Text, &data)
    }

    /// Sends rows that are encoded for `COPY`.
    pub(crate) fn send_copy(
        &self,
        transaction: &mut Transaction,
        format: CopyFormat,
        data: &[u8],
    ) -> Result<()> {
        let engine = transaction.engine();
        let mut copy = Statement::internal(engine, Kind::Write, self.target.copy(engine, format));
        (copy.binding, copy.values) = (Binding::CopyData, vec![Value::Bytes(data.into())]);
        let copied = executor(transaction).run(&copy);
        copied.map(drop).map_err(|error| self.locate(engine, error, &[]))
    }

    fn insert(
        &mut self,
        transaction: &mut Transaction,
        info: &TableInfo,
        items: &[&impl ToRow],
    ) -> Result<()> {
        let engine = transaction.engine();
        let most = self.target.rows_per_insert(engine);
        let mut executor = executor(transaction);
        let (mut values, mut rows, mut bytes) = (Vec::new(), 0, 0);
        for (item, number) in items.iter().zip(1..) {
            bytes += self.append(info, *item, &mut values).map_err(|error| error.in_row(number))?;
            rows += 1;
            if rows == most || bytes >= STATEMENT_BYTES || number == items.len() as u64 {
                let statement = Statement { values, ..self.statement(engine, info, rows) };
                executor
                    .run(&statement)
                    .map_err(|error| self.locate(engine, as_bad_value(error), &statement.values))?;
                (values, rows, bytes) = (statement.values, 0, 0);
                values.drain(..).map(drop_and_size).for_each(drop);
            }
        }
        Ok(())
    }

    /// Names the column whose value the server has refused, where that can be told.
    #[cold]
    fn locate(&self, engine: Engine, error: Error, values: &[Value<'_>]) -> Error {
        let columns = &self.target.columns;
        let name = match error.kind() {
            // The only usage error that counts as bad data is a statement that is too large for the
            // server.
            ErrorKind::Usage if is_data_error(&error) => {
                let largest = (0..values.len()).max_by_key(|&index| size(&values[index]));
                largest.map(|index| columns[index % columns.len()].name())
            }
            ErrorKind::Sql if is_data_error(&error) || error.server_context().is_some() => {
                self.target.column_named_in(engine, &error)
            }
            _ => None,
        };
        name.into_iter().fold(error, Error::in_column)
    }

    fn statement(&mut self, engine: Engine, info: &TableInfo, rows: usize) -> Statement<'static> {
        let statement = match self.inserts.iter().position(|(known, _)| *known == rows) {
            Some(index) => self.inserts.remove(index).1,
            None => {
                let slots: Vec<_> = info.columns.iter().map(ColumnInfo::slot).collect();
                self.target.insert(engine, rows, &slots)
            }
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
        let info = self.info(transaction)?;
        match info.method {
            WriteMethod::Copy => self.copy(transaction, &info, items),
            WriteMethod::Insert => self.insert(transaction, &info, items),
            WriteMethod::StrictInsert => {
                execute(&mut *transaction, BE_STRICT, ())?;
                let inserted = self.insert(transaction, &info, items);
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
