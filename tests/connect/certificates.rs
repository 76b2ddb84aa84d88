//! Certificates as the manuals and the servers make them, and those that must be refused.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use crate::clients::{Outcome, Variables, mysql, psql, rowstream};
use crate::support::{Engine, PrivateServer, TestDb, eventually, output_of};
use crate::tls_version_sql;

on_servers!(
    tls_takes_the_certificates_that_the_servers_own_client_takes,
    tls_logs_in_with_a_client_certificate
);

/// Makes `NAME.crt` and `NAME.key` for each name that stands first on a line.
const MAKE_CERTIFICATES: &str = r#"
key='-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes'
self_signed() { openssl req -new -x509 $key -days 9 -subj "/CN=$2" -keyout $1.key -out $1.crt "${@:3}"; }
# issued NAME COMMON_NAME ISSUER DAYS EXTENSION...
issued() {
    openssl req -new $key -subj "/CN=$2" -keyout $1.key -out $1.csr
    printf '%s\n' "${@:5}" >$1.ext
    openssl x509 -req -in $1.csr -CA $3.crt -CAkey $3.key -set_serial $RANDOM -days $4 -out $1.crt ${5:+-extfile $1.ext}
    [[ $3 == root || $3 == twin ]] || cat $3.crt >>$1.crt
}
san=subjectAltName=DNS:localhost
self_signed root authority
self_signed twin authority
issued expired localhost root 0 $san
issued expired_v1 localhost root 0
issued expired_ca authority-2 root 0 basicConstraints=critical,CA:TRUE
issued below_expired localhost expired_ca 9
self_signed self_cn localhost
self_signed self_ip 127.0.0.1
self_signed self_san other -addext $san,IP:127.0.0.1
self_signed self_other_san localhost -addext subjectAltName=DNS:other.invalid
issued v3 other root 9 $san
issued v1 localhost root 9
issued forged_v1 localhost twin 9
issued middle authority-3 root 9 basicConstraints=critical,CA:TRUE
issued below_middle localhost middle 9
issued below_v3 localhost v3 9
issued below_v1 localhost v1 9
issued limited authority-4 root 9 basicConstraints=critical,CA:TRUE 'nameConstraints=permitted;DNS:other.invalid'
issued below_limited localhost limited 9
issued for_clients localhost root 9 extendedKeyUsage=clientAuth
key='-newkey rsa:2048 -nodes'
issued generated MySQL_Server_Auto_Generated_Server_Certificate root 9 basicConstraints=critical,CA:FALSE
self_signed self_rsa localhost
printf '%s\n' '[ca]' default_ca=own '[own]' database=index crlnumber=number default_md=sha256 >ca.cnf
touch index && echo 01 >number
revoke='openssl ca -config ca.cnf -cert root.crt -keyfile root.key'
$revoke -gencrl -crldays 9 -out none.crl && $revoke -revoke v3.crt && $revoke -gencrl -crldays 9 -out v3.crl
"#;

const UNKNOWN: Option<&str> = Some("sslmode=no-verify");
const WRONG_NAME: Option<&str> = Some("not valid for name");
const EXPIRED: Option<&str> = Some("expired");

/// The server's certificate, the trusted one, the host, the mode, and a part of the refusal.
const CASES: &[(&str, &str, &str, &str, Option<&str>)] = &[
    ("self_cn", "self_cn", "localhost", "verify-full", None),
    ("self_cn", "self_cn", "127.0.0.1", "verify-full", WRONG_NAME),
    ("self_cn", "self_cn", "127.0.0.1", "verify-ca", None),
    ("self_cn", "self_rsa", "localhost", "verify-ca", UNKNOWN),
    ("self_rsa", "self_rsa", "localhost", "verify-full", None),
    ("self_ip", "self_ip", "127.0.0.1", "verify-full", None),
    ("self_san", "self_san", "localhost", "verify-full", None),
    ("self_san", "self_san", "127.0.0.1", "verify-full", None),
    ("self_other_san", "self_other_san", "localhost", "verify-full", WRONG_NAME),
    ("v3", "root", "localhost", "verify-full", None),
    ("v3", "twin", "localhost", "verify-full", UNKNOWN),
    ("v1", "root", "localhost", "verify-full", None),
    ("v1", "root", "127.0.0.1", "verify-full", WRONG_NAME),
    ("forged_v1", "root", "localhost", "verify-ca", UNKNOWN),
    ("below_middle", "root", "localhost", "verify-full", None),
    ("below_v3", "root", "localhost", "verify-full", UNKNOWN),
    ("below_v1", "root", "localhost", "verify-full", UNKNOWN),
    ("for_clients", "root", "localhost", "verify-full", UNKNOWN),
    ("generated", "root", "localhost", "verify-ca", None),
    ("generated", "root", "localhost", "verify-full", WRONG_NAME),
    ("generated", "twin", "localhost", "verify-ca", UNKNOWN),
    ("expired", "root", "localhost", "verify-ca", EXPIRED),
    ("expired_v1", "root", "localhost", "verify-full", EXPIRED),
    ("below_expired", "root", "localhost", "verify-full", EXPIRED),
];

fn bash(folder: &Path, script: &str) {
    output_of(Command::new("bash").args(["-euc", script]).current_dir(folder));
}

fn server_file(db: &TestDb, in_postgres: &str, in_mysql: &str) -> String {
    let sql = db.pick(String::new(), format!("SHOW {in_postgres}"), format!("SELECT @@{in_mysql}"));
    db.texts(sql)[0][0].clone().unwrap()
}

/// Changes PostgreSQL's settings, and returns once new sessions have them.
pub fn reload_postgres(db: &TestDb, changes: &[&str]) {
    let loaded =
        || db.postgres().query_one("SELECT pg_conf_load_time()::text", &[]).unwrap().get(0);
    let before: String = loaded();
    changes.iter().for_each(|change| db.run(format!("ALTER SYSTEM SET {change}")));
    db.run("SELECT pg_reload_conf()");
    eventually(|| loaded() != before);
}

/// Makes the server show one of the test's certificates.
fn install(server: &PrivateServer, name: &str) {
    let db = server.db();
    for (kind, in_postgres, in_mysql) in
        [("crt", "ssl_cert_file", "ssl_cert"), ("key", "ssl_key_file", "ssl_key")]
    {
        let contents = fs::read(db.dir().join(format!("{name}.{kind}"))).unwrap();
        fs::write(server_file(db, in_postgres, in_mysql), contents).unwrap();
    }
    match db.engine() {
        Engine::Postgres => reload_postgres(db, &[]),
        _ if db.is_mariadb() => db.run("FLUSH SSL"),
        // MySQL takes a certificate that it cannot verify itself only when it starts.
        _ if db.try_texts("ALTER INSTANCE RELOAD TLS").is_err() => server.restart(),
        _ => {}
    }
}

fn url(db: &TestDb, host: &str, query: &str) -> String {
    format!("{}://{{login}}@{host}:{{port}}/{{name}}?{query}", db.pick("", "postgres", "mysql"))
}

#[track_caller]
fn assert_outcome(outcome: Outcome, refusal: Option<&str>, case: &str) {
    match (outcome, refusal) {
        (Ok(version), None) => assert!(version.starts_with("TLSv1."), "{case}: {version}"),
        (Err(complaint), Some(part)) => assert!(complaint.contains(part), "{case}: {complaint}"),
        (outcome, _) => panic!("{case}: {outcome:?}"),
    }
}

fn tls_takes_the_certificates_that_the_servers_own_client_takes(db: &TestDb) {
    let server = PrivateServer::new(db.engine());
    let (db, sql) = (server.db(), &tls_version_sql(server.db()));
    bash(db.dir(), MAKE_CERTIFICATES);
    // A certificate for no days expires with the second in which it was made.
    sleep(Duration::from_secs(2));
    for (index, &(shown, trusted, host, mode, refusal)) in CASES.iter().enumerate() {
        if index == 0 || CASES[index - 1].0 != shown {
            install(&server, shown);
        }
        let case = &format!("{shown}, trusting {trusted}, at {host}, {mode}");
        let string = url(db, host, &format!("sslmode={mode}&sslrootcert={trusted}.crt"));
        // Every other case signs the handshake in the older way.
        let newest = if index % 2 == 0 { "&ssl_max_protocol_version=TLSv1.2" } else { "" };
        assert_outcome(rowstream(db, &format!("{string}{newest}"), &[], sql), refusal, case);
        assert_outcome(rowstream(db, &url(db, host, "sslmode=prefer"), &[], sql), None, case);

        let (host, trusted) = (&format!("--host={host}"), &format!("--ssl-ca={trusted}.crt"));
        let theirs = match (db.engine(), db.is_mariadb(), mode) {
            (Engine::Postgres, ..) => psql(db, &string, &[], sql),
            (_, false, "verify-ca") => mysql(db, &[host, trusted, "--ssl-mode=VERIFY_CA"], sql),
            (_, false, _) => mysql(db, &[host, trusted, "--ssl-mode=VERIFY_IDENTITY"], sql),
            // MariaDB's client has no mode that checks only the authority.
            (_, true, "verify-ca") => continue,
            (_, true, _) => mysql(db, &[host, trusted, "--ssl-verify-server-cert"], sql),
        };
        // The MySQL clients compare an address with the alternative names only.
        if shown != "self_ip" || db.engine() == Engine::Postgres {
            assert_eq!(theirs.is_ok(), refusal.is_none(), "{case}: {theirs:?}");
        }
    }

    let check = |host, query, variables: Variables<'_>, refusal| {
        assert_outcome(rowstream(db, &url(db, host, query), variables, sql), refusal, query);
    };
    install(&server, "below_limited");
    check("localhost", "sslmode=verify-full&sslrootcert=root.crt", &[], UNKNOWN);
    install(&server, "v3");
    let system = &[("SSL_CERT_FILE", "root.crt")];
    for query in [
        "sslmode=require",
        "sslrootcert=system",
        "sslmode=verify-ca",
        "sslmode=verify-ca&sslrootcert=system",
    ] {
        check("localhost", query, system, None);
        check("localhost", query, &[], Some("sslrootcert=FILE, or use sslmode=no-verify"));
        check("127.0.0.1", query, system, WRONG_NAME);
    }
    check("localhost", "sslmode=verify-ca&sslrootcert=twin.crt", system, UNKNOWN);
    bash(db.dir(), "cat /etc/ssl/certs/ca-certificates.crt root.crt >bundle.crt");
    check("localhost", "sslmode=verify-ca&sslrootcert=bundle.crt", &[], None);
    check("127.0.0.1", "sslmode=verify-ca&sslrootcert=bundle.crt", &[], WRONG_NAME);
    check("localhost", "sslrootcert=root.crt&sslcrl=none.crl", &[], None);
    check("localhost", "sslrootcert=root.crt&sslcrl=v3.crl", &[], Some("Revoked"));
    install(&server, "self_cn");
    check("localhost", "sslrootcert=system", &[("SSL_CERT_FILE", "self_cn.crt")], None);
}

fn tls_logs_in_with_a_client_certificate(db: &TestDb) {
    let server = PrivateServer::new(db.engine());
    let db = server.db();
    let authority = Path::new(&server_file(db, "ssl_cert_file", "ssl_cert")).with_file_name("ca");
    let authority = authority.display();
    bash(db.dir(), &format!("
        openssl req -new -newkey rsa:2048 -nodes -subj /CN=certified -keyout own.key -out own.csr
        openssl x509 -req -in own.csr -CA {authority}.pem -CAkey {authority}.key -set_serial 9 -out own.crt
        openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=certified -keyout false.key -out false.crt
        openssl pkey -in own.key -aes128 -passout pass:secret -out locked.key"));
    let login = |query: &str| {
        format!("{}://certified@127.0.0.1:{{port}}/?{query}", db.pick("", "postgres", "mysql"))
    };
    let (sql, own) = (
        "SELECT 7",
        db.pick("", "sslcert=own.crt&sslkey=own.key", "ssl-cert=own.crt&ssl-key=own.key"),
    );
    if db.engine() == Engine::Postgres {
        db.run("CREATE USER certified");
        db.run("CREATE DATABASE certified");
        let rules = server_file(db, "hba_file", "");
        let others = fs::read_to_string(&rules).unwrap();
        fs::write(&rules, format!("hostssl all certified all cert\n{others}")).unwrap();
        reload_postgres(db, &[&format!("ssl_ca_file = '{authority}.pem'")]);
        let variables = &[("PGSSLCERT", "own.crt"), ("PGSSLKEY", "own.key")];
        for client in [psql, rowstream] {
            assert_eq!(client(db, &login(own), &[], sql).unwrap(), "7");
            assert_eq!(client(db, &login(""), variables, sql).unwrap(), "7");
        }
    } else {
        db.run("CREATE USER certified REQUIRE SUBJECT '/CN=certified'");
        let options =
            ["--user=certified", "--password=", "--ssl-cert=own.crt", "--ssl-key=own.key"];
        assert_eq!(mysql(db, &options, sql).unwrap(), "7");
        assert_eq!(rowstream(db, &login(own), &[], sql).unwrap(), "7");
    }
    for (query, part) in [
        ("sslmode=no-verify", db.pick("", "certificate", "denied")),
        ("sslcert=false.crt&sslkey=false.key", "client certificate"),
        ("sslcert=own.crt&sslkey=false.key", "not the key of"),
        ("sslcert=own.crt&sslkey=none.key", "none.key"),
        ("sslcert=own.crt&sslkey=locked.key", "passphrase"),
        ("sslkey=own.key", "sslcert"),
    ] {
        assert_outcome(rowstream(db, &login(query), &[], sql), Some(part), query);
    }
}
