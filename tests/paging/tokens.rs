//! Checkpoints, and their stored form.

use rowstream::{Checkpoint, Cursor, ErrorKind, Query, Result, asc, desc, list, named_params};

use crate::support::{Proxy, TestDb};
use crate::{id, ids, refusal, up_to};

on_each_db!(
    a_checkpoint_is_the_last_row_handed_out,
    max_rows_counts_across_restarts,
    stored_tokens_resume
);
on_sqlite!(a_token_of_another_query_is_refused, a_damaged_token_is_refused);
on_servers!(the_server_skips_the_rows_before_a_count);

fn each_way() -> [Query; 3] {
    let all = Query::new("SELECT id FROM employees ORDER BY id");
    [all.clone().keyset([asc("id")]).page_size(4), all.clone().offset_paging().page_size(4), all]
}

fn a_checkpoint_is_the_last_row_handed_out(db: &TestDb) {
    db.create_employees(10);
    let database = db.database();
    for query in each_way() {
        for taken in 0..=10 {
            let mut cursor = query.iter(&database, id).unwrap();
            assert_eq!(cursor.by_ref().take(taken).count(), taken);
            let before = cursor.checkpoint();
            cursor.peek();
            assert_eq!(cursor.checkpoint(), before);
            let rest =
                query.clone().resume(before).iter(&database, |row| Ok((id(row)?, row.number())));
            let expected: Vec<_> = (taken as u64 + 1..=10).map(|n| (n as i64, n)).collect();
            assert_eq!(rest.unwrap().collect::<Result<Vec<_>>>().unwrap(), expected);
        }
    }
}

fn max_rows_counts_across_restarts(db: &TestDb) {
    db.create_employees(20);
    for query in each_way().map(|query| query.max_rows(9)) {
        let mut cursor = query.iter(&db.database(), id).unwrap();
        cursor.nth(4);
        let rest = query.clone().resume(cursor.checkpoint());
        with_each_connection!(db, |conn| assert_eq!(ids(&rest, conn), [6, 7, 8, 9]));
        assert_eq!(cursor.by_ref().count(), 4);
        assert_eq!(ids(&query.resume(cursor.checkpoint()), &db.database()), [0; 0]);
    }
}

fn the_server_skips_the_rows_before_a_count(db: &TestDb) {
    db.create_employees(5_000);
    let query = Query::new("SELECT * FROM employees ORDER BY id");
    let mut cursor = query.iter(&db.database(), id).unwrap();
    cursor.nth(4_997);
    let proxy = Proxy::new(db);
    let database = rowstream::Database::open(proxy.url()).unwrap();
    assert_eq!(ids(&query.resume(cursor.checkpoint()), &database), [4_999, 5_000]);
    assert!(proxy.bytes_from_server() < 10_000, "{} bytes", proxy.bytes_from_server());
}

/// The samples were written by version 1 of the format, after three rows. They must never change.
fn stored_tokens_resume(db: &TestDb) {
    db.create_employees(6);
    let sql = "SELECT * FROM employees WHERE dept IN (:depts) AND first_name <> :name ORDER BY id";
    let counted = Query::new(sql).params(named_params! { "depts" => list(1..=9), "name" => "Zoë" });
    let keyed = counted.clone().keyset([asc("last_name").nulls_last(), desc("salary"), asc("id")]);
    for (query, sample) in [
        (counted, include_str!("samples/count-v1.txt")),
        (keyed, include_str!("samples/keyset-v1.txt")),
    ] {
        assert_eq!(ids(&query.resume(sample.parse().unwrap()), &db.database()), [4, 5, 6]);
    }
}

#[test]
fn a_stored_token_of_a_function_resumes() {
    let fetch = |token: Option<&str>| {
        Ok(if token == Some("b") { (vec![3, 4], None) } else { (vec![1, 2], Some("b".into())) })
    };
    let sample = include_str!("samples/function-v1.txt").parse().unwrap();
    let rest: Result<Vec<i32>> =
        Cursor::from_pages("numbers", Some(sample), fetch).unwrap().collect();
    assert_eq!(rest.unwrap(), [4]);
}

fn a_token_of_another_query_is_refused(db: &TestDb) {
    db.create_employees(5);
    let query = |sql: &str, low: i32, key| Query::new(sql).params((low,)).keyset([key]);
    let (sql, database) = ("SELECT * FROM employees WHERE id > ?", db.database());
    let mut cursor = query(sql, 0, asc("id")).iter(&database, id).unwrap();
    cursor.next();
    for other in [
        query("SELECT * FROM employees WHERE id >= ?", 0, asc("id")),
        query(sql, 1, asc("id")),
        query(sql, 0, desc("id")),
        query(sql, 0, asc("dept")),
        query(sql, 0, asc("id").nulls_last()),
        Query::new(sql).params((0,)),
    ] {
        assert_eq!(
            refusal(&other.resume(cursor.checkpoint()), &database).kind(),
            ErrorKind::Checkpoint
        );
    }
    let of_list = |ids: [i32; 2]| {
        let query = Query::new("SELECT * FROM employees WHERE id IN (?)").params((list(ids),));
        query.iter(&database, id).unwrap().checkpoint()
    };
    let pairs = (0..10).flat_map(|a| (0..a).map(move |b| [a, b]));
    assert_eq!(pairs.map(of_list).collect::<std::collections::HashSet<_>>().len(), 45);
    assert_eq!(of_list([1, 4]), of_list([4, 1]));
    let resized = query(sql, 0, asc("id")).page_size(2).resume(cursor.checkpoint());
    assert_eq!(ids(&resized, &database), &up_to(5)[1..]);
}

fn a_damaged_token_is_refused(db: &TestDb) {
    db.create_employees(2);
    let mut cursor = each_way()[0].iter(&db.database(), id).unwrap();
    cursor.next();
    let token = cursor.checkpoint().to_string();
    assert!(
        token.len() < 50 && token.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(&c))
    );
    let mut damaged = vec!["x".repeat(1 << 20), format!("{token}A"), token.replace("rs1", "rs2")];
    for at in 0..token.len() {
        damaged.push(token[..at].into());
        let other = if &token[at..=at] == "Q" { "g" } else { "Q" };
        damaged.push([&token[..at], other, &token[at + 1..]].concat());
    }
    for token in damaged {
        assert_eq!(token.parse::<Checkpoint>().unwrap_err().kind(), ErrorKind::Checkpoint);
    }
    #[cfg(feature = "serde")]
    assert_eq!(
        serde_json::from_str::<Checkpoint>(&format!("{token:?}")).unwrap(),
        cursor.checkpoint()
    );
}
