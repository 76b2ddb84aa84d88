//! MySQL's form of a long list: a table made from one JSON value.
//!
//! The server indexes that table only if its column has the type and the collation of what stands
//! before `IN`. Otherwise it reads the whole list again for each row. It tells neither, except in
//! the errors for comparisons that it cannot make, so those are what is asked for.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use super::{ItemType, json};
use crate::error::Result;
use crate::sql::Statement;
use crate::value::{Date, Decimal, Timestamp, Value, parse};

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
    Cast {
        name: &'static str,
        sample: &'static str,
        fits: fn(&str) -> bool,
    },
    Text {
        collation: String,
    },
    /// A number or a time. MySQL, unlike MariaDB, does not tell which.
    NotText,
    Unknown,
}

impl Operand {
    fn find(probe: &mut Probe<'_>) -> Result<Self> {
        // "Illegal parameter data types bigint and row for operation '='"
        let refusal = probe("IN (ROW(1, 1))")?;
        // Only the type's name is looked for, since the message can be in another language.
        match refusal.split(' ').find_map(Self::named) {
            Some(operand) => Ok(operand),
            None => Self::text(probe),
        }
    }

    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => Self::Integer,
            "decimal" => Self::Decimal,
            "float" | "double" => Self::Float,
            "date" => Self::Date,
            "datetime" | "timestamp" => Self::Timestamp,
            "uuid" => Self::Cast { name: "UUID", sample: "REPEAT('0', 32)", fits: is_uuid },
            "inet4" => Self::Cast { name: "INET4", sample: "'0.0.0.0'", fits: parses::<Ipv4Addr> },
            "inet6" => Self::Cast { name: "INET6", sample: "'::'", fits: parses::<Ipv6Addr> },
            _ => return None,
        })
    }

    fn text(probe: &mut Probe<'_>) -> Result<Self> {
        // "Illegal mix of collations (latin1_bin,IMPLICIT), (utf8mb4_bin,EXPLICIT), (…"
        let refusal =
            probe("IN (_utf8mb4'' COLLATE utf8mb4_bin, _utf8mb4'' COLLATE utf8mb4_general_ci)")?;
        if refusal.is_empty() {
            return Ok(Self::NotText);
        }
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
    /// Any value of the selected type; none if the items must not go into a table of their own.
    sample: Option<&'static str>,
    filter: String,
}

impl Table {
    fn of(column: impl Into<String>, sample: &'static str) -> Self {
        Self {
            column: column.into(),
            selected: "item".into(),
            sample: Some(sample),
            filter: String::new(),
        }
    }

    /// The operand's own type, if that changes no item.
    fn like(operand: &Operand, items: &[Value<'_>], item_type: ItemType) -> Option<Self> {
        Some(match (operand, item_type) {
            (Operand::Text { collation }, ItemType::Text) => Self::collated(items, collation),
            (_, ItemType::Bytes) | (Operand::Integer, ItemType::Integer) => return None,
            (Operand::Float, _) if item_type < ItemType::Text => Self::of("DOUBLE", "0"),
            (Operand::Integer, _) if all(items, parses::<i64>) => Self::of("BIGINT", "0"),
            (Operand::Integer, _) if all(items, parses::<u64>) => {
                Self::of("BIGINT UNSIGNED", "CAST(0 AS UNSIGNED)")
            }
            (Operand::Decimal, _) if all(items, fits_decimal) => Self::of(DECIMAL, "0"),
            // MySQL would round the operand to look it up among integers, and compare it with text
            // as a float.
            (Operand::NotText, ItemType::Integer | ItemType::Text) if all(items, fits_decimal) => {
                Self::of(DECIMAL, "0")
            }
            (Operand::Date, _) if all(items, parses::<Date>) => Self::of("DATE", A_DATE),
            (Operand::Timestamp, _) if all(items, parses::<Timestamp>) => {
                Self::of("DATETIME(6)", A_DATE)
            }
            (&Operand::Cast { name, sample, fits }, ItemType::Text) if all(items, fits) => {
                Self { sample: Some(sample), ..Self::text(items, format!("CAST(item AS {name})")) }
            }
            _ => return None,
        })
    }

    /// The items' own type, which gives the right answer with any operand.
    fn plain(items: &[Value<'_>], item_type: ItemType) -> Self {
        match item_type {
            ItemType::Integer => Self::of("BIGINT", "0"),
            ItemType::Exact if all(items, fits_decimal) => Self::of(DECIMAL, "0"),
            ItemType::Float => Self::of("DOUBLE", "0"),
            ItemType::Bytes => Self::text(items, "UNHEX(item)".into()),
            // Unlike a column, this function's result gives way to the other side's collation.
            ItemType::Exact | ItemType::Text => {
                Self { sample: None, ..Self::text(items, "JSON_UNQUOTE(JSON_QUOTE(item))".into()) }
            }
        }
    }

    fn text(items: &[Value<'_>], selected: String) -> Self {
        let length = |item: &Value<'_>| match item {
            Value::Text(text) => text.chars().count(),
            Value::Bytes(bytes) => 2 * bytes.len(),
            other => other.to_string().len(),
        };
        // The server cuts the operand to this width to look it up, and `ss` can equal `ß`. But it
        // indexes nothing wider than 512.
        let column = match items.iter().map(length).max().unwrap_or(0) {
            longest @ ..=512 => format!("VARCHAR({})", (3 * longest + 8).min(512)),
            _ => "LONGTEXT".into(),
        };
        Self { selected, ..Self::of(column + " COLLATE utf8mb4_bin", "''") }
    }

    fn collated(items: &[Value<'_>], collation: &str) -> Self {
        let charset = collation.split('_').next().unwrap_or(collation);
        let converted = format!("CONVERT(item USING {charset})");
        let table = Self::text(items, format!("{converted} COLLATE `{collation}`"));
        // A character that the set lacks would turn into a `?`, and match one.
        let back = format!("CONVERT({converted} USING utf8mb4) COLLATE utf8mb4_bin");
        Self { filter: format!(" WHERE item <=> {back}"), ..table }
    }
}

/// Whether the text of every item passes the test.
fn all(items: &[Value<'_>], test: fn(&str) -> bool) -> bool {
    items.iter().all(|item| item.is_null() || test(&item.to_string()))
}

fn parses<T: FromStr>(text: &str) -> bool {
    text.parse::<T>().is_ok()
}

const A_DATE: &str = "DATE '2000-01-01'";
const DECIMAL: &str = "DECIMAL(65, 30)";

fn is_uuid(text: &str) -> bool {
    parse::uuid(text.as_bytes()).is_some()
}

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
    item_type: ItemType,
    probe: &mut Probe<'_>,
) -> Result<()> {
    let document = json(items, "")?;
    let Table { column, selected, sample, filter } =
        Table::like(&Operand::find(probe)?, items, item_type)
            .unwrap_or_else(|| Table::plain(items, item_type));
    // `UPDATE` and `DELETE` index only a derived table, which the `LIMIT` keeps from being merged,
    // and for `NOT IN` only a column that cannot be NULL.
    let (before, selected, after) = match sample {
        Some(sample) if !statement.kind.is_query() => {
            let has_null = items.iter().any(Value::is_null);
            let item = if has_null { selected } else { format!("IFNULL({selected}, {sample})") };
            ("SELECT item FROM (", item, " LIMIT 4294967295) AS list")
        }
        _ => ("", selected, ""),
    };
    statement.push(&format!("{before}SELECT {selected} AS item FROM JSON_TABLE("));
    statement.push_value(document).push(&format!(
        ", '$[*]' COLUMNS (item {column} PATH '$' ERROR ON ERROR)) AS items{filter}{after}"
    ));
    Ok(())
}
