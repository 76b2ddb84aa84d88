//! Tables that exist, with and without rows.

use std::sync::Mutex;

use rowstream::ErrorKind;
use rowstream::transfer::{Event, Mode};

use crate::support::assert_fails;
use crate::*;

on_each_db!(
    a_table_with_rows_needs_a_mode,
    empty_tables_are_filled_parents_first_by_names_in_any_case,
    a_replace_is_one_step_and_keeps_the_old_rows_if_it_fails,
    a_replace_neither_cascades_nor_leaves_orphans,
    a_merge_changes_no_row_of_another_key,
    a_null_does_not_become_a_number,
    a_mended_failure_leaves_no_table_stale,
);
on_sqlite!(rows_that_the_target_drops_are_an_error);
on_each_pair!(since_loses_no_row_that_ties_with_the_mark);

const T: &str = "CREATE TABLE t (id INTEGER PRIMARY KEY, name VARCHAR(5));";

fn all(db: &TestDb) -> String {
    rows(db, "SELECT id, name FROM t ORDER BY id")
}

fn a_table_with_rows_needs_a_mode(to: &TestDb) {
    let from = source(&format!("{T} INSERT INTO t VALUES (1, 'a'), (2, 'b')"));
    from.run("CREATE TABLE a (n INT); INSERT INTO a VALUES (1)");
    to.run(format!("{T} INSERT INTO t VALUES (9, 'old')"));
    assert_fails(
        transfer(&from, to).copy(),
        ErrorKind::Usage,
        &["table \"t\"", "has rows", "Transfer::mode"],
    );
    assert_eq!(tables(to), ["t"]);

    transfer(&from, to).mode(Mode::Append).copy().unwrap();
    assert_eq!(all(to), "1 a, 2 b, 9 old");
    assert!(transfer(&from, to).copy().unwrap().was_done);
    transfer(&from, to).table("a").mode(Mode::Append).copy().unwrap();
    transfer(&from, to).table("a").mode(Mode::Append).copy().unwrap();
    assert_eq!(to.int("SELECT count(*) FROM a"), 3);
    assert_fails(
        transfer(&from, to).table("t").mode(Mode::Append).copy(),
        ErrorKind::Constraint,
        &["key id = 1"],
    );
    assert_fails(
        transfer(&from, to).mode(Mode::Merge).copy(),
        ErrorKind::Usage,
        &["table \"a\"", "needs a primary key"],
    );

    from.run("UPDATE t SET name = 'new' WHERE id = 1; DELETE FROM t WHERE id = 2; INSERT INTO t VALUES (3, NULL)");
    transfer(&from, to).table("t").mode(Mode::Merge).copy().unwrap();
    assert_eq!(all(to), "1 new, 2 b, 3 NULL, 9 old");
    transfer(&from, to).mode(Mode::Replace).copy().unwrap();
    assert_eq!(all(to), "1 new, 3 NULL");

    // A table that has been dropped is not taken for done.
    to.run("DROP TABLE t");
    assert!(!transfer(&from, to).copy().unwrap().was_done);
    assert_eq!((all(to), to.int("SELECT count(*) FROM a")), ("1 new, 3 NULL".into(), 1));
}

fn empty_tables_are_filled_parents_first_by_names_in_any_case(to: &TestDb) {
    let from = source(
        "CREATE TABLE Albums (Id INTEGER PRIMARY KEY, Zoo INT, Twice INT); CREATE TABLE Zoos (Id INTEGER PRIMARY KEY);
         INSERT INTO Albums VALUES (5, 7, 0); INSERT INTO Zoos VALUES (7)",
    );
    let id = to.pick("INTEGER", "int GENERATED ALWAYS AS IDENTITY", "INT AUTO_INCREMENT");
    to.run(format!(
        "CREATE TABLE zoos (id {id} PRIMARY KEY);
         CREATE TABLE albums (note INT DEFAULT 3, zoo INT, id {id} PRIMARY KEY,
             twice INT GENERATED ALWAYS AS (note * 2) STORED, FOREIGN KEY (zoo) REFERENCES zoos (id))"
    ));
    transfer(&from, to).copy().unwrap();
    to.run("INSERT INTO albums (zoo) VALUES (7)");
    assert_eq!(rows(to, "SELECT * FROM albums ORDER BY id"), "3 7 5 6, 3 7 6 6");

    from.run("ALTER TABLE Zoos ADD City TEXT");
    assert_fails(
        transfer(&from, to).mode(Mode::Merge).copy(),
        ErrorKind::Usage,
        &["column \"City\"", "Transfer::columns"],
    );
}

fn a_replace_is_one_step_and_keeps_the_old_rows_if_it_fails(to: &TestDb) {
    let from = source(&format!("{T} INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, NULL)"));
    to.run("CREATE TABLE t (id INTEGER PRIMARY KEY, name VARCHAR(5) NOT NULL UNIQUE); INSERT INTO t VALUES (9, 'old')");
    let seen = Mutex::new(Vec::new());
    let replace = transfer(&from, to).mode(Mode::Replace).chunk_size(1).on_event(|event| {
        if let Event::Progress { .. } = event {
            seen.lock().unwrap().push(all(to));
        }
    });
    assert_fails(replace.copy(), ErrorKind::Conversion, &["key id = 3, column \"name\""]);
    from.run("UPDATE t SET name = 'a' WHERE id = 3");
    assert_fails(replace.copy(), ErrorKind::Constraint, &["table \"t\""]);
    assert_eq!(all(to), "9 old");
    assert_eq!(tables(to), ["rowstream_jobs", "rowstream_skips", "t"]);

    from.run("UPDATE t SET name = 'c' WHERE id = 1");
    replace.copy().unwrap();
    assert_eq!(all(to), "1 c, 2 b, 3 a");
    let mut seen = seen.lock().unwrap();
    seen.dedup();
    assert_eq!(*seen, ["9 old"]);
}

fn a_replace_neither_cascades_nor_leaves_orphans(to: &TestDb) {
    let from = source(&format!("{T} INSERT INTO t VALUES (1, 'new')"));
    to.run(format!(
        "{T} CREATE TABLE child (id INTEGER, FOREIGN KEY (id) REFERENCES t (id) ON DELETE CASCADE);
         INSERT INTO t VALUES (1, 'old'), (2, 'old'); INSERT INTO child VALUES (1), (2)"
    ));
    assert_fails(transfer(&from, to).mode(Mode::Replace).copy(), ErrorKind::Constraint, &["child"]);
    assert_eq!(all(to), "1 old, 2 old");
    to.run("DELETE FROM child WHERE id = 2");
    transfer(&from, to).mode(Mode::Replace).copy().unwrap();
    assert_eq!((all(to), rows(to, "SELECT * FROM child")), ("1 new".into(), "1".into()));
    assert!(to.try_texts("INSERT INTO child VALUES (2)").is_err());
}

fn a_merge_changes_no_row_of_another_key(to: &TestDb) {
    let from = source(&format!("{T} INSERT INTO t VALUES (1, 'taken'), (2, 'free')"));
    to.run("CREATE TABLE t (id INTEGER PRIMARY KEY, name VARCHAR(5) UNIQUE); INSERT INTO t VALUES (9, 'taken')");
    assert_fails(
        transfer(&from, to).mode(Mode::Merge).copy(),
        ErrorKind::Constraint,
        &["key id = 1"],
    );
    assert_eq!(
        transfer(&from, to).mode(Mode::Merge).skip_limit(1).copy().unwrap().tables[0]
            .counts
            .skipped,
        1
    );
    assert_eq!(all(to), "2 free, 9 taken");
}

fn a_null_does_not_become_a_number(to: &TestDb) {
    let from = source("CREATE TABLE t (id INT, name TEXT); INSERT INTO t VALUES (NULL, 'a')");
    to.run(format!(
        "CREATE TABLE t (id {} PRIMARY KEY, name TEXT)",
        to.pick("INTEGER", "serial", "INT AUTO_INCREMENT")
    ));
    assert_fails(
        transfer(&from, to).copy(),
        ErrorKind::Conversion,
        &["row 1, column \"id\"", "NULL"],
    );
}

fn since_loses_no_row_that_ties_with_the_mark(from: &TestDb, to: &TestDb) {
    let at = from.pick("DATETIME", "timestamptz", "DATETIME(6)");
    from.run(format!(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, name VARCHAR(5), at {at});
         INSERT INTO t VALUES (1, 'a', '2024-01-01 00:00:00'), (2, 'b', '2024-01-02 00:00:00.000001')"
    ));
    let read = || transfer(from, to).since("AT").copy().unwrap().tables[0].counts.read;
    assert_eq!(read(), 2);
    from.run("INSERT INTO t VALUES (0, 'tie', '2024-01-02 00:00:00.000001'), (3, 'null', NULL)");
    from.run("UPDATE t SET name = 'quiet' WHERE id = 1");
    assert_eq!((read(), all(to)), (3, "0 tie, 1 a, 2 b, 3 null".into()));
    from.run("UPDATE t SET at = '2024-01-03 00:00:00' WHERE id = 1");
    assert_eq!((read(), all(to)), (4, "0 tie, 1 quiet, 2 b, 3 null".into()));
    assert_eq!(read(), 2);
    // A time in the future does not hide later changes.
    from.run("UPDATE t SET at = '2999-01-01 00:00:00' WHERE id = 3");
    assert_eq!((read(), read()), (2, 2));
    to.run("DELETE FROM t");
    assert_eq!(read(), 4);
    assert_fails(transfer(from, to).since("other").copy(), ErrorKind::Usage, &["\"other\""]);
}

fn a_mended_failure_leaves_no_table_stale(to: &TestDb) {
    let from = source(&format!(
        "{T} CREATE TABLE z (id INTEGER PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 'old')"
    ));
    to.run("CREATE TABLE z (id INTEGER PRIMARY KEY, n INT NOT NULL)");
    for (mode, name) in [(Mode::Replace, "new"), (Mode::Merge, "newer")] {
        from.run("REPLACE INTO z VALUES (1, NULL)");
        assert_fails(
            transfer(&from, to).mode(mode).copy(),
            ErrorKind::Conversion,
            &["table \"z\""],
        );
        from.run(format!("UPDATE t SET name = '{name}'; UPDATE z SET n = 1"));
        transfer(&from, to).mode(mode).copy().unwrap();
        assert_eq!(all(to), format!("1 {name}"));
    }
    // Nor does a skipped row stay behind the mark.
    from.run("INSERT INTO z VALUES (2, NULL), (3, 3)");
    let since = transfer(&from, to).table("z").since("id").skip_limit(1);
    since.copy().unwrap();
    from.run("UPDATE z SET n = 2 WHERE id = 2");
    since.copy().unwrap();
    assert_eq!(to.int("SELECT sum(n) FROM z"), 6);
}

fn rows_that_the_target_drops_are_an_error(to: &TestDb) {
    let from = source(&format!("{T} INSERT INTO t VALUES (1, 'a'), (2, 'a')"));
    to.run("CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT UNIQUE ON CONFLICT REPLACE)");
    assert_fails(
        transfer(&from, to).copy(),
        ErrorKind::Constraint,
        &["2 rows were written", "has 1"],
    );
}
