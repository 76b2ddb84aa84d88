//! A small schema with all that a whole database brings, moved between every two engines.

use rowstream::transfer::Mode;

use crate::*;

on_each_pair!(a_whole_database_arrives_with_its_keys);
on_each_db!(a_dry_run_writes_nothing_and_its_sql_makes_the_tables);

const ODD: &str = "a; DROP TABLE staff -- 'é?";

fn create_shop(db: &TestDb) {
    let id = db.pick("INTEGER PRIMARY KEY", "serial PRIMARY KEY", "INT AUTO_INCREMENT PRIMARY KEY");
    let manager = "FOREIGN KEY (manager) REFERENCES staff (id)";
    let (inline, added) = match db.engine() {
        Engine::Sqlite => (format!(", {manager}"), String::new()),
        _ => (String::new(), format!("ALTER TABLE stores ADD {manager};")),
    };
    let backslash = db.pick("\\", "\\", "\\\\");
    let sql = format!(
        r#"CREATE TABLE stores (id {id}, manager INT{inline});
        CREATE TABLE staff (
            id {id},
            store INT NOT NULL,
            boss INT,
            "Full Name" VARCHAR(40) NOT NULL DEFAULT 'it''s {backslash} ?',
            pay DECIMAL(7, 2) DEFAULT 4.99,
            hired DATE DEFAULT '2024-02-29',
            seen TIMESTAMP NULL DEFAULT CURRENT_TIMESTAMP,
            twice INT GENERATED ALWAYS AS (store * 2) STORED,
            CONSTRAINT paid CHECK (pay > 0),
            UNIQUE ("Full Name"),
            FOREIGN KEY (store) REFERENCES stores (id),
            FOREIGN KEY (boss) REFERENCES staff (id)
        );
        {added}
        CREATE INDEX by_pay ON staff (pay, hired);
        CREATE TABLE shifts (
            staff INT NOT NULL, day VARCHAR(3) NOT NULL, PRIMARY KEY (day, staff),
            FOREIGN KEY (staff) REFERENCES staff (id) ON DELETE CASCADE
        );
        CREATE TABLE log (line TEXT);
        CREATE TABLE "{ODD}" ("select" INT PRIMARY KEY, ":x" TEXT);
        CREATE VIEW names AS SELECT "Full Name" FROM staff;
        INSERT INTO stores (id) VALUES (1), (7);
        INSERT INTO staff (id, store, "Full Name", pay, seen)
            VALUES (1, 7, 'Ada 🦀', 10.25, NULL), (40, 1, 'Grace', NULL, NULL), (41, 1, '', 3.01, NULL);
        UPDATE staff SET boss = 41 WHERE id = 1;
        UPDATE stores SET manager = 40;
        INSERT INTO shifts VALUES (1, 'mon'), (40, 'mon'), (40, 'tue');
        INSERT INTO log VALUES ('same'), ('same'), (NULL);
        INSERT INTO "{ODD}" VALUES (0, '''; --')"#
    );
    db.run(spelled(db, &sql));
}

fn assert_rows(db: &TestDb) {
    assert_eq!(
        rows(db, "SELECT * FROM staff ORDER BY id"),
        "1 7 41 Ada 🦀 10.25 2024-02-29 NULL 14, 40 1 NULL Grace NULL 2024-02-29 NULL 2, \
         41 1 NULL  3.01 2024-02-29 NULL 2"
    );
    assert_eq!(rows(db, "SELECT * FROM stores ORDER BY id"), "1 40, 7 40");
    assert_eq!(rows(db, "SELECT * FROM shifts ORDER BY 1, 2"), "1 mon, 40 mon, 40 tue");
    assert_eq!(rows(db, "SELECT count(*), count(line), max(line) FROM log"), "3 2 same");
    assert_eq!(rows(db, &format!(r#"SELECT "select", ":x" FROM "{ODD}""#)), "0 '; --");
}

fn a_whole_database_arrives_with_its_keys(from: &TestDb, to: &TestDb) {
    create_shop(from);
    let before = tables(from);
    let report = transfer(from, to).copy().unwrap();
    assert_rows(to);
    assert_equal(&transfer(from, to));
    assert_eq!(report.tables.iter().map(|table| table.counts.written).sum::<u64>(), 12);
    assert_listed(
        &report.not_carried,
        &["the view \"names\"", "check", "expression of the column \"twice\""],
    );
    assert_eq!(report.not_carried.len(), 3, "{:#?}", report.not_carried);
    assert!(transfer(from, to).copy().unwrap().was_done);

    // Rows go into tables that exist although the keys form cycles, and do not cascade away.
    transfer(from, to).mode(Mode::Replace).chunk_size(1).copy().unwrap();
    assert_rows(to);
    to.run(
        "UPDATE stores SET manager = NULL; UPDATE staff SET boss = NULL;
         DELETE FROM staff; DELETE FROM stores; DELETE FROM log",
    );
    assert_eq!(to.int("SELECT count(*) FROM shifts"), 0);
    transfer(from, to).chunk_size(1).copy().unwrap();
    assert_rows(to);

    to.run("INSERT INTO staff (store) VALUES (1)");
    let added = r#"SELECT "Full Name", pay, hired FROM staff WHERE id > 41 AND seen IS NOT NULL"#;
    assert_eq!(rows(to, added), "it's \\ ? 4.99 2024-02-29");
    for refused in [
        r#"INSERT INTO staff (store, "Full Name") VALUES (1, 'Grace')"#,
        r#"INSERT INTO staff (store, "Full Name") VALUES (2, 'no store')"#,
        r#"INSERT INTO staff (store, "Full Name") VALUES (1, NULL)"#,
        "UPDATE staff SET boss = 99",
        "UPDATE stores SET manager = 99",
        "INSERT INTO shifts VALUES (1, 'mon')",
    ] {
        assert!(to.try_texts(spelled(to, refused)).is_err(), "{refused}");
    }
    let index = to.pick(
        "SELECT count(*) FROM sqlite_master WHERE name = 'by_pay'",
        "SELECT count(*) FROM pg_indexes WHERE indexname = 'by_pay'",
        "SELECT count(DISTINCT index_name) FROM information_schema.statistics
         WHERE table_schema = DATABASE() AND index_name = 'by_pay'",
    );
    assert_eq!(to.int(index), 1);
    assert_eq!(tables(from), before);
    assert_eq!(
        tables(to),
        [ODD, "log", "rowstream_jobs", "rowstream_skips", "shifts", "staff", "stores"]
    );

    // The job tables stay behind when the copy is copied.
    let third = source("");
    assert_eq!(transfer(to, &third).dry_run().unwrap().sql.matches("CREATE TABLE").count(), 5);
}

fn a_dry_run_writes_nothing_and_its_sql_makes_the_tables(to: &TestDb) {
    let from = TestDb::new(Engine::Sqlite);
    create_shop(&from);
    let plan = transfer(&from, to).dry_run().unwrap();
    assert_eq!(tables(to), [""; 0]);
    assert_listed(&plan.not_carried, &["the view \"names\""]);
    to.run(format!("{}SELECT 1", plan.sql));
    assert_eq!(tables(to), tables(&from));
    let report = transfer(&from, to).copy().unwrap();
    assert!(report.tables.iter().all(|table| !table.is_created));
    assert_rows(to);
    to.run("INSERT INTO stores (manager) VALUES (1)");
    assert_eq!(to.int("SELECT id FROM stores WHERE manager = 1"), 8);
}
