//! The types of each database, at their ordinary, extreme and special values.
//!
//! Other test binaries include this file with `#[path]`; it needs only `crate::support`.

#![allow(dead_code, reason = "each binary uses only a part")]

use rowstream::ValueKind::{self, *};

use crate::support::TestDb;

/// One column of the matrix.
#[derive(Clone, Copy, Debug)]
pub struct Case {
    /// The type, as `CREATE TABLE` takes it.
    pub ty: &'static str,
    pub kind: ValueKind,
    /// SQL expressions, separated by ` ¦ `.
    values: &'static str,
    /// An expression in `@` by which the server writes the value in rowstream's text form.
    shown: &'static str,
}

const fn case(ty: &'static str, kind: ValueKind, values: &'static str) -> Case {
    Case { ty, kind, values, shown: "@" }
}

impl Case {
    const fn shown(self, shown: &'static str) -> Self {
        Self { shown, ..self }
    }

    pub fn values(&self) -> impl Iterator<Item = &'static str> {
        self.values.split('¦').map(str::trim)
    }

    /// Whether two texts mean the same value. Each database lays out a float's digits its own way.
    pub fn same(&self, ours: &str, servers: &str) -> bool {
        let number = |text: &str| text.parse::<f64>().ok().filter(|number| !number.is_nan());
        match (self.kind, number(ours), number(servers)) {
            (Float, Some(ours), Some(servers)) => ours == servers,
            (Float32, Some(ours), Some(servers)) => ours as f32 == servers as f32,
            _ => ours == servers,
        }
    }
}

/// The table `matrix`: the column `id` from 0, then `c0`, `c1`… for the cases, filled up with NULL.
pub struct Matrix {
    pub cases: Vec<Case>,
    pub rows: usize,
}

impl Matrix {
    /// Creates and fills the table. It leaves the harness's own session in UTC.
    pub fn create(db: &TestDb) -> Self {
        db.run(db.pick("PRAGMA user_version = 0", POSTGRES_SETUP, "SET time_zone = '+00:00'"));
        let own = if db.is_mariadb() { MARIADB } else { db.pick(&[][..], &[], ORACLE_MYSQL) };
        let cases = [db.pick(SQLITE, POSTGRES, MYSQL), own].concat();
        let rows = cases.iter().map(|case| case.values().count()).max().unwrap() + 1;
        let matrix = Self { cases, rows };
        matrix.create_empty(db, "matrix");
        for row in 0..rows {
            let values = matrix.joined(|_, case| case.values().nth(row).unwrap_or("NULL").into());
            db.run(format!("INSERT INTO matrix VALUES ({row}, {values})"));
        }
        matrix
    }

    pub fn create_empty(&self, db: &TestDb, table: &str) {
        let columns = self.joined(|name, case| format!("{name} {} NULL", case.ty));
        db.run(format!("CREATE TABLE {table} (id INTEGER PRIMARY KEY, {columns})"));
    }

    /// The server's text for each case, row by row, without `id`.
    pub fn texts(&self, db: &TestDb, table: &str) -> Vec<Vec<Option<String>>> {
        let shown = self.joined(|name, case| case.shown.replace('@', name));
        db.texts(format!("SELECT {shown} FROM {table} ORDER BY id"))
    }

    fn joined(&self, part: impl Fn(&str, &Case) -> String) -> String {
        let parts = self.cases.iter().enumerate().map(|(n, case)| part(&format!("c{n}"), case));
        parts.collect::<Vec<_>>().join(", ")
    }
}

const TEXTS: &str = r#"'' ¦ ' a ' ¦ 'it''s "x", y' ¦ 'żółć 漢字 🦀' ¦ 'NULL' ¦ '007' ¦ '=1+1'"#;
const BIG: &str = "0 ¦ -1 ¦ 9223372036854775807 ¦ -9223372036854775808";
const DOCUMENTS: &str = r#"'{"b": [1, 2.50, null], "a": "é"}' ¦ 'null' ¦ '"x"' ¦ '[]'"#;
const UUIDS: &str =
    "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11' ¦ '00000000-0000-0000-0000-000000000000'";

const SQLITE_BYTES: &str = r"CASE WHEN typeof(@) = 'blob' THEN '\x' || lower(hex(@)) ELSE @ END";

#[rustfmt::skip]
const SQLITE: &[Case] = &[
    case("INTEGER", Int, BIG),
    case("REAL", Float, "0.1 ¦ -1.5 ¦ 3 ¦ 1.7976931348623157e308 ¦ 1e-300 ¦ 9e999 ¦ -9e999")
        .shown("nullif(quote(@), 'NULL')"),
    case("TEXT", Text, TEXTS),
    case("BLOB", Bytes, "x'' ¦ x'00ff5c27'").shown(SQLITE_BYTES),
    case("NUMERIC", Any, "1 ¦ 12.5 ¦ 'NaN'"),
    case("BOOLEAN", Any, "true ¦ false"),
    case("DATETIME", Any, "'2024-02-29 23:59:59.123' ¦ 1709251199 ¦ 2460370.5"),
    case("", Any, "1 ¦ 2.5 ¦ 'three' ¦ x'04'").shown(SQLITE_BYTES),
];

const POSTGRES_SETUP: &str = "SET TIME ZONE 'UTC';
    CREATE EXTENSION citext;
    CREATE TYPE mood AS ENUM ('sad', 'so so', 'żywy');
    CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
    CREATE DOMAIN integers AS integer[];
    CREATE TYPE textrange AS RANGE (subtype = text, collation = \"C\");
    CREATE TYPE pair AS (flag boolean, name text, mood mood, numbers integer[])";

#[rustfmt::skip]
const POSTGRES: &[Case] = &[
    case("boolean", Bool, "true ¦ false").shown("@::text"),
    case("smallint", Int, "32767 ¦ -32768"),
    case("integer", Int, "2147483647 ¦ -2147483648"),
    case("bigint", Int, BIG),
    case("oid", Int, "0 ¦ 4294967295"),
    case("xid", Int, "'4294967295'"),
    case("cid", Int, "'7'"),
    case("xid8", UInt, "'1' ¦ '18446744073709551615'"),
    case("regclass", Int, "'pg_class'").shown("@::oid"),
    case("real", Float32, "0.1 ¦ '-0' ¦ 3.4028235e38 ¦ 1e-45 ¦ 'NaN' ¦ 'Infinity' ¦ '-Infinity'"),
    case("double precision", Float,
        "0.1 ¦ '-0' ¦ 1.7976931348623157e308 ¦ 5e-324 ¦ 'NaN' ¦ 'Infinity' ¦ '-Infinity'"),
    case("numeric", Decimal, "0 ¦ -12.50 ¦ 1e1000 ¦ 1e-1000 ¦ 'NaN' ¦ 'Infinity' ¦ '-Infinity'"),
    case("numeric(12, 2)", Decimal, "0 ¦ 9999999999.99 ¦ -0.01"),
    case("numeric(5, -3)", Decimal, "12345678"),
    case("money", Decimal, "'-0.05' ¦ '92233720368547758.07' ¦ '-92233720368547758.08'")
        .shown("@::numeric"),
    case("text", Text, TEXTS),
    case("varchar(20)", Text, TEXTS),
    case("char(4)", Text, "'' ¦ 'é'"),
    case("\"char\"", Text, r"'a' ¦ '' ¦ '\351'"),
    case("name", Text, "'pg_class'"),
    case("citext", Text, "'MiXed'"),
    case("refcursor", Text, "'portal'"),
    case("bytea", Bytes, r"'' ¦ '\x00ff5c27'"),
    case("date", Date, "'2024-02-29' ¦ '0001-01-01' ¦ '0001-12-31 BC' ¦ '4714-11-24 BC'
        ¦ '5874897-12-31' ¦ 'infinity' ¦ '-infinity'"),
    case("time", Time, "'00:00' ¦ '12:34:56.7' ¦ '23:59:59.999999' ¦ '24:00'"),
    case("timetz", Text, "'00:00+15:59' ¦ '24:00-15:59' ¦ '12:00:00.5Z' ¦ '01:00+00:00:15'"),
    case("timestamp", Timestamp, "'1999-12-31 23:59:59.999999' ¦ '4714-11-24 00:00 BC'
        ¦ '294276-12-31 23:59:59.999999' ¦ 'infinity' ¦ '-infinity'"),
    case("timestamptz", TimestampTz, "'2024-03-31 02:30+02' ¦ '4714-11-24 00:00Z BC'
        ¦ '294276-12-31 23:59:59.999999Z' ¦ 'infinity' ¦ '-infinity'"),
    case("interval", Interval, "'0' ¦ '1 year 1 mon 1 day' ¦ '-1 year +2 days -00:00:00.000001'
        ¦ '-1 day +02:00' ¦ '178956970 years 7 mons' ¦ '-2147483648 days'
        ¦ '2562047788:00:54.775807'"),
    case("uuid", Uuid, UUIDS),
    case("json", Json, DOCUMENTS),
    case("jsonb", Json, DOCUMENTS),
    case("jsonpath", Text, "'$.a[*] ? (@ > 2)'"),
    case("xml", Text, "'<a b=\"é\">&amp;</a>' ¦ 'bare'"),
    case("bit(3)", Text, "B'101'"),
    case("varbit", Text, "B'' ¦ B'10000000' ¦ B'011111111'"),
    case("inet", Text, "'10.0.0.1' ¦ '10.0.0.1/8' ¦ '::' ¦ '::1' ¦ '::1.2.3.4' ¦ '::ffff:1.2.3.4'
        ¦ '1:0:0:2:0:0:0:3/64'"),
    case("cidr", Text, "'10/8' ¦ '10.0.0.1' ¦ '0.0.0.0/0' ¦ '2001:db8::/32'"),
    case("macaddr", Text, "'08:00:2b:01:02:ff'"),
    case("macaddr8", Text, "'08:00:2b:01:02:03:04:05'"),
    case("point", Text, "'(1.5,-2)' ¦ '(1e300,NaN)'"),
    case("line", Text, "'{1,-1,0.5}'"),
    case("lseg", Text, "'(0,0),(1,2)'"),
    case("box", Text, "'(0,0),(1,2)'"),
    case("path", Text, "'[(0,0),(1,2)]' ¦ '((0,0),(1,2),(3,4))'"),
    case("polygon", Text, "'((0,0),(1,2),(3,4))'"),
    case("circle", Text, "'<(1,2),3.5>'"),
    case("tid", Text, "'(4294967295,65535)'"),
    case("pg_lsn", Text, "'0/0' ¦ 'FFFFFFFF/B374D848'"),
    case("pg_snapshot", Text, "'10:20:' ¦ '10:20:10,14,15'"),
    case("txid_snapshot", Text, "'10:20:12'"),
    case("tsvector", Text, r"'' ¦ 'a:1A,2B,3C,16383 fat' ¦ $$'it''s' 'a\\b'$$"),
    case("tsquery", Text, "'' ¦ 'a & !(b | c:*AD)' ¦ 'a <-> (b <2> c)' ¦ '!!a | b & c:*'"),
    case("mood", Text, "'so so' ¦ 'żywy'"),
    case("positive", Int, "1"),
    case("pair", Text, r#"ROW(true, 'a "b" \', 'so so', '{1,2}') ¦ ROW(NULL, '', NULL, NULL)"#),
    case("int4range", Text, "'[1,5]' ¦ 'empty' ¦ '(,)' ¦ '(,3)'"),
    case("int8range", Text, "'[-9223372036854775808,)'"),
    case("numrange", Text, "'(1.50,2]'"),
    case("daterange", Text, "'[0001-01-01 BC,infinity]'"),
    case("tsrange", Text, "'[2024-01-01,2024-01-02 10:00)'"),
    case("tstzrange", Text, "'(-infinity,2024-01-01 10:00+02]'"),
    case("textrange", Text, r#"textrange('', 'a"b\]')"#),
    case("int4multirange", Text, "'{}' ¦ '{[1,3),[5,)}'"),
    case("tstzmultirange", Text, "'{[2024-01-01Z,2024-01-02Z)}'"),
    case("int2vector", Text, "'1 2 3' ¦ ''"),
    case("oidvector", Text, "'23 25'"),
    case("integer[]", Array, "'{}' ¦ '{1,NULL,-3}' ¦ '{{1,2},{3,4}}' ¦ '{{{{{{1}}}}}}' ¦ '[0:1]={5,6}'"),
    case("text[]", Array, r#"ARRAY['', 'null', NULL, 'a b', '{', ',', '"', '\', 'é', E'\n']"#),
    case("boolean[]", Array, "'{t,f,NULL}'").shown("@::text[]"),
    case("bytea[]", Array, r"ARRAY['\x00ff'::bytea, '']"),
    case("numeric[]", Array, "'{1.50,NaN}'"),
    case("date[]", Array, "'{2024-01-01,0001-01-01 BC,infinity}'"),
    case("timestamptz[]", Array, "'{2024-01-01 10:00+02}'"),
    case("interval[]", Array, "'{1 day,01:00}'"),
    case("uuid[]", Array, "'{a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}'"),
    case("jsonb[]", Array, r#"ARRAY['{"a": 1}'::jsonb, 'null', '1']"#),
    case("box[]", Array, "'{(1,1),(0,0);(2,2),(1,1)}'"),
    case("int4range[]", Array, "ARRAY[int4range(1, 2), 'empty']"),
    case("mood[]", Array, "'{sad,so so}'"),
    case("positive[]", Array, "'{1,2}'"),
    case("integers[]", Array, r#"'{"{1,2}","{3}"}'"#),
    case("pair[]", Array, "ARRAY[ROW(false, 'a b', 'sad', '{}')::pair]"),
];

const MYSQL_BYTES: &str = r"CONCAT('\\x', LOWER(HEX(@)))";
const MYSQL_FRACTION: &str = "TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM @))";

#[rustfmt::skip]
const MYSQL: &[Case] = &[
    case("BOOLEAN", Int, "true ¦ false ¦ 2"),
    case("TINYINT", Int, "127 ¦ -128"),
    case("TINYINT UNSIGNED", Int, "255"),
    case("SMALLINT", Int, "32767 ¦ -32768"),
    case("MEDIUMINT", Int, "8388607 ¦ -8388608"),
    case("INT", Int, "2147483647 ¦ -2147483648"),
    case("INT UNSIGNED", Int, "4294967295"),
    case("INT(5) ZEROFILL", Int, "42").shown("@ + 0"),
    case("BIGINT", Int, BIG),
    case("BIGINT UNSIGNED", UInt, "0 ¦ 9223372036854775808 ¦ 18446744073709551615"),
    case("BIT(1)", Int, "0 ¦ 1").shown("@ + 0"),
    case("BIT(64)", UInt, "258 ¦ 18446744073709551615").shown("CAST(@ AS UNSIGNED)"),
    case("FLOAT", Float32, "0.1 ¦ 16777216 ¦ -3.4028234e38 ¦ 1.17549435e-38")
        .shown("CAST(@ AS DOUBLE)"),
    case("DOUBLE", Float, "0.1 ¦ 1.7976931348623157e308 ¦ -2.2250738585072014e-308"),
    case("DECIMAL(12, 2)", Decimal, "0 ¦ 9999999999.99 ¦ -0.01"),
    case("DECIMAL(65, 30)", Decimal,
        "-99999999999999999999999999999999999.999999999999999999999999999999 ¦ '1e-30'"),
    case("DECIMAL(6, 2) ZEROFILL", Decimal, "0.5 ¦ 12").shown("@ + 0"),
    case("CHAR(4) CHARSET utf8mb4", Text, "'' ¦ 'é'"),
    case("VARCHAR(20) CHARSET utf8mb4", Text, TEXTS),
    case("VARCHAR(20) COLLATE utf8mb4_bin", Text, TEXTS),
    case("TINYTEXT CHARSET utf8mb4", Text, TEXTS),
    case("LONGTEXT CHARSET utf8mb4", Text, "REPEAT('é', 40000)"),
    case("ENUM('sad', 'so so')", Text, "'so so'"),
    case("SET('a', 'b', 'c')", Text, "'' ¦ 'c,a'"),
    case("BINARY(3)", Bytes, "x'ff'").shown(MYSQL_BYTES),
    case("VARBINARY(9)", Bytes, "x'' ¦ x'00ff5c27' ¦ 'abc'").shown(MYSQL_BYTES),
    case("LONGBLOB", Bytes, "x'' ¦ REPEAT(x'ff00', 40000)").shown(MYSQL_BYTES),
    case("DATE", Date, "'2024-02-29' ¦ '0001-01-01' ¦ '9999-12-31' ¦ '0000-00-00' ¦ '2024-00-00'
        ¦ '0000-01-01'"),
    case("TIME(6)", Time, "'00:00' ¦ '12:34:56.7' ¦ '838:59:59' ¦ '-838:59:59' ¦ '-00:00:00.000001'")
        .shown(MYSQL_FRACTION),
    case("DATETIME", Timestamp, "'2024-02-29' ¦ '1000-01-01 00:00:01' ¦ '0000-00-00 00:00:00'"),
    case("DATETIME(6)", Timestamp, "'9999-12-31 23:59:59.999999' ¦ '2024-02-00 10:00:00.5'")
        .shown(MYSQL_FRACTION),
    case("TIMESTAMP", TimestampTz, "'1970-01-01 00:00:01' ¦ '2038-01-19 03:14:07' ¦ 0")
        .shown("CONCAT(@, IF(@ = 0, '', '+00'))"),
    case("YEAR", Int, "1901 ¦ 2155 ¦ 0").shown("@ + 0"),
    case("GEOMETRY", Bytes, "POINT(1, 2)").shown(MYSQL_BYTES),
];

const ORACLE_MYSQL: &[Case] = &[case("JSON", Json, DOCUMENTS)];

const MARIADB: &[Case] = &[
    case("JSON", Text, DOCUMENTS),
    case("UUID", Text, UUIDS),
    case("INET4", Text, "'10.0.0.1'"),
    case("INET6", Text, "'::ffff:1.2.3.4' ¦ '2001:db8::1'"),
];
