//! Pages against the database's own `ORDER BY`.

use fastrand::Rng;
use rowstream::{Connection, Database, Key, Query, asc, desc};

use crate::keys::{KeyType, create_types, key_types};
use crate::support::TestDb;
use crate::{id, ids};

on_each_db!(every_sortable_type_pages_in_order, random_pages_and_resumes_equal_one_order_by);

/// Creates `t` with a column `k0`, `k1`… for each type, and a row for each list of values.
fn create(db: &TestDb, types: &[KeyType], rows: &[Vec<&str>]) {
    let columns: String =
        types.iter().enumerate().map(|(n, (ty, _))| format!(", k{n} {ty}")).collect();
    let mut sql = format!("DROP TABLE IF EXISTS t; CREATE TABLE t (id INT PRIMARY KEY{columns})");
    // Not in the order of the ids, so that the table's own order cannot pass for the right one.
    let row = |(n, values): (usize, &Vec<&str>)| {
        format!("({}, {})", (n + 1) * 37 % 101, values.join(", "))
    };
    if !rows.is_empty() {
        let rows: Vec<_> = rows.iter().enumerate().map(row).collect();
        sql += &format!("; INSERT INTO t VALUES {}", rows.join(", "));
    }
    db.run(sql);
}

fn values(ty: &KeyType) -> Vec<&'static str> {
    ty.1.split('|').chain(["NULL"]).collect()
}

fn every_sortable_type_pages_in_order(db: &TestDb) {
    create_types(db);
    let database = db.database();
    for ty in &key_types(db) {
        let twice: Vec<_> = values(ty).repeat(2).into_iter().map(|value| vec![value]).collect();
        create(db, &[*ty], &twice);
        for (key, order) in [(asc("k0"), "k0, id"), (desc("k0"), "k0 DESC, id")] {
            let query = Query::new("SELECT * FROM t").keyset([key, asc("id")]).page_size(1);
            let paged = query.iter(&database, id).and_then(Iterator::collect::<Result<Vec<_>, _>>);
            let expected = db.ints(format!("SELECT id FROM t ORDER BY {order}"));
            assert_eq!(paged.map_err(|e| e.to_string()), Ok(expected), "{} by {order}", ty.0);
        }
    }
}

/// A key, and the same for `ORDER BY` in words that all three databases know.
fn random_key(random: &mut Rng, name: &str, is_postgres: bool) -> (Key, String) {
    let (key, direction) = if random.bool() { (asc(name), "ASC") } else { (desc(name), "DESC") };
    let is_null =
        if is_postgres { format!("num_nulls({name})") } else { format!("ISNULL({name})") };
    match random.u8(..4) {
        0 => (key.nulls_first(), format!("{is_null} DESC, {name} {direction}")),
        1 => (key.nulls_last(), format!("{is_null}, {name} {direction}")),
        _ => (key, format!("{name} {direction}")),
    }
}

/// Reads a few rows at a time, each time from the token that the last cursor left.
fn read_with_restarts(query: &Query, database: &Database, random: &mut Rng) -> Vec<i64> {
    let (mut read, mut query) = (Vec::new(), query.clone());
    loop {
        let mut cursor = query.iter(database, id).unwrap();
        read.extend(cursor.by_ref().take(random.usize(..9)).map(Result::unwrap));
        if random.bool() && !cursor.has_next() {
            return read;
        }
        query = query.resume(cursor.checkpoint().to_string().parse().unwrap());
    }
}

fn random_pages_and_resumes_equal_one_order_by(db: &TestDb) {
    create_types(db);
    let (database, mut random) = (db.database(), Rng::with_seed(6));
    for case in 0..120 {
        let types: Vec<_> =
            (0..random.usize(1..=3)).map(|_| random.choice(key_types(db)).unwrap()).collect();
        let rows: Vec<Vec<_>> = (0..random.usize(..40))
            .map(|_| types.iter().map(|ty| random.choice(values(ty)).unwrap()).collect())
            .collect();
        create(db, &types, &rows);
        let mut names: Vec<_> = (0..types.len()).map(|n| format!("k{n}")).collect();
        if random.bool()
            && types.iter().all(|ty| !ty.0.starts_with("TEXT CHARACTER") && ty.0 != "JSON")
        {
            db.run(format!("CREATE INDEX i ON t ({}, id)", names.join(", ")));
        }
        names.push("id".into());
        let (keys, order): (Vec<_>, Vec<_>) = names
            .iter()
            .map(|name| random_key(&mut random, name, db.pick(false, true, false)))
            .unzip();
        let mut order = order.join(", ");
        if db.pick(true, false, false) {
            order = order.replace("ISNULL(", "(NULL IS ");
        }
        let expected = db.ints(format!("SELECT id FROM t ORDER BY {order}"));
        let query = Query::new("SELECT * FROM t").keyset(keys).page_size(random.u32(1..8));
        let context = format!("case {case}: {types:?} by {order}");
        assert_eq!(ids(&query, &database), expected, "{context}");
        assert_eq!(read_with_restarts(&query, &database, &mut random), expected, "{context}");
        if case % 10 == 0 {
            with_each_connection!(db, |conn| same_on(conn, &query, &expected, &context));
        }
    }
}

fn same_on(conn: impl Connection, query: &Query, expected: &[i64], context: &str) {
    assert_eq!(ids(query, conn), expected, "{context}");
}
