//! The script, the client and the example, run as a user would.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use crate::processes::{Process, Processes};
use crate::support::{Engine, assert_program_fails, eventually, output_of};
use crate::*;

on_each_db!(local_cluster_prints_csv);
on_postgres!(the_example_joins_two_servers_into_parquet, a_signal_cancels_the_clients_query);

fn local_cluster_prints_csv(db: &TestDb) {
    create_numbers(db, 1000);
    let script = |table, sql| {
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/local-cluster"));
        // Build scripts watch these variables, and would run again on seeing this test's.
        for (name, _) in std::env::vars().filter(|(name, _)| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        }) {
            script.env_remove(name);
        }
        script.args([db.url(), table, sql]);
        script
    };
    let sql = "SELECT n, count(*) AS rows, 'a,b' AS text FROM t WHERE n > 7 GROUP BY n ORDER BY n";
    assert_eq!(output_of(&mut script("t", sql)), b"n,rows,text\n8,100,\"a,b\"\n9,100,\"a,b\"\n");
    if db.engine() == Engine::Sqlite {
        assert_eq!(output_of(&mut script("t", "SELECT id FROM t WHERE id < 0")), b"id\n");
        assert_program_fails(&mut script("nowhere", "SELECT 1"), "no table");
        assert_program_fails(&mut script("t", "DROP TABLE t"), "DDL not supported");
    } else {
        eventually(|| db.sessions() == 0);
    }
}

fn a_signal_cancels_the_clients_query(db: &TestDb) {
    db.run(format!("CREATE VIEW slow AS {}", endless(db)));
    let cluster = Processes::of(db);
    let mut client = cluster.command();
    client.args([
        "client",
        "--source=db",
        "--table=slow",
        "--scheduler",
        &cluster.address,
        "SELECT * FROM slow",
    ]);
    let mut client = Process(client.spawn().unwrap());
    let sleeping = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
    eventually(|| db.int(sleeping) == 1);
    output_of(Command::new("sh").args(["-c", &format!("kill -INT {}", client.0.id())]));
    assert_eq!(client.0.wait().unwrap().code(), Some(130));
    eventually(|| db.int(sleeping) == 0);
}

fn the_example_joins_two_servers_into_parquet(shop: &TestDb) {
    let crm = TestDb::new(Engine::Mysql);
    shop.run(
        "CREATE TABLE orders (id int PRIMARY KEY, customer_id int, cents int);
              INSERT INTO orders SELECT n, n % 3, n FROM generate_series(1, 300) n",
    );
    crm.run(
        "CREATE TABLE customers (id INT PRIMARY KEY, email TEXT);
             INSERT INTO customers VALUES (1, 'ada@example.org'), (2, NULL), (3, 'cy@example.org')",
    );
    // `cargo test --no-run` has built the example.
    let example = Path::new(processes::PROGRAM).with_file_name("examples/join_to_parquet");
    let variables = [("ROWSTREAM_URL_SHOP", shop.url()), ("ROWSTREAM_URL_CRM", crm.url())];
    let (cluster, file) =
        (Processes::start(example, &variables, &[], 2), shop.dir().join("out.parquet"));
    output_of(cluster.command().args(["join", "--scheduler", &cluster.address]).arg(&file));
    let batches = ParquetRecordBatchReader::try_new(File::open(file).unwrap(), 100).unwrap();
    let mut written = lines(&batches.collect::<Result<Vec<_>, _>>().unwrap());
    written.sort();
    assert_eq!(written, ["1,a***@example.org,14950", "2,NULL,15050"]);
}
