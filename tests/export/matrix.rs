//! Each database's types, through each text format and back.

use std::io::Write;

use rowstream::Query;
use rowstream::export::Format;
use serde_json::{Value as Json, json};

use crate::readers::python;
use crate::support::TestDb;

on_each_db!(python_reads_every_type_back);
on_postgres!(copy_from_reads_an_identical_table, durations_are_spelled_as_the_server_does);

/// A column's type, its value in SQL, and that value in CSV and then in JSON.
struct Case(&'static str, &'static str, &'static str, Json);

fn alike(column: &'static str, literal: &'static str, text: &'static str) -> Case {
    Case(column, literal, text, json!(text))
}

fn cases(db: &TestDb) -> Vec<Case> {
    const WIDE: &str = "-12345678901234567890123456789012345.123456789012345678901234567890";
    const ID: &str = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
    let mut cases = vec![
        alike("SMALLINT", "-32768", "-32768"),
        alike("BIGINT", "9223372036854775807", "9223372036854775807"),
        alike("DOUBLE PRECISION", "0.30000000000000004", "0.30000000000000004"),
        alike("DOUBLE PRECISION", "1e300", "1e300"),
        alike("TEXT", "'a,\"b\"\r\n<é😀>\u{1}'", "a,\"b\"\r\n<é😀>\u{1}"),
        alike("TEXT", "''", ""),
        alike("DATE", "'2024-02-29'", "2024-02-29"),
        alike("TIME(6)", "'23:59:59.5'", "23:59:59.5"),
    ];
    let bytes = |column, literal| Case(column, literal, "\\x00ff10", json!("AP8Q"));
    let timestamp = |column| {
        let (literal, iso) = ("'2024-02-29 01:02:03.000004'", json!("2024-02-29T01:02:03.000004"));
        Case(column, literal, "2024-02-29 01:02:03.000004", iso)
    };
    cases.extend(db.pick(
        vec![
            bytes("BLOB", "x'00ff10'"),
            Case("BOOLEAN", "1", "1", json!(true)),
            alike("DATETIME", "'soon'", "soon"),
            alike("REAL", "-9e999", "-Infinity"),
            timestamp("DATETIME"),
            alike("DECIMAL(10, 2)", "12.25", "12.25"),
            Case("JSON", "'{\"a\": [1, null]}'", "{\"a\": [1, null]}", json!({"a": ["1", null]})),
        ],
        vec![
            bytes("bytea", "'\\x00ff10'"),
            timestamp("timestamp"),
            alike("numeric", WIDE, WIDE),
            alike("numeric", "'NaN'", "NaN"),
            alike("real", "0.1", "0.1"),
            alike("float8", "'NaN'", "NaN"),
            alike("float8", "'-Infinity'", "-Infinity"),
            alike("uuid", "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'", ID),
            alike("inet", "'10.0.0.0/8'", "10.0.0.0/8"),
            alike("int4range", "'[1,5)'", "[1,5)"),
            alike("bit(3)", "B'101'", "101"),
            alike("date", "'infinity'", "infinity"),
            alike("text", "'\\.'", "\\."),
            Case("boolean", "true", "true", json!(true)),
            Case("date", "'0044-03-15 BC'", "0044-03-15 BC", json!("-000043-03-15")),
            Case(
                "timestamptz",
                "'2024-01-01 03:00+05:30'",
                "2023-12-31 21:30:00+00",
                json!("2023-12-31T21:30:00Z"),
            ),
            Case("interval", "'14 mons -3 days'", "1 year 2 mons -3 days", json!("P1Y2M-3D")),
            Case(
                "jsonb",
                "'{\"a\":[1.10,null]}'",
                "{\"a\": [1.10, null]}",
                json!({"a": ["1.10", null]}),
            ),
            Case("json", "'[1,\n2]'", "[1,\n2]", json!(["1", "2"])),
            Case(
                "int[]",
                "'{{1,2},{3,NULL}}'",
                "{{1,2},{3,NULL}}",
                json!([["1", "2"], ["3", null]]),
            ),
            Case(
                "text[]",
                r#"'{"a,\"b","NULL"}'"#,
                r#"{"a,\"b","NULL"}"#,
                json!(["a,\"b", "NULL"]),
            ),
        ],
        vec![
            bytes("VARBINARY(9)", "x'00ff10'"),
            timestamp("DATETIME(6)"),
            alike("DECIMAL(65, 30)", WIDE, WIDE),
            alike("DECIMAL(6, 2) ZEROFILL", "12.5", "12.50"),
            alike("BIGINT UNSIGNED", "18446744073709551615", "18446744073709551615"),
            alike("FLOAT", "0.1", "0.1"),
            alike("TIME", "'-838:59:59'", "-838:59:59"),
            alike("YEAR", "2024", "2024"),
            alike("DATE", "'0000-00-00'", "0000-00-00"),
            alike("ENUM('a', 'b')", "'b'", "b"),
            alike("SET('a', 'b')", "'a,b'", "a,b"),
            match db.is_mariadb() {
                // MariaDB sends JSON as plain text.
                true => alike("JSON", "'{\"a\": [1, null]}'", "{\"a\": [1, null]}"),
                false => Case(
                    "JSON",
                    "'{\"a\": [1, null]}'",
                    "{\"a\": [1, null]}",
                    json!({"a": ["1", null]}),
                ),
            },
        ],
    ));
    cases
}

/// Makes the table `matrix`, with a row of the values and a row of NULLs.
fn create(db: &TestDb, cases: &[Case]) -> Query {
    let columns: Vec<_> = cases.iter().enumerate().map(|(n, c)| format!("c{n} {}", c.0)).collect();
    let values: Vec<_> = cases.iter().map(|case| case.1).collect();
    db.run(format!(
        "CREATE TABLE matrix ({}, id INTEGER); INSERT INTO matrix VALUES ({}, 1); \
         INSERT INTO matrix (id) VALUES (2)",
        columns.join(", "),
        values.join(", ")
    ));
    Query::new("SELECT * FROM matrix ORDER BY id")
}

fn exported(db: &TestDb, query: &Query, format: Format) -> Vec<u8> {
    let mut file = Vec::new();
    query.export(&db.database(), format, &mut file).unwrap();
    file
}

fn python_reads_every_type_back(db: &TestDb) {
    let cases = cases(db);
    let query = create(db, &cases);
    let mut wrong = Vec::new();
    for format in [Format::EXACT_CSV, Format::JSON, Format::JSON_LINES, Format::XML] {
        let read = python(format, &exported(db, &query, format));
        for (index, Case(column, _, csv, json)) in cases.iter().enumerate() {
            let only_text = column.to_lowercase().starts_with("json");
            let expected = match format {
                _ if format == Format::EXACT_CSV => [json!(csv), json!("")],
                _ if format == Format::XML && json.is_boolean() => [json!("true"), Json::Null],
                _ if format == Format::XML && only_text => [json!(csv), Json::Null],
                _ => [json.clone(), Json::Null],
            };
            let found = [read[1][index].clone(), read[2][index].clone()];
            if found != expected {
                wrong.push(format!("{format}, {column}: {found:?}, not {expected:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

fn copy_from_reads_an_identical_table(db: &TestDb) {
    let _ = create(db, &cases(db));
    db.run("CREATE TABLE lone AS SELECT unnest(ARRAY['\\.', NULL, '', ' ', E'a\\n\\\\.\\nb', 'z']) AS t");
    for (table, delimiter) in [("matrix", ','), ("matrix", '\t'), ("matrix", ';'), ("lone", ',')] {
        let format = Format::EXACT_CSV.delimiter(delimiter).unwrap();
        let file = exported(db, &Query::new(format!("TABLE {table}")), format);
        db.run(format!("DROP TABLE IF EXISTS back; CREATE TABLE back (LIKE {table})"));
        let mut client = db.postgres();
        let copy = format!("COPY back FROM STDIN (FORMAT csv, HEADER, DELIMITER '{delimiter}')");
        let mut copy = client.copy_in(&copy).unwrap();
        copy.write_all(&file).unwrap();
        copy.finish().unwrap();
        assert_eq!(db.texts("TABLE back"), db.texts(format!("TABLE {table}")));
    }
}

fn durations_are_spelled_as_the_server_does(db: &TestDb) {
    let sql = "SELECT make_interval(0, m, 0, d, 0, 0, s) \
               FROM unnest('{0,-13,12,5}'::int[]) m, unnest('{0,-1,40}'::int[]) d, \
               unnest('{0,-0.5,10,60,3600,-3661.000001,90000.25}'::float8[]) s ORDER BY m, d, s";
    db.run("SET intervalstyle = iso_8601");
    let read = python(Format::JSON, &exported(db, &Query::new(sql), Format::JSON));
    assert_eq!(json!(read[1..]), json!(db.texts(sql)));
}
