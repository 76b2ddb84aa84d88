//! Poolers, user-defined types, functions and several hosts.

use std::error::Error as _;
use std::thread;
use std::time::Duration;

use rowstream::{Connection, Database, ErrorKind, Query, Row, execute};

use crate::support::{Proxy, TestDb};
use crate::{endless, failure, int, one, read, stuck, take_ten, up_to};

on_postgres!(
    pgbouncer_serves_concurrent_clients_that_drop_early,
    a_large_result_with_user_defined_types_does_not_hang,
    a_statement_whose_types_changed_still_reads,
    a_type_made_in_an_open_transaction_reads,
    set_returning_functions_stream,
    refcursors_are_read_by_name,
    an_error_in_unread_rows_keeps_the_transaction,
    a_snapshot_can_be_exported_in_a_transaction,
    a_server_error_keeps_the_drivers_own,
    a_changed_encoding_never_returns_to_the_pool,
    the_first_host_that_fits_is_used,
    a_drop_that_cannot_cancel_keeps_the_transaction_on_a_unix_socket,
    a_client_on_an_async_task_says_what_to_use,
);

const TYPES: &str = "CREATE TYPE mood AS ENUM ('sad', 'glad');
    CREATE DOMAIN positive AS BIGINT CHECK (VALUE > 0);
    CREATE TYPE pair AS (mood mood, n positive)";

fn read_typed(db: &TestDb, conn: impl Connection, rows: u64, fetch_size: Option<u32>) {
    let columns = "'glad'::mood, n::positive, ROW('sad', n)::pair, ARRAY['sad'::mood]";
    let query = Query::new(format!("SELECT {columns} FROM ({}) s", db.series(rows)));
    let query = fetch_size.into_iter().fold(query, Query::fetch_size);
    let check = |row: &Row<'_>| {
        let n = row.number();
        assert_eq!((row.get(0)?, row.get(1)?), ("glad", n));
        assert_eq!(row.get::<String>(2)?, format!("(sad,{n})"));
        assert_eq!(row.get::<Vec<String>>(3)?, ["sad"]);
        Ok(())
    };
    assert_eq!(query.iter(conn, check).unwrap().map(Result::unwrap).count() as u64, rows);
}

fn pgbouncer_serves_concurrent_clients_that_drop_early(db: &TestDb) {
    db.run(TYPES);
    db.run("CREATE TABLE log (n BIGINT)");
    let pool = Database::open(db.pgbouncer_url()).unwrap();
    let client = |id: i64| {
        for round in 0..6 {
            let endless = endless(db);
            take_ten(
                &if round % 2 == 0 { endless.clone() } else { endless.clone().fetch_size(500) },
                &pool,
            );
            let echo = Query::new("SELECT ? FROM pg_sleep(0.01)").params((id,));
            assert_eq!(read(&echo, &pool).unwrap(), [id]);
            take_ten(&crate::wide(db, 100 << round), &pool);
            read_typed(db, &pool, 200, (round % 2 == 0).then_some(30));
            let mut transaction = pool.transaction().unwrap();
            execute(&mut transaction, "INSERT INTO log VALUES (?)", (id,)).unwrap();
            take_ten(&endless, &mut transaction);
            transaction.commit().unwrap();
        }
    };
    thread::scope(|scope| (1..=6).for_each(|id| drop(scope.spawn(move || client(id)))));
    assert_eq!(db.int("SELECT sum(n) FROM log"), 6 * 21);
    let impatient = stuck(db).timeout(Duration::from_millis(300));
    assert_eq!(failure(&impatient, &pool).kind(), ErrorKind::Timeout);
    crate::wait_until_idle(db);
}

fn a_large_result_with_user_defined_types_does_not_hang(db: &TestDb) {
    db.run(TYPES);
    with_each_connection!(db, |conn| read_typed(db, conn, 10_000, None));
    with_each_connection!(db, |conn| read_typed(db, conn, 1_500, Some(1_000)));
}

fn moods(conn: impl Connection) -> Vec<String> {
    let moods = Query::new("SELECT m FROM moods").iter(conn, |row| row.get(0));
    moods.unwrap().map(Result::unwrap).collect()
}

fn a_statement_whose_types_changed_still_reads(db: &TestDb) {
    db.run("CREATE TABLE moods AS SELECT 'glad' AS m FROM generate_series(1, 20000)");
    let pool = db.database();
    assert_eq!(moods(&pool), vec!["glad"; 20_000]);
    db.run(format!("{TYPES}; ALTER TABLE moods ALTER m TYPE mood USING 'sad'"));
    assert_eq!(moods(&pool), vec!["sad"; 20_000]);
}

fn a_type_made_in_an_open_transaction_reads(db: &TestDb) {
    let mut transaction = db.database().transaction().unwrap();
    execute(&mut transaction, "CREATE TYPE mood AS ENUM ('glad')", ()).unwrap();
    execute(&mut transaction, "CREATE TABLE moods AS SELECT 'glad'::mood AS m", ()).unwrap();
    assert_eq!(moods(&mut transaction), ["glad"]);
}

fn set_returning_functions_stream(db: &TestDb) {
    db.run(
        "CREATE FUNCTION numbers(last BIGINT) RETURNS TABLE (n BIGINT, square BIGINT) LANGUAGE plpgsql
         AS 'BEGIN RETURN QUERY SELECT i, i * i FROM generate_series(1, last) i; END'",
    );
    let query = Query::new("SELECT * FROM numbers(?)").params((2_000,));
    with_each_connection!(db, |conn| assert_eq!(read(&query, conn).unwrap(), up_to(2_000)));
}

fn refcursors_are_read_by_name(db: &TestDb) {
    db.run(
        r#"CREATE FUNCTION cursors() RETURNS SETOF refcursor LANGUAGE plpgsql AS $$
           DECLARE named refcursor := 'an "odd" name?'; unnamed refcursor;
           BEGIN
               OPEN named FOR SELECT generate_series(1, 3); RETURN NEXT named;
               OPEN unnamed FOR SELECT generate_series(1, 50000); RETURN NEXT unnamed;
           END $$"#,
    );
    macro_rules! check {
        ($conn:expr) => {
            for fetch_size in [None, Some(700)] {
                let names = Query::new("SELECT cursors()").iter($conn, |row| row.get(0)).unwrap();
                let names: Vec<String> = names.map(Result::unwrap).collect();
                let rest =
                    |name| fetch_size.into_iter().fold(Query::refcursor(name), Query::fetch_size);
                take_ten(&rest(&names[1]), $conn);
                assert_eq!(read(&rest(&names[0]), $conn).unwrap(), up_to(3));
                execute($conn, "CLOSE ALL", ()).unwrap();
            }
        };
    }
    let (mut ours, mut client) = (db.database().transaction().unwrap(), db.postgres());
    check!(&mut ours);
    let mut theirs = client.transaction().unwrap();
    check!(&mut theirs);
}

fn an_error_in_unread_rows_keeps_the_transaction(db: &TestDb) {
    let query = Query::new(format!("SELECT n + 0 / (900 - n) FROM ({}) s", db.series(999)));
    let (mut ours, mut client) = (db.database().transaction().unwrap(), db.postgres());
    let mut theirs = client.transaction().unwrap();
    for query in [query.clone(), query.clone().fetch_size(950)] {
        take_ten(&query, &mut ours);
        assert_eq!(one(&mut ours, "SELECT 7"), 7);
    }
    take_ten(&query, &mut theirs);
    assert_eq!(one(&mut theirs, "SELECT 7"), 7);
}

fn a_snapshot_can_be_exported_in_a_transaction(db: &TestDb) {
    let mut transaction = db.database().transaction().unwrap();
    assert_eq!(one(&mut transaction, "SELECT 7"), 7);
    assert!(one(&mut transaction, "SELECT length(pg_export_snapshot())") > 0);
}

fn a_server_error_keeps_the_drivers_own(db: &TestDb) {
    with_each_connection!(db, |conn| {
        let error = Query::new("SELECT * FROM nowhere").iter(conn, int).err().unwrap();
        let own = error.source().unwrap().downcast_ref::<postgres::Error>().unwrap();
        assert_eq!(own.code(), Some(&postgres::error::SqlState::UNDEFINED_TABLE));
        assert_eq!(error.sqlstate(), Some("42P01"));
    });
    let error = failure(&Query::new("SELECT length(concat(?))").params(("a",)), &db.database());
    assert!(error.to_string().contains("?::text"), "{error}");
}

fn a_changed_encoding_never_returns_to_the_pool(db: &TestDb) {
    let pool = db.database();
    execute(&pool, "SET client_encoding = 'LATIN1'", ()).unwrap();
    assert_eq!(one(&pool, "SELECT length('é')"), 1);
}

fn the_first_host_that_fits_is_used(db: &TestDb) {
    let (refusing, working) = (Proxy::new(db), Proxy::new(db));
    refusing.refuse();
    let address = |proxy: &Proxy| proxy.url().rsplit(['@', '/']).nth(1).unwrap().to_owned();
    let both = format!("{},{}", address(&refusing), address(&working));
    let url = working.url().replace(&address(&working), &both);
    let pool = Database::open(format!("{url}?target_session_attrs=read-write")).unwrap();
    assert_eq!(one(&pool, "SELECT 7"), 7);
    let error = Database::open(format!("{url}?target_session_attrs=read-only")).unwrap_err();
    assert!(error.to_string().contains("not read-only"), "{error}");
}

fn a_drop_that_cannot_cancel_keeps_the_transaction_on_a_unix_socket(db: &TestDb) {
    db.run("CREATE TABLE log (n BIGINT)");
    let directory = tempfile::tempdir().unwrap();
    let link = directory.path().join("server");
    let sockets = std::env::var("ROWSTREAM_TEST_POSTGRES_SOCKET").unwrap();
    crate::support::output_of(std::process::Command::new("ln").arg("-s").arg(sockets).arg(&link));
    let pool = Database::open(format!("{}?host={}", db.url(), link.display())).unwrap();
    let mut transaction = pool.transaction().unwrap();
    execute(&mut transaction, "INSERT INTO log VALUES (1)", ()).unwrap();
    // No second connection can be made now.
    std::fs::remove_file(link).unwrap();
    let slow = "SELECT n, repeat('x', 9000), pg_sleep(0.01) FROM generate_series(1, 20) n";
    take_ten(&Query::new(slow), &mut transaction);
    transaction.commit().unwrap();
    assert_eq!(db.ints("SELECT n FROM log"), [1]);
}

fn a_client_on_an_async_task_says_what_to_use(db: &TestDb) {
    let (mut client, query) = (db.postgres(), Query::new(db.series(3)));
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let at_opening = runtime.block_on(async { failure(&query, &mut client) });
    let mut cursor = query.iter(&mut client, int).unwrap();
    let between_rows = runtime.block_on(async move { cursor.find_map(Result::err).unwrap() });
    for error in [at_opening, between_rows] {
        assert_eq!(error.kind(), ErrorKind::Usage);
        assert!(error.to_string().contains("spawn_blocking"), "{error}");
    }
    let blocking = runtime.spawn_blocking(move || read(&query, client).unwrap());
    assert_eq!(runtime.block_on(blocking).unwrap(), up_to(3));
}
