//! Every type of every database as a key and as a split column: all rows once, or a refusal.

use rowstream::{Checkpoint, Database, ErrorKind, Query, Result, asc, desc};

use crate::cases::Matrix;
use crate::support::TestDb;
use crate::{id, ids, refusal};

on_each_db!(heavy_no_type_of_key_loses_a_row, heavy_no_type_of_split_column_loses_a_row);
on_mysql!(a_json_key_is_refused_or_works);

/// The column as it is, computed, and through a temporary table.
const SHAPES: &[&str] = &[
    "SELECT id, @ AS k FROM twice",
    "SELECT id, COALESCE(@, @) AS k FROM twice",
    "SELECT id, @ AS k FROM twice WHERE id < 99 UNION ALL SELECT id, @ FROM twice WHERE id >= 99",
    "SELECT id, (SELECT @ FROM twice u WHERE u.id = twice.id) AS k FROM twice",
    "SELECT id, MAX(@) AS k FROM twice GROUP BY id",
];

/// Calls `check` with each query that the database can sort by `k`, and collects what it finds.
fn for_each_type(db: &TestDb, check: impl Fn(&Database, &str) -> Result<(), String>) {
    let (matrix, pool, mut faults, mut sorted) = (Matrix::create(db), db.database(), Vec::new(), 0);
    // By default, Oracle's MySQL turns `2024-00-00` into zero in the middle of a computation.
    let lax = Database::builder(db.url()).on_connect(db.pick(
        "SELECT 1",
        "SELECT 1",
        "SET sql_mode = ''",
    ));
    let lax = lax.open().unwrap();
    for (index, case) in matrix.cases.iter().enumerate() {
        // Their values here are longer than a key may be.
        if case.ty.starts_with("LONG") {
            continue;
        }
        db.run(format!(
            "DROP TABLE IF EXISTS twice; CREATE TABLE twice AS SELECT id, c{index} AS c FROM matrix;
             INSERT INTO twice SELECT 199 - id, c{index} FROM matrix WHERE id < 3"
        ));
        for (sql, pool) in
            SHAPES.iter().map(|shape| shape.replace('@', "c")).zip([&pool, &lax, &lax, &lax, &lax])
        {
            if db.try_texts(format!("SELECT id FROM ({sql}) s ORDER BY k")).is_ok() {
                sorted += 1;
                faults.extend(
                    check(pool, &sql).err().map(|fault| format!("{}: {sql}: {fault}", case.ty)),
                );
            }
        }
    }
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
    assert!(sorted >= matrix.cases.len() * 2, "{sorted}");
}

/// Reads page by page, each from the token of the one before, so that no cursor checks another.
fn by_tokens(query: &Query, pool: &Database) -> Result<Vec<i64>> {
    let (mut read, mut from) = (Vec::new(), Some(Checkpoint::default()));
    while let Some(token) = from.filter(|_| read.len() < 99) {
        let page = query.clone().resume(token).page(pool, id)?;
        read.extend(page.items);
        from = page.next.map(|next| next.to_string().parse()).transpose()?;
    }
    Ok(read)
}

fn is_refusal(error: &rowstream::Error) -> bool {
    error.kind() == ErrorKind::Usage && error.to_string().contains("as it sorts it; cast it")
}

fn heavy_no_type_of_key_loses_a_row(db: &TestDb) {
    for_each_type(db, |pool, sql| {
        for (key, order) in [(asc("k"), "k"), (desc("k"), "k DESC")] {
            let query = Query::new(sql).keyset([key, asc("id")]).page_size(2);
            if query.iter(pool, id).is_err_and(|error| is_refusal(&error)) {
                return Ok(());
            }
            // MySQL and MariaDB sort a zero date that they have computed among the NULLs.
            let ty = query
                .iter(pool, id)
                .map_or(String::new(), |rows| rows.columns()[1].type_name().into());
            let is_date =
                db.pick(false, false, true) && ["DATE", "DATETIME", "TIMESTAMP"].contains(&&*ty);
            let order = if is_date { order.replace('k', "k + 0") } else { order.into() };
            let expected = db.ints(format!("SELECT id FROM ({sql}) s ORDER BY {order}, id"));
            match by_tokens(&query, pool) {
                Ok(read) if read == expected => {}
                other => return Err(format!("by {order}: {other:?}, not {expected:?}")),
            }
        }
        Ok(())
    });
}

fn heavy_no_type_of_split_column_loses_a_row(db: &TestDb) {
    for_each_type(db, |pool, sql| {
        let query = Query::new(sql);
        let parts = match query.partitions(pool, "k", 4) {
            Err(error) if is_refusal(&error) => return Ok(()),
            other => other.map_err(|error| error.to_string())?,
        };
        let mut read = Vec::new();
        for part in parts {
            let share = query.clone().partition(part.to_string().parse().unwrap()).iter(pool, id);
            read.extend(
                share.and_then(Iterator::collect::<Result<Vec<_>>>).map_err(|e| e.to_string())?,
            );
        }
        read.sort_unstable();
        let expected = db.ints("SELECT id FROM twice ORDER BY id");
        if read == expected { Ok(()) } else { Err(format!("{read:?}, not {expected:?}")) }
    });
}

fn a_json_key_is_refused_or_works(db: &TestDb) {
    db.run(
        r#"CREATE TABLE t (id INT, doc JSON);
           INSERT INTO t VALUES (1, '{"n":1}'), (2, '{"n":2}'), (3, '{"n":3}'), (4, '{"n":4}')"#,
    );
    let pool = db.database();
    let by = |key: &str| {
        Query::new(format!("SELECT id, {key} AS n FROM t"))
            .keyset([asc("n"), asc("id")])
            .page_size(2)
    };
    let json = by("JSON_EXTRACT(doc, '$.n')");
    if db.is_mariadb() {
        assert_eq!(by_tokens(&json, &pool).unwrap(), [1, 2, 3, 4]);
    } else {
        assert!(
            is_refusal(&refusal(&json, &pool)) && is_refusal(&json.page(&pool, id).unwrap_err())
        );
    }
    for remedy in
        ["CAST(JSON_EXTRACT(doc, '$.n') AS SIGNED)", "JSON_UNQUOTE(JSON_EXTRACT(doc, '$.n'))"]
    {
        assert_eq!(by_tokens(&by(remedy), &pool).unwrap(), [1, 2, 3, 4]);
        assert_eq!(ids(&by(remedy), &pool), [1, 2, 3, 4]);
    }
}
