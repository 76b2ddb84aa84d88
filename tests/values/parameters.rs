//! Placeholders, the SQL around them, and what a parameter is accepted for.

use mysql::prelude::Queryable;
use rowstream::{
    Connection, ErrorKind, IntoParams, Params, Value, execute, named_params, params, query_iter,
};

use crate::support::TestDb;
use crate::{assert_plan_uses, one};

on_each_db!(
    every_style_of_placeholder_works,
    a_placeholder_needs_no_space_around_it,
    strings_names_and_comments_are_left_alone,
    a_wrong_parameter_is_named_and_nothing_runs,
    a_value_is_never_read_as_sql,
    parameters_are_forgiving_and_indexes_are_used,
    none_fits_any_column_and_an_optional_filter,
    a_number_is_compared_whole,
);
on_sqlite!(no_placeholder_of_sqlites_own_is_left_unbound);
on_postgres!(
    question_mark_operators_stay_usable,
    casts_slices_and_function_bodies_are_left_alone,
    backslashes_follow_standard_conforming_strings,
);
on_mysql!(quotes_follow_the_sql_mode, variables_labels_and_dollar_names_are_left_alone);

/// The text of each column of the first row.
#[track_caller]
fn texts(conn: impl Connection, sql: &str, params: impl IntoParams) -> Vec<String> {
    let mut rows = query_iter(conn, sql, params, |row| row.to_record()).expect(sql);
    rows.next().expect(sql).expect(sql).values().iter().map(Value::to_string).collect()
}

/// Checks that `piece` means between two placeholders what it means to the server alone.
#[track_caller]
fn assert_left_alone(piece: &str, meaning: &str, mut run: impl FnMut(&str, Params) -> Vec<String>) {
    let by_position = run(&format!("SELECT ?, {piece}, ?"), params!["x", "y"]);
    let by_name = run(&format!("SELECT :b, {piece}, :a"), named_params! { "a" => "y", "b" => "x" });
    assert_eq!([by_position, by_name], [["x", meaning, "y"]; 2], "{piece}");
    assert_eq!(run(&format!("SELECT {piece}"), params![]), [meaning], "{piece}");
}

fn every_style_of_placeholder_works(db: &TestDb) {
    db.create_employees(9);
    let cases = [
        ("id > ? AND id < ? AND dept <> ?", params![2, 7, 2]),
        ("id > :low AND id < :high AND dept <> :low", named_params! { "high" => 7, ":low" => 2 }),
        ("id > :é_1 AND id < :É_1", named_params! { "é_1" => 2, "É_1" => 7 }),
        ("id > $2 AND id < $1 AND dept <> $2", params![7, 2]),
        ("id > ?2 AND id < ?1 AND dept <> ?2", params![7, 2]),
    ];
    for (filter, params) in cases {
        let sql = format!("SELECT SUM(id) FROM employees WHERE {filter}; -- ?");
        with_each_connection!(db, |conn| assert_eq!(texts(conn, &sql, &params), ["18"], "{sql}"));
    }
}

fn a_placeholder_needs_no_space_around_it(db: &TestDb) {
    db.create_employees(9);
    let sql = "SELECT id-?FROM employees WHERE id BETWEEN?AND?ORDER BY id LIMIT?OFFSET?";
    assert_eq!(texts(&db.database(), sql, (1, 3, 8, 1, 2)), ["4"]);
    let sql = "SELECT id FROM employees WHERE(id>:n)AND last_name LIKE:l ORDER BY id LIMIT:n";
    assert_eq!(texts(&db.database(), sql, named_params! { "n" => 2, "l" => "L%" }), ["3"]);
}

#[rustfmt::skip]
const EVERYWHERE: &[&str] = &[
    "'? :a $1 ?1 @a;'", "'it''s ? :a'", "''", "''''", "'-- ?'", "'/* :a'", "'*/ :a'", "'\"?`'",
    "'a\n?'", "1 AS \"? :a $1\"", "1 AS \"a\"\"?'\"", "1 /* ? :a ' \" ; */", "1 /**/",
    "1 /** ? **/ + length('*/ :a')", "1 /*/ :a */", "1 -- ? :a ' ;\n", "1 --\n", "1 AS a$1",
    "length('*/ :a') /* */ + 2-'1' + length(':b')", "1 AS é$1", "4/2-1",
];
#[rustfmt::skip]
const SQLITE: &[&str] = &[
    r"'\'", r#"1 AS "\""#, "1 AS [? :a ']", "1 AS `? `` :a`", "hex(x'3f')", "1 /* /* ? */",
    "1 --?\n", "1 -- \r ?\n", "'{\"a\":1}' ->> '$.a'",
];
#[rustfmt::skip]
const POSTGRES: &[&str] = &[
    r"'\'", r#"1 AS "\""#, r"E'\'? :a'", r"e'\\'", r"E'a''\'?'", "E'a' -- '\n'\\'?'", "'a'\n'?'",
    r"U&'\003f :a'", "U&'!003f ?' UESCAPE '!'", r#"1 AS U&"\003f ?""#, "N'?'", "B'01'", "X'3f'",
    "$$? :a ' $1$$", "$a$ $$ ? $b$ $A$ $a$", "$é1$?$é1$", "$$$$", "1 AS a$$", r"name'\'",
    "1 /* /* ? */ :a ' */", "1 --?\n", "1 -- ?\r", "5 # 1", "2 *-- ?\n 3", "@ -1",
];
#[rustfmt::skip]
const MYSQL: &[&str] = &[
    r"'\'? :a'", r"'\\'", r#""\"? :a""#, r#""a""?'""#, "'a' ':b'", "N'?'", "_utf8mb4'? :a'",
    "hex(x'3f')", "b'01' + 0", r"1 AS `? `` :a \`", "1 # ? :a '\n", "1 --\t?\n", "1--1",
    "1 -- \r ?\n", "1 /* /* ? */", "1 /*+ ? :a */", "1 /*! + length('? :a') */",
    "1 /*M!100100 + length('?') */", "@`? :a` IS NULL", "@'?' IS NULL", "2-'1' + length(':a')",
];

fn strings_names_and_comments_are_left_alone(db: &TestDb) {
    let pool = db.database();
    for piece in [EVERYWHERE, db.pick(SQLITE, POSTGRES, MYSQL)].concat() {
        let meaning = db.texts(format!("SELECT {piece}")).remove(0).remove(0).unwrap();
        assert_left_alone(piece, &meaning, |sql, params| texts(&pool, sql, params));
    }
}

fn backslashes_follow_standard_conforming_strings(db: &TestDb) {
    let mut client = db.postgres();
    let pool = db.database();
    for (setting, piece, meaning) in [("off", r"'\'? :a'", "'? :a"), ("on", r"'\' || '?'", r"\?")] {
        let set = format!("SET standard_conforming_strings = {setting}");
        client.batch_execute(&set).unwrap();
        assert_left_alone(piece, meaning, |sql, params| texts(&mut client, sql, params));
        let mut transaction = pool.transaction().unwrap();
        execute(&mut transaction, &set, ()).unwrap();
        assert_left_alone(piece, meaning, |sql, params| texts(&mut transaction, sql, params));
    }
}

fn quotes_follow_the_sql_mode(db: &TestDb) {
    let (mut conn, pool) = (db.mysql(), db.database());
    for (mode, piece, meaning) in [
        ("NO_BACKSLASH_ESCAPES", r#"CONCAT('\', ':a ?', "\")"#, r"\:a ?\"),
        ("NO_BACKSLASH_ESCAPES", r"'a\'':x\\'':y\'", r"a\':x\\':y\"),
        ("ANSI_QUOTES", r#"(SELECT '\'?' AS "\") AS ":a""#, "'?"),
        ("ANSI,NO_BACKSLASH_ESCAPES", r#"'\' || ':a' AS "?\""#, r"\:a"),
        ("MSSQL", "1 AS [? ]] :a ']", "1"),
        ("ORACLE", "':a' || '?'", ":a?"),
        ("", r#"CONCAT('\'?', "\":a")"#, "'?\":a"),
    ] {
        if db.is_oracle_mysql() && ["MSSQL", "ORACLE"].contains(&mode) {
            continue;
        }
        let set = format!("SET sql_mode = '{mode}'");
        conn.query_drop(&set).unwrap();
        assert_left_alone(piece, meaning, |sql, params| texts(&mut conn, sql, params));
        let mut transaction = pool.transaction().unwrap();
        execute(&mut transaction, &set, ()).unwrap();
        assert_left_alone(piece, meaning, |sql, params| texts(&mut transaction, sql, params));
    }
}

fn variables_labels_and_dollar_names_are_left_alone(db: &TestDb) {
    let pool = db.database();
    db.run("CREATE TABLE t ($1 INT, $2x INT); INSERT INTO t VALUES (5, 6)");
    assert_eq!(texts(&pool, "SELECT $1, $2x FROM t", ()), ["5", "6"]);
    assert_eq!(texts(&pool, "SELECT @v:=$1 + ? /*! + ? */ FROM t", (1, 2)), ["8"]);
    let procedure = "CREATE PROCEDURE p(n INT) l:loop SELECT n; LEAVE l; END LOOP";
    execute(&pool, procedure, ()).unwrap();
    assert_eq!(texts(&pool, "CALL p(:n)", named_params! { "n" => 3 }), ["3"]);
}

fn no_placeholder_of_sqlites_own_is_left_unbound(db: &TestDb) {
    let pool = db.database();
    let named = named_params! { "a" => 1, "b" => "x*" };
    assert_eq!(texts(&pool, "SELECT @a, $a, :a, 'xy' GLOB:b", named), ["1"; 4]);
    assert_eq!(texts(&pool, "SELECT :2, :1", (1, 2)), ["2", "1"]);
    for placeholder in ["?", "?1", ":1", ":a", "@a", "@1", "$a", "$1", "#a", "1 IS:a", "$::a"] {
        for start in ["", "CREATE TABLE t AS"] {
            let error = execute(&pool, format!("{start} SELECT {placeholder}"), ()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Parameter, "{placeholder}: {error}");
        }
    }
}

fn question_mark_operators_stay_usable(db: &TestDb) {
    db.run(
        r#"CREATE TABLE t AS SELECT j AS data, j AS content, j AS "order", 'a' AS k
              FROM CAST('{"a": {"b": 1}}' AS jsonb) j"#,
    );
    let keys = ["a", "z"];
    let cases = [
        ("data ? 'a' AND data?'a' AND data ? k AND NOT data ? 'z'", params![]),
        ("data ? ? AND content ? ? AND t.order ? ? AND \"order\" ? ?", params!["a", "a", "a", "a"]),
        ("data ?| ? AND NOT content ?& ? AND content ?| ARRAY[?]", params![keys, keys, "a"]),
        ("data -> ? ? ? AND (data) ? ? AND data['a'] ? ?", params!["a", "b", "a", "b"]),
        (
            "data @? ? AND ?::jsonb ? ? AND data ?? ?",
            params!["$.a ? (@.b > 0)", "[\"x\"]", "x", "a"],
        ),
        ("data ? :k AND content ?| :keys", named_params! { "k" => "a", "keys" => keys }),
        ("data ? $1 AND data ?& ARRAY[$1]", params!["a"]),
        ("point '(0,0)' ?- ? AND ??| lseg '(0,0),(0,1)'", params!["(1,0)"]),
    ];
    let pool = db.database();
    for (test, params) in cases {
        assert_eq!(texts(&pool, &format!("SELECT {test} FROM t"), params), ["true"], "{test}");
    }
    let after_words = "SELECT DISTINCT ON (k) ?, xmlparse(content ?), now() AT TIME ZONE ? IS NULL,
        count(*) OVER (ROWS ? PRECEDING) FROM t FETCH FIRST ? ROWS ONLY";
    assert_eq!(texts(&pool, after_words, ("x", "y", "UTC", 1, 1)), ["x", "y", "false", "1"]);
}

fn casts_slices_and_function_bodies_are_left_alone(db: &TestDb) {
    let pool = db.database();
    let sql =
        "SELECT :n::int, v[1:m], v[:m], v[m:], v[:n], make_date(year := :n, month => 1, day:=m)
        FROM (SELECT ARRAY[7, 8, 9] AS v, 2 AS m) t";
    let read = texts(&pool, sql, named_params! { "n" => 3 });
    assert_eq!(read, ["3", "{7,8}", "{7,8}", "{8,9}", "9", "0003-01-02"]);
    execute(&pool, "CREATE FUNCTION f(int) RETURNS int BEGIN ATOMIC SELECT $1 + 1; END", ())
        .unwrap();
    assert_eq!(texts(&pool, "SELECT f($1)", (1,)), ["2"]);
}

fn a_wrong_parameter_is_named_and_nothing_runs(db: &TestDb) {
    db.run("CREATE TABLE t (a INT, b INT)");
    let cases = [
        (":a, :b", named_params! { "a" => 1, "c" => 2 }, "no value for :b; it was given :a, :c"),
        (":a, 2", named_params! { "a" => 1, "b" => 2 }, ":b is not used"),
        ("?, :b", params![1, 2], "mixes :b with ?"),
        ("?1, ?", params![1, 2], "mixes ? with numbered"),
        ("?, ?", params![1], "no value for ? number 2"),
        ("?, 2", params![1, 2], "parameter 2 is not used"),
        ("$1, $3", params![1, 2], "no value for $3"),
    ];
    let pool = db.database();
    for (values, params, part) in cases {
        let error = execute(&pool, format!("INSERT INTO t VALUES ({values})"), params).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Parameter, "{error}");
        assert!(error.to_string().contains(part), "{error}");
    }
    let unfit = db.pick(Value::Float(f64::NAN), Value::Text("\0".into()), Value::Array(Vec::new()));
    let unfit = named_params! { "a" => 1, "b" => unfit };
    let error = execute(&pool, "INSERT INTO t VALUES (:a, :b)", unfit).unwrap_err();
    assert!(error.to_string().contains("parameter :b"), "{error}");
    assert_eq!(db.int("SELECT COUNT(*) FROM t"), 0);
}

fn a_value_is_never_read_as_sql(db: &TestDb) {
    db.run("CREATE TABLE t (v TEXT)");
    let (pool, text) = (db.database(), r#"'); DROP TABLE t; -- \' " ? :a $1 🦀"#);
    assert_eq!(execute(&pool, "INSERT INTO t VALUES (?)", (text,)).unwrap(), 1);
    assert_eq!(db.texts("SELECT v FROM t"), [[Some(text.to_owned())]]);
}

/// Creates `t`, in which row 7 alone has these values, and gives each column and its parameter.
fn typed_table(db: &TestDb) -> Vec<(&'static str, Value<'static>)> {
    let id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
    let uuid = db.uuid_type();
    let (mood, stamp) =
        db.pick(("TEXT", "TEXT"), ("mood", "timestamp"), ("ENUM('sad', 'glad')", "DATETIME"));
    db.run(db.pick("SELECT 1 WHERE 0", "CREATE TYPE mood AS ENUM ('sad', 'glad')", "DO 0"));
    db.run(format!(
        "CREATE TABLE t (big BIGINT, small SMALLINT, price DECIMAL(9, 2), ratio DOUBLE PRECISION,
             code {uuid}, day DATE, at {stamp}, mood {mood}, name VARCHAR(9), flag BOOLEAN);
         INSERT INTO t SELECT n + 9, n + 9, n + 9, n + 9, '00000000-0000-0000-0000-000000000000',
             '2000-01-01', '2000-01-01', 'sad', 'other', false FROM ({}) s;
         INSERT INTO t VALUES
             (7, 7, 7, 7, '{id}', '2024-02-29', '2024-02-29 10:00:00', 'glad', '7', true)",
        db.series(2000)
    ));
    let text = |text: &'static str| Value::Text(text.into());
    let seven = Value::Decimal("7.00".parse().unwrap());
    let mut cases = vec![
        ("price", text("7.00")),
        ("code", text(id)),
        ("code", Value::Uuid(0xa0eebc99_9c0b_4ef8_bb6d_6bb9bd380a11_u128.to_be_bytes())),
        ("day", text("2024-02-29")),
        ("day", Value::Date("2024-02-29".parse().unwrap())),
        ("at", text("2024-02-29 10:00:00")),
        ("mood", text("glad")),
        ("name", text("7")),
        ("flag", Value::Bool(true)),
    ];
    for column in ["big", "small", "price", "ratio"] {
        cases.extend([(column, Value::Int(7)), (column, text("7"))]);
    }
    for column in ["price", "ratio"] {
        cases.extend([(column, Value::Float(7.0)), (column, seven.clone())]);
    }
    cases
}

fn parameters_are_forgiving_and_indexes_are_used(db: &TestDb) {
    let cases = typed_table(db);
    for column in cases.iter().map(|case| case.0).collect::<std::collections::BTreeSet<_>>() {
        db.run(format!("CREATE INDEX by_{column} ON t ({column})"));
    }
    db.run(db.pick("ANALYZE", "ANALYZE t", "ANALYZE TABLE t"));
    let pool = db.database();
    for (column, value) in &cases {
        let sql = format!("SELECT big, name FROM t WHERE {column} = ?");
        assert_eq!(texts(&pool, &sql, (value,)), ["7", "7"], "{column} = {value:?}");
        assert_plan_uses(db, &sql, params![value], &format!("by_{column}"));
    }
    with_each_connection!(db, |conn| {
        let tests: Vec<_> = cases.iter().map(|(column, _)| format!("{column} = ?")).collect();
        let sql = format!("SELECT COUNT(*) FROM t WHERE {}", tests.join(" AND "));
        assert_eq!(texts(conn, &sql, cases.iter().map(|case| &case.1).collect::<Params>()), ["1"]);
    });
}

fn none_fits_any_column_and_an_optional_filter(db: &TestDb) {
    typed_table(db);
    let pool = db.database();
    let insert = format!("INSERT INTO t VALUES (?{})", ", ?".repeat(9));
    execute(&pool, &insert, [None::<i32>; 10]).unwrap();
    execute(&pool, &insert, [None::<&str>; 10]).unwrap();
    assert_eq!(db.int("SELECT COUNT(*) FROM t WHERE code IS NULL AND flag IS NULL"), 2);
    let optional = "SELECT COUNT(*) FROM t WHERE :day IS NULL OR day = :day";
    assert_eq!(texts(&pool, optional, named_params! { "day" => None::<&str> }), ["2003"]);
    assert_eq!(texts(&pool, optional, named_params! { "day" => "2024-02-29" }), ["1"]);
    assert_eq!(texts(&pool, "SELECT COUNT(*) FROM t WHERE big + ? IS NULL", (1,)), ["2"]);
}

fn a_number_is_compared_whole(db: &TestDb) {
    db.run(
        "CREATE TABLE t (small SMALLINT, big BIGINT, price DECIMAL(30, 2));
            INSERT INTO t VALUES (2, 9007199254740993, 2.5)",
    );
    let pool = db.database();
    let decimal = |text: &str| Value::Decimal(text.parse().unwrap());
    for (test, value, expected) in [
        ("small < ?", Value::Int(i64::MAX), true),
        ("small = ?", Value::Int(65_538), false),
        ("small < ?", Value::Float(2.25), true),
        ("small = ?", decimal("2.25"), false),
        ("small * ? = 3", Value::Float(1.5), true),
        ("big = ?", Value::Int(9_007_199_254_740_992), false),
        ("big = ?", decimal("9007199254740992"), false),
        ("price > ?", Value::Int(2), true),
        ("price * 2 > ?", decimal("4.50"), true),
        ("? <= price + small", decimal("4.50"), true),
        ("abs(price) = ?", decimal("2.50"), true),
        ("price <> ?", decimal("2.50"), false),
        ("price + 0 BETWEEN 1 AND ?", decimal("2.49"), false),
        ("big + ? = 9007199254740994", decimal("1"), true),
        ("big + ? = 9007199254740992", decimal("0"), false),
    ] {
        let found = one(&pool, &format!("SELECT {test} FROM t"), (&value,), |row| row.get(0));
        assert_eq!(found.map_err(|error| error.to_string()), Ok(expected), "{test} with {value:?}");
    }
    let alone = one(&pool, "SELECT ?, ?, ?, ? + ?", (1, 1.5, true, 1, 2), |row| row.deserialize());
    assert_eq!((1, 1.5, true, 3), alone.unwrap());
}
