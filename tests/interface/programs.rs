//! The outlines of the usual programs: a paged endpoint, an export, a restartable copy.

use futures_util::TryStreamExt;
use rowstream::batch::{Job, Sink, State, Table};
use rowstream::export::{ArrowOptions, Format};
use rowstream::{Checkpoint, Database, Error, Page, Query, Result, asc};

use crate::support::TestDb;
use crate::{Employee, IDS, create_staff, id};

on_each_db!(an_endpoint_serves_pages);
on_sqlite!(a_table_is_exported, a_copy_restarts, a_query_is_a_stream);

fn an_endpoint_serves_pages(db: &TestDb) {
    fn serve(db: &Database, after: Option<Checkpoint>) -> Result<Page<Employee>> {
        let staff = Query::new("SELECT * FROM staff").keyset([asc("id")]).page_size(4);
        staff.resume(after.unwrap_or_default()).page(db, |row| row.deserialize())
    }
    create_staff(db);
    let db = db.database();
    let first = serde_json::to_value(serve(&db, None).unwrap()).unwrap();
    assert_eq!(first["items"].as_array().unwrap().len(), 4);
    let last = serve(&db, serde_json::from_value(first["next"].clone()).unwrap()).unwrap();
    let expected = r#"{"items":[{"id":5,"name":"Ed"}],"next":null}"#;
    assert_eq!(serde_json::to_string(&last).unwrap(), expected);
}

fn a_table_is_exported(db: &TestDb) {
    create_staff(db);
    let (db, query, mut file) = (db.database(), Query::new(IDS), Vec::new());
    assert_eq!(query.export(&db, Format::EXACT_CSV, &mut file).unwrap(), 5);
    assert_eq!(file, b"id\n1\n2\n3\n4\n5\n");
    let batches = query.arrow(&db, &ArrowOptions::new().batch_rows(3)).unwrap();
    assert_eq!(batches.map(|batch| batch.unwrap().num_rows()).collect::<Vec<_>>(), [3, 2]);
}

fn a_copy_restarts(db: &TestDb) {
    create_staff(db);
    db.run("CREATE TABLE copied (id INT)");
    let (pool, job) = (db.database(), Job::new("copy"));
    let staff = Query::new(IDS).keyset([asc("id")]);
    let mut sink: Box<dyn Sink<(i64,)>> = Box::new(Table::new("copied", ["id"]));
    let mut copy = |bad: i64| {
        job.run(&pool, |run| {
            run.step("copy")
                .chunk_size(2)
                .read(|from| staff.clone().resume(from).iter(&pool, id))
                .process(|id| if id == bad { Err(Error::other("bad")) } else { Ok(Some((id,))) })
                .write(&mut sink)
        })
    };
    assert_eq!(copy(4).unwrap_err().row(), Some(4));
    assert_eq!(db.ints("SELECT id FROM copied ORDER BY id"), [1, 2]);
    assert_eq!(copy(0).unwrap().written, 5);
    assert_eq!(db.ints("SELECT id FROM copied ORDER BY id"), [1, 2, 3, 4, 5]);
    assert_eq!(job.status(&pool).unwrap().unwrap().state, State::Finished);
}

fn a_query_is_a_stream(db: &TestDb) {
    create_staff(db);
    let ids = Query::new(IDS).stream(&db.database(), id).try_collect::<Vec<_>>();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    assert_eq!(runtime.block_on(runtime.spawn(ids)).unwrap().unwrap(), [1, 2, 3, 4, 5]);
}
