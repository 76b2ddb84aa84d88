//! Special tables and columns: each stored column and row comes exactly once.

use rowstream::transfer::Mode;

use crate::*;

on_each_pair!(special_tables_and_columns_come_once);

fn special_tables_and_columns_come_once(from: &TestDb, to: &TestDb) {
    match from.engine() {
        Engine::Sqlite => of_sqlite(from, to),
        Engine::Postgres => of_postgres(from, to),
        Engine::Mysql => of_mysql(from, to),
    }
    assert_equal(&transfer(from, to));
    transfer(from, to).mode(Mode::Replace).copy().unwrap();
    assert_equal(&transfer(from, to));
}

fn of_sqlite(from: &TestDb, to: &TestDb) {
    from.run(
        "CREATE VIRTUAL TABLE docs USING fts5(body); INSERT INTO docs VALUES ('hello');
         CREATE TABLE strict (k TEXT PRIMARY KEY, v ANY, upper TEXT AS (upper(k))) STRICT, WITHOUT ROWID;
         INSERT INTO strict VALUES ('a', '01');
         CREATE TABLE lax (k TEXT PRIMARY KEY, rowid INT); INSERT INTO lax VALUES (NULL, 1), (NULL, 1), ('a', 2);
         CREATE TABLE cased (k TEXT NOT NULL COLLATE NOCASE, PRIMARY KEY (k COLLATE BINARY)); INSERT INTO cased VALUES ('a'), ('A');
         CREATE INDEX partial ON lax (k) WHERE rowid > 1;
         CREATE TRIGGER audit AFTER INSERT ON lax BEGIN SELECT 1; END;
         PRAGMA foreign_keys = OFF;
         CREATE TABLE orphans (k TEXT REFERENCES STRICT); INSERT INTO orphans VALUES ('gone')",
    );
    let report = transfer(from, to).chunk_size(1).copy().unwrap();
    assert_eq!(report.tables.len(), 5);
    assert_eq!(rows(to, "SELECT * FROM docs"), "hello");
    assert_eq!(rows(to, "SELECT * FROM strict"), "a 01 A");
    assert_eq!(rows(to, "SELECT * FROM lax ORDER BY 2"), "NULL 1, NULL 1, a 2");
    assert_eq!(rows(to, "SELECT * FROM orphans"), "gone");
    assert_listed(
        &report.not_carried,
        &["trigger \"audit\"", "virtual table", "primary key, which holds NULL"],
    );
    if to.engine() != Engine::Sqlite {
        assert_listed(
            &report.not_carried,
            &["index \"partial\"", "to \"strict\", which the target refused"],
        );
    }
}

fn of_postgres(from: &TestDb, to: &TestDb) {
    from.run(
        "CREATE TABLE sales (id int GENERATED ALWAYS AS IDENTITY, gone int, year int, PRIMARY KEY (id, year))
             PARTITION BY LIST (year);
         ALTER TABLE sales DROP gone; CREATE INDEX ON sales (year);
         CREATE TABLE sales_1 PARTITION OF sales FOR VALUES IN (1); CREATE TABLE sales_2 PARTITION OF sales DEFAULT;
         INSERT INTO sales (year) VALUES (1), (2);
         CREATE TABLE cities (id int PRIMARY KEY); CREATE INDEX ON sales_1 (id); CREATE TABLE no_columns ();
         CREATE DOMAIN code AS varchar(2) NOT NULL DEFAULT 'zz'; CREATE TABLE capitals (state code) INHERITS (cities);
         INSERT INTO cities VALUES (1); INSERT INTO capitals VALUES (1, 'x');
         CREATE MATERIALIZED VIEW totals AS SELECT 1 AS n;
         CREATE SCHEMA old; CREATE TABLE old.cities (id bigint REFERENCES cities); INSERT INTO old.cities VALUES (1), (1)",
    );
    let report = transfer(from, to).copy().unwrap();
    assert_eq!(report.tables.len(), 4);
    assert_eq!(rows(to, "SELECT * FROM sales ORDER BY id"), "1 1, 2 2");
    assert_eq!(rows(to, "SELECT * FROM cities"), "1");
    assert_eq!(rows(to, "SELECT * FROM capitals"), "1 x");
    assert!(to.try_texts("UPDATE capitals SET state = NULL").is_err());
    assert_listed(&report.not_carried, &["of the partition \"sales_1\""]);
    assert_eq!(
        rows(to, &format!("SELECT * FROM {}", to.pick("old_cities", "old.cities", "old_cities"))),
        "1, 1"
    );
    assert_listed(
        &report.not_carried,
        &["partitioning", "inheritance from \"cities\"", "materialized view \"totals\""],
    );
    assert!(!report.not_carried.concat().contains("refused"), "{report:#?}");
}

fn of_mysql(from: &TestDb, to: &TestDb) {
    let versioning = if from.is_mariadb() { "WITH SYSTEM VERSIONING" } else { "" };
    from.run(format!(
        "CREATE TABLE t (id BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY, secret INT INVISIBLE, next INT AS (secret + 1) VIRTUAL);
         INSERT INTO t (id, secret) VALUES (5, 1), (9, 2); UPDATE t SET id = 0 WHERE id = 5;
         CREATE TABLE child (id BIGINT UNSIGNED, FOREIGN KEY (id) REFERENCES t (id)); INSERT INTO child VALUES (0);
         CREATE TABLE parts (id INT PRIMARY KEY) PARTITION BY HASH (id) PARTITIONS 3; INSERT INTO parts VALUES (1), (2), (3);
         CREATE TABLE old (k ENUM('b', 'a') PRIMARY KEY) ENGINE=MyISAM; INSERT INTO old VALUES ('a'), ('b');
         CREATE TABLE urls (url VARCHAR(700), PRIMARY KEY (url(500))); INSERT INTO urls SELECT concat(repeat('x', 300), id) FROM parts;
         CREATE TABLE history (n INT) {versioning}; INSERT INTO history VALUES (1); UPDATE history SET n = 2"
    ));
    let report = transfer(from, to).chunk_size(1).copy().unwrap();
    assert_eq!(rows(to, "SELECT * FROM t ORDER BY id"), "0 1 2, 9 2 3");
    assert_eq!(rows(to, "SELECT * FROM parts ORDER BY id"), "1, 2, 3");
    assert_eq!(rows(to, "SELECT count(DISTINCT k) FROM old"), "2");
    assert_eq!(rows(to, "SELECT * FROM history"), "2");
    assert!(to.try_texts("INSERT INTO urls SELECT * FROM urls").is_err());
    assert!(!report.not_carried.concat().contains("refused"), "{report:#?}");
    to.run("INSERT INTO t (secret) VALUES (3)");
    assert_eq!(to.int("SELECT max(id) FROM t"), 10);
    to.run("DELETE FROM t WHERE id = 10");
}
