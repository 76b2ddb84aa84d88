//! Verified TLS. The servers' certificate names `localhost` only.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::thread;

use rowstream::{Database, ErrorKind, Result, query_iter};

use crate::support::{TestDb, ca_file};
use crate::{assert_fails, numbers};

on_servers!(
    tls_carries_rows_and_stops,
    tls_that_cannot_be_verified_is_refused,
    tls_over_a_unix_socket_is_refused,
    tls_that_is_only_preferred_may_be_skipped,
    tls_that_is_demanded_never_falls_back,
);

fn trusting(url: &str) -> String {
    format!("{url}?sslmode=require&sslrootcert={}", ca_file().display())
}

/// The connection's number on the server, and whether the server sees it encrypted.
fn session(db: &TestDb, pool: &Database) -> (i64, bool) {
    let of_mysql = format!(
        "SELECT CONNECTION_ID(), variable_value <> '' FROM {} WHERE variable_name = 'SSL_CIPHER'",
        db.session_status()
    );
    let sql =
        db.pick("", "SELECT pid, ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()", &of_mysql);
    query_iter(pool, sql, (), |row| Ok((row.get(0)?, row.get(1)?)))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
}

fn tls_carries_rows_and_stops(db: &TestDb) {
    let pool = Database::open(trusting(&db.localhost_url())).unwrap();
    let before = session(db, &pool);
    assert!(before.1 && !session(db, &db.database()).1);
    let sum = numbers(&pool, db.series(50_000)).unwrap().sum::<Result<i64>>();
    assert_eq!(sum.unwrap(), 50_000 * 50_001 / 2);
    assert_eq!(numbers(&pool, db.series(1 << 40)).unwrap().take(10).count(), 10);
    assert_eq!(session(db, &pool), before);
}

fn tls_that_cannot_be_verified_is_refused(db: &TestDb) {
    let url = db.localhost_url();
    let unknown_issuer = Database::open(format!("{url}?sslmode=require"));
    assert_fails(unknown_issuer, ErrorKind::Connect, &["certificate"]);
    let wrong_name = Database::open(trusting(&url.replace("localhost", "127.0.0.1")));
    assert_fails(wrong_name, ErrorKind::Connect, &["certificate"]);
    let no_roots = Database::open(format!("{url}?sslrootcert={}/none.pem", db.dir().display()));
    assert_fails(no_roots, ErrorKind::Connect, &["none.pem"]);
}

fn tls_over_a_unix_socket_is_refused(db: &TestDb) {
    let url = format!("{}{}sslmode=require", db.socket_url(), db.pick("", "?", "&"));
    assert_fails(Database::open(url), ErrorKind::Connect, &["Unix socket"]);
}

fn tls_that_is_only_preferred_may_be_skipped(db: &TestDb) {
    let url = db.localhost_url();
    let verified = Database::open(trusting(&url).replace("=require", "=prefer")).unwrap();
    let unverified = Database::open(format!("{url}?sslmode=prefer")).unwrap();
    assert!(session(db, &verified).1 && !session(db, &unverified).1);
}

fn tls_that_is_demanded_never_falls_back(db: &TestDb) {
    // How a server without TLS begins: PostgreSQL with a no, MySQL with a greeting that lacks it.
    let mut greeting =
        b"\0\0\0\0\x0a8.0.0\0\x01\0\0\0saltsalt\0\xff\xf7\x2d\x02\0\x08\0\x15".to_vec();
    greeting.extend([0; 10].iter().chain(b"saltsaltsalt\0mysql_native_password\0"));
    greeting[0] = greeting.len() as u8 - 4;
    let (scheme, refusal) = db.pick(("", vec![]), ("postgres", b"N".to_vec()), ("mysql", greeting));

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("{scheme}://alice:secret@{}/db", listener.local_addr().unwrap());
    let heard = thread::scope(|scope| {
        let server = scope.spawn(|| {
            let (mut client, mut heard) = (listener.accept().unwrap().0, Vec::new());
            client.write_all(&refusal).unwrap();
            let _ = client.read_to_end(&mut heard);
            heard
        });
        assert_fails(Database::open(trusting(&url)), ErrorKind::Connect, &[]);
        server.join().unwrap()
    });
    assert!(!String::from_utf8_lossy(&heard).contains("alice"));
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err(), "it connected a second time");
}
