//! Stopping a query over TLS.

use std::sync::Arc;
use std::time::Duration;

use rowstream::{Database, ErrorKind, Query};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::support::{TestDb, ca_file};
use crate::{endless, failure, one, stuck, take_ten, wait_until_idle};

on_postgres!(a_database_stops_queries_over_tls, a_tls_only_client_drains_or_stops_via_a_database);

fn impatient(db: &TestDb) -> Query {
    stuck(db).timeout(Duration::from_millis(200))
}

fn a_database_stops_queries_over_tls(db: &TestDb) {
    let url = format!("{}?sslrootcert={}", db.localhost_url(), ca_file().display());
    let pool = Database::open(url).unwrap();
    let encrypted = "SELECT pid FROM pg_stat_ssl WHERE pid = pg_backend_pid() AND ssl";
    let before = one(&pool, encrypted);
    take_ten(&endless(db), &pool);
    assert_eq!(one(&pool, encrypted), before);
    assert_eq!(failure(&impatient(db), &pool).kind(), ErrorKind::Timeout);
    wait_until_idle(db);
}

fn tls_only_client(db: &TestDb) -> postgres::Client {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(ca_file()).unwrap()).unwrap();
    #[allow(deprecated, reason = "it is the provider that the crate builds with")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = rustls::ClientConfig::builder_with_provider(provider);
    let builder = builder.with_safe_default_protocol_versions().unwrap();
    let config = builder.with_root_certificates(roots).with_no_client_auth();
    let url = format!("{}?sslmode=require", db.localhost_url());
    postgres::Client::connect(&url, tokio_postgres_rustls::MakeRustlsConnect::new(config)).unwrap()
}

fn a_tls_only_client_drains_or_stops_via_a_database(db: &TestDb) {
    let (mut client, side) = (tls_only_client(db), db.database());
    db.run("CREATE SEQUENCE made");
    let counted = "SELECT nextval('made'), repeat('x', 2000) FROM generate_series(1, 8000)";
    take_ten(&Query::new(counted), &mut client);
    assert_eq!(db.int("SELECT last_value FROM made"), 8_000);

    let error = failure(&impatient(db), &mut client);
    assert_eq!(error.kind(), ErrorKind::Usage);
    assert!(error.to_string().contains("stop_via"), "{error}");

    take_ten(&endless(db).stop_via(&side), &mut client);
    assert_eq!(failure(&impatient(db).stop_via(&side), &mut client).kind(), ErrorKind::Timeout);
    assert_eq!(one(&mut client, "SELECT 7"), 7);
}
