//! `INSERT INTO` a registered table.

use crate::*;

on_each_db!(an_insert_is_whole_or_nothing);

pub fn assert_inserts(db: &TestDb, context: &SessionContext) {
    create_numbers(db, 20_000);
    let key =
        db.pick("INTEGER PRIMARY KEY", "SERIAL PRIMARY KEY", "INT AUTO_INCREMENT PRIMARY KEY");
    db.run(format!(
        "CREATE TABLE target (id {key}, n INTEGER CHECK (n <> -19999), note VARCHAR(9) DEFAULT 'usual');
         CREATE VIEW seen AS SELECT * FROM target"
    ));
    // Without a write-ahead log, SQLite's readers and its writer can keep each other waiting.
    db.texts(db.pick("PRAGMA journal_mode = WAL", "SELECT 1", "SELECT 1"));
    let source = source(db);
    ["t", "target", "seen"].iter().for_each(|name| register(context, name, source.table(*name)));

    assert_eq!(
        rows(context, "INSERT INTO target (n) SELECT id FROM t ORDER BY id DESC"),
        ["20000"]
    );
    assert_eq!(rows(context, "INSERT INTO target (note, n) VALUES (NULL, 0), ('it''s', 0)"), ["2"]);
    assert_eq!(rows(context, "INSERT INTO target (n) SELECT n FROM t WHERE id < 0"), ["0"]);
    let summary = "SELECT count(*), sum(n), count(note), max(note), min(note) FROM target";
    let expected = ["20002,200010000,20001,usual,it's"];
    assert_eq!(own_rows(db, summary), expected);
    assert_eq!(db.ints("SELECT n FROM target ORDER BY id LIMIT 2"), [20_000, 19_999]);

    for (sql, cause) in [
        ("INSERT INTO target (n) SELECT -id FROM t", "onstraint"),
        ("INSERT INTO target (n) SELECT 1 / (id - 19999) FROM t", "ivide"),
        ("INSERT OVERWRITE target (n) VALUES (1)", "only a plain INSERT"),
        ("INSERT INTO seen (n) VALUES (1)", "view or a query"),
    ] {
        let error = try_rows(context, sql).unwrap_err().to_string();
        assert!(error.to_lowercase().contains(&cause.to_lowercase()), "{error}");
    }
    assert_eq!(own_rows(db, summary), expected);
}

fn an_insert_is_whole_or_nothing(db: &TestDb) {
    assert_inserts(db, &local());
    assert!(
        db.try_texts("SELECT * FROM rowstream_jobs").is_err(),
        "one process needs no job table"
    );
}
