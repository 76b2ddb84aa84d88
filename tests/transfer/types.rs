//! Each type's counterpart holds its values.

use rowstream::ErrorKind;
use rowstream::transfer::Mode;

use crate::support::assert_fails;
use crate::*;

on_each_pair!(each_type_arrives_as_its_counterpart);
on_each_db!(a_value_is_never_rounded_to_fit, a_column_is_typed_by_its_last_row_too);
on_postgres!(
    added_types_are_created,
    pgvector_columns_stay_vectors,
    random_values_survive_binary_copy
);
on_mysql!(
    keys_and_rows_stay_within_the_limits,
    floats_in_json_stay_what_they_are,
    text_that_cannot_be_sent_is_refused
);

/// A type, a literal, and the value's text in SQLite, PostgreSQL and MySQL. `=` repeats the text
/// before it.
type Case = (&'static str, &'static str, [&'static str; 3]);

#[rustfmt::skip]
const SQLITE: &[Case] = &[
    ("INT", "-9223372036854775808", ["-9223372036854775808", "=", "="]),
    ("INTEGER", "'n/a'", ["n/a", "=", "="]),
    ("INTEGER", "1.5", ["1.5", "=", "="]),
    ("VARCHAR(2)", "'longer'", ["longer", "=", "="]),
    ("TEXT", "'007'", ["007", "=", "="]),
    ("", "'007'", ["007", "=", "="]),
    ("", "7", ["7", "=", "="]),
    ("TEXT", "x'6162'", ["ab", "\\x6162", "ab"]),
    ("REAL", "0.1", ["0.1", "=", "="]),
    ("NUMERIC(4,2)", "12345.678", ["12345.678", "=", "="]),
    ("BOOLEAN", "1", ["1", "t", "1"]),
    ("BOOLEAN", "2", ["2", "=", "="]),
    ("DATE", "'2024-02-29'", ["2024-02-29", "=", "="]),
    ("DATE", "'2023-02-29'", ["2023-02-29", "=", "="]),
    ("DATE", "'2024-02-29 10:00'", ["2024-02-29 10:00", "2024-02-29 10:00:00", "2024-02-29 10:00:00.000000"]),
    ("DATETIME", "1700000000", ["1700000000", "=", "="]),
    ("DATETIME", "'2024-02-29T10:00:00+01:00'", ["2024-02-29T10:00:00+01:00", "2024-02-29 09:00:00+00", "2024-02-29 09:00:00.000000"]),
    ("JSON", "'{\"b\":1,  \"a\":2}'", ["{\"b\":1,  \"a\":2}", "=", "="]),
    ("\"x); DROP TABLE t; --\"", "'a'", ["a", "=", "="]),
];

#[rustfmt::skip]
const POSTGRES: &[Case] = &[
    ("boolean", "true", ["1", "t", "1"]),
    ("smallint", "-32768", ["-32768", "=", "="]),
    ("oid", "4294967295", ["4294967295", "=", "="]),
    ("numeric(30,10)", "12345678901234567890.0123456789", ["12345678901234567890.0123456789", "=", "="]),
    ("numeric(10,2)", "-0.25", ["-0.25", "=", "="]),
    ("numeric", "'NaN'", ["NaN", "=", "="]),
    ("numeric", "1e-40", ["0.0000000000000000000000000000000000000001", "=", "="]),
    ("real", "1.1", ["1.1", "=", "="]),
    ("char(4)", "'ab'", ["ab  ", "=", "="]),
    ("text", "E'a\\tb\\\\N\\n'", ["a\tb\\N\n", "=", "="]),
    ("bytea", "'ab'", ["ab", "\\x6162", "ab"]),
    ("uuid", "'123e4567-e89b-12d3-a456-426614174000'", ["123e4567-e89b-12d3-a456-426614174000", "=", "="]),
    ("jsonb", "'{\"a\": [1, 2.5]}'", ["{\"a\": [1, 2.5]}", "=", "="]),
    ("int[]", "'{{1},{NULL}}'", ["[[1],[null]]", "{{1},{NULL}}", "[[1], [null]]"]),
    ("text[]", "ARRAY['a\"b']", ["[\"a\\\"b\"]", "{\"a\\\"b\"}", "[\"a\\\"b\"]"]),
    ("bit(8)", "B'01000001'", ["01000001", "=", "A"]),
    ("varbit", "B'001'", ["001", "=", "="]),
    ("time", "'24:00'", ["24:00:00", "=", "24:00:00.000000"]),
    ("timetz", "'10:00+02'", ["10:00:00+02", "=", "="]),
    ("timestamptz", "'2040-01-01 00:00:00.000001+01'", ["2039-12-31 23:00:00.000001+00:00", "2039-12-31 23:00:00.000001+00", "2039-12-31 23:00:00.000001"]),
    ("interval", "'1 year 2 days 3 hours'", ["1 year 2 days 03:00:00", "=", "="]),
    ("inet", "'10.0.0.1/8'", ["10.0.0.1/8", "=", "="]),
    ("int4range", "'[1,5)'", ["[1,5)", "=", "="]),
    ("tsvector", "'a:1'", ["'a':1", "=", "="]),
    ("regclass", "'pg_class'", ["pg_class", "=", "="]),
];

#[rustfmt::skip]
const MYSQL: &[Case] = &[
    ("TINYINT(1)", "7", ["7", "=", "="]),
    ("INT UNSIGNED", "4294967295", ["4294967295", "=", "="]),
    ("BIGINT UNSIGNED", "18446744073709551615", ["18446744073709551615", "=", "="]),
    ("DECIMAL(40,20)", "0.12345678901234567891", ["0.12345678901234567891", "=", "="]),
    ("FLOAT", "1.1", ["1.1", "=", "="]),
    ("BIT(8)", "65", ["65", "01000001", "A"]),
    ("YEAR", "2155", ["2155", "=", "="]),
    ("ENUM('it''s', '2')", "'2'", ["2", "=", "="]),
    ("SET('a', 'b')", "'b,a'", ["a,b", "=", "="]),
    ("VARCHAR(3) CHARSET latin1", "'é€'", ["é€", "=", "="]),
    ("VARBINARY(9)", "'ab'", ["ab", "\\x6162", "ab"]),
    ("TIME", "'-838:59:59'", ["-838:59:59", "=", "="]),
    ("DATETIME(3)", "'1000-01-01 00:00:00.5'", ["1000-01-01 00:00:00.5", "=", "1000-01-01 00:00:00.500"]),
    ("TIMESTAMP NULL", "'2024-02-29 10:00:00'", ["2024-02-29 10:00:00+00:00", "2024-02-29 10:00:00+00", "2024-02-29 10:00:00"]),
    ("JSON", "'{\"a\": 1}'", ["{\"a\": 1}", "=", "="]),
];

fn each_type_arrives_as_its_counterpart(from: &TestDb, to: &TestDb) {
    let cases = from.pick(SQLITE, POSTGRES, MYSQL);
    for db in [from, to] {
        db.run(db.pick("SELECT 1", "SET TIME ZONE 'UTC'", "SET time_zone = '+00:00'"));
    }
    let columns = cases.iter().enumerate().map(|(at, case)| format!("c{at} {}", case.0));
    let values = Vec::from_iter(cases.iter().map(|case| case.1)).join(", ");
    from.run(format!(
        "CREATE TABLE t (id INT PRIMARY KEY, {})",
        Vec::from_iter(columns).join(", ")
    ));
    from.run(format!("INSERT INTO t VALUES (1, {values}); INSERT INTO t (id) VALUES (2)"));
    // One type without a binary form makes a whole table travel as text, so each also goes alone.
    let also_alone = to.engine() == Engine::Postgres;
    for (at, (declared, literal, _)) in cases.iter().enumerate().filter(|_| also_alone) {
        from.run(format!(
            "CREATE TABLE t{at} (c{at} {declared}); INSERT INTO t{at} VALUES ({literal})"
        ));
    }
    transfer(from, to).copy().unwrap();
    for (at, (declared, _, texts)) in cases.iter().enumerate() {
        let mut expected =
            texts[..=to.pick(0, 1, 2)].iter().rfind(|text| **text != "=").unwrap().to_string();
        if to.is_mariadb() && *declared == "int[]" {
            expected.retain(|c| c != ' ');
        }
        assert_eq!(
            rows(to, &format!("SELECT c{at} FROM t ORDER BY id")),
            format!("{expected}, NULL"),
            "{declared}"
        );
        if also_alone {
            assert_eq!(rows(to, &format!("SELECT * FROM t{at}")), expected, "{declared}");
        }
    }
    assert_equal(&transfer(from, to));
    if from.engine() == to.engine() {
        let types = from.pick(
            "SELECT type FROM pragma_table_info('t')",
            "SELECT format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = 't'::regclass ORDER BY attnum",
            "SELECT column_type, collation_name FROM information_schema.columns
             WHERE table_schema = DATABASE() AND table_name = 't' ORDER BY ordinal_position",
        );
        assert_eq!(to.texts(types), from.texts(types));
    }

    // Comparing sees the loss of each of these values.
    let set = Vec::from_iter((0..cases.len()).map(|at| format!("c{at} = NULL")));
    to.run(format!("UPDATE t SET {}", set.join(", ")));
    let found = transfer(from, to).table("t").verify().unwrap().tables.remove(0).differences;
    assert_eq!(found[0].to_string().matches("NULL in the target").count(), cases.len());
    transfer(from, to).table("t").mode(Mode::Merge).copy().unwrap();
    assert_equal(&transfer(from, to));
}

fn a_value_is_never_rounded_to_fit(to: &TestDb) {
    let from = source("CREATE TABLE t (id INTEGER PRIMARY KEY, price TEXT)");
    from.run("INSERT INTO t VALUES (1, '1.50'), (2, '1.005000000000000000001')");
    to.run("CREATE TABLE t (id INT PRIMARY KEY, price DECIMAL(5, 2))");
    let parts = ["table \"t\", key id = 2, column \"price\"", "rounded", "Transfer::skip_limit"];
    assert_fails(transfer(&from, to).copy(), ErrorKind::Conversion, &parts);
    from.run("UPDATE t SET price = '007' WHERE id = 2");
    assert_fails(transfer(&from, to).copy(), ErrorKind::Conversion, &["\"007\"", "spelling"]);
}

fn a_column_is_typed_by_its_last_row_too(to: &TestDb) {
    let from = source("CREATE TABLE t (id INTEGER PRIMARY KEY, n INTEGER, day DATE)");
    from.run(format!("INSERT INTO t SELECT n, n, '2024-02-29' FROM ({})", from.series(100_000)));
    from.run("INSERT INTO t VALUES (100001, 'many', '2024-02-29 10:00:00')");
    transfer(&from, to).copy().unwrap();
    assert!(
        rows(to, "SELECT n, day FROM t WHERE id > 100000").starts_with("many 2024-02-29 10:00:00")
    );
    assert_eq!(
        rows(to, "SELECT count(*), count(DISTINCT n), sum(id) FROM t"),
        "100001 100001 5000150001"
    );
}

fn added_types_are_created(to: &TestDb) {
    let from = TestDb::new(Engine::Postgres);
    from.run(
        "CREATE EXTENSION hstore; CREATE EXTENSION citext; CREATE SCHEMA kinds;
         CREATE TYPE kinds.mood AS ENUM ('it''s ok', 'sad?'); CREATE DOMAIN year AS int CHECK (VALUE > 1900);
         CREATE TYPE pair AS (mood kinds.mood, year year);
         CREATE FUNCTION seven() RETURNS int LANGUAGE sql AS 'SELECT 7';
         CREATE TABLE t (name citext PRIMARY KEY, moods kinds.mood[] DEFAULT '{sad?}', pair pair, tags hstore,
             id uuid DEFAULT gen_random_uuid(), n int DEFAULT seven(), odd int[], day date);
         CREATE INDEX ON t USING gin (tags); CREATE INDEX ON t (lower(name)) WHERE tags ? 'a';
         INSERT INTO t (name, pair, tags, odd, day) VALUES ('Ada', ('sad?', 1984), 'a=>1', '[0:1]={1,2}', 'infinity')",
    );
    let report = transfer(&from, to).copy().unwrap();
    for sql in [
        "SELECT *, pg_typeof(moods), pg_typeof(pair) FROM t WHERE name = 'ADA'",
        "SELECT indexdef FROM pg_indexes WHERE tablename = 't' ORDER BY 1",
    ] {
        assert_eq!(rows(to, sql), rows(&from, sql));
    }
    assert_listed(
        &report.not_carried,
        &["the function \"seven\"", "the default of the column \"n\", which the target refused"],
    );
    assert_eq!(
        rows(to, "INSERT INTO t (name) VALUES ('new') RETURNING moods, id IS NULL"),
        "{sad?} f"
    );
    assert!(to.try_texts("SELECT 1800::year").is_err());
}

fn pgvector_columns_stay_vectors(to: &TestDb) {
    let from = TestDb::new(Engine::Postgres);
    from.run(
        "CREATE EXTENSION vector; CREATE TABLE t (v vector(2)); INSERT INTO t VALUES ('[0.1,-3]')",
    );
    transfer(&from, to).copy().unwrap();
    assert_eq!(rows(to, "SELECT v, vector_dims(v) FROM t"), "[0.1,-3] 2");
}

/// The server reads the same texts itself, for the right answer.
fn random_values_survive_binary_copy(to: &TestDb) {
    let mut random = fastrand::Rng::with_seed(17);
    let row = |id| {
        let mut digits = |most| {
            String::from_iter(
                (0..random.usize(1..most))
                    .map(|_| char::from(*random.choice(b"00012345679").unwrap())),
            )
        };
        let number = format!("{}.{}", digits(20).parse::<u64>().unwrap(), digits(12));
        let number = number.trim_end_matches('1').trim_end_matches('.');
        let day = format!(
            "{:04}-{:02}-{:02}",
            random.u16(2..=9999),
            random.u8(1..=12),
            random.u8(1..=28)
        );
        let time = format!(
            "{:02}:{:02}:{:02}.{:06}",
            random.u8(..24),
            random.u8(..60),
            random.u8(..60),
            random.u32(..1_000_000)
        );
        let (sign, small) = (if random.bool() { "-" } else { "" }, random.i16(..));
        format!("({id}, '{sign}{number}', '{day}', '{time}', '{day} {time}+05', '{small}')")
    };
    let values = Vec::from_iter((0..2000).map(row)).join(", ")
        + ", (-1, 'NaN', 'infinity', NULL, NULL, NULL)";
    let from =
        source("CREATE TABLE t (id INTEGER PRIMARY KEY, a TEXT, b TEXT, c TEXT, d TEXT, e TEXT)");
    from.run(format!("INSERT INTO t VALUES {values}"));
    to.run("CREATE TABLE t (id int, a numeric, b date, c time, d timestamptz, e smallint)");
    to.run(format!("CREATE TABLE expected (LIKE t); INSERT INTO expected VALUES {values}"));
    transfer(&from, to).copy().unwrap();
    assert_eq!(
        to.texts("SELECT * FROM t ORDER BY id"),
        to.texts("SELECT * FROM expected ORDER BY id")
    );
}

fn keys_and_rows_stay_within_the_limits(to: &TestDb) {
    let wide = |count, length| {
        Vec::from_iter((0..count).map(|at| format!("c{at} VARCHAR({length})"))).join(", ")
    };
    let from = source(&format!(
        "CREATE TABLE words (word TEXT PRIMARY KEY, meaning TEXT DEFAULT 'none');
         CREATE INDEX by_meaning ON words (meaning);
         INSERT INTO words (word) VALUES ('a'), ('A'), ('a '), ('ä');
         CREATE TABLE uses (word TEXT REFERENCES words); INSERT INTO uses VALUES ('A');
         CREATE TABLE long (word TEXT PRIMARY KEY); INSERT INTO long VALUES (hex(zeroblob(500)));
         CREATE TABLE wide ({}); CREATE TABLE many ({});",
        wide(9, 5000),
        wide(150, 50)
    ));
    let report = transfer(&from, to).copy().unwrap();
    assert_eq!(
        report.not_carried,
        ["table \"long\": the primary key, which is too long for MySQL"]
    );
    assert_eq!(rows(to, "SELECT * FROM words ORDER BY word"), "A none, a none, a  none, ä none");
    assert!(to.try_texts("INSERT INTO uses VALUES ('b')").is_err());
    assert_equal(&transfer(&from, to));
}

fn floats_in_json_stay_what_they_are(to: &TestDb) {
    let mut random = fastrand::Rng::with_seed(17);
    let floats =
        Vec::from_iter((0..1000).map(|_| (random.f64() - 0.5) * 10_f64.powi(random.i32(-9..15))));
    let from = TestDb::new(Engine::Postgres);
    let values = floats.iter().enumerate().map(|(id, float)| format!("({id}, '{float}', '1.5')"));
    from.run("CREATE TABLE t (id int PRIMARY KEY, long jsonb, short jsonb)");
    from.run(format!("INSERT INTO t VALUES {}", Vec::from_iter(values).join(", ")));
    let report = transfer(&from, to).copy().unwrap();
    assert_eq!(report.not_carried.len(), usize::from(to.is_oracle_mysql()));

    // A JSON column takes those that it keeps.
    to.run("CREATE TABLE typed (id INT, `long` JSON, short JSON)");
    let kept =
        transfer(&from, to).table("t").rename("typed").skip_limit(1000).copy().unwrap().tables[0]
            .counts
            .written;
    assert!(kept > 700, "{kept}");
    for row in to
        .texts("SELECT id, `long` FROM t")
        .into_iter()
        .chain(to.texts("SELECT id, `long` FROM typed"))
    {
        let [id, float] = [0, 1].map(|at| row[at].as_ref().unwrap().parse::<f64>().unwrap());
        assert_eq!(float, floats[id as usize]);
    }
}

fn text_that_cannot_be_sent_is_refused(from: &TestDb) {
    from.run("CREATE TABLE t (a VARCHAR(5) CHARSET cp1250); INSERT INTO t VALUES ('č?')");
    let to = source("");
    transfer(from, &to).copy().unwrap();
    from.run("INSERT INTO t VALUES (x'81')");
    assert_fails(transfer(from, &to).verify(), ErrorKind::Conversion, &["column \"a\"", "cp1250"]);
}
