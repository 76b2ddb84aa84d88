//! A value reaches its column unchanged, or is refused with its row and column.

use rowstream::batch::{Sink, Table};
use rowstream::{Database, Error, ErrorKind, Interval, Value};

use crate::support::{Engine, TestDb, locale};
use crate::*;

on_each_db!(
    heavy_every_kind_of_value_into_every_kind_of_column,
    known_values_are_stored_as_listed,
    texts_keep_their_zeros_after_many_integers,
    a_table_is_described_anew_for_another_database,
);
on_servers!(a_refused_value_is_skipped_with_its_row_and_column, an_upsert_needs_a_unique_index);
on_postgres!(money_is_stored_whatever_the_locale, an_upsert_keeps_an_identity);
on_mysql!(a_value_too_large_for_a_packet_is_a_bad_item);

fn text(text: &'static str) -> Value<'static> {
    Value::Text(text.into())
}

fn bytes(bytes: &'static [u8]) -> Value<'static> {
    Value::Bytes(bytes.into())
}

macro_rules! parsed {
    ($variant:ident $text:literal) => {
        Value::$variant($text.parse().unwrap())
    };
}

/// Each way of writing into `t (id, v)`: `COPY` or a plain `INSERT`, an `INSERT` on PostgreSQL too,
/// an upsert that inserts, and one that updates.
fn ways(db: &TestDb) -> Vec<(Table, &'static str)> {
    let table = Table::new("t", ["id", "v"]);
    let mut ways = vec![
        (table.clone(), ""),
        (table.clone().upsert(["id"]), ""),
        (table.upsert(["id"]), "INSERT INTO t (id) VALUES (1)"),
    ];
    ways.extend(db.pick(None, Some((Table::new("seen", ["id", "v"]), "")), None));
    ways
}

fn create(db: &TestDb, ty: &str) {
    db.run(format!(
        "DROP VIEW IF EXISTS seen; DROP TABLE IF EXISTS t; CREATE TABLE t (id INT PRIMARY KEY, v {ty});
         CREATE VIEW seen AS SELECT * FROM t"
    ));
    db.run(db.pick("SELECT 1 WHERE 0", "SET TIME ZONE 'UTC'", "SET time_zone = '+00:00'"));
}

/// Writes the value in each way, and gives the server's text for `shown`, or the refusal.
fn stored(
    db: &TestDb,
    pool: &Database,
    ways: &mut [(Table, &str)],
    value: &Value<'static>,
    shown: &str,
) -> Result<String, Error> {
    let mut write = |(table, before): &mut (Table, &str)| {
        let mut tx = pool.transaction().unwrap();
        if !before.is_empty() {
            rowstream::execute(&mut tx, *before, ()).unwrap();
        }
        table.write(&mut tx, &[&(1, value)])?;
        tx.commit().unwrap();
        let stored = db.texts(format!("SELECT {shown} FROM t")).remove(0).remove(0);
        db.run("DELETE FROM t");
        Ok(stored.unwrap_or_else(|| "NULL".into()))
    };
    let outcomes: Vec<Result<String>> = ways.iter_mut().map(&mut write).collect();
    for outcome in &outcomes {
        assert_eq!(outcome.as_ref().ok(), outcomes[0].as_ref().ok(), "{value:?}: {outcomes:?}");
        if let Err(error) = outcome {
            let is_named = error.column() == Some("v") || error.kind() == ErrorKind::Constraint;
            assert!(is_named, "{value:?}: {error:?}");
        }
    }
    outcomes.into_iter().next().unwrap()
}

/// Values of every kind, each with the texts that mean the same in some type.
#[rustfmt::skip]
fn values() -> Vec<(Value<'static>, &'static [&'static str])> {
    const MIDNIGHT: &[&str] = &["2024-01-01", "2024-01-01 00:00:00", "2024-01-01 00:00:00+00"];
    const AFTERNOON: &[&str] = &["2024-01-01 13:14:15", "2024-01-01 13:14:15+00", "2024-01-01 13:14:15+00:00"];
    const ONE: &[&str] = &["1", "1.0", "1.00", "t", "true", "0001", "$1.00"];
    const UUID: &str = "61616161-6161-6161-6161-616161616161";
    vec![
        (Value::Null, &["NULL"]),
        (Value::Bool(true), ONE),
        (Value::Int(1), ONE),
        (Value::Int(24), &["24", "24.0", "24.00", "11000", "$24.00"]),
        (Value::Int(2024), &["2024", "2024.0", "2024.00", "$2,024.00", "11111101000"]),
        (text("10.0.0.1"), &["10.0.0.1"]),
        (Value::Int(-1), &["-1", "-1.0", "-1.00", "-$1.00"]),
        (Value::Int(20_240_101), &["20240101", "20240101.0", "20240101.00", "1001101001101011011100101", "$20,240,101.00"]),
        (Value::Int((1 << 53) + 1), &["9007199254740993", "$9,007,199,254,740,993.00", "100000000000000000000000000000000000000000000000000001"]),
        (Value::UInt(u64::MAX), &["18446744073709551615", "1111111111111111111111111111111111111111111111111111111111111111"]),
        (Value::Float(1.0), ONE),
        (Value::Float(1.5), &["1.5", "1.50", "$1.50"]),
        (Value::Float(0.1 + 0.2), &["0.30000000000000004", "0.30", "$0.30"]),
        (Value::Float(f64::NAN), &["NaN"]),
        (Value::Float32(9.8), &["9.8", "9.80", "$9.80"]),
        (parsed!(Decimal "1.50"), &["1.5", "1.50", "$1.50"]),
        (parsed!(Decimal "0.12345678901234567891"), &["0.12345678901234567891", "0.12", "$0.12"]),
        (text(""), &[""]),
        (text("1"), &["1", "1.0", "1.00", "t", "$1.00", "00:00:01"]),
        (text("1.5"), &["1.5", "1.50", "$1.50", "00:00:01.5"]),
        (text("007"), &["007", "7", "7.0", "7.00", "$7.00", "00:00:07"]),
        (text("abc"), &["abc"]),
        (text("A"), &["A"]),
        (text("abcde  "), &["abcde  "]),
        (text("😀"), &["😀", r"\360\237\230\200"]),
        (text("2024-01-01"), MIDNIGHT),
        (text("2024-01-01 13:14:15"), AFTERNOON),
        (text("2024-01-01 15:14:15+02:00"), &["2024-01-01 15:14:15+02:00", "2024-01-01 13:14:15", "2024-01-01 13:14:15+00"]),
        (text("25:00"), &["25:00", "25:00:00"]),
        (bytes(b"abc"), &["abc"]),
        (bytes(b"\xff\xfe"), &["\u{fffd}\u{fffd}", "\\377\\376"]),
        (Value::Json("[1.5]".into()), &["[1.5]"]),
        (Value::Json("0.12345678901234567891".into()), &["0.12345678901234567891", "0.12", "$0.12"]),
        (Value::Uuid([b'a'; 16]), &[UUID, "aaaaaaaaaaaaaaaa"]),
        (parsed!(Date "2024-01-01"), MIDNIGHT),
        (parsed!(Timestamp "2024-01-01"), MIDNIGHT),
        (parsed!(Timestamp "2024-01-01 13:14:15"), AFTERNOON),
        (parsed!(TimestampTz "2024-01-01 13:14:15"), AFTERNOON),
        (parsed!(Time "13:14:15"), &["13:14:15", "13:14:15+00"]),
        (parsed!(Time "25:00"), &["25:00:00"]),
        (Value::Interval(Interval::new(0, 1, 3_600_000_000)), &["1 day 01:00:00", "25:00:00"]),
        (Value::Interval(Interval::new(1, 0, 0)), &["1 mon"]),
        (Value::Array(vec![]), &["{}"]),
        (Value::Array(vec![Value::Float(1.5)]), &["{1.5}"]),
    ]
}

/// Column types, separated by `|`. After a `:` comes the expression that shows a stored value.
const SQLITE: &str =
    "INTEGER|REAL:iif(typeof(v) = 'real', format('%!.17g', v), v)|TEXT|BLOB|NUMERIC|DATE|UUID";
const POSTGRES: &str = "boolean|smallint|bigint|oid|numeric|numeric(10, 2)|money|real|float8|text|varchar(5)|name|\
    bytea:encode(v, 'escape')|bit(4)|varbit|json|jsonb|uuid|date|time|timetz|timestamp|timestamptz|interval|\
    interval day|int[]|float8[]|inet";
const MYSQL: &str = "TINYINT(1)|INT UNSIGNED|BIGINT|BIGINT UNSIGNED|YEAR:v + 0|BIT(8):v + 0|DECIMAL(10, 2)|FLOAT|DOUBLE|TEXT|\
    VARCHAR(5)|VARCHAR(30) CHARSET utf8mb3|VARCHAR(30) CHARSET latin1|ENUM('0', '1', 'a')|SET('1', 'a')|BLOB|BINARY(16)|\
    JSON|DATE|TIME|DATETIME|TIMESTAMP NULL";

fn heavy_every_kind_of_value_into_every_kind_of_column(db: &TestDb) {
    let (pool, mut faults) = (db.database(), Vec::new());
    for column in db.pick(SQLITE, POSTGRES, MYSQL).split('|') {
        let (ty, shown) = column.split_once(':').unwrap_or((column, "v"));
        create(db, ty);
        let (mut ways, mut accepted) = (ways(db), 0);
        for (value, meanings) in values() {
            let Ok(stored) = stored(db, &pool, &mut ways, &value, shown) else { continue };
            accepted += 1;
            // The databases lay out a float's digits in ways of their own.
            let is_float = ["REAL", "real", "float8", "FLOAT", "DOUBLE"].contains(&ty);
            let is_same_float = |meant: &&str| {
                is_float
                    && meant.len() < 20
                    && stored.parse::<f64>().is_ok_and(|f| meant.parse() == Ok(f))
            };
            if !meanings.contains(&&*stored) && !meanings.iter().any(is_same_float) {
                faults.push(format!("{value:?} is {stored:?} in {ty}"));
            }
        }
        assert!(accepted > 1, "{ty} takes nothing but NULL");
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

fn known_values_are_stored_as_listed(db: &TestDb) {
    let (afternoon, refused) = (|| parsed!(Timestamp "2024-01-01 13:14:15"), None);
    let on_servers = [
        ("INT", Value::Float(1.5), refused),
        ("INT", parsed!(Decimal "2.00"), Some("2")),
        ("DATE", afternoon(), refused),
        ("DATE", text("2024-01-01T00:00:00Z"), Some("2024-01-01")),
        ("DECIMAL(5, 1)", parsed!(Decimal "1.26"), Some("1.3")),
        ("CHAR(2)", text("ab  "), Some("ab")),
        ("TEXT", bytes(b"abc"), Some("abc")),
        ("TEXT", bytes(b"\xff"), refused),
    ];
    let own = db.pick(
        vec![
            ("REAL", Value::Float32(9.8), Some("9.8")),
            ("TEXT", Value::Float(0.1 + 0.2), Some("0.30000000000000004")),
            ("INTEGER", Value::Float(1.5), Some("1.5")),
            ("NUMERIC", parsed!(Decimal "12345678901234567890.5"), refused),
            ("UUID", text("007"), refused),
        ],
        vec![
            ("time", parsed!(Time "25:00"), refused),
            ("timestamp", parsed!(TimestampTz "2024-01-01 13:14:15"), Some("2024-01-01 13:14:15")),
            ("timestamptz", afternoon(), Some("2024-01-01 13:14:15+00")),
            ("timestamp", text("Jan 1 2024 1:14:15 PM"), Some("2024-01-01 13:14:15")),
            ("timestamp", text("Jan 1 2024 13:14:15 PST"), refused),
            (
                "timestamp(0)",
                parsed!(Timestamp "2024-01-01 13:14:15.25"),
                Some("2024-01-01 13:14:15"),
            ),
            ("date", text("infinity"), Some("infinity")),
            ("float8", Value::Float32(9.8), Some("9.8")),
            ("real", Value::Float(9.8), Some("9.8")),
            ("float8", text("0.10000000000000001"), Some("0.1")),
            ("varbit", Value::Int(0b1010), Some("1010")),
            ("bit(6)", Value::Int(0b1010), Some("001010")),
            ("boolean", Value::Int(1), Some("t")),
            ("bytea", text("\\x61"), Some("\\x5c783631")),
            ("tsvector", text("a:"), refused),
        ],
        vec![
            ("DOUBLE", Value::Float32(9.8), Some("9.8")),
            ("ENUM('0', '1', '2')", Value::Int(1), Some("1")),
            ("ENUM('a', 'b')", text("1"), refused),
            (r"ENUM('it''s', 'a\\b', '😀')", text("a\\b"), Some("a\\b")),
            (r"ENUM('it''s', 'a\\b', '😀')", text("it's"), Some("it's")),
            ("SET('1', '2', '4')", Value::Int(4), Some("4")),
            ("BIT(8)", text("110001"), Some("1")),
            ("YEAR", Value::Int(24), refused),
            ("BINARY(3)", bytes(b"a"), refused),
        ],
    );
    let pool = db.database();
    for (ty, value, expected) in [db.pick(&[][..], &on_servers, &on_servers), &own].concat() {
        create(db, ty);
        let stored = stored(db, &pool, &mut ways(db), &value, "v");
        assert_eq!(stored.as_deref().ok(), expected, "{value:?} into {ty}: {stored:?}");
    }
}

fn texts_keep_their_zeros_after_many_integers(db: &TestDb) {
    create(db, "VARCHAR(9)");
    let value =
        |n: i64| if n <= 1000 { Value::Int(n) } else { Value::Text(format!("{n:06}").into()) };
    let (items, pool): (Vec<_>, _) = ((1..=2000).map(|n| (n, value(n))).collect(), db.database());
    for (mut table, _) in ways(db) {
        let mut tx = pool.transaction().unwrap();
        table.write(&mut tx, &Vec::from_iter(&items)).unwrap();
        tx.commit().unwrap();
        let expected = Vec::from_iter(items.iter().map(|(_, value)| Some(value.to_string())));
        assert_eq!(db.texts("SELECT v FROM t ORDER BY id").concat(), expected);
        db.run("DELETE FROM t");
    }
}

fn a_table_is_described_anew_for_another_database(db: &TestDb) {
    let (other, mut table) = (TestDb::new(db.engine()), Table::new("t", ["id", "v"]));
    for (db, ty, expected) in [(db, "INT", "7"), (&other, "VARCHAR(9)", "007")] {
        create(db, ty);
        let mut tx = db.database().transaction().unwrap();
        table.write(&mut tx, &[&(1, "007")]).unwrap();
        tx.commit().unwrap();
        assert_eq!(db.texts("SELECT v FROM t"), [[Some(expected.into())]]);
    }
}

/// Writes the numbers 1 to 9 with `good`, but 4 with `bad`, which must be skipped and named.
fn assert_skips(db: &TestDb, pool: &Database, table: Table, good: &str, bad: &str) {
    let item = |(n,): (i64,)| Ok(Some((n, if n == 4 { bad } else { good })));
    let counts = job().run(pool, |run| {
        numbers(run.step("copy").again().skip_limit(1), pool).process(item).write(table)
    });
    assert_eq!(four(counts.unwrap()), [9, 8, 0, 1]);
    assert_eq!(db.ints("SELECT id FROM t ORDER BY id"), [1, 2, 3, 5, 6, 7, 8, 9]);
    let cause = db.texts("SELECT cause FROM rowstream_skips").concat().remove(0).unwrap();
    assert!(cause.starts_with("row 4, column \"v\""), "{cause}");
    db.run("DELETE FROM t");
}

fn a_refused_value_is_skipped_with_its_row_and_column(db: &TestDb) {
    let pool = setup(db, 9);
    let own =
        db.pick(("", "", ""), ("tsvector", "a", "a:"), ("VARCHAR(9) CHARSET utf8mb3", "é", "😀"));
    for (ty, good, bad) in [("INT", "1", "1.5"), ("DATE", "2024-01-01", "2024-02-30"), own] {
        create(db, ty);
        ways(db).into_iter().for_each(|(table, _)| assert_skips(db, &pool, table, good, bad));
    }
}

fn a_value_too_large_for_a_packet_is_a_bad_item(db: &TestDb) {
    let pool = setup(db, 9);
    create(db, "LONGTEXT");
    let limit = db.int("SELECT @@max_allowed_packet") as usize;
    assert_skips(db, &pool, Table::new("t", ["id", "v"]), "x", &"x".repeat(limit + 1));
    let lower = Database::open(format!("{}?max_allowed_packet=100000", db.url())).unwrap();
    assert_skips(
        db,
        &lower,
        Table::new("t", ["id", "v"]),
        &"x".repeat(60_000),
        &"x".repeat(100_000),
    );
}

fn an_upsert_needs_a_unique_index(db: &TestDb) {
    db.run("CREATE TABLE t (id INT, v INT, w INT, UNIQUE (id, w)); CREATE INDEX by_id ON t (id)");
    let mut tx = db.database().transaction().unwrap();
    let written = Table::new("t", ["id", "v"]).upsert(["id"]).write(&mut tx, &[&(1, 1)]);
    let is_postgres = db.engine() == Engine::Postgres;
    assert_fails(written, if is_postgres { ErrorKind::Sql } else { ErrorKind::Usage }, "no unique");
}

fn money_is_stored_whatever_the_locale(db: &TestDb) {
    create(db, "money");
    for (name, expected) in [("de_DE", "1234.56"), ("is_IS", "1235")] {
        let set = format!("SET lc_monetary = '{}'", locale(name));
        db.run(&set);
        let pool = Database::builder(db.url()).on_connect(set).open().unwrap();
        for value in [parsed!(Decimal "1234.56"), Value::Float(1234.56), text("1234.56")] {
            assert_eq!(stored(db, &pool, &mut ways(db), &value, "v::numeric").unwrap(), expected);
        }
    }
}

fn an_upsert_keeps_an_identity(db: &TestDb) {
    db.run("CREATE TABLE t (id INT GENERATED ALWAYS AS IDENTITY, code TEXT UNIQUE, n INT)");
    let (mut tx, mut table) = (
        db.database().transaction().unwrap(),
        Table::new("t", ["id", "code", "n"]).upsert(["code"]),
    );
    table.write(&mut tx, &[&(7, "a", 1)]).unwrap();
    table.write(&mut tx, &[&(7, "a", 2), &(8, "b", 3)]).unwrap();
    tx.commit().unwrap();
    assert_eq!(db.ints("SELECT id * 10 + n FROM t ORDER BY id"), [72, 83]);
}
