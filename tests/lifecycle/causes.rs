//! A failure is an error that names its true cause, and never a panic or a silent nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rowstream::{Cursor, Database, ErrorKind, Query, Result, asc, execute, query_iter};

use crate::support::{PrivateServer, Proxy, TestDb, eventually, locale};
use crate::{int, one, read};

on_sqlite!(
    a_lazy_cursor_keeps_the_error_of_its_opening,
    a_timeout_ends_a_wait_over_a_few_costly_rows,
    reconnect_waits_for_a_full_pool,
);
on_servers!(reconnect_covers_the_first_page);
on_postgres!(a_timeout_and_a_cancel_are_told_apart_in_any_locale);
on_mysql!(each_login_plugin_connects, loading_a_local_file_is_no_silent_nothing);

fn a_lazy_cursor_keeps_the_error_of_its_opening(db: &TestDb) {
    let pool = db.database();
    let mut cursor = Cursor::lazy(|| query_iter(&pool, "SELECT * FROM missing", (), int));
    for error in [cursor.execute("SELECT 1", ()), cursor.execute("SELECT 1", ())] {
        assert!(error.unwrap_err().to_string().contains("no such table"));
    }
    let error = cursor.next().unwrap().unwrap_err();
    assert!(
        error.kind() == ErrorKind::Sql && error.to_string().contains("no such table"),
        "{error}"
    );
    assert!(cursor.next().is_none());
}

fn a_timeout_ends_a_wait_over_a_few_costly_rows(db: &TestDb) {
    db.run(format!("CREATE TABLE t AS {}", db.series(60)));
    let (conn, calls) = (db.sqlite(), Arc::new(AtomicU32::new(0)));
    let counted = calls.clone();
    let costly = move |_: &mut rusqlite::functions::Context<'_>| {
        thread::sleep(Duration::from_millis(50));
        Ok(counted.fetch_add(1, Relaxed))
    };
    conn.create_scalar_function("costly", 1, Default::default(), costly).unwrap();
    let query = Query::new("SELECT max(costly(n)) FROM t").timeout(Duration::from_millis(100));
    assert_eq!(read(&query, &conn).unwrap_err().kind(), ErrorKind::Timeout);
    assert!(calls.load(Relaxed) <= 6, "{calls:?}");
}

fn reconnect_waits_for_a_full_pool(db: &TestDb) {
    let builder =
        Database::builder(db.url()).max_connections(1).max_wait(Duration::from_millis(10));
    let pool = builder.open().unwrap();
    let (held, query) =
        (pool.transaction().unwrap(), Query::new("SELECT 7 AS n").keyset([asc("n")]));
    assert_eq!(read(&query, &pool).unwrap_err().kind(), ErrorKind::PoolExhausted);
    thread::scope(|scope| {
        scope.spawn(move || (thread::sleep(Duration::from_millis(200)), drop(held)));
        assert_eq!(read(&query.reconnect(20), &pool).unwrap(), [7]);
    });
}

fn reconnect_covers_the_first_page(db: &TestDb) {
    let proxy = Proxy::new(db);
    let pool = Database::open(proxy.url()).unwrap();
    // A backslash makes binding ask the connection how it reads one.
    for sql in ["SELECT 7 AS n", "SELECT 7 AS n /* \\ */"] {
        proxy.refuse();
        proxy.cut();
        thread::scope(|scope| {
            scope.spawn(|| (thread::sleep(Duration::from_millis(200)), proxy.resume()));
            assert_eq!(
                read(&Query::new(sql).keyset([asc("n")]).reconnect(20), &pool).unwrap(),
                [7]
            );
        });
    }
}

fn a_timeout_and_a_cancel_are_told_apart_in_any_locale(db: &TestDb) {
    let sleep = Query::new("SELECT 1 FROM pg_sleep(60)");
    let kind = |outcome: Result<()>| outcome.unwrap_err().kind();
    for language in [locale("de_DE"), "C".into()] {
        db.run(format!("ALTER DATABASE {} SET lc_messages = '{language}'", db.name()));
        db.run(format!("ALTER DATABASE {} SET statement_timeout = 300", db.name()));
        with_each_connection!(db, |conn| assert_eq!(
            kind(read(&sleep, conn).map(drop)),
            ErrorKind::Timeout
        ));
        with_each_connection!(db, |conn| assert_eq!(
            kind(sleep.execute(conn).map(drop)),
            ErrorKind::Timeout
        ));

        db.run(format!("ALTER DATABASE {} RESET statement_timeout", db.name()));
        let cancel = "SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity \
                      WHERE datname = current_database() AND wait_event = 'PgSleep'";
        with_each_connection!(db, |conn| thread::scope(|scope| {
            scope.spawn(|| eventually(|| db.int(cancel) == 1));
            assert_eq!(kind(read(&sleep, conn).map(drop)), ErrorKind::Cancelled, "{language}");
        }));
    }
}

fn each_login_plugin_connects(db: &TestDb) {
    let server = PrivateServer::new(db.engine());
    let db = server.db();
    db.run(match db.is_mariadb() {
        true => "INSTALL SONAME 'auth_ed25519'; CREATE USER other IDENTIFIED VIA ed25519 USING PASSWORD('secret')",
        false => "CREATE USER other IDENTIFIED WITH caching_sha2_password BY 'secret'",
    });
    let address = db.url().rsplit('@').next().unwrap().split('/').next().unwrap();
    let open = |password: &str| Database::open(format!("mysql://other:{password}@{address}"));
    assert_eq!(one(&open("secret").unwrap(), "SELECT 7"), 7);
    for wrong in ["wrong", ""] {
        assert_eq!(open(wrong).unwrap_err().kind(), ErrorKind::Connect);
    }
}

fn loading_a_local_file_is_no_silent_nothing(db: &TestDb) {
    db.run("CREATE TABLE t (n INT)");
    let file = db.dir().join("numbers.txt");
    std::fs::write(&file, "1\n2\n").unwrap();
    let sql = format!("LOAD DATA LOCAL INFILE '{}' INTO TABLE t", file.display());
    with_each_connection!(db, |conn| {
        let error = execute(conn, &sql, ()).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Usage && error.to_string().contains("import::Csv"),
            "{error}"
        );
    });
    let mut conn = db.mysql();
    let send =
        |_: &[u8], out: &mut mysql::LocalInfile<'_>| std::io::Write::write_all(out, b"1\n2\n");
    conn.set_local_infile_handler(Some(mysql::LocalInfileHandler::new(send)));
    assert_eq!(execute(&mut conn, &sql, ()).unwrap(), 2);
}
