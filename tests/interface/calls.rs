//! The calls whose names and shapes are fixed.

use std::time::Duration;

use rowstream::{
    CancelToken, Checkpoint, Cursor, Database, Error, ErrorKind, IntoParams, Params, Query, Record,
    Result, Row, asc, desc, execute, list, named_params, params, query_iter,
};

use crate::support::TestDb;
use crate::{Employee, IDS, all, create_staff, id};

on_each_db!(the_main_call_takes_each_connection, a_query_is_reused_and_resumed);
on_sqlite!(
    parameters_come_in_each_form,
    rows_lend_and_copy,
    cursors_look_ahead_and_close,
    options_chain,
);
on_postgres!(a_cursor_owns_its_client);

fn the_main_call_takes_each_connection(db: &TestDb) {
    create_staff(db);
    with_each_connection!(db, |conn| {
        let names = query_iter(conn, "SELECT id, name FROM staff WHERE dept = ?", (7,), |row| {
            Ok((row.get::<i64>(0)?, row.get::<String>("name")?))
        });
        assert_eq!(all(names.map(|names| names.take(10))), [(3, "Cy".to_owned())]);
    });
}

fn a_cursor_owns_its_client(db: &TestDb) {
    fn staff(client: postgres::Client) -> Result<Cursor<Employee>> {
        query_iter(client, "SELECT * FROM staff", (), |row| row.deserialize())
    }
    create_staff(db);
    let cursor = staff(db.postgres());
    let staff = std::thread::spawn(move || all(cursor)).join().unwrap();
    assert_eq!((staff.len(), &staff[0]), (5, &Employee { id: 1, name: "Ada".into() }));
}

fn a_query_is_reused_and_resumed(db: &TestDb) {
    fn run(url: &str) -> Result<()> {
        let mapper = |row: &Row<'_>| row.get::<i64>("id");
        let db = Database::open(url)?;
        let changed: u64 = execute(&db, "DELETE FROM staff WHERE id = ?", (3,))?;
        assert_eq!(changed, 1);

        let query = Query::new("SELECT * FROM staff WHERE dept IN (:depts) AND salary > :low")
            .params(named_params! { "depts" => list([1, 2]), "low" => 900 })
            .timeout(Duration::from_secs(5))
            .keyset([desc("salary"), asc("id")])
            .page_size(5_000);
        let mut cursor = query.iter(&db, mapper)?;
        assert_eq!(cursor.next().transpose()?, Some(2));
        let token: String = cursor.checkpoint().to_string();
        let rest = query.resume(token.parse()?).iter(&db, mapper)?;
        assert_eq!(rest.collect::<Result<Vec<_>>>()?, [1, 4]);
        Ok(())
    }
    create_staff(db);
    run(db.url()).unwrap();
}

fn parameters_come_in_each_form(db: &TestDb) {
    struct Between(i32, i32);

    impl IntoParams for Between {
        fn into_params(self) -> Params {
            params![self.0, self.1]
        }
    }

    create_staff(db);
    let (db, bounds) = (&db.database(), vec![2, 3]);
    macro_rules! each_finds_two_and_three {
        ($condition:literal: $($params:expr),+) => {$(
            let sql = concat!("SELECT id FROM staff WHERE id ", $condition, " ORDER BY id");
            assert_eq!(all(query_iter(db, sql, $params, id)), [2, 3], "{}", stringify!($params));
        )+};
    }
    each_finds_two_and_three!("IN (2, 3)": (), params![]);
    each_finds_two_and_three!("BETWEEN ? AND ?": (2, 3_u8), [2, 3], &bounds, &bounds[..]);
    each_finds_two_and_three!("BETWEEN ? AND ?": params![2, Some(3)], Between(2, 3));
    each_finds_two_and_three!("BETWEEN :a AND :b": named_params! { "b" => 3, "a" => 2 });
    each_finds_two_and_three!("IN (?)": (list(2..4),), params![list(&bounds)]);
}

fn rows_lend_and_copy(db: &TestDb) {
    create_staff(db);
    let sql = "SELECT name, id FROM staff WHERE id = 2";
    let records: Vec<Record> = all(query_iter(&db.database(), sql, (), |row| {
        assert_eq!((row.get::<&str>(0)?, row.get::<&[u8]>("name")?), ("Bo", &b"Bo"[..]));
        assert_eq!(row.deserialize::<(&str, u8)>()?, ("Bo", 2));
        assert_eq!(row.number(), 1);
        row.to_record()
    }));
    assert_eq!(serde_json::to_string(&records).unwrap(), r#"[{"name":"Bo","id":2}]"#);
}

fn cursors_look_ahead_and_close(db: &TestDb) {
    create_staff(db);
    let mut cursor = query_iter(&db.database(), IDS, (), id).unwrap().prefetch();
    let (has_next, peeked): (bool, Option<&Result<i64>>) = (cursor.has_next(), cursor.peek());
    assert!(has_next && matches!(peeked, Some(Ok(1))));
    assert_eq!(cursor.checkpoint().rows(), 0);
    let closed: Result<()> = cursor.close();
    closed.unwrap();

    let refused = query_iter(&db.database(), IDS, (), |_| Err::<(), _>(Error::other("no")));
    let error = refused.unwrap().next().unwrap().unwrap_err();
    assert_eq!((error.kind(), error.to_string()), (ErrorKind::Other, "row 1: no".into()));
}

fn options_chain(db: &TestDb) {
    create_staff(db);
    let (db, token) = (db.database(), CancelToken::new());
    let query: Query = Query::new(IDS)
        .params(())
        .fetch_size(2)
        .max_rows(3)
        .timeout(Duration::from_secs(60))
        .cancel_on(&token)
        .keyset([asc("id")])
        .page_size(2)
        .resume(Checkpoint::default())
        .reconnect(1);
    assert_eq!(all(query.iter(&db, id)), [1, 2, 3]);
    token.cancel();
    assert_eq!(query.iter(&db, id).unwrap_err().kind(), ErrorKind::Cancelled);

    let ids = Query::new(IDS).parallel(&db, "id", 2, id).unwrap();
    assert_eq!(ids.sum::<Result<i64>>().unwrap(), 15);
}
