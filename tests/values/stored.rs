//! A value that is read is the value that is stored, whatever was read before.

use std::collections::HashMap;

use mysql::prelude::Queryable;
use rowstream::{
    Connection, Database, FromPostgres, Query, Result, Value, ValueKind, asc, execute, query_iter,
};

use crate::support::{TestDb, locale};
use crate::{assert_refused, one};

on_each_db!(a_changed_table_is_read_as_it_now_is);
on_mysql!(
    an_expression_over_bits_is_its_number,
    bits_from_a_procedure_are_right_or_refused,
    a_column_that_becomes_a_timestamp_is_an_instant,
);
on_postgres!(
    extension_types_read_as_the_servers_text,
    pgvector_types_read_as_the_servers_text,
    a_column_that_becomes_an_extension_type_is_read_at_once,
    money_has_the_decimals_of_its_locale,
    a_changed_client_encoding_garbles_nothing,
);

type Texts = Vec<Vec<Option<String>>>;

fn texts(query: &Query, conn: impl Connection) -> Result<Texts> {
    let text = |value: &Value<'_>| (!value.is_null()).then(|| value.to_string());
    query.iter(conn, |row| Ok(row.to_record()?.values().iter().map(text).collect()))?.collect()
}

fn a_changed_table_is_read_as_it_now_is(db: &TestDb) {
    let (pool, all) = (db.database(), Query::new("SELECT * FROM t"));
    for (columns, values) in [
        ("a INT", "7"),
        ("a VARCHAR(9)", "'007'"),
        ("b DATE, a DECIMAL(5, 2)", "'2024-02-29', 1.25"),
        ("c INT", "49"),
    ] {
        db.run(format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t ({columns}); INSERT INTO t VALUES ({values})"
        ));
        assert_eq!(texts(&all, &pool).unwrap(), db.texts("SELECT * FROM t"), "{columns}");
    }
}

/// `{}` marks the expression, to which the server is asked to add 0.
const OVER_BITS: &[&str] = &[
    "SELECT {a} FROM t ORDER BY id",
    "SELECT {COALESCE(a, b)} FROM t ORDER BY id DESC",
    "SELECT {IF(id % 2, a, COALESCE(a, b))} FROM t ORDER BY id",
    "SELECT {GREATEST(a, b)} FROM t ORDER BY -id LIMIT 5",
    "SELECT {MAX(a)} FROM t",
    "SELECT {MAX(a)} FROM t GROUP BY id ORDER BY id DESC",
    "SELECT {MIN(a)} FROM t GROUP BY id % 3 ORDER BY id % 3",
    "SELECT {(SELECT a FROM t u WHERE u.id = t.id)} FROM t ORDER BY id",
    "SELECT {a} FROM t UNION ALL SELECT {b} FROM t",
    "SELECT DISTINCT {COALESCE(a, b)} AS c FROM t ORDER BY c DESC",
    "SELECT {c} FROM v ORDER BY id",
    "WITH w AS (SELECT * FROM v) SELECT {c} FROM w ORDER BY id DESC",
    "SELECT {FIRST_VALUE(a) OVER (PARTITION BY id)} FROM t ORDER BY id",
    "SELECT {COALESCE(a, b)} FROM t WHERE id > 1 ORDER BY id FOR UPDATE",
];

fn create_bits(db: &TestDb, width: u32) {
    // Each of the larger numbers has the bytes that spell a smaller one.
    let numbers = [0, 1, 9, 48, 49, 12, 12594, 0x3132_3334_3536_3738, u64::MAX];
    let numbers = numbers.iter().filter(|number| number.checked_shr(width).unwrap_or(0) == 0);
    let rows: Vec<_> = numbers.zip(1..).map(|(n, id)| format!("({id}, {n}, 1)")).collect();
    db.run(format!(
        "DROP TABLE IF EXISTS t; CREATE TABLE t (id INT PRIMARY KEY, a BIT({width}), b BIT({width}));
         INSERT INTO t VALUES {}, (20, NULL, 0);
         CREATE OR REPLACE VIEW v AS SELECT id, COALESCE(a, b) AS c FROM t",
        rows.join(", ")
    ));
}

fn an_expression_over_bits_is_its_number(db: &TestDb) {
    let (pool, mut conn) = (db.database(), db.mysql());
    for width in [1, 8, 16, 64] {
        create_bits(db, width);
        for sql in OVER_BITS {
            let expected = db.texts(sql.replace('{', "CAST(").replace('}', " AS UNSIGNED) + 0"));
            let query = Query::new(sql.replace(['{', '}'], ""));
            for read in [texts(&query, &pool), texts(&query, &pool), texts(&query, &mut conn)] {
                assert_eq!(read.expect(sql), expected, "BIT({width}): {sql}");
            }
        }
        let paged = Query::new("SELECT c, id FROM v").keyset([asc("c"), asc("id")]).page_size(1);
        assert_eq!(
            texts(&paged, &pool).unwrap(),
            db.texts("SELECT c + 0, id FROM v ORDER BY 1, 2")
        );
    }
    let column = one(&pool, "SELECT MAX(a) AS top FROM t", (), |row| Ok(row.columns()[0].clone()));
    assert_eq!(
        column.map(|c| (c.name().to_owned(), c.type_name().to_owned())).unwrap(),
        ("top".into(), "BIT".into())
    );
}

fn bits_from_a_procedure_are_right_or_refused(db: &TestDb) {
    create_bits(db, 8);
    db.run("CREATE PROCEDURE p() SELECT a, COALESCE(a, b) FROM t WHERE a IS NOT NULL ORDER BY id");
    let rows =
        query_iter(&db.database(), "CALL p()", (), |row| Ok((row.get::<u8>(0)?, row.get::<u8>(1))));
    for (stored, computed) in rows.unwrap().map(Result::unwrap) {
        // One digit is also the byte of a number from 48 to 57.
        match stored {
            0..=9 => assert_refused(computed, &["+ 0"]),
            _ => assert_eq!(computed.unwrap(), stored),
        }
    }
}

fn a_column_that_becomes_a_timestamp_is_an_instant(db: &TestDb) {
    db.run("CREATE TABLE t (a DATETIME); INSERT INTO t VALUES ('2024-02-29')");
    let (pool, mut conn) = (db.database(), db.mysql());
    conn.query_drop("SET time_zone = '+00:00'").unwrap();
    let all = Query::new("SELECT * FROM t");
    for kind in [ValueKind::Timestamp, ValueKind::TimestampTz] {
        assert_eq!(all.iter(&pool, |_| Ok(())).unwrap().columns()[0].kind(), kind);
        assert_eq!(all.iter(&mut conn, |_| Ok(())).unwrap().columns()[0].kind(), kind);
        db.run("ALTER TABLE t MODIFY a TIMESTAMP NULL");
    }
}

/// Reads `t` in every way that a `Database` can.
fn assert_read_as_text(db: &TestDb) {
    let (pool, sql) = (db.database(), "SELECT * FROM t ORDER BY id DESC");
    let (all, expected) = (Query::new(sql), db.texts(sql));
    for query in [
        all.clone(),
        all.clone(),
        all.clone().fetch_size(1),
        all.clone().writable(),
        all.clone().keyset([rowstream::desc("id")]).page_size(1),
        all.clone().offset_paging().page_size(1),
        Query::new(format!("{sql} FOR UPDATE")),
    ] {
        assert_eq!(texts(&query, &pool).unwrap(), expected, "{query:?}");
    }
    let write = Query::new("UPDATE t SET id = id + 10 WHERE id = 1 RETURNING *");
    assert_eq!(texts(&write, &pool).unwrap(), db.texts("SELECT * FROM t WHERE id = 11"));
}

fn extension_types_read_as_the_servers_text(db: &TestDb) {
    db.run(
        r#"CREATE EXTENSION hstore; CREATE EXTENSION ltree; CREATE EXTENSION cube; CREATE EXTENSION seg;
           CREATE EXTENSION isn; CREATE DOMAIN path_name AS ltree; CREATE TYPE tagged AS (n int, tags hstore);
           CREATE TABLE t (id int, a hstore, b ltree, c lquery, d cube, e seg, f isbn13, g path_name,
               h ltree[], i tagged, j aclitem, k aclitem[], "a b" text);
           INSERT INTO t VALUES (1, 'a=>1, "é \""=>NULL', 'x.y', '*.x', '(1,2)', '1..2', '978-0-393-04002-9',
               'z', '{a.b,NULL}', (1, 'k=>v'), makeaclitem(0, 10, 'SELECT', false), acldefault('r', 10), 'x');
           INSERT INTO t (id, a, i) VALUES (2, '', (NULL, NULL)); INSERT INTO t (id) VALUES (3)"#,
    );
    assert_read_as_text(db);
    let pool = db.database();
    let read = one(&pool, "SELECT a, a, h FROM t WHERE id = 11", (), |row| {
        assert_eq!((row.columns()[0].name(), row.columns()[0].type_name()), ("a", "hstore"));
        let FromPostgres(tags): FromPostgres<HashMap<String, Option<String>>> = row.get(1)?;
        Ok((tags["a"].clone(), row.get::<Vec<Option<String>>>("h")?))
    });
    assert_eq!(read.unwrap(), (Some("1".into()), vec![Some("a.b".into()), None]));

    db.run("ANALYZE t");
    for table in ["pg_class", "pg_stats", "pg_namespace"] {
        assert!(
            !texts(&Query::new(format!("SELECT * FROM {table}")), &pool).expect(table).is_empty()
        );
    }
    let counter = "SELECT nextval('s')::text::ltree FROM generate_series(1, 3)";
    db.run("CREATE SEQUENCE s");
    assert_eq!(
        texts(&Query::new(counter), &pool).unwrap(),
        db.texts("SELECT generate_series(1, 3)")
    );
}

fn pgvector_types_read_as_the_servers_text(db: &TestDb) {
    db.run(
        "CREATE EXTENSION vector; CREATE TABLE t (id int, a vector(3), b halfvec(2), c sparsevec(4));
         INSERT INTO t VALUES (1, '[1,0.1,-3e10]', '[0.1,2]', '{1:0.5,4:2}/4'), (2, NULL, NULL, NULL)",
    );
    assert_read_as_text(db);
}

fn a_column_that_becomes_an_extension_type_is_read_at_once(db: &TestDb) {
    db.run("CREATE EXTENSION ltree; CREATE EXTENSION seg; CREATE TABLE t (a text); INSERT INTO t VALUES ('1')");
    let pool = db.database();
    for change in
        ["ALTER a TYPE ltree USING a::ltree", "ADD b int", "DROP a", "ADD c seg DEFAULT '1..2'"]
    {
        for sql in ["SELECT * FROM t", "UPDATE t SET a = a RETURNING *"] {
            let _ = texts(&Query::new(sql), &pool);
        }
        db.run(format!("ALTER TABLE t {change}"));
        let mut transaction = pool.transaction().unwrap();
        let read = texts(&Query::new("SELECT * FROM t"), &mut transaction);
        assert_eq!(read.unwrap(), db.texts("SELECT * FROM t"), "{change}");
        transaction.commit().unwrap();
    }
}

fn money_has_the_decimals_of_its_locale(db: &TestDb) {
    let sql = "SELECT 1234::numeric::money, ARRAY[(-5)::numeric::money]";
    let (pool, mut client) = (db.database(), db.postgres());
    for (name, expected) in [("de_DE", ["1234.00", "{-5.00}"]), ("is_IS", ["1234", "{-5}"])] {
        let set = format!("SET lc_monetary = '{}'", locale(name));
        let expected = [expected.map(|text| Some(text.to_owned()))];
        execute(&pool, &set, ()).unwrap();
        assert_eq!(texts(&Query::new(sql), &pool).unwrap(), expected);
        client.batch_execute(&set).unwrap();
        assert_eq!(texts(&Query::new(sql), &mut client).unwrap(), expected);
    }
}

fn a_changed_client_encoding_garbles_nothing(db: &TestDb) {
    const SET: &str = "SET client_encoding = 'LATIN1'";
    const INSERT: &str = "INSERT INTO t VALUES (?)";
    db.run("CREATE TABLE t (v text)");
    let pool = Database::builder(db.url()).on_connect(SET).open().unwrap();
    execute(&pool, INSERT, ("é",)).unwrap();
    for change in [SET, "SELECT set_config('client_encoding', 'LATIN1', false)"] {
        execute(&pool, change, ()).unwrap();
        execute(&pool, INSERT, ("é",)).unwrap();
        let mut transaction = pool.transaction().unwrap();
        execute(&mut transaction, change, ()).unwrap();
        execute(&mut transaction, INSERT, ("é",)).unwrap();
        transaction.commit().unwrap();
    }
    let mut client = db.postgres();
    client.batch_execute(SET).unwrap();
    let error = execute(&mut client, INSERT, ("é",)).unwrap_err();
    assert!(error.to_string().contains("client_encoding"), "{error}");
    assert_eq!(db.texts("SELECT v FROM t"), vec![[Some("é".to_owned())]; 5]);
}
