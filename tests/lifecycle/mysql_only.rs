//! What only MySQL and MariaDB have: procedures, `KILL QUERY` and `net_write_timeout`.

use std::thread;
use std::time::Duration;

use mysql::prelude::Queryable;
use rowstream::{Connection, Database, Error, ErrorKind, Query, Result, Row, execute, query_iter};

use crate::support::{Engine, PrivateServer, Proxy, TestDb, eventually};
use crate::{int as number, one, read as all};

on_mysql!(
    a_call_that_fails_in_its_own_transaction_writes_nothing,
    a_table_lock_never_reaches_the_pool,
    each_result_set_of_a_call_is_reachable,
    an_error_after_the_first_result_set_is_reported,
    a_dropped_call_runs_to_its_end,
    a_pause_longer_than_net_write_timeout_loses_no_row,
    kill_query_keeps_the_connection,
    a_connection_that_cannot_be_killed_is_hung_up_on,
    kill_query_is_sent_only_to_the_same_server,
    a_borrowed_connection_is_left_as_it_was,
    hanging_up_frees_a_server_that_is_blocked_in_a_write,
    a_stopped_pooled_conn_wakes_those_who_wait_for_it,
    a_connection_left_in_a_transaction_is_not_reused,
    a_statement_that_cannot_be_prepared_gives_the_same_values,
    strings_are_read_as_the_session_reads_them,
    a_statement_too_large_for_the_server_fails_clearly,
);

fn take_ten(query: &Query, conn: impl Connection) {
    let mut cursor = query.iter(conn, number).unwrap();
    assert_eq!(cursor.nth(9).unwrap().unwrap(), 10);
    cursor.close().unwrap();
}

fn endless(db: &TestDb) -> Query {
    Query::new(db.series(1 << 40))
}

#[track_caller]
fn assert_says(error: &Error, kind: ErrorKind, part: &str) {
    assert!(error.kind() == kind && error.to_string().contains(part), "{error:?}");
}

fn each_result_set_of_a_call_is_reachable(db: &TestDb) {
    fn read(query: &Query, conn: impl Connection) -> Vec<(u32, String, i64)> {
        let described = |row: &Row<'_>| {
            let last = row.columns().last().unwrap().name();
            Ok((row.columns().result_set(), last.into(), row.get(last)?))
        };
        query.iter(conn, described).unwrap().map(Result::unwrap).collect()
    }
    db.run(
        "CREATE PROCEDURE p(n INT) BEGIN
             SELECT 1 AS a UNION ALL SELECT 2; SELECT 0 AS b FROM DUAL WHERE FALSE; SELECT 'x', n AS c;
         END",
    );
    let call = Query::new("CALL p(?)").params((7,));
    let expected = [(0, "a".into(), 1), (0, "a".into(), 2), (2, "c".into(), 7)];
    with_each_connection!(db, |conn| assert_eq!(
        read(&call.clone().all_result_sets(), conn),
        expected
    ));

    let pool = db.database();
    let first_only: Vec<_> = call.iter(&pool, number).unwrap().collect();
    assert_eq!(first_only.len(), 3);
    assert_says(first_only[2].as_ref().unwrap_err(), ErrorKind::Usage, "all_result_sets");
    call.execute(&pool).unwrap();
}

fn an_error_after_the_first_result_set_is_reported(db: &TestDb) {
    let signal = "SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'too late'";
    db.run(format!("CREATE PROCEDURE p() BEGIN SELECT 1; {signal}; END"));
    db.run(format!("CREATE PROCEDURE q() BEGIN SELECT 1; SELECT 2; {signal}; END"));
    let pool = db.database();
    for call in [Query::new("CALL p()"), Query::new("CALL q()")] {
        let check = |error: Error| assert_says(&error, ErrorKind::Sql, "too late");
        with_each_connection!(db, |conn| check(all(&call, conn).unwrap_err()));
        check(all(&call.clone().all_result_sets(), &pool).unwrap_err());
        check(call.iter(&pool, number).unwrap().close().unwrap_err());
        check(call.execute(&pool).unwrap_err());
    }
}

fn a_dropped_call_runs_to_its_end(db: &TestDb) {
    db.run("CREATE TABLE calls (n INT)");
    db.run(format!(
        "CREATE PROCEDURE p() BEGIN {}; DO SLEEP(0.1); INSERT INTO calls VALUES (1); END",
        db.series(50_000)
    ));
    let (call, pool) = (Query::new("CALL p()"), db.database());
    take_ten(&call, &pool);
    take_ten(&call, db.mysql());
    take_ten(&call.stop_via(&pool), &mut db.mysql());
    assert_eq!(db.int("SELECT SUM(n) FROM calls"), 3);
}

fn a_pause_longer_than_net_write_timeout_loses_no_row(_: &TestDb) {
    fn rows_read<T, E>(mut rows: impl Iterator<Item = Result<T, E>>) -> usize {
        assert!(rows.next().unwrap().is_ok());
        thread::sleep(Duration::from_secs(5));
        1 + rows.take_while(Result::is_ok).count()
    }
    fn through(conn: impl Connection, sql: &str) -> usize {
        rows_read(query_iter(conn, sql, (), number).unwrap())
    }
    let server = PrivateServer::new(Engine::Mysql);
    let db = server.db();
    // Far more than the sockets' buffers hold.
    let sql = &format!("SELECT n, REPEAT('x', 20000) FROM ({}) s", db.series(2000));
    db.run(format!("SET GLOBAL net_write_timeout = 1; CREATE PROCEDURE p() {sql}"));
    thread::scope(|scope| {
        let bare = scope.spawn(|| rows_read(db.mysql().query_iter(sql).unwrap()));
        let ours = [
            scope.spawn(|| through(&db.database(), sql)),
            scope.spawn(|| through(db.mysql(), sql)),
            scope.spawn(|| through(&mut db.mysql(), sql)),
            scope.spawn(|| through(&mut db.mysql(), "CALL p()")),
            scope.spawn(|| {
                through(&mut db.mysql().start_transaction(Default::default()).unwrap(), sql)
            }),
        ];
        assert!(bare.join().unwrap() < 2000, "the pause does the bare driver no harm");
        assert_eq!(ours.map(|reader| reader.join().unwrap()), [2000; 5]);
    });
}

fn kill_query_keeps_the_connection(db: &TestDb) {
    db.run("CREATE TABLE t (n INT)");
    let pool = db.database();
    let id = one(&pool, "SELECT CONNECTION_ID()");
    take_ten(&endless(db), &pool);
    assert_eq!(one(&pool, "SELECT CONNECTION_ID()"), id);

    let mut conn = db.mysql();
    let mut transaction = conn.start_transaction(Default::default()).unwrap();
    transaction.query_drop("INSERT INTO t VALUES (1)").unwrap();
    take_ten(&endless(db).stop_via(&pool), &mut transaction);
    let sleep = Query::new("SELECT SLEEP(600)").timeout(Duration::from_secs(1));
    assert_says(&all(&sleep, &mut transaction).unwrap_err(), ErrorKind::Usage, "stop_via");
    assert_says(
        &all(&sleep.stop_via(&pool), &mut transaction).unwrap_err(),
        ErrorKind::Timeout,
        "1s",
    );
    transaction.commit().unwrap();
    assert_eq!(db.ints("SELECT n FROM t"), [1]);
}

fn a_connection_that_cannot_be_killed_is_hung_up_on(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::open(proxy.url()).unwrap();
    proxy.refuse();
    take_ten(&endless(db), &pool);
    eventually(|| db.sessions() == 0);
    proxy.resume();
    assert_eq!(one(&pool, "SELECT 7"), 7);
}

fn kill_query_is_sent_only_to_the_same_server(db: &TestDb) {
    let server = PrivateServer::new(Engine::Mysql);
    let (other, mut conn) = (server.db(), db.mysql());
    let elsewhere = other.database();
    let query = Query::new(db.series(500_000)).stop_via(&elsewhere);
    let connections = || other.texts("SHOW GLOBAL STATUS LIKE 'Connections'");
    let before = connections();
    take_ten(&query, &mut conn);
    assert_ne!(connections(), before, "the other server was not even asked");
    assert_eq!(other.texts("SHOW GLOBAL STATUS LIKE 'Com_kill'")[0][1].as_deref(), Some("0"));

    let timed = query.timeout(Duration::from_secs(60));
    assert_says(&all(&timed, &mut conn).unwrap_err(), ErrorKind::Usage, "own server");
    assert_eq!(one(&mut conn, "SELECT RELEASE_ALL_LOCKS()"), 0);
}

fn a_borrowed_connection_is_left_as_it_was(db: &TestDb) {
    let state = |conn: &mut mysql::Conn| -> mysql::Row {
        let own = match db.is_mariadb() {
            true => "@@tx_isolation, @@tx_read_only",
            false => "@@transaction_isolation, @@transaction_read_only",
        };
        // The server refuses this inside a transaction.
        conn.query_drop("SET TRANSACTION READ WRITE").unwrap();
        let sql = format!(
            "SELECT @@net_write_timeout, @@time_zone, {own}, @@autocommit, RELEASE_ALL_LOCKS()"
        );
        conn.query_first(sql).unwrap().unwrap()
    };
    db.run("CREATE TABLE t (id SERIAL, at TIMESTAMP NULL)");
    let (pool, mut conn) = (db.database(), db.mysql());
    conn.query_drop("SET net_write_timeout = 77").unwrap();
    let before = state(&mut conn);
    let dressed = |query: Query| {
        query.stop_via(&pool).read_only().isolation(rowstream::Isolation::Serializable)
    };
    take_ten(&dressed(endless(db)), &mut conn);
    assert_eq!(state(&mut conn), before);
    for sql in ["SELECT id, at FROM t", "SELECT nothing", "DELETE FROM t", "SELECT SLEEP(600)"] {
        let read = all(&dressed(Query::new(sql)).timeout(Duration::from_secs(1)), &mut conn);
        assert_eq!((read.is_ok(), state(&mut conn)), (sql.contains("id"), before.clone()), "{sql}");
    }
    execute(&mut conn, "INSERT INTO t VALUES (?, NULL)", (41,)).unwrap();
    execute(&mut conn, "INSERT INTO t VALUES (NULL, NULL)", ()).unwrap();
    assert_eq!(conn.last_insert_id(), 42);
}

fn hanging_up_frees_a_server_that_is_blocked_in_a_write(db: &TestDb) {
    fn pause_and_drop(db: &TestDb, conn: impl Connection) {
        let sql = format!("SELECT n, REPEAT('x', 20000) FROM ({}) s", db.series(1 << 40));
        let cursor = query_iter(conn, sql, (), number).unwrap();
        thread::sleep(Duration::from_millis(300));
        drop(cursor);
        eventually(|| db.busy_sessions() == 0);
    }
    pause_and_drop(db, db.mysql());
    let pool = db.mysql_pool();
    pause_and_drop(db, pool.get_conn().unwrap());
}

fn a_stopped_pooled_conn_wakes_those_who_wait_for_it(db: &TestDb) {
    let pool = db.mysql_pool();
    let cursor = endless(db).iter(pool.get_conn().unwrap(), number).unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| one(pool.get_conn().unwrap(), "SELECT 7"));
        thread::sleep(Duration::from_millis(100));
        drop(cursor);
        assert_eq!(waiter.join().unwrap(), 7);
    });
}

fn a_connection_left_in_a_transaction_is_not_reused(db: &TestDb) {
    db.run("CREATE TABLE t (n INT)");
    db.run("CREATE PROCEDURE p() BEGIN START TRANSACTION; INSERT INTO t VALUES (0); END");
    let pool = db.database();
    for sql in ["CALL p()", "SET autocommit = 0"] {
        assert_says(&execute(&pool, sql, ()).unwrap_err(), ErrorKind::Usage, "left open");
        execute(&pool, "INSERT INTO t VALUES (1)", ()).unwrap();
    }
    assert_eq!(db.ints("SELECT n FROM t"), [1, 1]);
}

fn a_statement_that_cannot_be_prepared_gives_the_same_values(db: &TestDb) {
    let sql = "SELECT -1, ~0, 1.50, 0.1e0, CAST(0.1 AS FLOAT), _utf8mb4 0xC3A9, 0xFF, NULL, \
               CAST(20240229 AS DATE), SEC_TO_TIME(-90000.5), CAST(20240229235959.25 AS DATETIME(2))";
    let mut transaction = db.database().transaction().unwrap();
    execute(&mut transaction, format!("PREPARE named FROM '{sql}'"), ()).unwrap();
    let mut values = |sql: &str| {
        let mut rows = query_iter(&mut transaction, sql, (), |row| row.to_record()).unwrap();
        rows.next().unwrap().unwrap().values().to_vec()
    };
    assert!(db.mysql().prep("EXECUTE named").is_err());
    assert_eq!(values("EXECUTE named"), values(sql));
}

fn strings_are_read_as_the_session_reads_them(db: &TestDb) {
    let mut conn = db.mysql();
    let mut text = |mode: &str, sql: &str| -> String {
        conn.query_drop(format!("SET sql_mode = '{mode}'")).unwrap();
        query_iter(&mut conn, sql, ("!",), |row| row.get(0)).unwrap().next().unwrap().unwrap()
    };
    assert_eq!(text("", r"SELECT CONCAT('\'?', ?)"), "'?!");
    assert_eq!(text("NO_BACKSLASH_ESCAPES", r"SELECT CONCAT('\', ?, ':b')"), r"\!:b");
    assert_eq!(text("ANSI_QUOTES", r#"SELECT CONCAT("\", ?) FROM (SELECT 'a' AS "\") s"#), "a!");
    // The driver's own scanner overlooks a quote after a minus.
    assert_eq!(text("", "SELECT CONCAT(2-'1', ':b', ?)"), "1:b!");
}

fn a_statement_too_large_for_the_server_fails_clearly(db: &TestDb) {
    let pool = Database::open(format!("{}?max_allowed_packet=100000", db.url())).unwrap();
    let sent = Query::new("SELECT LENGTH(?)").params(("x".repeat(200_000),));
    for query in [sent, Query::new("SELECT 1, REPEAT('x', 200000)")] {
        assert_says(&all(&query, &pool).unwrap_err(), ErrorKind::Usage, "max_allowed_packet");
        assert_eq!(one(&pool, "SELECT 7"), 7);
    }
}

fn a_call_that_fails_in_its_own_transaction_writes_nothing(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    db.run(
        "CREATE PROCEDURE work() BEGIN INSERT INTO log VALUES (1); SIGNAL SQLSTATE '45000'; END",
    );
    let call = Query::new("CALL work()").isolation(rowstream::Isolation::Serializable);
    with_lasting_connections!(db, |conn| {
        assert_eq!(call.execute(conn!()).unwrap_err().sqlstate(), Some("45000"));
        assert_eq!(db.int("SELECT count(*) FROM log"), 0);
    });
}

fn a_table_lock_never_reaches_the_pool(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    for sql in ["LOCK TABLE log WRITE", "LOCK TABLES log READ LOCAL"] {
        assert_eq!(Query::new(sql).execute(&db.database()).unwrap_err().kind(), ErrorKind::Usage);
    }
}
