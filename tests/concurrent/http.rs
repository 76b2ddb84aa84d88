//! The example `http_json`, with a real client.

#[allow(dead_code, reason = "the tests stand in for its main")]
#[path = "../../examples/http_json.rs"]
mod http_json;

use std::io::{self, Read};

use rowstream::ErrorKind;
use tokio::runtime::Runtime;

use super::*;
use crate::support::{MIB, assert_fails, in_own_process, peak_rss};

on_each_db!(
    the_response_is_the_table,
    a_failure_never_looks_like_a_whole_response,
    a_client_that_leaves_stops_the_query
);
on_each_db_on_linux!(heavy_slow_client_costs_bounded_memory);

/// The server lasts as long as the runtime.
fn get(database: &Database, query: Query) -> (Runtime, Result<impl Read + use<>, ureq::Error>) {
    let runtime = Runtime::new().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    runtime.spawn(axum::serve(listener, http_json::app(database.clone(), query)).into_future());
    let response = ureq::get(url).config().proxy(None).build().call();
    (runtime, response.map(|response| response.into_body().into_reader()))
}

fn the_response_is_the_table(db: &TestDb) {
    db.create_employees(3_000);
    for rows in [0, 1, 3_000] {
        let query = Query::new("SELECT * FROM employees WHERE id <= ? ORDER BY id").params((rows,));
        let (_server, body) = get(&db.database(), query);
        let found: Vec<Employee> =
            serde_json::from_reader(io::BufReader::new(body.unwrap())).unwrap();
        assert_eq!(found, (1..=rows).map(Employee::expected).collect::<Vec<_>>());
    }
}

fn a_failure_never_looks_like_a_whole_response(db: &TestDb) {
    let database = db.database();
    let (_server, body) = get(&database, Query::new("SELECT * FROM nowhere"));
    assert!(matches!(body, Err(ureq::Error::StatusCode(500))));

    let (_server, body) = get(&database, failing(db));
    let mut text = Vec::new();
    assert!(body.unwrap().read_to_end(&mut text).is_err());
    assert!(text.starts_with(b"[{\"n\":1},") && !text.contains(&b']'));
}

fn a_client_that_leaves_stops_the_query(db: &TestDb) {
    let database = pool(db, 1);
    for query in [wide(db, 1 << 40, 1_000), stalling(db)] {
        let (_server, body) = get(&database, query);
        let mut body = body.unwrap();
        body.read_exact(&mut [0; 5_000]).unwrap();
        // The query still holds the pool's only connection.
        let other = Query::new("SELECT 1").timeout(Duration::from_millis(50)).execute(&database);
        assert_fails(other, ErrorKind::Timeout, &["waiting for a connection"]);
        if db.engine() != Engine::Sqlite {
            assert_eq!(db.busy_sessions(), 1);
        }
        assert_stops(|| drop(body));
        assert_all_free(db, &database);
    }
}

fn heavy_slow_client_costs_bounded_memory(db: &TestDb) {
    in_own_process(|| {
        let database = db.database();
        let before = peak_rss();
        let (_server, body) = get(&database, wide(db, 1 << 40, 50_000));
        let mut body = body.unwrap();
        for _ in 0..3 {
            thread::sleep(Duration::from_millis(700));
            let read = io::copy(&mut body.by_ref().take(4 * MIB), &mut io::sink());
            assert_eq!(read.unwrap(), 4 * MIB);
        }
        let grown = peak_rss() - before;
        assert!(grown < 24 * MIB, "the server grew by {} MiB", grown / MIB);
    });
}
