//! Scripts of several statements.

use std::time::Duration;

use rowstream::{Database, ErrorKind, Query, execute_batch};

use crate::support::TestDb;
use crate::*;

on_each_db!(
    a_script_with_bodies_runs_on_every_connection,
    an_error_names_its_statement_and_line,
    a_dumps_settings_do_not_reach_the_pool,
    a_script_has_one_connection_and_its_own_transactions,
);
on_mysql!(random_bodies_are_sent_whole, a_dump_with_delimiters_is_read);
on_servers!(a_script_can_change_what_a_backslash_means);

const SQLITE: &str = "
    CREATE TEMP TRIGGER unused AFTER DELETE ON t BEGIN SELECT 1; END;
    CREATE TRIGGER copied AFTER INSERT ON t BEGIN
        INSERT INTO log SELECT CASE WHEN NEW.n > 0 THEN NEW.n END;
        UPDATE log SET n = n * CASE n WHEN 1 THEN 10 ELSE 1 END;
    END;";
const POSTGRES: &str = "
    CREATE OR REPLACE FUNCTION tens(n int) RETURNS int LANGUAGE sql
        BEGIN ATOMIC SELECT 1; SELECT n * CASE n WHEN 1 THEN 10 ELSE 1 END; END;
    CREATE OR REPLACE FUNCTION copy() RETURNS trigger LANGUAGE plpgsql AS $body$
        BEGIN INSERT INTO log VALUES (tens(NEW.n)); RETURN NEW; END; $body$;
    CREATE RULE unused AS ON DELETE TO t DO ALSO (DELETE FROM log; DELETE FROM log);
    CREATE TRIGGER copied AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION copy();";
const MYSQL: &str = "
    CREATE TRIGGER unused BEFORE DELETE ON t FOR EACH ROW SET @begin = IF(1, 2, 3);
    CREATE DEFINER = CURRENT_USER TRIGGER copied AFTER INSERT ON t FOR EACH ROW
        IF NEW.n = 1 THEN INSERT INTO log VALUES (10);
        ELSE BEGIN INSERT INTO log VALUES (NEW.n); END;
        END IF;";

fn a_script_with_bodies_runs_on_every_connection(db: &TestDb) {
    let script = format!(
        "\u{feff}-- a comment; with a semicolon\r\nDROP TABLE IF EXISTS t; DROP TABLE IF EXISTS log; DROP TABLE IF EXISTS checked;
         CREATE TABLE t (n INTEGER, s TEXT);;\r\n\
         CREATE TABLE log (n INTEGER); {} SELECT 1;
         INSERT INTO t VALUES (1, 'a;''b'), (2, '?') /* ; */;
         CREATE TABLE checked (n INTEGER CHECK (n = 12)); INSERT INTO checked SELECT sum(n) FROM log",
        db.pick(SQLITE, POSTGRES, MYSQL)
    );
    with_each_connection!(db, |conn, kind| {
        execute_batch(conn, &script).unwrap();
        if !kind.contains("Transaction") {
            assert_eq!(db.ints("SELECT n FROM checked"), [12]);
            assert_eq!(db.texts("SELECT s FROM t WHERE n = 1"), [[Some("a;'b".into())]]);
        }
    });
    execute_batch(&db.database(), " -- nothing\n;").unwrap();
}

fn an_error_names_its_statement_and_line(db: &TestDb) {
    let pool = db.database();
    let script = "CREATE TABLE t (s TEXT);\nINSERT INTO t VALUES ('a\nb');\n-- next\n\n\
                  INSERT INTO nowhere\nVALUES ('s3cret'); INSERT INTO t VALUES ('c');";
    let place = "statement 3, line 6 (INSERT INTO nowhere VALUES …): ";
    let error = assert_fails(execute_batch(&pool, script), ErrorKind::Sql, &[place]);
    assert!(!error.to_string().contains("s3cret"));
    assert_eq!(db.int("SELECT count(*) FROM t"), 1);
    assert_fails(execute_batch(&pool, "SELECT 1;\nSELECT ?"), ErrorKind::Parameter, &["line 2"]);
    assert_fails(execute_batch(&pool, "SELECT 1;\n\nSELECT 'a"), ErrorKind::Sql, &["line 3"]);
    let with_params = Query::new("SELECT ?").params((1,)).execute_batch(&pool);
    assert_fails(with_params, ErrorKind::Usage, &["params()"]);
    let endless =
        "WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s) SELECT max(n) FROM s";
    let slow = db.pick(endless, "SELECT pg_sleep(60)", "SELECT SLEEP(60) FROM t");
    let slow = Query::new(format!("SELECT 1; {slow}")).timeout(Duration::from_millis(500));
    assert_fails(slow.execute_batch(&pool), ErrorKind::Timeout, &[]);
}

fn a_script_has_one_connection_and_its_own_transactions(db: &TestDb) {
    db.run("CREATE TABLE t (n INTEGER PRIMARY KEY)");
    // This pool never gives the same session twice.
    let pool = Database::builder(db.url()).max_lifetime(Duration::from_nanos(1)).open().unwrap();
    let script = "CREATE TEMPORARY TABLE u (n INTEGER); INSERT INTO u VALUES (1);
                  BEGIN; INSERT INTO t SELECT n FROM u; COMMIT;
                  BEGIN; INSERT INTO t VALUES (2); ROLLBACK";
    execute_batch(&pool, script).unwrap();
    let failing = "BEGIN; INSERT INTO t VALUES (3); INSERT INTO t VALUES (1); COMMIT";
    assert_fails(execute_batch(&pool, failing), ErrorKind::Constraint, &["statement 3"]);
    let open = execute_batch(&pool, "BEGIN; INSERT INTO t VALUES (4)");
    assert_fails(open, ErrorKind::Usage, &["left open"]);
    let inside =
        execute_batch(&mut pool.transaction().unwrap(), "INSERT INTO t VALUES (5); COMMIT");
    assert_fails(inside, ErrorKind::Usage, &["already a transaction"]);
    assert_eq!(db.ints("SELECT n FROM t"), [1]);
}

/// A statement of a stored program, with others nested in it.
fn statement(random: &mut fastrand::Rng, depth: u32) -> String {
    let kind = if depth == 0 { 0 } else { random.u8(..9) };
    let mut inner =
        || format!("{}; {};", statement(random, depth - 1), statement(random, depth - 1));
    let test = "CASE WHEN begin = end THEN IF(1, 0, 0) ELSE 0 END";
    match kind {
        1 => format!("BEGIN {} END", inner()),
        2 => format!(
            "IF {test} THEN {} ELSEIF (1) THEN {} ELSE {} END IF",
            inner(),
            inner(),
            inner()
        ),
        3 => format!("CASE 1 WHEN 1 THEN {} WHEN 2 THEN {} END CASE", inner(), inner()),
        4 => format!("WHILE {test} DO {} END WHILE", inner()),
        5 => format!("REPEAT {} UNTIL NOT {test} END REPEAT", inner()),
        6 => format!("l{depth}: LOOP {} LEAVE l{depth}; END LOOP l{depth}", inner()),
        7 => format!(
            "b{depth}:BEGIN DECLARE EXIT HANDLER FOR 1062 BEGIN END; {} END b{depth}",
            inner()
        ),
        _ => [
            "SET begin = 1, end = CASE begin WHEN 1 THEN end END",
            "SELECT REPEAT('END;', 2), begin INTO @end, @begin",
            "DROP TEMPORARY TABLE IF EXISTS nothing",
        ][random.usize(..3)]
        .into(),
    }
}

fn random_bodies_are_sent_whole(db: &TestDb) {
    let mut random = fastrand::Rng::with_seed(19);
    let bodies = Vec::from_iter((0..120).map(|_| statement(&mut random, 2)));
    let create = |(at, body)| format!("CREATE PROCEDURE p{at:03}(begin INT, end INT) {body};\n");
    execute_batch(&db.database(), String::from_iter(bodies.iter().enumerate().map(create)))
        .unwrap();
    let stored = "SELECT routine_definition FROM information_schema.routines \
                  WHERE routine_schema = DATABASE() ORDER BY routine_name";
    assert_eq!(db.texts(stored).concat(), Vec::from_iter(bodies.into_iter().map(Some)));
}

fn a_dump_with_delimiters_is_read(db: &TestDb) {
    let script = "/*!40101 SET NAMES utf8mb4 */;\r
CREATE TABLE t (n INT, delimiter INT);\r
DELIMITER ;;\r
/*!50003 CREATE*/ /*!50003 TRIGGER twice BEFORE INSERT ON t FOR EACH ROW BEGIN\r
  SET NEW.n = NEW.n * 2; SET @s = ';;';\r
END */;;\r
delimiter $$
DROP PROCEDURE IF EXISTS p; CREATE PROCEDURE p() BEGIN INSERT INTO t (n) VALUES (1); END$$
DELIMITER //
CALL p()// CALL p()//
DELIMITER ;
CALL p(); CALL q();";
    assert_fails(execute_batch(&db.database(), script), ErrorKind::Sql, &["statement 9, line 12"]);
    assert_eq!(db.ints("SELECT n FROM t"), [2, 2, 2]);
}

fn a_script_can_change_what_a_backslash_means(db: &TestDb) {
    let (escapes, plain) = db.pick(
        ("", ""),
        ("standard_conforming_strings = off", "standard_conforming_strings = on"),
        ("sql_mode = ''", "sql_mode = 'NO_BACKSLASH_ESCAPES'"),
    );
    let script = format!(
        r"CREATE TABLE t (n INT, s TEXT); SET {escapes}; INSERT INTO t VALUES (1, 'a\';');
          SET {plain}; INSERT INTO t VALUES (2, 'b\'); INSERT INTO t VALUES (3, ';')"
    );
    execute_batch(&db.database(), script).unwrap();
    let stored = db.texts("SELECT s FROM t ORDER BY n").concat();
    assert_eq!(stored, ["a';", r"b\", ";"].map(|text| Some(text.into())));
}

fn a_dumps_settings_do_not_reach_the_pool(db: &TestDb) {
    db.run("CREATE TABLE t (n INTEGER)");
    let (dump, setting) = db.pick(
        ("PRAGMA foreign_keys=OFF; INSERT INTO t VALUES (1);", "PRAGMA foreign_keys"),
        (
            "\\restrict k3y\nSET search_path = ''; INSERT INTO public.t VALUES (1);\n\\unrestrict k3y",
            "SELECT count(current_schema())",
        ),
        (
            "SET foreign_key_checks = 0, autocommit = 0; INSERT INTO t VALUES (1); COMMIT;",
            "SELECT @@foreign_key_checks",
        ),
    );
    let on = db.pick("PRAGMA foreign_keys = ON", "SELECT 1", "DO 1");
    let pool = Database::builder(db.url()).max_connections(1).on_connect(on).open().unwrap();
    execute_batch(&pool, dump).unwrap();
    assert_eq!(all(&pool, setting), [1]);
    execute_batch(&pool, format!("{dump}\nSELECT * FROM nowhere")).unwrap_err();
    assert_eq!((all(&pool, setting), db.ints("SELECT n FROM t")), (vec![1], vec![1, 1]));
}
