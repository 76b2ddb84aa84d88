//! Types that rowstream does not know, and the way to the drivers' own conversions.

use std::collections::HashMap;

use rowstream::{FromMysql, FromPostgres, FromSqlite, Query, Result, Row};

use crate::support::TestDb;
use crate::{assert_refused, one};

on_postgres!(
    on_a_callers_client_an_extension_type_fails_only_when_it_is_read,
    from_postgres_reaches_the_drivers_types,
    a_column_tells_its_type,
);
on_sqlite!(from_sqlite_reaches_the_drivers_types);
on_mysql!(from_mysql_reaches_the_drivers_types);

fn on_a_callers_client_an_extension_type_fails_only_when_it_is_read(db: &TestDb) {
    db.run("CREATE EXTENSION ltree");
    let sql = "SELECT 1, 'a.b'::ltree AS path, NULL::ltree, 'a.b'::ltree::text, pg_sleep(0)";
    with_each_connection!(db, |conn, kind| if kind.contains("postgres::") {
        let rows = rowstream::query_iter(conn, sql, (), |row| {
            assert_refused(row.get::<String>("path"), &["column \"path\"", "ltree", "::text"]);
            assert_refused(row.to_record(), &["row 1, column \"path\""]);
            Ok((row.get(0)?, row.get(2)?, row.get(3)?, row.get(4)?))
        });
        let rows: Vec<(u8, Option<String>, String, String)> =
            rows.unwrap().map(Result::unwrap).collect();
        assert_eq!(rows, [(1, None, "a.b".into(), String::new())]);
    });
}

fn from_postgres_reaches_the_drivers_types(db: &TestDb) {
    type Tags = FromPostgres<HashMap<String, Option<String>>>;
    db.run("CREATE EXTENSION hstore");
    let query = Query::new("SELECT 'a => b'::hstore AS tags, NULL::hstore, 1 AS n");
    let mapper = |row: &Row<'_>| {
        assert_eq!(row.get::<Option<Tags>>(1)?, None);
        assert_refused(row.get::<Tags>(1), &["found NULL"]);
        assert_refused(row.get::<Tags>(2), &["column \"n\"", "found int4, expected HashMap"]);
        Ok(row.get::<Option<Tags>>("tags")?.unwrap().0)
    };
    let pool = db.database();
    let direct: Vec<_> = query.iter(&pool, mapper).unwrap().map(Result::unwrap).collect();
    let paged = query.keyset([rowstream::asc("n")]).iter(&pool, mapper).unwrap();
    assert_eq!(direct, [HashMap::from([("a".into(), Some("b".into()))])]);
    assert_eq!(paged.map(Result::unwrap).collect::<Vec<_>>(), direct);
}

fn a_column_tells_its_type(db: &TestDb) {
    let sql = "SELECT 1::numeric(12, 2), 1::numeric(5, -3), 1::numeric, '{1}'::numeric(3, 1)[]";
    let columns = one(&db.database(), sql, (), |row| Ok(row.columns().clone())).unwrap();
    let described: Vec<_> = columns.iter().map(|c| (c.type_name(), c.digits())).collect();
    let digits = [Some((12, 2)), Some((5, -3)), None, Some((3, 1))];
    let names = ["numeric", "numeric", "numeric", "_numeric"];
    assert_eq!(described, names.into_iter().zip(digits).collect::<Vec<_>>());
}

fn from_sqlite_reaches_the_drivers_types(db: &TestDb) {
    let read = one(&db.database(), "SELECT 7, 0 AS zero, NULL", (), |row| {
        assert_refused(row.get::<FromSqlite<std::num::NonZeroU8>>(1), &["column \"zero\""]);
        assert_refused(row.get::<FromPostgres<i64>>(0), &["from PostgreSQL"]);
        assert_eq!(row.get::<FromSqlite<Option<i64>>>(2)?.0, None);
        row.get::<FromSqlite<std::num::NonZeroU8>>(0)
    });
    assert_eq!(read.unwrap().0.get(), 7);
}

fn from_mysql_reaches_the_drivers_types(db: &TestDb) {
    let sql = "SELECT '42' AS a, 1.50, DATE '2024-02-29', TIME '-25:00:01.5', x'ff', NULL, 1e0, -1";
    let raw: mysql::Row =
        mysql::prelude::Queryable::exec_first(&mut db.mysql(), sql, ()).unwrap().unwrap();
    let read = one(&db.database(), sql, (), |row| {
        assert_eq!(row.get::<FromMysql<u8>>(0)?.0, 42);
        assert_refused(row.get::<FromMysql<std::time::Duration>>(0), &["column \"a\"", "Duration"]);
        (0..row.columns().len()).map(|n| Ok(row.get::<FromMysql<_>>(n)?.0)).collect()
    });
    assert_eq!(read.ok(), Some(raw.unwrap()));
}
