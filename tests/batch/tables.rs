//! The table sink.

use std::time::Duration;

use rowstream::batch::{Sink, Table};
use rowstream::{Date, Decimal, ErrorKind, Query, Timestamp};

use crate::support::TestDb;
use crate::*;

on_each_db!(
    values_and_names_arrive_as_they_are,
    an_upsert_keeps_the_last_item_of_each_key,
    records_go_by_name_and_wide_rows_fit,
    structs_are_stored_as_they_are_deserialized,
);
on_postgres!(views_and_other_schemas_are_written);
on_mysql!(a_table_that_cannot_roll_back_is_refused, a_lax_sql_mode_changes_no_value_and_stays);

fn values_and_names_arrive_as_they_are(db: &TestDb) {
    let texts = ["", "\\N", "\\.", "a\tb\nc\r\\", "NULL", "'\"?$1", " é😀 "];
    let pool = setup(db, 8);
    let (table, column) = ("odd. \"`?table", "it's :text");
    let [quoted, text] = [table, column].map(|name| match db.pick('"', '"', '`') {
        '"' => format!("\"{}\"", name.replace('"', "\"\"")),
        _ => format!("`{}`", name.replace('`', "``")),
    });
    let (bytes, at) = db.pick(("BLOB", "TEXT"), ("BYTEA", "TIMESTAMP"), ("BLOB", "DATETIME(1)"));
    db.run(format!(
        "CREATE TABLE {quoted} (n INTEGER PRIMARY KEY, {text} TEXT, b {bytes}, d DECIMAL(8, 2),
         f DOUBLE PRECISION, yes BOOLEAN, day DATE, at {at}){}",
        db.pick("", "", " CHARSET=utf8mb4")
    ));
    let decimal: Decimal = "-12.25".parse().unwrap();
    let day: Date = "2024-02-29".parse().unwrap();
    let at: Timestamp = "2024-02-29 10:00:00.5".parse().unwrap();
    let plain = Table::new(table, ["n", column, "b", "d", "f", "yes", "day", "at"]);
    for sink in [plain.clone(), plain.upsert(["n"])] {
        let row = |(n,): (i64,)| {
            let text = texts.get(n as usize - 1).copied();
            Ok(Some((n, text, *b"\0\\\t\xff", decimal.clone(), 0.1, true, day, at)))
        };
        job()
            .run(&pool, |run| numbers(run.step("a").again(), &pool).process(row).write(sink))
            .unwrap();
        let hex = db.pick("hex(b)", "upper(encode(b, 'hex'))", "hex(b)");
        let rest = [
            "005C09FF",
            "-12.25",
            "0.1",
            db.pick("1", "t", "1"),
            "2024-02-29",
            "2024-02-29 10:00:00.5",
        ];
        let expected = (0..8).map(|n| [texts.get(n).copied()].into_iter().chain(rest.map(Some)));
        let expected =
            Vec::from_iter(expected.map(|row| Vec::from_iter(row.map(|v| v.map(String::from)))));
        let sql = format!("SELECT {text}, {hex}, d, f, yes, day, at FROM {quoted} ORDER BY n");
        assert_eq!(db.texts(sql), expected);
        db.run(format!("DELETE FROM {quoted}"));
    }
}

fn an_upsert_keeps_the_last_item_of_each_key(db: &TestDb) {
    let pool = setup(db, 25);
    db.run(
        "CREATE TABLE latest (k INTEGER PRIMARY KEY, n INTEGER, kept INTEGER);
         INSERT INTO latest VALUES (0, -1, 7), (9, -1, 8)",
    );
    let outcome = job().run(&pool, |run| {
        let sink = Table::new("latest", ["k", "n"]);
        let pairs =
            |name: &str| numbers(run.step(name), &pool).process(|(n,)| Ok(Some((n % 3, n))));
        assert_fails(
            pairs("bad").write(sink.clone().upsert(["x"])),
            ErrorKind::Usage,
            "a key from",
        );
        assert_eq!(four(pairs("pairs").write(sink.upsert(["k"]))?), [25, 25, 0, 0]);
        numbers(run.step("only keys"), &pool).write(Table::new("latest", ["k"]).upsert(["k"]))
    });
    outcome.unwrap();
    assert_eq!(db.ints("SELECT n FROM latest WHERE n IS NOT NULL ORDER BY k"), [24, 25, 23, -1]);
    assert_eq!(db.ints("SELECT kept FROM latest WHERE kept IS NOT NULL ORDER BY k"), [7, 8]);
    assert_eq!(db.int("SELECT count(*) FROM latest"), 26);
}

fn records_go_by_name_and_wide_rows_fit(db: &TestDb) {
    // A chunk has more values than one statement can bind.
    let pool = setup(db, 101);
    let names: Vec<_> = (0..700).map(|column| format!("c{column}")).collect();
    db.run(format!("CREATE TABLE wide ({} INTEGER, PRIMARY KEY (c0))", names.join(" INTEGER, ")));
    let backwards: Vec<_> = (0..700).rev().map(|c| format!("n + {c} AS c{c}")).collect();
    let query = Query::new(format!("SELECT {} FROM source", backwards.join(", ")));
    let records: Vec<_> = query.iter(&pool, |row| row.to_record()).unwrap().flatten().collect();
    let mut tx = pool.transaction().unwrap();
    Table::new("wide", names).upsert(["c0"]).write(&mut tx, &Vec::from_iter(&records)).unwrap();
    tx.commit().unwrap();
    assert_eq!(
        db.ints("SELECT c699 FROM wide WHERE c1 = c0 + 1 ORDER BY c0"),
        Vec::from_iter(700..=800)
    );
}

fn structs_are_stored_as_they_are_deserialized(db: &TestDb) {
    #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    struct Photo(Vec<u8>);

    #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    struct Visit {
        #[serde(default)]
        unstored: u8,
        #[serde(rename = "ID")]
        id: i64,
        #[serde(skip_serializing_if = "Option::is_none")]
        note: Option<String>,
        photo: Option<Photo>,
        tags: Vec<Option<String>>,
        scans: Vec<Vec<u8>>,
        doc: serde_json::Value,
        a: chrono::DateTime<chrono::FixedOffset>,
        b: time::OffsetDateTime,
        c: std::time::SystemTime,
        took: Duration,
        late: time::Duration,
    }

    let (bytes, list, at, span) = db.pick(
        ("BLOB", "TEXT", "TEXT", "TEXT"),
        ("BYTEA", "TEXT[]", "TIMESTAMPTZ", "INTERVAL"),
        ("BLOB", "JSON", "TIMESTAMP NULL", "TIME(1)"),
    );
    db.run(format!(
        "CREATE TABLE visits (id INTEGER, note TEXT, photo {bytes}, tags {list}, doc JSON,
         a {at}, b {at}, c {at}, took {span}, late {span}, scans {})",
        list.replace("TEXT[]", "BYTEA[]")
    ));
    let visit = Visit {
        unstored: 0,
        id: 7,
        note: None,
        photo: Some(Photo(vec![0, 255])),
        tags: vec![Some("a,\"b".into()), None, Some("null".into())],
        scans: vec![vec![1, 2], vec![]],
        doc: "text".into(),
        a: "2024-02-29T10:00:00+02:00".parse().unwrap(),
        b: time::macros::datetime!(2024-02-29 10:00 -03:30),
        c: std::time::UNIX_EPOCH + Duration::from_secs(1_700_000_000),
        took: Duration::from_millis(1500),
        late: time::Duration::milliseconds(-500),
    };
    let pool = db.database();
    let mut tx = pool.transaction().unwrap();
    let names = "id note photo tags doc a b c took late scans".split(' ');
    Table::new("visits", names).serialized().write(&mut tx, &[&visit]).unwrap();
    let misspelt = Table::new("visits", ["notes"]).serialized().write(&mut tx, &[&visit]);
    assert_fails(misspelt, ErrorKind::Column, "\"notes\"");
    tx.commit().unwrap();
    assert_eq!(db.int("SELECT length(photo) FROM visits"), 2);
    let stored = Query::new("SELECT * FROM visits").iter(&pool, |row| row.deserialize::<Visit>());
    assert_eq!(Vec::from_iter(stored.unwrap().map(Result::unwrap)), [visit]);
}

fn a_lax_sql_mode_changes_no_value_and_stays(db: &TestDb) {
    db.run("CREATE TABLE short (name VARCHAR(2))");
    let mut tx = db.database().transaction().unwrap();
    rowstream::execute(&mut tx, "SET sql_mode = ''", ()).unwrap();
    let written = Table::new("short", ["name"]).write(&mut tx, &[&("long",)]);
    assert!(written.unwrap_err().to_string().contains("too long"));
    let mode = Query::new("SELECT @@sql_mode").iter(&mut tx, |row| row.get::<String>(0));
    assert_eq!(mode.unwrap().next().unwrap().unwrap(), "");
}

fn views_and_other_schemas_are_written(db: &TestDb) {
    let pool = setup(db, 5);
    db.run("CREATE SCHEMA \"Other\"; CREATE VIEW \"Other\".seen AS SELECT n FROM target");
    let sink = Table::new("seen", ["n"]).schema("Other");
    job().run(&pool, |run| numbers(run.step("copy"), &pool).write(sink)).unwrap();
    assert_target(db, 1..=5);
}

fn a_table_that_cannot_roll_back_is_refused(db: &TestDb) {
    let pool = setup(db, 5);
    db.run("ALTER TABLE target ENGINE=MyISAM");
    assert_fails(copy(&job(), &pool, NEVER), ErrorKind::Usage, "ENGINE=InnoDB");
    assert_target(db, []);
}
