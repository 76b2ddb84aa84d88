//! The spellings of a database's URL.

use rowstream::{Database, ErrorKind, execute};
use tokio::net::TcpSocket;

use crate::support::{Proxy, TestDb};
use crate::{all, assert_fails};

on_sqlite!(
    a_missing_file_is_created_only_on_request,
    a_file_can_be_opened_read_only,
    a_file_that_is_no_database_fails_at_the_opening
);
on_servers!(
    the_usual_spellings_work,
    a_unix_socket_works,
    a_refused_login_does_not_repeat_the_password,
    an_unreachable_server_is_a_transient_error,
    connecting_to_a_silent_server_ends,
);

fn with_password(db: &TestDb, password: &str) -> String {
    let (login, place) = db.url().rsplit_once('@').unwrap();
    let (user, _) = login.rsplit_once(':').unwrap();
    format!("{user}:{password}@{place}")
}

/// A port that is held, so that no server can take it, and that refuses connections.
pub fn deaf_port() -> (TcpSocket, String) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (socket, address)
}

#[test]
fn a_url_that_names_no_database_is_refused() {
    let (_held, address) = deaf_port();
    for (url, part) in [
        ("", "must begin with"),
        ("oracle://u:secret@HERE/db", "must begin with"),
        ("sqlite:", "no file"),
        ("sqlite:x.db?cache=shared", "mode="),
        ("mysql:u:secret@HERE", "//"),
        ("postgres://u:secret@HERE/db?sslmode=maybe", "sslmode"),
        ("mysql://u:secret@HERE/db?colour=red", "colour"),
        ("postgres://u:secret@HERE/db?colour=red", "colour"),
        ("mysql://u:secret@HERE00000/db", "port"),
        ("postgres://u:secret@HERE/db?sslmod=require", "did you mean sslmode?"),
        ("postgres://u:secret@HERE/db?conect_timeout=1", "did you mean connect_timeout?"),
        ("mysql://u:secret@HERE/db?ssl-ac=x", "did you mean ssl-ca?"),
        ("mysql://u:secret@HERE/db?sslidentity=x.p12", "does not support sslidentity"),
        ("mysql://u:secret@HERE/db?connection_limit=0", "at least 1"),
        ("mysql://u:secret@HERE/db?useSSL=false&sslaccept=strict", "contradicts"),
        ("postgres://u:secret@HERE/db?client_encoding=LATIN1", "UTF8"),
        ("postgres://u:secret@HERE/db?gssencmode=require", "gssencmode"),
        ("postgres://u:secret@HERE/db?sslnegotiation=direct", "sslmode"),
        ("postgres://u:12?secret=secret@HERE/db", "password"),
        ("jdbc:postgresql://HERE/db?password=top&secret=secret", "password"),
        ("jdbc:mysql://HERE/db?password=top&secret", "no ="),
        ("jdbc:oracle:thin:u/secret@HERE", "must begin with"),
        ("host=HERE password=top secret", "single quotes"),
        ("host=HERE password=top secret=secret", "password"),
        ("host=HERE password='secret", "not closed"),
        ("host=HERE password=secret dbnmae=db", "did you mean dbname?"),
        ("Host=localhost;Password=secret", "not a name"),
    ] {
        let error = assert_fails(
            Database::open(url.replace("HERE", &address)),
            ErrorKind::Connect,
            &[part],
        );
        assert!(!format!("{error:?}").contains("secret"), "{error}");
    }
}

fn a_missing_file_is_created_only_on_request(db: &TestDb) {
    let path = db.dir().join("new file.db");
    assert_fails(
        Database::open(format!("sqlite:{}", path.display())),
        ErrorKind::Connect,
        &["?mode=rwc"],
    );
    assert!(!path.exists());
    let pool = Database::open(format!("sqlite://{}/new%20file.db?mode=rwc", db.dir().display()));
    execute(&pool.unwrap(), "CREATE TABLE t AS SELECT 7", ()).unwrap();
    assert_eq!(all(rusqlite::Connection::open(path).unwrap(), "SELECT * FROM t"), [7]);
}

fn a_file_can_be_opened_read_only(db: &TestDb) {
    db.run("CREATE TABLE t AS SELECT 7");
    let pool = Database::open(format!("{}?mode=ro", db.url())).unwrap();
    assert_fails(execute(&pool, "DELETE FROM t", ()), ErrorKind::Sql, &["readonly"]);
    assert_eq!(all(&pool, "SELECT * FROM t"), [7]);
}

fn a_file_that_is_no_database_fails_at_the_opening(db: &TestDb) {
    let path = db.dir().join("notes.csv");
    for (contents, query) in [("id,name\n", ""), (&"1,Ada\n".repeat(999), "?mode=rwc")] {
        std::fs::write(&path, contents).unwrap();
        let opened = Database::open(format!("sqlite:{}{query}", path.display()));
        assert_fails(opened, ErrorKind::Connect, &["notes.csv", "not a database"]);
        assert_eq!(std::fs::read_to_string(&path).unwrap(), contents);
    }
    // A database that is only locked still opens, and its statements still wait for the lock.
    db.run("CREATE TABLE t (n INT); BEGIN EXCLUSIVE");
    let pool = db.database();
    db.run("COMMIT");
    assert_eq!(all(&pool, "PRAGMA busy_timeout"), [5000]);
}

fn the_usual_spellings_work(db: &TestDb) {
    db.run("CREATE TABLE t AS SELECT 7 AS n");
    let (_, rest) = db.url().split_once(':').unwrap();
    let scheme = db.pick("", "postgresql", "mariadb");
    let options = db.pick("", "application_name=a%20b", "charset=utf8mb4");
    for url in [
        format!("{scheme}:{rest}"),
        format!("{}:{rest}", scheme.to_uppercase()),
        format!("{}?sslmode=disable&connect_timeout=30&{options}", db.url()),
        db.localhost_url(),
    ] {
        let pool = Database::open(&url).expect(&url);
        assert_eq!(all(&pool, "SELECT n FROM t"), [7]);
        assert!(!format!("{pool:?} {:?}", Database::builder(&url)).contains('@'));
    }
}

fn a_unix_socket_works(db: &TestDb) {
    let is_local = db.pick(
        "",
        "SELECT (inet_client_addr() IS NULL)::int",
        "SELECT host = 'localhost' FROM information_schema.processlist WHERE id = CONNECTION_ID()",
    );
    assert_eq!(all(&db.database(), is_local), [0]);
    let pool = Database::open(db.socket_url()).unwrap();
    assert_eq!(crate::numbers(&pool, db.series(1 << 40)).unwrap().take(10).count(), 10);
    assert_eq!(all(&pool, is_local), [1]);

    // With no host, the socket is a parameter.
    let url = db.socket_url();
    let (login, place) = url.rsplit_once('@').unwrap();
    let (host, rest) = place.split_once('/').unwrap();
    let options = host.rsplit_once(':').map(|(path, port)| format!("?host={path}&port={port}"));
    let hostless = format!("{login}@/{rest}{}", options.unwrap_or_default());
    assert_eq!(all(&Database::open(hostless).unwrap(), is_local), [1]);
}

fn a_refused_login_does_not_repeat_the_password(db: &TestDb) {
    for password in ["secret", "secret%40", "se/cret@secret#secret", "secret?secret=secret"] {
        let error =
            assert_fails(Database::open(with_password(db, password)), ErrorKind::Connect, &[]);
        assert_eq!(error.sqlstate().map(|state| &state[..2]), Some("28"), "{error}");
        assert!(!format!("{error:?}").contains("secret") && !error.is_transient(), "{error}");
    }
    let unknown = db.url().replace(db.name(), "no_such_database");
    assert_fails(Database::open(unknown), ErrorKind::Connect, &["no_such_database"]);
}

fn an_unreachable_server_is_a_transient_error(db: &TestDb) {
    let (_held, closed) = deaf_port();
    let url = format!("{}://u:secret@{closed}/db", db.pick("", "postgres", "mysql"));
    let error = assert_fails(Database::open(url), ErrorKind::ConnectionLost, &["refused"]);
    assert!(error.is_transient() && !format!("{error:?}").contains("secret"));
}

fn connecting_to_a_silent_server_ends(db: &TestDb) {
    let proxy = Proxy::new(db);
    proxy.silence();
    let opened = Database::open(format!("{}?connect_timeout=1", proxy.url()));
    assert_fails(opened, ErrorKind::ConnectionLost, &[]);
}
