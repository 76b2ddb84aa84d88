//! Comparing finds each change that is made behind its back.

use rowstream::transfer::Difference;

use crate::*;

on_each_pair!(changed_missing_and_extra_rows_are_found);
on_each_db!(the_smallest_change_of_a_value_counts, rows_without_a_key_count_as_often_as_they_occur);
on_sqlite!(the_first_differences_are_found_among_many_rows);

fn differences(transfer: Transfer<'_>) -> Vec<String> {
    transfer
        .verify()
        .unwrap()
        .tables
        .iter()
        .flat_map(|table| &table.differences)
        .map(Difference::to_string)
        .collect()
}

fn changed_missing_and_extra_rows_are_found(from: &TestDb, to: &TestDb) {
    from.create_employees(300);
    assert_eq!(differences(transfer(from, to)), ["the target has no such table"]);
    // The target is filled by its own server, so nothing here depends on a copy.
    to.create_employees(301);
    to.run("DELETE FROM employees WHERE id = 7; UPDATE employees SET last_name = 'last20', dept = 0 WHERE id = 20");
    let expected = [
        "id = 7: the row is missing from the target",
        "id = 20: column \"last_name\" is \"Last20\" in the source and \"last20\" in the target; \
         column \"dept\" is 20 in the source and 0 in the target",
        "id = 301: the target has an extra row",
    ];
    assert_eq!(differences(transfer(from, to)), expected);
    assert_equal(&transfer(from, to).table("employees").filter("dept = 2"));
    to.run("ALTER TABLE employees DROP COLUMN salary");
    assert_eq!(differences(transfer(from, to))[0], "the target has no column \"salary\"");
    assert_eq!(tables(to), ["employees"]);
}

fn the_smallest_change_of_a_value_counts(to: &TestDb) {
    let (moment, bytes) =
        (to.pick("DATETIME", "timestamp", "DATETIME(6)"), to.pick("BLOB", "bytea", "BLOB"));
    let (json, number) =
        (to.pick("TEXT", "jsonb", "JSON"), to.pick("TEXT", "numeric", "DECIMAL(40, 25)"));
    // Each case has the source's type and value, the target's type, an equal value and another.
    #[rustfmt::skip]
    let cases = [
        ("TEXT", "'7'", "INTEGER", "7", "8"),
        ("TEXT", "'a'", "TEXT", "'a'", "'a '"),
        ("TEXT", "''", "TEXT", "''", "NULL"),
        ("TEXT", "'NULL'", "TEXT", "'NULL'", "NULL"),
        ("TEXT", "'é'", "TEXT", "'é'", "'e\u{301}'"),
        ("TEXT", "'1.0'", "TEXT", "'1.0'", "'1'"),
        ("INTEGER", "9007199254740993", "BIGINT", "9007199254740993", "9007199254740992"),
        ("REAL", "0.3", "DOUBLE PRECISION", "0.3", "0.30000000000000004"),
        ("NUMERIC", "0.1", number, "'0.10'", "'0.1000000000000000000000001'"),
        ("DATETIME", "'2024-02-29 10:00:00'", moment, "'2024-02-29 10:00:00'", "'2024-02-29 10:00:00.000001'"),
        ("BLOB", "x'61'", bytes, to.pick("x'61'", "'a'", "'a'"), to.pick("x'6100'", "'\\x6100'", "x'6100'")),
        ("JSON", "'{\"a\": [1, 2]}'", json, "'{\"a\": [1, 2]}'", "'{\"a\": [2, 1]}'"),
    ];
    let from = source("");
    for (at, (declared, value, other, equal, _)) in cases.iter().enumerate() {
        from.run(format!("CREATE TABLE t{at} (id INTEGER PRIMARY KEY, v {declared}); INSERT INTO t{at} VALUES (1, {value})"));
        to.run(format!(
            "CREATE TABLE t{at} (id INTEGER, v {other}); INSERT INTO t{at} VALUES (1, {equal})"
        ));
    }
    assert_equal(&transfer(&from, to));
    for (at, case) in cases.iter().enumerate() {
        to.run(format!("UPDATE t{at} SET v = {}", case.4));
    }
    for table in transfer(&from, to).verify().unwrap().tables {
        assert!(matches!(table.differences[..], [Difference::ChangedRow { .. }]), "{table:?}");
    }
    // A table sink would store this as 8.
    from.run("UPDATE t0 SET v = '008'");
    assert_eq!(differences(transfer(&from, to).table("t0")).len(), 1);
}

fn rows_without_a_key_count_as_often_as_they_occur(to: &TestDb) {
    let from = source(
        "CREATE TABLE t (a TEXT, b TEXT); INSERT INTO t VALUES ('x', 'y'), ('x', 'y'), ('z', 'z'), ('ab', 'c')",
    );
    to.run("CREATE TABLE t (b TEXT, a TEXT); INSERT INTO t (a, b) VALUES ('z', 'z'), ('x', 'y'), ('z', 'z'), ('a', 'bc')");
    let expected = [
        "a = \"a\" and b = \"bc\": the target has an extra row",
        "a = \"ab\" and b = \"c\": the row is missing from the target",
        "a = \"x\" and b = \"y\": the row is missing from the target",
        "a = \"z\" and b = \"z\": the target has an extra row",
    ];
    assert_eq!(differences(transfer(&from, to)), expected);
}

/// There are more rows than buckets, and the outliers crowd the others into few of those.
fn the_first_differences_are_found_among_many_rows(to: &TestDb) {
    let from = source("");
    for db in [&from, to] {
        db.run(format!(
            "CREATE TABLE t (id INTEGER PRIMARY KEY, n INT); INSERT INTO t SELECT n, n FROM ({});
             INSERT INTO t SELECT n << 40, n FROM ({})",
            db.series(60_000),
            db.series(70_000)
        ));
    }
    to.run("DELETE FROM t WHERE id > 50000; UPDATE t SET n = 3 - n WHERE id < 3");
    let found = differences(transfer(&from, to));
    let keys = Vec::from_iter(found.iter().map(|line| line.split(':').next().unwrap()));
    assert_eq!(keys[..4], ["id = 1", "id = 2", "id = 50001", "id = 50002"]);
    assert_eq!(keys.len(), 10);
}
