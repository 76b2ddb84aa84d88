//! For each database, types that it can sort, with values that are awkward to seek to.

use crate::support::TestDb;

/// A column type, and SQL for some values, separated by `|`.
pub type KeyType = (&'static str, &'static str);

pub fn key_types(db: &TestDb) -> Vec<KeyType> {
    [db.pick(SQLITE, POSTGRES, MYSQL), if db.is_mariadb() { MARIADB } else { &[] }].concat()
}

/// Creates the types that the lists name.
pub fn create_types(db: &TestDb) {
    if db.pick(false, true, false) {
        db.run(
            "CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy'); CREATE TYPE pair AS (a int, b text);
             CREATE DOMAIN small AS int CHECK (VALUE < 100); CREATE EXTENSION citext;
             CREATE EXTENSION ltree",
        );
    }
}

const INTEGERS: &str =
    "-9223372036854775808|-1|0|9007199254740992|9007199254740993|9223372036854775807";
const TEXTS: &str = "''|' '|'a'|'A'|'a '|'B'|'é'|'e'|'it''s'|'10'|'9'|'?'|'😀'|'%'";
const DOUBLES: &str = "-1e308|-0.0|0|0.1|0.30000000000000004|0.3|1e-300|1e308";
const DECIMALS: &str =
    "-1.5|0|1.10|1.1|12345678901234567890.0000000001|12345678901234567890.0000000002";

const SQLITE: &[KeyType] = &[
    ("INTEGER", INTEGERS),
    ("TEXT", TEXTS),
    ("TEXT COLLATE NOCASE", TEXTS),
    ("TEXT COLLATE RTRIM", TEXTS),
    ("REAL", DOUBLES),
    ("DECIMAL(30, 10)", DECIMALS),
    ("BLOB", "x''|x'00'|x'0000'|x'ff'|x'61'"),
    ("", "1|1.0|1.5|'1'|'a'|x'31'|9e999|9007199254740993|9007199254740992.0"),
    ("DATETIME", "'2024-01-01'|'2024-01-01 10:00:00'|'2024-01-01T09:00'|1700000000"),
    ("BOOLEAN", "0|1|2"),
];

const POSTGRES: &[KeyType] = &[
    ("bigint", INTEGERS),
    ("smallint", "-32768|0|32767"),
    ("text", TEXTS),
    ("varchar(9) COLLATE \"C\"", TEXTS),
    ("text COLLATE \"en-x-icu\"", TEXTS),
    ("char(6)", TEXTS),
    ("citext", TEXTS),
    ("name", TEXTS),
    ("\"char\"", "''|'a'|'B'"),
    ("float8", DOUBLES),
    ("real", "0.1|0.2|16777217|1e-40|'NaN'|'Infinity'|'-Infinity'"),
    ("numeric", DECIMALS),
    ("numeric", "'NaN'|'Infinity'|'-Infinity'|1e-40|1e40"),
    ("money", "-0.01|0|1234.56|92233720368547758.07"),
    ("boolean", "true|false"),
    ("bytea", "''|'\\x00'|'\\x0000'|'\\xff'|'a'"),
    ("uuid", "'00000000-0000-0000-0000-000000000000'|'ffffffff-0000-0000-0000-000000000001'"),
    ("date", "'-infinity'|'0044-03-15 BC'|'2024-02-29'|'20000-01-01'|'infinity'"),
    ("time", "'00:00'|'10:00:00.000001'|'10:00'|'24:00'"),
    ("timetz", "'10:00+01'|'09:00+00'|'10:00-05:30'"),
    ("timestamp", "'2024-01-01 00:00:00.000001'|'2024-01-01'|'0001-01-01 BC'|'infinity'"),
    (
        "timestamptz",
        "'2024-01-01 00:00+00'|'2024-01-01 05:30+05:30'|'2024-01-01 03:00+05'|'-infinity'",
    ),
    ("interval", "'1 mon'|'30 days'|'720 hours'|'-1 day +1 hour'|'0.000001 sec'"),
    ("jsonb", r#"'null'|'1'|'1.0'|'"a"'|'[1]'|'{"a": 1}'|'true'"#),
    ("inet", "'10.0.0.1'|'9.0.0.0/8'|'::1'"),
    ("cidr", "'10.0.0.0/8'|'10.0.0.0/16'"),
    ("macaddr", "'08:00:2b:01:02:03'|'ff:00:2b:01:02:03'"),
    ("varbit", "B''|B'0'|B'00'|B'101'"),
    ("bit(3)", "B'000'|B'101'|B'110'"),
    ("int[]", "'{}'|'{1,2}'|'{1,NULL}'|'{10}'|'{{1},{2}}'|'[0:1]={1,2}'"),
    ("varchar[]", r#"'{a}'|'{"a,b"}'|'{"NULL"}'|'{NULL}'"#),
    ("int4range", "'empty'|'[1,3)'|'(,2)'|'[1,)'"),
    ("tsvector", "'a b'|'a:1'|''"),
    ("pg_lsn", "'0/0'|'A/1'|'9/FF'"),
    ("oid", "0|9|10|4294967295"),
    ("mood", "'sad'|'ok'|'happy'"),
    ("pair", "'(1,a)'|'(1,)'|'(,)'|'(10,\"x y\")'|'(9,\"\")'"),
    ("small", "9|10|-1"),
    ("ltree", "'a'|'a.b'|'ab'|'B'"),
];

const MYSQL: &[KeyType] = &[
    ("BIGINT", INTEGERS),
    ("BIGINT UNSIGNED", "0|9223372036854775808|18446744073709551614|18446744073709551615"),
    ("VARCHAR(9) CHARACTER SET utf8mb4", TEXTS),
    ("VARCHAR(9) COLLATE utf8mb4_bin", TEXTS),
    ("CHAR(9) COLLATE utf8mb4_unicode_520_ci", TEXTS),
    ("TEXT CHARACTER SET utf8mb4", TEXTS),
    ("VARCHAR(9) CHARACTER SET latin1", "'a'|'å'|'z'|'Z'|'ü'|'y'"),
    ("DOUBLE", DOUBLES),
    ("FLOAT", "0.1|0.2|16777217|1.0000001|1.0000002|1e-30"),
    ("FLOAT(7, 4)", "0.1|0.1001|999.9999|-3.3333"),
    ("DECIMAL(30, 10)", DECIMALS),
    ("VARBINARY(9)", "x''|x'00'|x'0000'|x'ff'|x'61'|x'6120'"),
    ("BINARY(3)", "x'00'|x'ff'|x'61'"),
    ("BIT(64)", "0|9|10|18446744073709551615"),
    ("YEAR", "0|1901|2000|2155"),
    ("DATE", "'0000-00-00'|'2024-00-00'|'1000-01-01'|'2024-02-29'|'9999-12-31'"),
    ("TIME(6)", "'-838:59:59'|'-00:00:00.000001'|'00:00'|'9:00'|'100:00:00'"),
    ("DATETIME(6)", "'0000-00-00'|'2024-01-01'|'2024-01-01 00:00:00.000001'"),
    (
        "TIMESTAMP(6) NULL",
        "'1971-01-01'|'2024-01-01'|'2024-01-01 03:00:00.000001'|'2024-01-01 06:00'",
    ),
    ("ENUM('sad', 'ok', 'happy', '1')", "'sad'|'ok'|'happy'|4"),
    ("SET('z', 'm', 'a')", "''|'z'|'a'|'z,m'"),
];

const MARIADB: &[KeyType] = &[
    ("JSON", r#"'null'|'10'|'9'|'"a"'|'[1]'"#),
    ("UUID", "'00000000-0000-1000-8000-000000000002'|'ffffffff-0000-1000-8000-000000000001'"),
    ("INET6", "'::1'|'a::'|'9::'|'10::'"),
];
