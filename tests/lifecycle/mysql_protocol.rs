//! What a `Database` does on its own MySQL socket: packets, compression, logins and URL parameters.

use std::time::Duration;

use rowstream::{Database, ErrorKind, Query, execute, query_iter};

use crate::support::{PrivateServer, Proxy, TestDb, assert_fails};
use crate::{endless, failure, one, read, stuck, take_ten, up_to};

on_mysql!(
    a_repeated_statement_follows_the_database_and_the_mode,
    heavy_rows_of_any_size_arrive_whole,
    heavy_parameters_of_any_size_arrive_whole,
    null_is_found_in_any_column,
    compression_shrinks_what_travels,
    the_statement_cache_is_bounded,
    a_statement_follows_its_changed_table,
    the_drivers_parameters_are_taken,
    a_unix_socket_can_be_preferred,
    a_first_login_sends_the_password_encrypted,
);
#[cfg(feature = "tls")]
on_mysql!(tls_takes_the_drivers_parameters, tls_sends_a_client_certificate);

/// The most bytes that one frame carries.
const FRAME: usize = 0xff_ffff;

fn open(db: &TestDb, parameters: &str) -> Database {
    Database::open(format!("{}?{parameters}", db.url())).unwrap()
}

/// Whether `bytes` are the first `length` of `abcdefgabcdefg…`.
fn is_pattern(bytes: &[u8], length: usize) -> bool {
    bytes.len() == length
        && bytes.chunks(7 << 10).all(|part| b"abcdefg".repeat(1 << 10).starts_with(part))
}

fn heavy_rows_of_any_size_arrive_whole(db: &TestDb) {
    // With six bytes around the value, one of these rows ends exactly at the end of its frame.
    let lengths = [250, 251, 65_535, 65_536, FRAME - 7, FRAME - 6, FRAME - 5, 2 * FRAME + 9, 1];
    let select = |n: usize| format!("SELECT LEFT(REPEAT(x'61626364656667', {}), {n})", n / 7 + 1);
    for (parameters, lengths) in [("", &lengths[..]), ("compress=fast", &lengths[5..])] {
        let sql = lengths.iter().copied().map(select).collect::<Vec<_>>().join(" UNION ALL ");
        let pool = open(db, parameters);
        let is_whole = |row: &rowstream::Row<'_>| {
            Ok(is_pattern(row.get(0)?, lengths[row.number() as usize - 1]))
        };
        let rows: Vec<_> =
            query_iter(&pool, sql, (), is_whole).unwrap().map(Result::unwrap).collect();
        assert_eq!(rows, vec![true; lengths.len()], "{parameters}");
    }
    // As text, a row that begins with such a value has the first byte of the end of the rows.
    let mut transaction = db.database().transaction().unwrap();
    let text = select(FRAME + 1).replace('\'', "''");
    execute(&mut transaction, format!("PREPARE named FROM '{text}'"), ()).unwrap();
    let rows = query_iter(&mut transaction, "EXECUTE named", (), |row| {
        Ok(is_pattern(row.get(0)?, FRAME + 1))
    });
    assert_eq!(rows.unwrap().map(Result::unwrap).collect::<Vec<_>>(), [true]);
}

fn heavy_parameters_of_any_size_arrive_whole(db: &TestDb) {
    db.run("CREATE TABLE t (n INT, body LONGBLOB, other TEXT)");
    let pattern = b"abcdefg".repeat(FRAME / 6);
    for (parameters, length) in [("", FRAME - 100), ("", FRAME + 100), ("compress=fast", FRAME + 1)]
    {
        let values = (length as i64, &pattern[..length], "");
        execute(&open(db, parameters), "INSERT INTO t VALUES (?, ?, ?)", values).unwrap();
    }
    let is_whole = "body = LEFT(REPEAT(x'61626364656667', n DIV 7 + 1), n) AND other = ''";
    assert_eq!(db.ints(format!("SELECT {is_whole} FROM t")), [1, 1, 1]);

    // Compression makes these bytes longer.
    let mut noise = vec![0; FRAME + 100];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let (pool, is_same) =
        (open(db, "compress=fast"), |row: &rowstream::Row<'_>| Ok(row.get::<&[u8]>(0)? == noise));
    assert!(
        query_iter(&pool, "SELECT ?", (&noise[..],), is_same).unwrap().next().unwrap().unwrap()
    );
}

fn null_is_found_in_any_column(db: &TestDb) {
    let pool = db.database();
    for width in [1, 5, 6, 7, 14, 15, 70] {
        let cells: Vec<_> = (1..=width).map(|column| format!("NULLIF({column}, n)")).collect();
        let sql = format!("SELECT {} FROM ({}) s ORDER BY n", cells.join(", "), db.series(width));
        let row = |row: &rowstream::Row<'_>| (0..width as usize).map(|i| row.get(i)).collect();
        let rows: Vec<Vec<Option<u64>>> =
            query_iter(&pool, sql, (), row).unwrap().map(Result::unwrap).collect();
        let expected = |n| (1..=width).map(|column| (column != n).then_some(column)).collect();
        assert_eq!(rows, (1..=width).map(expected).collect::<Vec<Vec<_>>>());
    }
}

fn compression_shrinks_what_travels(db: &TestDb) {
    db.run("CREATE TABLE t (n INT); CREATE PROCEDURE p() BEGIN SELECT 1; SELECT 2; END");
    let proxy = Proxy::new(db);
    let pool = Database::open(format!("{}?compress=true", proxy.url())).unwrap();
    assert_eq!(read(&crate::wide(db, 1_000), &pool).unwrap(), up_to(1_000));
    assert!(proxy.bytes_from_server() < 200_000, "{}", proxy.bytes_from_server());

    let id = one(&pool, "SELECT CONNECTION_ID()");
    take_ten(&endless(db), &pool);
    assert_eq!(
        failure(&stuck(db).timeout(Duration::from_secs(1)), &pool).kind(),
        ErrorKind::Timeout
    );
    assert_eq!(read(&Query::new("CALL p()").all_result_sets(), &pool).unwrap(), [1, 2]);
    let load = execute(&pool, "LOAD DATA LOCAL INFILE 'numbers' INTO TABLE t", ());
    assert_fails(load, ErrorKind::Usage, &["import::Csv"]);
    assert_eq!(one(&pool, "SELECT CONNECTION_ID()"), id);
}

fn the_statement_cache_is_bounded(db: &TestDb) {
    let server = PrivateServer::new(db.engine());
    let open_statements = || server.db().texts("SHOW GLOBAL STATUS LIKE 'Prepared_stmt_count'");
    let pool = open(server.db(), "stmt_cache_size=3");
    for n in 1..=20 {
        assert_eq!(one(&pool, &format!("SELECT {n}")), n);
    }
    assert_eq!(open_statements()[0][1].as_deref(), Some("3"));

    // Each run of a cached statement is one command, and preparing it would be another.
    let proxy = Proxy::new(server.db());
    let pool = Database::open(proxy.url()).unwrap();
    assert_eq!(one(&pool, "SELECT 7"), 7);
    proxy.lose_answer_after(1);
    assert_eq!(one(&pool, "SELECT 7"), 7);
}

fn a_statement_follows_its_changed_table(db: &TestDb) {
    db.run("CREATE TABLE t (a INT); INSERT INTO t VALUES (1)");
    let pool = db.database();
    let row = || {
        let cells = |row: &rowstream::Row<'_>| Ok(format!("{row:?}"));
        query_iter(&pool, "SELECT * FROM t", (), cells).unwrap().next().unwrap().unwrap()
    };
    for (change, expected) in [
        ("ADD b TEXT", r#"{"a": Int(1), "b": Null}"#),
        ("MODIFY a DOUBLE", r#"{"a": Float(1.0), "b": Null}"#),
        ("CHANGE a c VARCHAR(9), DROP b", r#"{"c": Text("1")}"#),
    ] {
        row();
        db.run(format!("ALTER TABLE t {change}"));
        assert_eq!([row(), row()], [expected; 2]);
    }
}

fn the_drivers_parameters_are_taken(db: &TestDb) {
    let parameters = "tcp_keepalive_time_ms=5000&tcp_keepalive_probe_interval_secs=3&\
        tcp_keepalive_probe_count=2&tcp_user_timeout_ms=60000&tcp_connect_timeout_ms=9000&\
        stmt_cache_size=0&pool_min=1&pool_max=2&reset_connection=false&check_health=false&\
        secure_auth=false&enable_cleartext_plugin=true&compress=6&db_name=information_schema";
    assert_eq!(one(&open(db, parameters), "SELECT DATABASE() = 'information_schema'"), 1);
}

fn a_unix_socket_can_be_preferred(db: &TestDb) {
    let is_tcp =
        "SELECT host LIKE '%:%' FROM information_schema.processlist WHERE id = CONNECTION_ID()";
    assert_eq!(one(&db.database(), is_tcp), 1);
    assert_eq!(one(&open(db, "prefer_socket=true"), is_tcp), 0);
}

/// A private server's URL for another user.
fn url_of(db: &TestDb, login: &str) -> String {
    format!("mysql://{login}@{}", db.url().rsplit('@').next().unwrap().split('/').next().unwrap())
}

fn a_first_login_sends_the_password_encrypted(db: &TestDb) {
    let server = PrivateServer::new(db.engine());
    let (db, url) = (server.db(), url_of(server.db(), "other:secret"));
    db.run("CREATE USER other IDENTIFIED BY 'secret'; CREATE USER anybody");
    for url in [&url, &url, &url_of(db, "anybody")] {
        assert_eq!(one(&Database::open(url).unwrap(), "SELECT 7"), 7);
    }
    if db.is_oracle_mysql() {
        let key = db.texts("SHOW STATUS LIKE 'Caching_sha2_password_rsa_public_key'");
        let path = db.dir().join("key.pem");
        let with_key = |key: &str| {
            // The server then no longer knows the password's hash from an earlier login.
            db.run("FLUSH PRIVILEGES");
            std::fs::write(&path, key).unwrap();
            Database::open(format!("{url}?server_key_path={}", path.display()))
        };
        assert_eq!(one(&with_key(key[0][1].as_ref().unwrap()).unwrap(), "SELECT 7"), 7);
        assert_fails(with_key("no key"), ErrorKind::Connect, &["key"]);
    }
}

#[cfg(feature = "tls")]
fn tls_takes_the_drivers_parameters(db: &TestDb) {
    let (status, roots) = (db.session_status(), crate::support::ca_file());
    let cipher = |url: &str, parameters: &str| -> rowstream::Result<String> {
        let sql = format!("SELECT variable_value FROM {status} WHERE variable_name = 'SSL_CIPHER'");
        let pool = Database::open(format!("{url}?{parameters}"))?;
        query_iter(&pool, sql, (), |row| row.get(0))?.next().unwrap()
    };
    let (named, trusted) = (db.localhost_url(), format!("root_cert_path={}", roots.display()));
    let chosen = cipher(&named, &format!("{trusted}&cipher_suites=TLS13_CHACHA20_POLY1305_SHA256"));
    assert_eq!(chosen.unwrap(), "TLS_CHACHA20_POLY1305_SHA256");

    let (other_name, any_name) = (db.url(), "danger_skip_domain_validation=true");
    assert_fails(cipher(other_name, &trusted), ErrorKind::Connect, &["certificate"]);
    assert_fails(cipher(other_name, any_name), ErrorKind::Connect, &["certificate"]);
    assert_ne!(cipher(other_name, &format!("{trusted}&{any_name}&compress=true")).unwrap(), "");
    assert_ne!(cipher(other_name, "danger_accept_invalid_certs=true").unwrap(), "");
}

#[cfg(feature = "tls")]
fn tls_sends_a_client_certificate(db: &TestDb) {
    let server = PrivateServer::new(db.engine());
    let db = server.db();
    db.run("CREATE USER other IDENTIFIED BY 'secret' REQUIRE SUBJECT '/CN=other'");
    let authority = std::path::PathBuf::from(db.texts("SELECT @@ssl_ca")[0][0].clone().unwrap());
    let (certificate, key) = (db.dir().join("client.pem"), db.dir().join("client.key"));
    let issue_for = |subject: &str| {
        let mut openssl = std::process::Command::new("openssl");
        openssl
            .args("req -x509 -nodes -newkey rsa:2048 -addext basicConstraints=CA:FALSE".split(' '));
        openssl.args(["-subj", subject]);
        openssl.arg("-CA").arg(&authority).arg("-CAkey").arg(authority.with_extension("key"));
        let made = openssl.arg("-out").arg(&certificate).arg("-keyout").arg(&key).output().unwrap();
        assert!(made.status.success(), "{made:?}");
    };
    issue_for("/CN=other");

    let url = url_of(db, "other:secret").replace("127.0.0.1", "localhost");
    let url = format!("{url}?ssl-ca={}", authority.display());
    assert_fails(Database::open(&url), ErrorKind::Connect, &["denied"]);
    let url =
        format!("{url}&cert_chain_path={}&priv_key_path={}", certificate.display(), key.display());
    let pool = Database::open(url).unwrap();
    let mut first = pool.transaction().unwrap();
    assert_eq!(one(&mut first, "SELECT 7"), 7);
    // Each new connection reads the files again.
    issue_for("/CN=stranger");
    assert_fails(pool.transaction(), ErrorKind::Connect, &["denied"]);
}

fn a_repeated_statement_follows_the_database_and_the_mode(db: &TestDb) {
    let other = TestDb::new(db.engine());
    db.run("CREATE TABLE t AS SELECT 1 AS n");
    other.run("CREATE TABLE t AS SELECT 2 AS n");
    macro_rules! check {
        ($conn:expr) => {
            let sql = "SELECT CAST(n || 0 AS SIGNED) FROM t";
            assert_eq!(one($conn, sql), 1);
            rowstream::execute($conn, "SET sql_mode = 'PIPES_AS_CONCAT'", ()).unwrap();
            assert_eq!(one($conn, sql), 10);
            rowstream::execute($conn, format!("/* tenant */ use {}", other.name()), ()).unwrap();
            assert_eq!(one($conn, sql), 20);
        };
    }
    let (mut pooled, mut own) = (db.database().connection().unwrap(), db.mysql());
    check!(&mut pooled);
    check!(&mut own);
}
