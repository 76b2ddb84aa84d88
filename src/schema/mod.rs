//! What a table is: its columns and keys, as its database's catalog has them.
//!
//! ```
//! # use rowstream::{Database, execute, schema};
//! # let db = Database::open("sqlite::memory:")?;
//! execute(&db, "CREATE TABLE staff (id INTEGER PRIMARY KEY, name VARCHAR(40) NOT NULL)", ())?;
//! assert_eq!(schema::tables(&db)?, ["staff"]);
//!
//! let staff = schema::describe(&db, None, "staff")?;
//! assert_eq!(staff.primary_key(), ["id"]);
//! assert_eq!(staff.columns()[1].type_name(), "VARCHAR(40)");
//! # Ok::<(), rowstream::Error>(())
//! ```

pub(crate) mod catalog;
#[cfg(feature = "transfer")]
mod counterpart;
#[cfg(feature = "transfer")]
pub(crate) mod ddl;
pub(crate) mod description;
#[cfg(feature = "transfer")]
pub(crate) mod design;
mod fit;
mod mysql;
mod number;
mod postgres;
#[cfg(feature = "transfer")]
pub(crate) mod profile;
mod rejection;
mod rounding;
mod sqlite;
mod temporal;

use std::ops::RangeInclusive;

pub use catalog::{describe, tables};
pub use description::{ColumnSchema, TableSchema};

use crate::database::Transaction;
use crate::error::Result;
use crate::sql::Engine;
use crate::sql::copy::BinaryType;
use crate::sql::insert::{Slot, Target};

/// What the table sink must know of a table.
#[derive(Clone)]
pub(crate) struct TableInfo {
    /// One for each column of the [`Target`], in its order.
    pub(crate) columns: Vec<ColumnInfo>,
    pub(crate) method: WriteMethod,
}

/// How rows get into a table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WriteMethod {
    Copy,
    Insert,
    /// `INSERT` under a `sql_mode` that keeps MySQL from changing values.
    StrictInsert,
}

#[derive(Clone, Debug)]
pub(crate) struct ColumnInfo {
    pub(crate) engine: Engine,
    /// The type as the database spells it.
    pub(crate) declared: String,
    /// The same without PostgreSQL's domains and arrays.
    pub(crate) base: String,
    pub(crate) ty: ColumnType,
    /// How many digits the type keeps after the point, if it rounds to them.
    pub(crate) scale: Option<i32>,
    /// How PostgreSQL's binary `COPY` takes the type.
    pub(crate) binary: Option<BinaryType>,
    /// Whether the column is PostgreSQL's `GENERATED ALWAYS AS IDENTITY`, which an `UPDATE` cannot
    /// set.
    pub(crate) is_identity: bool,
    /// Whether MySQL must convert the column's text to a character set that may lack some
    /// characters.
    pub(crate) has_other_charset: bool,
}

/// The values that a column can hold.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ColumnType {
    Bool,
    Integer(RangeInclusive<i128>),
    Year,
    /// Holds the most digits before the point, if there is a limit.
    Decimal(Option<i32>),
    /// Holds the decimal mark of the session's `lc_monetary`, if its currency has decimals.
    Money(Option<char>),
    Float32,
    Float64,
    /// MySQL's `FLOAT(M, D)` and `DOUBLE(M, D)`, which round to their declared digits.
    RoundedFloat,
    Text(Length),
    /// `CHAR(n)`, in which spaces at the end do not count.
    PaddedText(usize),
    Enum(Vec<String>),
    Set(Vec<String>),
    Bytes(Length),
    /// MySQL's `BIT(n)`, which is a number.
    Bits(u32),
    /// PostgreSQL's `bit` and `bit varying`, with the length of their text.
    BitString(Length),
    Json,
    Uuid,
    Date,
    /// Holds the range of the type, in nanoseconds.
    Time(RangeInclusive<i64>),
    TimeWithZone,
    Timestamp,
    Instant,
    /// MySQL's `TIMESTAMP`, an instant that is written and read in the session's zone.
    SessionTimestamp,
    /// Holds the smallest field that the type keeps.
    Interval(IntervalField),
    Array(Box<ColumnType>),
    /// A SQLite column, which holds any value and converts some.
    Affinity(Affinity),
    /// A type that the server reads from text, and refuses what it cannot hold.
    Other,
    /// The table does not list the column, so the database will say what is wrong.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Length {
    Unlimited,
    MostChars(usize),
    MostBytes(usize),
    ExactBytes(usize),
    /// PostgreSQL's `"char"`, which also reads an octal escape such as `\351` as one byte.
    OneByte,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum IntervalField {
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
}

/// What SQLite converts a column's values to, where it can.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Affinity {
    None,
    /// As `None`, for a column that is declared `BLOB`.
    Blob,
    Text,
    Real,
    /// Integers where that loses nothing, and otherwise floats.
    Numeric,
    /// As `Numeric`, for a name such as `UUID` or `JSON` that does not ask for numbers.
    NumericByDefault,
}

impl TableInfo {
    /// Reads the database's catalog. It refuses a table that cannot be filled safely.
    pub(crate) fn read(transaction: &mut Transaction, target: &Target) -> Result<Self> {
        match transaction.engine() {
            Engine::Sqlite => sqlite::describe(transaction, target),
            Engine::Postgres => postgres::describe(transaction, target),
            Engine::Mysql => mysql::describe(transaction, target),
        }
    }

    /// The binary form of each column, if all have one.
    pub(crate) fn binary_types(&self) -> Option<Vec<BinaryType>> {
        self.columns.iter().map(|column| column.binary).collect()
    }
}

impl ColumnInfo {
    fn new(engine: Engine, declared: &str, ty: ColumnType) -> Self {
        Self {
            engine,
            declared: declared.into(),
            base: declared.into(),
            scale: rounding::scale(engine, declared, &ty),
            ty,
            binary: None,
            is_identity: false,
            has_other_charset: false,
        }
    }

    /// A column of a type that the engine spells so.
    pub(crate) fn declared_as(engine: Engine, declared: &str) -> Self {
        match engine {
            Engine::Sqlite => sqlite::column(declared, false),
            Engine::Postgres => postgres::column(declared, None),
            Engine::Mysql => mysql::column(declared, None),
        }
    }

    pub(crate) fn slot(&self) -> Slot<'_> {
        Slot {
            declared: &self.declared,
            is_kept: self.is_identity,
            is_converted: self.has_other_charset,
        }
    }
}

/// The target's columns from among those of its table, each of which comes with its name.
fn pick(
    target: &Target,
    engine: Engine,
    listed: &[(String, ColumnInfo)],
    is_same_name: fn(&str, &str) -> bool,
) -> Vec<ColumnInfo> {
    let info = |name: &str| match listed.iter().find(|(listed, _)| is_same_name(listed, name)) {
        Some((_, info)) => info.clone(),
        None => ColumnInfo::new(engine, "", ColumnType::Unknown),
    };
    target.columns.iter().map(|column| info(column.name())).collect()
}

/// Splits `decimal(10,2) unsigned` into `decimal unsigned` and its numbers.
fn split_type(declared: &str) -> (String, Vec<i32>) {
    let (name, rest) = declared.split_once('(').unwrap_or((declared, ""));
    let (numbers, more) = rest.split_once(')').unwrap_or_default();
    let numbers = numbers.split(',').filter_map(|number| number.trim().parse().ok());
    (format!("{name}{more}"), numbers.collect())
}

fn signed(bits: u32) -> ColumnType {
    ColumnType::Integer(-(1 << (bits - 1))..=(1 << (bits - 1)) - 1)
}

fn unsigned(bits: u32) -> ColumnType {
    ColumnType::Integer(0..=(1 << bits) - 1)
}
