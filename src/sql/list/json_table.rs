//! MySQL's form of a long list: a table made from one JSON value.
//!
//! The server indexes that table only if its column has the type and the collation of what stands
//! before `IN`. Otherwise it reads the whole list again for each row. It tells neither, except in
//! the errors for comparisons that it cannot make, so those are what is asked for.

use super::{Sort, json};
use crate::error::Result;
use crate::sql::Statement;
use crate::value::{Date, Decimal, Timestamp, Value};

/// Has the server explain the statement with this `IN (…)` in the list's place, and gives the
/// message that it was refused with, or an empty one.
pub(in crate::sql) type Probe<'p> = dyn FnMut(&str) -> Result<String> + 'p;

/// What stands before `IN`.
enum Operand {
    Integer,
    Decimal,
    Float,
    Date,
    Timestamp,
    /// A type that text is cast to by this name.
    Named(&'static str),
    Text {
        collation: String,
    },
    Unknown,
}

impl Operand {
    fn find(probe: &mut Probe<'_>) -> Result<Self> {
        // "Illegal parameter data types bigint and row for operation '='"
        let refusal = probe("IN (ROW(1, 1))")?;
        let name = refusal.split_once("data types ").and_then(|(_, rest)| rest.split(' ').next());
        Ok(match name.unwrap_or_default() {
            "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => Self::Integer,
            "decimal" => Self::Decimal,
            "float" | "double" => Self::Float,
            "date" => Self::Date,
            "datetime" | "timestamp" => Self::Timestamp,
            "uuid" => Self::Named("UUID"),
            "inet4" => Self::Named("INET4"),
            "inet6" => Self::Named("INET6"),
            _ => Self::text(probe)?,
        })
    }

    fn text(probe: &mut Probe<'_>) -> Result<Self> {
        // "Illegal mix of collations (latin1_bin,IMPLICIT), (utf8mb4_bin,EXPLICIT), (…"
        let refusal =
            probe("IN (_utf8mb4'' COLLATE utf8mb4_bin, _utf8mb4'' COLLATE utf8mb4_general_ci)")?;
        let is_name = |name: &&str| name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_');
        let name = (refusal.split_once('('))
            .filter(|(_, rest)| rest.contains("(utf8mb4_general_ci,EXPLICIT)"))
            .and_then(|(_, rest)| rest.split(',').next().filter(is_name));
        Ok(name.map_or(Self::Unknown, |name| Self::Text { collation: name.into() }))
    }
}

/// How the items are taken out of the JSON.
struct Table {
    /// The type of the column `item`.
    column: String,
    selected: String,
    filter: String,
}

impl Table {
    fn of(column: impl Into<String>) -> Self {
        Self { column: column.into(), selected: "item".into(), filter: String::new() }
    }

    /// The operand's own type, if that changes no item.
    fn like(operand: &Operand, items: &[Value<'_>], sort: Sort) -> Option<Self> {
        let all = |fits: fn(&str) -> bool| {
            items.iter().all(|item| item.is_null() || fits(&item.to_string()))
        };
        Some(match (operand, sort) {
            (Operand::Text { collation }, Sort::Text) => Self::collated(items, collation),
            (_, Sort::Bytes) => return None,
            (Operand::Float, _) if sort < Sort::Text => Self::of("DOUBLE"),
            (Operand::Integer, Sort::Narrow | Sort::Wide) => return None,
            (Operand::Integer, _) if all(|text| text.parse::<i64>().is_ok()) => Self::of("BIGINT"),
            (Operand::Integer, _) if all(|text| text.parse::<u64>().is_ok()) => {
                Self::of("BIGINT UNSIGNED")
            }
            (Operand::Decimal, _) if all(fits_decimal) => Self::of(DECIMAL),
            (Operand::Date, _) if all(|text| text.parse::<Date>().is_ok()) => Self::of("DATE"),
            (Operand::Timestamp, _) if all(|text| text.parse::<Timestamp>().is_ok()) => {
                Self::of("DATETIME(6)")
            }
            (Operand::Named(name), Sort::Text) => {
                Self { selected: format!("CAST(item AS {name})"), ..Self::text(items) }
            }
            _ => return None,
        })
    }

    /// The items' own type, which gives the right answer with any operand.
    fn plain(items: &[Value<'_>], sort: Sort) -> Self {
        match sort {
            Sort::Narrow | Sort::Wide => Self::of("BIGINT"),
            Sort::Exact if items.iter().all(|v| v.is_null() || fits_decimal(&v.to_string())) => {
                Self::of(DECIMAL)
            }
            Sort::Float => Self::of("DOUBLE"),
            Sort::Bytes => Self { selected: "UNHEX(item)".into(), ..Self::text(items) },
            // Unlike a column, this function's result gives way to the other side's collation.
            Sort::Exact | Sort::Text => {
                Self { selected: "JSON_UNQUOTE(JSON_QUOTE(item))".into(), ..Self::text(items) }
            }
        }
    }

    /// A column with room for the longest item, and no more: wide ones are not indexed.
    fn text(items: &[Value<'_>]) -> Self {
        let length = |item: &Value<'_>| match item {
            Value::Text(text) => text.chars().count(),
            Value::Bytes(bytes) => 2 * bytes.len(),
            other => other.to_string().len(),
        };
        Self::of(match items.iter().map(length).max().unwrap_or(0).max(1) {
            longest @ ..=16_000 => format!("VARCHAR({longest}) COLLATE utf8mb4_bin"),
            _ => "LONGTEXT COLLATE utf8mb4_bin".into(),
        })
    }

    fn collated(items: &[Value<'_>], collation: &str) -> Self {
        let charset = collation.split('_').next().unwrap_or(collation);
        let converted = format!("CONVERT(item USING {charset})");
        Self {
            selected: format!("{converted} COLLATE `{collation}`"),
            // A character that the set lacks would turn into a `?`, and match one.
            filter: format!(
                " WHERE item <=> CONVERT({converted} USING utf8mb4) COLLATE utf8mb4_bin"
            ),
            ..Self::text(items)
        }
    }
}

const DECIMAL: &str = "DECIMAL(65, 30)";

fn fits_decimal(text: &str) -> bool {
    text.parse::<Decimal>().is_ok_and(|number| {
        let digits = number.as_str().trim_start_matches('-');
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        whole.len() <= 35 && fraction.len() <= 30 && whole.bytes().all(|b| b.is_ascii_digit())
    })
}

/// Appends the `SELECT` that gives the items.
pub(super) fn push(
    statement: &mut Statement<'_>,
    items: &[Value<'_>],
    sort: Sort,
    probe: &mut Probe<'_>,
) -> Result<()> {
    let document = json(items, "")?;
    let Table { column, selected, filter } = Table::like(&Operand::find(probe)?, items, sort)
        .unwrap_or_else(|| Table::plain(items, sort));
    statement.push(&format!("SELECT {selected} FROM JSON_TABLE(")).push_value(document);
    statement.push(&format!(
        ", '$[*]' COLUMNS (item {column} PATH '$' ERROR ON ERROR)) AS items{filter}"
    ));
    Ok(())
}
