//! `list(…)` in `IN` and `NOT IN`.

use std::time::Duration;

use rowstream::{
    Database, Date, ErrorKind, List, Query, ToValue, Value, execute, list, named_params, params,
};

use crate::assert_plan_uses;
use crate::support::TestDb;

on_each_db!(
    a_list_means_what_its_literals_mean,
    lists_go_with_other_parameters_and_with_writes,
    a_list_past_the_limit_or_out_of_place_is_refused,
    integers_too_wide_for_the_column_match_nothing,
    heavy_lists_of_100_000_work_and_use_the_index,
    heavy_a_long_list_of_any_type_matches_as_a_short_one_does,
);
on_mysql!(heavy_a_long_list_follows_the_columns_collation);

/// Far too short to read a long list again for each row.
const PATIENCE: Duration = Duration::from_secs(60);

/// The ids of `t` that pass the test.
#[track_caller]
fn ids(pool: &Database, test: &str, items: &List) -> Vec<i64> {
    let query = Query::new(format!("SELECT id FROM t WHERE {test} ORDER BY id"));
    let query = query.params((items,)).timeout(PATIENCE);
    let rows = query.iter(pool, |row| row.get(0)).expect(test);
    rows.map(|id| id.expect(test)).collect()
}

fn a_list_means_what_its_literals_mean(db: &TestDb) {
    db.run("CREATE TABLE t (id INT, n INT); INSERT INTO t VALUES (1, 1), (2, 2), (3, NULL)");
    let nothing = "SELECT n FROM t WHERE 1 = 0";
    let cases: [(&[Option<i32>], _); 5] = [
        (&[], nothing),
        (&[Some(1)], "1"),
        (&[Some(2), Some(9), Some(2)], "2, 9, 2"),
        (&[Some(1), None], "1, NULL"),
        (&[None], "NULL"),
    ];
    let pool = db.database();
    for (items, literals) in cases {
        for test in ["n IN (?)", "n NOT IN (?)", "NOT n + 0 in(?)", "(n not/**/in ( ? )) IS NULL"] {
            let spelled = test.replace('?', literals);
            let expected = db.ints(format!("SELECT id FROM t WHERE {spelled} ORDER BY id"));
            assert_eq!(ids(&pool, test, &list(items)), expected, "{spelled}");
        }
    }
}

fn lists_go_with_other_parameters_and_with_writes(db: &TestDb) {
    db.create_employees(9);
    let sql = "DELETE FROM employees
        WHERE id IN (:ids) AND id > :low AND last_name NOT IN (:names) AND dept IN (:ids)";
    let names = std::collections::HashSet::from(["Last4", "it's"]);
    let params = named_params! { "ids" => list(2..=5), "low" => 2, "names" => list(&names) };
    assert_eq!(execute(&db.database(), sql, params).unwrap(), 2);
    assert_eq!(db.ints("SELECT id FROM employees ORDER BY id"), [1, 2, 4, 6, 7, 8, 9]);
}

fn a_list_past_the_limit_or_out_of_place_is_refused(db: &TestDb) {
    let pool = db.database();
    for (sql, items, part) in [
        (
            "SELECT 1 IN (:ids)",
            list(0..1_000_001),
            "parameter :ids: a list can have at most 1000000",
        ),
        ("SELECT 1 IN (:ids)", list(0_u64..), "temporary table"),
        ("SELECT 1 IN (0, :ids)", list([1]), ":ids is a list"),
        ("SELECT 1 = :ids", list([1]), "IN (:ids)"),
    ] {
        let error = execute(&pool, sql, named_params! { "ids" => items }).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Parameter, "{error}");
        assert!(error.to_string().contains(part), "{error}");
    }
}

fn heavy_lists_of_100_000_work_and_use_the_index(db: &TestDb) {
    const ROWS: i64 = 30_000;
    let collation = db.pick("", "", "COLLATE utf8mb4_unicode_ci");
    db.run(format!(
        "CREATE TABLE t (id BIGINT, n INT, name VARCHAR(20) {collation});
         INSERT INTO t SELECT n, n, concat('k', n) FROM ({}) s",
        db.series(ROWS as u64)
    ));
    let evens = (1..100_000).map(|n| n * 2).chain([1_i64 << 40]);
    let (numbers, names) = (list(evens.clone()), list(evens.map(|n| format!("k{n}"))));
    let (even, odd): (Vec<_>, Vec<_>) = (1..=ROWS).partition(|id| id % 2 == 0);
    let pool = db.database();
    for (column, items) in [("n", &numbers), ("name", &names)] {
        assert!(ids(&pool, &format!("{column} IN (?)"), items) == even, "{column}");
        assert!(ids(&pool, &format!("{column} NOT IN (?)"), items) == odd, "{column}");
        db.run(format!("CREATE INDEX by_{column} ON t ({column})"));
        let sql = format!("SELECT id FROM t WHERE {column} IN (?)");
        assert_plan_uses(db, &sql, params![items], &format!("by_{column}"));
    }
    let sql = "DELETE FROM t WHERE name NOT IN (?) OR n NOT IN (?) OR id = ?";
    let delete = Query::new(sql).params((&names, &numbers, 2)).timeout(PATIENCE);
    assert_eq!(delete.execute(&pool).unwrap(), 15_001);
    assert_eq!(db.int("SELECT COUNT(*) FROM t"), 14_999);
}

/// The items, and after them as many copies of the first as make the list a long one.
fn padded<T: ToValue>(db: &TestDb, items: &[T]) -> List {
    list(items.iter().chain((0..db.pick(1_000, 1_000, 60_000)).map(|_| &items[0])))
}

fn heavy_a_long_list_of_any_type_matches_as_a_short_one_does(db: &TestDb) {
    let text = |text: &'static str| Value::Text(text.into());
    let decimal = |text: &str| Value::Decimal(text.parse().unwrap());
    let day = |days| Value::Date(Date::from_unix_days(days));
    let instant = |text: &str| Value::TimestampTz(text.parse().unwrap());
    let bytes = |bytes: &'static [u8]| Value::Bytes(bytes.into());
    // Each has a value to look for, and one that is close to it.
    let cases = [
        ("BIGINT", [Value::Int(i64::MAX), Value::Int(i64::MAX - 1)]),
        ("BIGINT", [text("9007199254740993"), text("9007199254740992")]),
        ("DECIMAL(9, 2)", [decimal("1.10"), decimal("1.11")]),
        ("DECIMAL(9, 2)", [Value::Int(1), decimal("1.01")]),
        ("DOUBLE PRECISION", [Value::Float(0.1 + 0.2), Value::Float(0.3)]),
        ("BOOLEAN", [Value::Bool(true), Value::Bool(false)]),
        ("VARCHAR(20)", [text("\"\\\n'{,}🦀"), text("\"\\\n'{,}")]),
        ("VARCHAR(20)", [text("null"), text("")]),
        ("DATE", [day(19_782), day(19_783)]),
        (db.uuid_type(), [Value::Uuid([0xa1; 16]), Value::Uuid([0xa2; 16])]),
        (db.pick("BLOB", "bytea", "VARBINARY(9)"), [bytes(b"\0\xff"), bytes(b"\0\xfe")]),
        (
            db.pick("TEXT", "timestamptz", "TIMESTAMP(6)"),
            [instant("2024-02-29 10:00:00.5"), instant("2024-02-29 10:00:00")],
        ),
    ];
    let pool = db.database();
    for (ty, [wanted, other]) in cases {
        db.run(format!("DROP TABLE IF EXISTS t; CREATE TABLE t (id INT, v {ty} NULL)"));
        execute(&pool, "INSERT INTO t VALUES (1, ?), (2, ?), (3, NULL)", (&wanted, &other))
            .unwrap();
        let (alone, with_null) = ([&wanted], [&wanted, &Value::Null]);
        for (alone, with_null) in
            [(list(alone), list(with_null)), (padded(db, &alone), padded(db, &with_null))]
        {
            assert_eq!(ids(&pool, "(v IN (?)) IS NULL", &with_null), [2, 3], "{ty}: {wanted:?}");
            let sql = "UPDATE t SET id = -id WHERE v NOT IN (?)";
            assert_eq!(execute(&pool, sql, (&alone,)).unwrap(), 1, "{ty}: {wanted:?}");
            assert_eq!(db.ints("SELECT id FROM t WHERE id < 0"), [-2], "{ty}: {wanted:?}");
            db.run("UPDATE t SET id = abs(id)");
        }
    }
}

fn heavy_a_long_list_follows_the_columns_collation(db: &TestDb) {
    let pool = db.database();
    for collation in ["utf8mb4_bin", "utf8mb4_unicode_ci", "latin1_german2_ci", "binary"] {
        db.run(format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (id INT, v VARCHAR(9) COLLATE `{collation}`);
             INSERT INTO t VALUES (1, 'Maß'), (2, 'MASS'), (3, 'maß '), (4, '?'), (5, 'mas')"
        ));
        let expected = db.ints("SELECT id FROM t WHERE v IN ('Maß') ORDER BY id");
        let items = padded(db, &["Maß", "漢"]);
        assert_eq!(ids(&pool, "v IN (?)", &items), expected, "{collation}");
        execute(db.mysql(), "DELETE FROM t WHERE v NOT IN (?)", (items,)).unwrap();
        assert_eq!(db.ints("SELECT id FROM t ORDER BY id"), expected, "{collation}");
    }
}

fn integers_too_wide_for_the_column_match_nothing(db: &TestDb) {
    db.run("CREATE TABLE t (id INT, n SMALLINT); INSERT INTO t VALUES (1, 1), (2, 2), (3, NULL)");
    let pool = db.database();
    for first in [40_000_i64, 1 << 40] {
        let wide = first..first + 1_001;
        let with_one = list(wide.clone().chain([1]));
        assert_eq!(ids(&pool, "n IN (?)", &with_one), [1]);
        assert_eq!(ids(&pool, "id NOT IN (?)", &with_one), [2, 3]);
        assert_eq!(ids(&pool, "n NOT IN (?)", &list(wide)), [1, 2]);
        let write = Query::new("UPDATE t SET id = id + 0 WHERE n IN (?)").params((&with_one,));
        assert_eq!(write.execute(&pool).unwrap(), 1);
        if db.engine() == crate::support::Engine::Postgres {
            assert_eq!(write.execute(db.postgres()).unwrap(), 1);
        }
    }
}
