//! When TLS is used and verified. The servers' certificate names `localhost` only.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::thread;

use rowstream::{Database, ErrorKind, Result, query_iter};

use crate::certificates::reload_postgres;
use crate::clients::{Parts, psql, rowstream};
use crate::support::{Engine, PrivateServer, TestDb, ca_file};
use crate::{ask, assert_fails, numbers, tls_version_sql};

on_servers!(
    tls_carries_rows_and_stops,
    tls_that_cannot_be_verified_is_refused,
    tls_over_a_unix_socket_is_refused,
    tls_is_used_and_verified_as_the_url_says,
    tls_is_used_for_a_local_server_that_insists,
    tls_that_is_demanded_never_falls_back,
    tls_goes_on_when_its_files_are_gone,
);
on_postgres!(
    tls_that_a_variable_demands_is_never_dropped,
    tls_that_is_preferred_gives_way_to_the_server,
    tls_binds_the_login_to_the_channel,
    tls_is_negotiated_directly_or_not_at_all,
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
    // This value is larger than every buffer on its way.
    let (large, length) = ("x".repeat(9 << 20), |row: &rowstream::Row<'_>| row.get::<i64>(0));
    let lengths = query_iter(&pool, "SELECT length(?)", (large,), length).unwrap();
    assert_eq!(lengths.sum::<Result<i64>>().unwrap(), 9 << 20);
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

fn tls_is_used_and_verified_as_the_url_says(db: &TestDb) {
    let (plain, newest, refused) = (Some(""), Some("TLSv1.3"), None);
    // The certificate does not name 127.0.0.1. Linux takes 0.0.0.0 for this machine, and rowstream
    // takes it for another.
    for (host, query, wanted) in [
        ("127.0.0.1", "", plain),
        ("0.0.0.0", "", newest),
        ("0.0.0.0", "sslmode=disable", plain),
        ("localhost", "sslmode=prefer", newest),
        ("127.0.0.1", "ssl-mode=PREFERRED&ssl-ca=CA", newest),
        ("localhost", "sslmode=no-verify", newest),
        ("localhost", "sslmode=no-verify&ssl_max_protocol_version=TLSv1.2", Some("TLSv1.2")),
        ("localhost", "sslmode=no-verify&tls-version=TLSv1.2", Some("TLSv1.2")),
        ("localhost", "sslmode=no-verify&ssl_min_protocol_version=TLSv1.3&sslsni=0", newest),
        ("localhost", "ssl-mode=REQUIRED", refused),
        ("localhost", "requiressl=1", refused),
        ("127.0.0.1", "sslrootcert=CA", refused),
        ("127.0.0.1", "ssl-mode=VERIFY_CA&ssl-ca=CA&ssl=true", newest),
        ("127.0.0.1", "ssl-mode=VERIFY_IDENTITY&ssl-ca=CA", refused),
        // These are Prisma's.
        ("localhost", "sslaccept=strict", refused),
        ("localhost", "sslmode=prefer&sslaccept=strict", refused),
        ("localhost", "sslaccept=strict&sslcert=CA", newest),
        ("127.0.0.1", "sslcert=CA", refused),
        ("localhost", "sslaccept=accept_invalid_certs", newest),
        ("localhost", "sslmode=require&sslaccept=accept_invalid_certs", newest),
        // These are JDBC's and PyMySQL's.
        ("localhost", "useSSL=true&requireSSL=false", refused),
        ("localhost", "useSSL=true&verifyServerCertificate=false", newest),
        ("localhost", "ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory", newest),
        ("127.0.0.1", "ssl_ca=CA&ssl_check_hostname=false", newest),
        ("127.0.0.1", "ssl_ca=CA&sslmode=verify-ca&ssl_verify_identity=true", refused),
    ] {
        let query = query.replace("=CA", &format!("={}", ca_file().display()));
        let url = format!("{}?{query}", db.url().replace("127.0.0.1", host));
        match (ask(&url, &tls_version_sql(db)), wanted) {
            (version, Some(wanted)) => assert_eq!(version.expect(&query), wanted, "{query}"),
            (version, None) => drop(assert_fails(version, ErrorKind::Connect, &["certificate"])),
        }
    }
}

/// Puts a rule ahead of the others in `pg_hba.conf`.
fn add_rule(db: &TestDb, rule: &str) {
    let path = db.texts("SHOW hba_file")[0][0].clone().unwrap();
    std::fs::write(&path, format!("{rule}\n{}", std::fs::read_to_string(&path).unwrap())).unwrap();
    reload_postgres(db, &[]);
}

fn tls_is_used_for_a_local_server_that_insists(db: &TestDb) {
    let server = (db.engine() == Engine::Postgres).then(|| PrivateServer::new(Engine::Postgres));
    let db = server.as_ref().map_or(db, PrivateServer::db);
    let user = format!("u{}", &db.name()[10..]);
    if server.is_some() {
        db.run(format!("CREATE USER {user} PASSWORD 'right'"));
        add_rule(db, &format!("hostnossl all {user} all reject"));
    } else {
        db.run(format!("CREATE USER {user} IDENTIFIED BY 'right' REQUIRE SSL"));
        db.run(format!("GRANT SELECT ON *.* TO {user}"));
    }
    let url = |password| db.url().replace(&Parts::of(db).login, &format!("{user}:{password}"));
    assert_eq!(ask(&url("right"), &tls_version_sql(db)).unwrap(), "TLSv1.3");
    assert_fails(Database::open(url("wrong")), ErrorKind::Connect, &["password"]);
    assert_fails(Database::open(url("right") + "?sslmode=disable"), ErrorKind::Connect, &[]);
    db.run(format!("DROP USER {user}"));
}

fn tls_that_is_preferred_gives_way_to_the_server(_: &TestDb) {
    let server = PrivateServer::new(Engine::Postgres);
    let (db, sql) = (server.db(), &tls_version_sql(server.db()));
    let with = |mode| format!("{}?sslmode={mode}", db.url());
    add_rule(db, "hostssl all all all reject");
    for refusal in ["pg_hba.conf", "does not offer"] {
        assert_eq!(psql(db, &with("prefer"), &[], sql).unwrap(), "");
        assert_eq!(ask(&with("prefer"), sql).unwrap(), "");
        assert_fails(ask(&with("no-verify"), sql), ErrorKind::Connect, &[refusal]);
        reload_postgres(db, &["ssl = off"]);
    }
}

fn tls_that_a_variable_demands_is_never_dropped(db: &TestDb) {
    let (authority, sql) = (ca_file(), &tls_version_sql(db));
    let (authority, named) = (authority.to_str().unwrap(), &db.localhost_url());
    let verifying = &[("PGSSLMODE", "verify-full"), ("PGSSLROOTCERT", authority)];
    for client in [psql, rowstream] {
        assert_eq!(client(db, named, verifying, sql).unwrap(), "TLSv1.3");
        assert!(client(db, db.url(), verifying, sql).unwrap_err().contains("127.0.0.1"));
        assert!(client(db, named, &verifying[..1], sql).unwrap_err().contains("certificate"));
        assert_eq!(client(db, &format!("{named}?sslmode=disable"), verifying, sql).unwrap(), "");
        assert_eq!(client(db, &db.socket_url(), verifying, sql).unwrap(), "");
        assert_eq!(client(db, named, &[("PGCHANNELBINDING", "require")], sql).unwrap(), "TLSv1.3");
        assert!(client(db, named, &[("PGGSSENCMODE", "require")], sql).is_err());
        assert!(client(db, named, &[("PGSSLMODE", "verify")], sql).is_err());
    }
    for demand in [("PGREQUIRESSL", "1"), ("PGSSLROOTCERT", "system"), ("PGSSLMODE", "require")] {
        assert!(rowstream(db, named, &[demand], sql).unwrap_err().contains("certificate"));
    }
    let trusting = format!("{named}?sslrootcert={authority}");
    assert_eq!(rowstream(db, &trusting, &[("PGSSLMODE", "disable")], sql).unwrap(), "TLSv1.3");

    std::fs::create_dir(db.dir().join(".postgresql")).unwrap();
    std::fs::copy(authority, db.dir().join(".postgresql/root.crt")).unwrap();
    for client in [psql, rowstream] {
        assert_eq!(client(db, named, &verifying[..1], sql).unwrap(), "TLSv1.3");
    }
}

fn tls_binds_the_login_to_the_channel(db: &TestDb) {
    let url = format!("{}?channel_binding=require", db.url());
    assert_eq!(ask(&url, &tls_version_sql(db)).unwrap(), "TLSv1.3");
    let plain = Database::open(format!("{url}&sslmode=disable"));
    assert_fails(plain, ErrorKind::Connect, &["channel binding"]);
}

fn tls_is_negotiated_directly_or_not_at_all(db: &TestDb) {
    let opened = Database::open(trusting(&db.localhost_url()) + "&sslnegotiation=direct");
    if db.int("SHOW server_version_num") < 170_000 {
        assert_fails(opened, ErrorKind::Connect, &["PostgreSQL 17"]);
        return;
    }
    let pool = opened.unwrap();
    let before = session(db, &pool);
    assert_eq!(numbers(&pool, db.series(1 << 40)).unwrap().take(10).count(), 10);
    assert_eq!((before.1, session(db, &pool)), (true, before));
}

fn tls_goes_on_when_its_files_are_gone(db: &TestDb) {
    let copy = db.dir().join("copy.pem");
    std::fs::copy(ca_file(), &copy).unwrap();
    let pool = Database::open(format!("{}?ssl-ca={}", db.localhost_url(), copy.display())).unwrap();
    std::fs::remove_file(copy).unwrap();
    let _first = pool.connection().unwrap();
    assert!(session(db, &pool).1);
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
