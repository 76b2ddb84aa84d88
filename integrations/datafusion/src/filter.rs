//! Turns DataFusion's filters into SQL, where the database keeps every row that DataFusion would.

use datafusion::arrow::datatypes::{DataType, Decimal128Type, Decimal256Type, DecimalType};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Between, BinaryExpr, Expr, Operator, expr::InList};
use rowstream::{Date, Result, Timestamp, ToValue, Value};
use serde::{Deserialize, Serialize};

use crate::description::{Column, Description, Dialect};

/// A longer list is left to DataFusion.
const MOST_LIST_ITEMS: usize = 500;

/// A value that is bound to a placeholder.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Literal {
    Bool(bool),
    Int(i64),
    UInt(u64),
    /// The bits of a float, which JSON could round.
    Float(u64),
    Decimal(String),
    Text(String),
    Days(i32),
    Micros {
        since_1970: i64,
        is_instant: bool,
    },
}

impl ToValue for Literal {
    fn to_value(&self) -> Result<Value<'_>> {
        Ok(match self {
            Self::Bool(value) => Value::Bool(*value),
            Self::Int(value) => Value::Int(*value),
            Self::UInt(value) => return value.to_value(),
            Self::Float(bits) => Value::Float(f64::from_bits(*bits)),
            Self::Decimal(digits) => Value::Decimal(digits.parse()?),
            Self::Text(text) => Value::Text(text.into()),
            Self::Days(days) => Value::Date(Date::from_unix_days(*days)),
            Self::Micros { since_1970, is_instant } => {
                let at = Timestamp::from_unix_nanos(i128::from(*since_1970) * 1000);
                let at = at.ok_or_else(|| rowstream::Error::other("a time is out of range"))?;
                if *is_instant { Value::TimestampTz(at) } else { Value::Timestamp(at) }
            }
        })
    }
}

/// A condition in the database's SQL.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub(crate) sql: String,
    pub(crate) values: Vec<Literal>,
    /// Whether it is true, false or NULL just where the filter is. Otherwise it is true wherever the
    /// filter is, and maybe elsewhere too, so DataFusion must still apply the filter.
    pub(crate) is_exact: bool,
}

impl Condition {
    fn join(mut self, operator: &str, other: Self) -> Self {
        self.values.extend(other.values);
        let sql = format!("({} {operator} {})", self.sql, other.sql);
        Self { sql, is_exact: self.is_exact && other.is_exact, ..self }
    }

    fn inexact(self) -> Self {
        Self { is_exact: false, ..self }
    }

    /// The opposite of a condition that keeps too many rows would keep too few.
    fn not(self) -> Option<Self> {
        self.is_exact.then(|| Self { sql: format!("(NOT {})", self.sql), ..self })
    }
}

/// How far a column's values compare in the database as they do in Arrow.
#[derive(Clone, Copy, PartialEq)]
enum Agreement {
    Exact,
    /// They do, but the column may hold values that are not of its type, as in SQLite.
    Ordered,
    /// They do, but for the two zeros, which Arrow tells apart, and NaN, which has a sign there.
    Floats,
    /// Values that are equal in Arrow are equal in the database. A collation may say so of others too.
    EqualIfSame,
}

impl Description {
    pub(crate) fn condition(&self, filter: &Expr) -> Option<Condition> {
        match filter {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
                match (self.condition(left), self.condition(right)) {
                    (Some(left), Some(right)) => Some(left.join("AND", right)),
                    (left, right) => left.or(right).map(Condition::inexact),
                }
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
                Some(self.condition(left)?.join("OR", self.condition(right)?))
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => self
                .compare(left, *op, &[right])
                .or_else(|| self.compare(right, op.swap()?, &[left])),
            Expr::Between(Between { expr, negated, low, high }) => {
                let from = self.compare(expr, Operator::GtEq, &[low])?;
                let within = from.join("AND", self.compare(expr, Operator::LtEq, &[high])?);
                if *negated { within.not() } else { Some(within) }
            }
            Expr::InList(InList { expr, list, negated }) => {
                let within = self.compare(expr, Operator::Eq, &Vec::from_iter(list))?;
                if *negated { within.not() } else { Some(within) }
            }
            Expr::Not(inner) => self.condition(inner)?.not(),
            Expr::IsNull(inner) => self.is_null(inner),
            Expr::IsNotNull(inner) => self.is_null(inner)?.not(),
            Expr::Column(_) => {
                self.compare(filter, Operator::Eq, &[&datafusion::prelude::lit(true)])
            }
            _ => None,
        }
    }

    fn column(&self, expr: &Expr) -> Option<(&Column, &DataType)> {
        let (index, field) = self.schema.column_with_name(&expr.try_as_col()?.name)?;
        Some((&self.columns[index], field.data_type()))
    }

    fn is_null(&self, expr: &Expr) -> Option<Condition> {
        let (column @ Column { quoted, .. }, data_type) = self.column(expr)?;
        let sql = match self.dialect {
            // A composite value whose fields are all NULL passes `IS NULL` too.
            Dialect::Postgres if self.agreement(column, data_type).is_none() => {
                format!("(num_nulls({quoted}) = 1)")
            }
            Dialect::Sqlite | Dialect::Postgres => format!("({quoted} IS NULL)"),
            // `IS NULL` also finds the zero date, and under `sql_auto_is_null` the last new row.
            Dialect::Mysql => format!("({quoted} <=> NULL)"),
        };
        Some(Condition { sql, values: Vec::new(), is_exact: true })
    }

    /// Compares a column with a literal, or for `Eq` with any of several.
    fn compare(&self, left: &Expr, operator: Operator, right: &[&Expr]) -> Option<Condition> {
        use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let (column, data_type) = self.column(left)?;
        let literal = |expr: &&Expr| self.literal(expr.as_literal()?, data_type);
        let values: Vec<_> = right.iter().map(literal).collect::<Option<_>>()?;
        let agreement = self.agreement(column, data_type)?;
        let operator = match (agreement, operator) {
            (_, Eq) => Eq,
            (Agreement::Floats, Lt | LtEq) => LtEq,
            (Agreement::Floats, Gt | GtEq) => GtEq,
            (Agreement::Exact | Agreement::Ordered, NotEq | Lt | LtEq | Gt | GtEq) => operator,
            _ => return None,
        };
        let test = match values.len() {
            1 => format!("{operator} ?"),
            count @ 2..=MOST_LIST_ITEMS => format!("IN ({})", vec!["?"; count].join(", ")),
            _ => return None,
        };
        let name = &column.quoted;
        let sql = match self.dialect {
            // In a view or a query, or without a declared type, the text `7` can be read as a number
            // and the number as text. The `+` keeps SQLite from converting either side.
            Dialect::Sqlite if !self.has_affinity(column) => {
                let classes =
                    if *data_type == DataType::Utf8 { "'text'" } else { "'integer', 'real'" };
                format!("(+{name} {test} OR typeof({name}) NOT IN ({classes}, 'null'))")
            }
            Dialect::Postgres if agreement == Agreement::Floats && operator == LtEq => {
                format!("({name} {test} OR {name} = 'NaN')")
            }
            _ => format!("({name} {test})"),
        };
        Some(Condition { sql, values, is_exact: agreement == Agreement::Exact })
    }

    /// Whether SQLite has converted the column's values to its type wherever that can be done.
    fn has_affinity(&self, column: &Column) -> bool {
        let declared = column.type_name.as_deref().unwrap_or_default();
        let is_number = ["int", "real", "floa", "doub"].iter().any(|part| declared.contains(part));
        self.is_stored && (column.is_text || is_number)
    }

    fn agreement(&self, column: &Column, data_type: &DataType) -> Option<Agreement> {
        use Dialect::{Mysql, Postgres, Sqlite};
        Some(match (self.dialect, column.type_name.as_deref()?, data_type) {
            (Sqlite, _, DataType::Int64) => Agreement::Ordered,
            (Sqlite, _, DataType::Float64) | (Postgres, "float8", _) => Agreement::Floats,
            (Sqlite, _, DataType::Utf8)
            | (Postgres, "text" | "varchar" | "bpchar", _)
            | (Mysql, "char" | "varchar" | "text", _) => Agreement::EqualIfSame,
            (Postgres, "numeric", DataType::Decimal128(..) | DataType::Decimal256(..))
            | (
                Postgres,
                "int2" | "int4" | "int8" | "bool" | "date" | "timestamp" | "timestamptz",
                _,
            )
            | (Mysql, "tinyint" | "smallint" | "mediumint" | "int" | "bigint", _) => {
                Agreement::Exact
            }
            // MySQL compares a computed value with more digits than it sends.
            (Mysql, _, _) if !self.is_stored => return None,
            (Mysql, "double", _) => Agreement::Floats,
            (Mysql, "decimal", DataType::Decimal128(..))
            | (Mysql, "date" | "datetime" | "timestamp", _) => Agreement::Exact,
            _ => return None,
        })
    }

    /// The value to bind, if the database takes it as it is.
    fn literal(&self, value: &ScalarValue, data_type: &DataType) -> Option<Literal> {
        /// The days of the years 1000 to 9999, and those that fit MySQL's `TIMESTAMP`.
        const DAYS: std::ops::Range<i64> = -354_285..2_932_897;
        const MYSQL_INSTANT_DAYS: std::ops::Range<i64> = 1..24_855;
        const MICROS_PER_DAY: i64 = 86_400_000_000;
        let is_mysql = self.dialect == Dialect::Mysql;
        let is_text = matches!(value, ScalarValue::Utf8View(_)) && *data_type == DataType::Utf8;
        if value.data_type() != *data_type && !is_text {
            return None;
        }
        Some(match value {
            ScalarValue::Boolean(value) => Literal::Bool((*value)?),
            ScalarValue::Int64(value) => Literal::Int((*value)?),
            ScalarValue::UInt64(value) => Literal::UInt((*value)?),
            ScalarValue::Float64(Some(value)) if value.is_finite() => {
                Literal::Float(value.to_bits())
            }
            ScalarValue::Decimal128(Some(digits), _, scale @ 0..) => {
                Literal::Decimal(Decimal128Type::format_decimal(*digits, u8::MAX, *scale))
            }
            ScalarValue::Decimal256(Some(digits), _, scale @ 0..) => {
                Literal::Decimal(Decimal256Type::format_decimal(*digits, u8::MAX, *scale))
            }
            // MySQL refuses text that the column's character set lacks.
            ScalarValue::Utf8(Some(text)) | ScalarValue::Utf8View(Some(text))
                if !text.contains('\0') && (text.is_ascii() || !is_mysql) =>
            {
                Literal::Text(text.clone())
            }
            ScalarValue::Date32(Some(days)) if DAYS.contains(&(*days).into()) => {
                Literal::Days(*days)
            }
            ScalarValue::TimestampMicrosecond(Some(micros), zone) => {
                let days = if is_mysql && zone.is_some() { MYSQL_INSTANT_DAYS } else { DAYS };
                // To seek in an index, MySQL may round a fraction to the column's digits.
                let is_safe = days.contains(&micros.div_euclid(MICROS_PER_DAY))
                    && (micros % 1_000_000 == 0 || !is_mysql);
                is_safe.then_some(Literal::Micros {
                    since_1970: *micros,
                    is_instant: zone.is_some(),
                })?
            }
            _ => return None,
        })
    }
}
