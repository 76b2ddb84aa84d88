//! A page far into a table is as little work as the first. This counts work, not time.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use rowstream::{Query, asc, desc};

use crate::support::{Engine, TestDb};
use crate::{id, ids};

on_each_db!(a_deep_page_seeks_in_the_index, two_keys_do_not_walk_the_primary_key);

on_sqlite!(a_page_of_a_grouped_join_costs_about_one_run_of_it);

const ROWS: usize = 12_000;

/// About how many rows the database looks at for one page.
fn work(db: &TestDb, query: &Query) -> i64 {
    let counter = match db.engine() {
        Engine::Sqlite => {
            let (mut conn, steps) = (db.sqlite(), Arc::new(AtomicI64::new(0)));
            let counted = steps.clone();
            conn.progress_handler(5, Some(move || counted.fetch_add(1, Relaxed) < 0)).unwrap();
            query.page(&conn, id).unwrap();
            return steps.load(Relaxed);
        }
        Engine::Postgres => {
            "SELECT SUM(pg_stat_get_xact_tuples_returned(oid)) AS id FROM pg_class WHERE relname LIKE 'seeks%'"
        }
        Engine::Mysql => {
            "SELECT CAST(SUM(variable_value) AS SIGNED) AS id FROM information_schema.session_status
             WHERE variable_name IN ('Handler_read_next', 'Handler_read_prev', 'Handler_read_rnd_next', 'Handler_icp_attempts')"
        }
    };
    let counter = counter.replace("information_schema.session_status", db.session_status());
    let (mut transaction, counter) = (db.database().transaction().unwrap(), Query::new(counter));
    let before = ids(&counter, &mut transaction)[0];
    query.page(&mut transaction, id).unwrap();
    ids(&counter, &mut transaction)[0] - before
}

fn a_deep_page_seeks_in_the_index(db: &TestDb) {
    let (series, analyze) =
        (db.series(ROWS as u64), db.pick("SELECT 1", "ANALYZE seeks", "ANALYZE TABLE seeks"));
    db.run(format!(
        "CREATE TABLE seeks (id INTEGER PRIMARY KEY, k INT, padding VARCHAR(99));
         INSERT INTO seeks SELECT n, NULLIF(n % 3, 0), 'some text' FROM ({series}) s;
         CREATE INDEX seeks_up ON seeks (k, id); CREATE INDEX seeks_mixed ON seeks (k DESC, id);
         {analyze}"
    ));
    let (database, mut faults) = (db.database(), Vec::new());
    for rest in ["", "ORDER BY padding", "WHERE id >= 5 AND id < 99999"] {
        for keys in [
            vec![asc("id")],
            vec![desc("id")],
            vec![asc("k"), asc("id")],
            vec![desc("k"), desc("id")],
            vec![desc("k"), asc("id")],
        ] {
            // With a range on `id`, which index serves the two keys is up to the planner.
            if keys.len() > 1 && rest.starts_with("WHERE") {
                continue;
            }
            let query = Query::new(format!("SELECT * FROM seeks {rest}")).keyset(keys.clone());
            let mut cursor = query.iter(&database, id).unwrap();
            // Near the end of each run of one `k`, and then in the last page.
            for step in [3_900, 4_000, 4_000, 90] {
                cursor.nth(step).unwrap().unwrap();
                let work = work(db, &query.clone().resume(cursor.checkpoint()).page_size(10));
                if !(1..500).contains(&work) {
                    faults.push(format!(
                        "{work} after {} rows of {rest:?} by {keys:?}",
                        cursor.rows_read()
                    ));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

fn two_keys_do_not_walk_the_primary_key(db: &TestDb) {
    let (series, analyze) =
        (db.series(ROWS as u64), db.pick("ANALYZE", "ANALYZE seeks", "ANALYZE TABLE seeks"));
    db.run(format!(
        "CREATE TABLE seeks (id INTEGER PRIMARY KEY, k INT NOT NULL, padding VARCHAR(99));
         INSERT INTO seeks SELECT n, n % 40, 'some text' FROM ({series}) s;
         CREATE INDEX seeks_up ON seeks (k, id); {analyze}"
    ));
    let query = Query::new("SELECT * FROM seeks").keyset([asc("k"), asc("id")]);
    let mut cursor = query.iter(&db.database(), id).unwrap();
    cursor.nth(ROWS - 31).unwrap().unwrap();
    let work = work(db, &query.resume(cursor.checkpoint()).page_size(30));
    assert!((1..500).contains(&work), "{work}");
}

fn a_page_of_a_grouped_join_costs_about_one_run_of_it(db: &TestDb) {
    let series = db.series(2_000);
    db.run(format!(
        "CREATE TABLE shops (id INTEGER PRIMARY KEY, city TEXT); INSERT INTO shops VALUES (1, 'a'), (2, 'b');
         CREATE TABLE stock (id INTEGER PRIMARY KEY, shop INT); CREATE INDEX by_shop ON stock (shop);
         CREATE TABLE loans (id INTEGER PRIMARY KEY, item INT); CREATE INDEX by_item ON loans (item);
         CREATE TABLE fees (id INTEGER PRIMARY KEY, loan INT, amount INT);
         INSERT INTO stock SELECT n, n % 2 + 1 FROM ({series}); INSERT INTO loans SELECT n, n FROM ({series});
         INSERT INTO fees SELECT n, n, 1 FROM ({series});
         CREATE VIEW sales AS SELECT s.id, city || '!' AS name, SUM(amount) AS total
         FROM fees JOIN loans l ON loan = l.id JOIN stock k ON item = k.id JOIN shops s ON shop = s.id
         GROUP BY s.id, city || '!'"
    ));
    let query = Query::new("SELECT * FROM sales").keyset([asc("name"), asc("id")]).page_size(1);
    let next = query.page(&db.database(), id).unwrap().next.unwrap();
    let (first, second) = (work(db, &query), work(db, &query.clone().resume(next)));
    assert!(second < 3 * first, "{second} against {first}");
}
