//! A parameter means what its literal means, whatever ran before on the connection.

use fastrand::Rng;
use mysql::prelude::Queryable;
use rowstream::{
    Connection, Database, Params, Query, Result, Value, execute, list, params, query_iter,
};

use crate::support::{Engine, TestDb};
use crate::{assert_plan_uses, one};

on_each_db!(
    heavy_random_parameters_equal_their_literals,
    limits_and_window_counts_take_parameters,
    an_unaliased_column_is_named_as_it_was_written,
);
on_mysql!(
    an_earlier_type_does_not_change_which_rows_are_deleted,
    a_decimal_keeps_all_its_digits,
    a_date_is_not_a_datetime,
    a_procedure_gets_each_value_as_it_is,
    out_parameters_leave_the_connection_usable,
    ranges_lists_and_patterns_use_their_index,
);

/// A pool that runs every statement on the same connection.
fn one_connection(db: &TestDb) -> Database {
    Database::builder(db.url()).max_connections(1).open().unwrap()
}

/// Values of every kind, each with its literal.
fn samples(db: &TestDb) -> Vec<(Value<'static>, String)> {
    let typed = |name: &str, text: &str| format!("{} '{text}'", db.pick("", name, name));
    let mut samples = vec![
        (Value::Null, "NULL".into()),
        (Value::Bool(true), "TRUE".into()),
        (Value::Float(1.5), db.pick("1.5", "1.5", "1.5e0").into()),
        (
            Value::Bytes(b"007"[..].into()),
            db.pick("x'303037'", "'007'::bytea", "_binary'007'").into(),
        ),
        (Value::Date("2024-02-29".parse().unwrap()), typed("DATE", "2024-02-29")),
        (Value::Time("10:00:00".parse().unwrap()), typed("TIME", "10:00:00")),
    ];
    for text in ["2024-02-29 00:00:00", "2024-02-29 10:00:00.000001"] {
        samples.push((Value::Timestamp(text.parse().unwrap()), typed("TIMESTAMP", text)));
    }
    for number in [0, 1, 7, -1, 9_007_199_254_740_993] {
        samples.push((Value::Int(number), format!("({number})")));
    }
    for text in ["7", "007", "1", "1.5", "none", "", "é", "2024-02-29", "9007199254740993"] {
        samples.push((Value::Text(text.into()), format!("'{text}'")));
    }
    // SQLite has neither of these types.
    if db.engine() != Engine::Sqlite {
        samples.push((Value::UInt(u64::MAX), u64::MAX.to_string()));
        for text in ["7.00", "1.50", "9007199254740993.5"] {
            samples.push((Value::Decimal(text.parse().unwrap()), text.into()));
        }
    }
    samples
}

/// Each gives one column. `@` stands for a column of the table.
const PLACES: &[&str] = &[
    "SELECT id FROM t WHERE @ = ? ORDER BY id",
    "SELECT id FROM t WHERE @ > ? ORDER BY id",
    "SELECT id FROM t WHERE ? <= @ OR id = ? ORDER BY id",
    "SELECT id FROM t WHERE @ IN (?, ?) ORDER BY id",
    "SELECT id FROM t WHERE @ BETWEEN ? AND ? ORDER BY id",
    "SELECT COALESCE(@, ?) FROM t ORDER BY id",
    "SELECT CASE WHEN id = 1 THEN ? ELSE @ END FROM t ORDER BY id",
    "SELECT NULLIF(@, ?) FROM t ORDER BY id",
    "SELECT n + ? FROM t ORDER BY id",
    "SELECT ? UNION ALL SELECT n FROM t WHERE id = 1",
    "SELECT ?",
];

/// A text in the one spelling that the server's and rowstream's have in common.
fn plain(text: &str) -> String {
    let text = text.strip_prefix("\\x303037").map_or(text, |_| "007");
    match text {
        "t" => "true".into(),
        "f" => "false".into(),
        _ if text.contains(':') && text.contains('.') => {
            text.trim_end_matches('0').trim_end_matches('.').into()
        }
        _ => text.into(),
    }
}

fn is_alike(ours: &Value<'_>, theirs: Option<&str>) -> bool {
    match (ours, theirs) {
        (_, None) | (Value::Null, _) => ours.is_null() && theirs.is_none(),
        // SQLite writes 15 digits.
        (Value::Float(ours), Some(theirs)) => {
            theirs.parse().is_ok_and(|theirs: f64| (ours - theirs).abs() <= ours.abs() * 1e-14)
        }
        (Value::Bytes(ours), Some(theirs)) if !theirs.starts_with("\\x") => {
            **ours == *theirs.as_bytes()
        }
        (_, Some(theirs)) => plain(&ours.to_string()) == plain(theirs),
    }
}

fn column(conn: impl Connection, sql: &str, params: Params) -> Result<Vec<Value<'static>>> {
    query_iter(conn, sql, params, |row| row.get(0).map(Value::into_owned))?.collect()
}

fn heavy_random_parameters_equal_their_literals(db: &TestDb) {
    let at = db.pick("TEXT", "TIMESTAMP", "DATETIME(6)");
    db.run(format!(
        "CREATE TABLE t (id INT PRIMARY KEY, code VARCHAR(20), n INT, big BIGINT,
             price DECIMAL(20, 2), ratio DOUBLE PRECISION, day DATE, at {at});
         CREATE INDEX by_code ON t (code); CREATE INDEX by_big ON t (big);
         INSERT INTO t VALUES
             (1, '7', 7, 9007199254740993, 7, 1.5, '2024-02-29', '2024-02-29 00:00:00'),
             (2, '007', 1, 9007199254740992, 1.5, 7, '2024-03-01', '2024-02-29 10:00:00.000001'),
             (3, '07', 0, 7, 9007199254740993.5, 0, '2000-01-01', '2024-02-29 10:00:00'),
             (4, '1', -1, 1, 0, 1, '2024-02-28', '2000-01-01 00:00:00'),
             (5, NULL, NULL, NULL, NULL, NULL, NULL, NULL)"
    ));
    let (samples, pool, mut random) = (samples(db), one_connection(db), Rng::with_seed(13));
    let mut own = (db.engine() == Engine::Mysql).then(|| db.mysql());
    let (mut faults, mut answered) = (Vec::new(), 0);
    for place in PLACES {
        for name in ["code", "n", "big", "price", "ratio", "day", "at"] {
            let sql = place.replace('@', name);
            for _ in 0..40 {
                let chosen: Vec<_> =
                    sql.matches('?').map(|_| random.choice(&samples).unwrap()).collect();
                // Among dates, a time is taken for one of today, and a number that is no date has
                // no meaning that the servers keep to.
                let is_dated = |(value, _): &&(Value<'_>, String)| match value {
                    Value::Time(_) => false,
                    Value::Null | Value::Date(_) | Value::Timestamp(_) => true,
                    other => !place.contains("BETWEEN") || other.to_string() == "2024-02-29",
                };
                if ["day", "at"].contains(&name) && !chosen.iter().all(is_dated) {
                    continue;
                }
                let literal =
                    chosen.iter().fold(sql.clone(), |sql, (_, text)| sql.replacen('?', text, 1));
                let params = chosen.iter().map(|(value, _)| value).collect();
                let ours = match &mut own {
                    Some(conn) if random.bool() => column(conn, &sql, params),
                    _ => column(&pool, &sql, params),
                };
                let theirs = db.try_texts(&literal);
                let agree = match (&ours, &theirs) {
                    (Ok(ours), Ok(theirs)) => {
                        answered += 1;
                        let mut pairs = ours.iter().zip(theirs);
                        ours.len() == theirs.len()
                            && pairs.all(|(a, b)| is_alike(a, b[0].as_deref()))
                    }
                    (Err(_), Err(_)) => true,
                    _ => false,
                };
                if !agree {
                    faults.push(format!("{literal}: {ours:?}, not {theirs:?}"));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
    assert!(answered > 700, "{answered}");
}

fn limits_and_window_counts_take_parameters(db: &TestDb) {
    db.create_employees(9);
    let pool = db.database();
    let mut cases = vec![
        "SELECT id FROM employees ORDER BY id LIMIT ? OFFSET ?",
        "SELECT NTILE(?) OVER (ORDER BY id) + ? FROM employees ORDER BY id",
        "SELECT COALESCE(LAG(id + ?, ?) OVER (ORDER BY id), 0) FROM employees ORDER BY id",
        "SELECT COALESCE(NTH_VALUE(id, ?) OVER (ORDER BY id), ?) FROM employees ORDER BY id",
    ];
    cases.extend(db.pick(None, None, Some("SELECT id FROM employees ORDER BY id LIMIT ?, ?")));
    // MariaDB takes no parameter in a frame.
    let frame = "SELECT COUNT(*) OVER (ORDER BY id ROWS BETWEEN ? PRECEDING AND ? FOLLOWING) \
                 FROM employees ORDER BY id";
    cases.extend((!db.is_mariadb()).then_some(frame));
    for sql in cases {
        let read = query_iter(&pool, sql, (2, 2), |row| row.get(0)).expect(sql);
        assert_eq!(
            read.collect::<Result<Vec<i64>>>().unwrap(),
            db.ints(sql.replace('?', "2")),
            "{sql}"
        );
    }
}

fn an_unaliased_column_is_named_as_it_was_written(db: &TestDb) {
    let day: rowstream::Date = "2024-02-29".parse().unwrap();
    let names = one(&db.database(), "SELECT 1 + ?, ?, ?", (1, "a", day), |row| {
        Ok(row.columns().iter().map(|column| column.name().to_owned()).collect::<Vec<_>>())
    });
    assert_eq!(names.unwrap(), db.pick(["1 + ?", "?", "?"], ["?column?"; 3], ["1 + ?", "?", "?"]));
}

fn an_earlier_type_does_not_change_which_rows_are_deleted(db: &TestDb) {
    const DELETE: &str = "DELETE FROM t WHERE code = ?";
    db.run("CREATE TABLE t (code VARCHAR(9))");
    let refill = || db.run("DELETE FROM t; INSERT INTO t VALUES ('7'), ('007'), ('07'), ('1')");
    let (pool, mut conn) = (one_connection(db), db.mysql());
    refill();
    assert_eq!(execute(&pool, DELETE, (1,)).unwrap(), 1);
    assert_eq!(execute(&pool, DELETE, ("007",)).unwrap(), 1);
    assert_eq!(
        db.texts("SELECT code FROM t ORDER BY code").concat(),
        ["07", "7"].map(|code| Some(code.into()))
    );

    // The caller's own use of the same text counts as little.
    refill();
    conn.exec_drop(DELETE, (1,)).unwrap();
    assert_eq!(execute(&mut conn, DELETE, ("007",)).unwrap(), 1);
    assert_eq!(execute(&mut conn, DELETE, ("0000000000000000007",)).unwrap(), 0);
}

fn a_decimal_keeps_all_its_digits(db: &TestDb) {
    db.run("CREATE TABLE t (d DECIMAL(40, 30)); INSERT INTO t VALUES (0.1)");
    let pool = db.database();
    for scale in [30, 31, 38, 39, 60] {
        let digits = format!("0.1{:0>1$}", 1, scale - 1);
        let decimal: rowstream::Decimal = digits.parse().unwrap();
        let read = one(&pool, "SELECT d < ?, d = ?, ? FROM t", [&decimal; 3], |row| {
            Ok((row.get::<bool>(0)?, row.get::<bool>(1)?, row.get::<String>(2)?))
        });
        let literal = db.texts(format!("SELECT {digits}"))[0][0].clone().unwrap();
        assert_eq!(read.unwrap(), (true, false, literal), "{scale}");
    }
}

fn a_date_is_not_a_datetime(db: &TestDb) {
    let day = Value::Date("2024-02-29".parse().unwrap());
    let sql = "SELECT ?, CONCAT(?), ? + INTERVAL 1 DAY";
    let read = one(&db.database(), sql, [&day; 3], |row| row.to_record()).unwrap();
    let next = Value::Date("2024-03-01".parse().unwrap());
    assert_eq!(read.values(), [day, Value::Text("2024-02-29".into()), next]);
}

fn a_procedure_gets_each_value_as_it_is(db: &TestDb) {
    db.run("CREATE PROCEDURE p(code VARCHAR(9), OUT copy VARCHAR(9)) SET copy = code");
    let pool = one_connection(db);
    for (value, expected) in [(Value::Int(1), "1"), (Value::Text("007".into()), "007")] {
        let read = one(&pool, "CALL p(?, ?)", (value, None::<i32>), |row| row.get::<String>(0));
        assert_eq!(read.unwrap(), expected);
    }
}

fn out_parameters_leave_the_connection_usable(db: &TestDb) {
    db.run("CREATE PROCEDURE twice(INOUT n INT) SET n = 2 * n");
    db.run("CREATE PROCEDURE listed(INOUT n INT) SELECT n + 1");
    let mut conn = db.database().connection().unwrap();
    let mut read = |query: Query| {
        let rows = query.all_result_sets().iter(&mut conn, |row| row.get::<i64>(0)).unwrap();
        rows.collect::<Result<Vec<_>>>().unwrap()
    };
    assert_eq!(read(Query::new("CALL twice(?)").params((21,))), [42]);
    assert_eq!(read(Query::new("SELECT 5")), [5]);
    assert_eq!(read(Query::new("CALL listed(?)").params((3,))), [4, 3]);
    assert_eq!(read(Query::new("SELECT 6")), [6]);
    execute(&mut conn, "CALL twice(?)", (1,)).unwrap();
    execute(&mut conn, "DO 0", ()).unwrap();
}

fn ranges_lists_and_patterns_use_their_index(db: &TestDb) {
    db.run(format!(
        "CREATE TABLE t (n BIGINT, old VARCHAR(9) CHARSET latin1, raw VARBINARY(9), day DATE, rest TEXT,
             KEY by_n (n), KEY by_old (old), KEY by_raw (raw), KEY by_day (day), FULLTEXT (rest));
         INSERT INTO t SELECT n, n, n, DATE '2000-01-01' + INTERVAL n DAY, CONCAT('word', n) FROM ({}) s;
         ANALYZE TABLE t",
        db.series(3000)
    ));
    let (pool, day) = (db.database(), Value::Date("2000-01-05".parse().unwrap()));
    for (test, params, index) in [
        ("n IN (?)", params![list([1, 2])], "by_n"),
        ("n BETWEEN ? AND ?", params![1, "5"], "by_n"),
        ("n > ?", params!["9007199254740993"], "by_n"),
        ("old LIKE ?", params!["299%"], "by_old"),
        ("raw > ?", params![b"998"], "by_raw"),
        ("day < ?", params![day], "by_day"),
    ] {
        let sql = format!("EXPLAIN FORMAT=JSON SELECT * FROM t WHERE {test}");
        let plan = one(&pool, &sql, params, |row| row.get::<String>(0)).unwrap();
        let is_range = plan.contains("\"range\"") || plan.contains("range scan");
        assert!(is_range && plan.contains(index), "{test}: {plan}");
    }
    assert_plan_uses(db, "SELECT * FROM t WHERE old = ?", params!["7"], "by_old");
    let sql = "SELECT n FROM t WHERE MATCH (rest) AGAINST (? IN BOOLEAN MODE)";
    assert_eq!(one(&pool, sql, ("word77",), |row| row.get::<i64>(0)).unwrap(), 77);
}
