//! libpq's connection strings, variables and files, which must mean what they mean to `psql`.

use std::fs;

use rowstream::{Database, ErrorKind};

use crate::clients::{Parts, Variables, psql, rowstream};
use crate::support::{Engine, PrivateServer, TestDb};
use crate::urls::deaf_port;
use crate::{ask, assert_fails};

on_postgres!(
    strings_and_variables_mean_what_they_mean_to_psql,
    random_values_are_unquoted_as_psql_does,
    the_password_file_is_read_as_psql_reads_it,
    the_environment_does_not_redirect_a_url_that_names_its_host,
    a_server_is_chosen_by_its_role,
    require_auth_refuses_before_the_password_is_sent,
);

const WHO: &str = "SELECT concat_ws(' ', current_user, current_database(), inet_server_port(), \
    current_setting('work_mem'), nullif(current_setting('application_name'), 'psql'), '.')";
const KEYWORDS: &str = "host=127.0.0.1 port={port} user={user} password={password} dbname={name}";
const ALL_VARIABLES: Variables<'_> = &[
    ("PGHOST", "127.0.0.1"),
    ("PGPORT", "{port}"),
    ("PGUSER", "{user}"),
    ("PGPASSWORD", "{password}"),
    ("PGDATABASE", "{name}"),
];

/// Asserts that both clients get the same session, or that both fail.
#[track_caller]
fn assert_as_psql(db: &TestDb, string: &str, variables: Variables<'_>, connects: bool) {
    let (ours, theirs) = (rowstream(db, string, variables, WHO), psql(db, string, variables, WHO));
    assert_eq!(theirs.is_ok(), connects, "{string}: {theirs:?}");
    let without_name = |line: &String| line.replace("  ", " ");
    assert_eq!(
        ours.as_ref().ok().map(without_name),
        theirs.as_ref().ok().map(without_name),
        "{string}: {ours:?}"
    );
}

fn strings_and_variables_mean_what_they_mean_to_psql(db: &TestDb) {
    let (_held, closed) = deaf_port();
    let closed = closed.split_once(':').unwrap().1;
    let more = |text: &str| format!("{KEYWORDS} {text}");
    for string in [
        KEYWORDS.into(),
        "\thost = 127.0.0.1\nport= {port}  user ='{user}'password='{password}'".to_owned()
            + " dbname=postgres",
        more(r"application_name='it\'s a \\ b' options='-c work_mem=7MB'"),
        more(r"application_name=a\ b dbname=postgres"),
        more(
            "fallback_application_name=x application_name=y client_encoding=UTF8 gssencmode=disable",
        ),
        more(
            "keepalives=1 keepalives_idle=30 keepalives_interval=5 keepalives_count=3 tcp_user_timeout=9000",
        ),
        more("connect_timeout=0 krbsrvname=postgres sslcompression=0 target_session_attrs=primary"),
        more("host=unused.invalid hostaddr=127.0.0.1"),
        more(&format!("host=127.0.0.1,localhost port={closed},{{port}}")),
        format!("postgresql://{{login}}@127.0.0.1:{closed},localhost:{{port}}/{{name}}"),
        format!(
            "postgresql:///{{name}}?host=127.0.0.1,localhost&port={closed},{{port}}&user={{user}}"
        ),
        "postgresql://".into(),
        "postgres:///postgres".into(),
        "dbname=postgres".into(),
        "postgres://127.0.0.1:{port}/postgres".into(),
        "postgres://{user}@127.0.0.1:{port}".into(),
    ] {
        assert_as_psql(db, &string, ALL_VARIABLES, true);
    }
    for text in [
        "application_name='open",
        "alone",
        "port=x",
        "gssencmode=require",
        "colour=red",
        "target_session_attrs=standby",
    ] {
        assert_as_psql(db, &more(text), &[], false);
    }
    assert_as_psql(db, KEYWORDS, &[("PGOPTIONS", "-c work_mem=9MB"), ("PGAPPNAME", "named")], true);
    let wrong = &[
        ("PGHOST", "localhost"),
        ("PGPORT", closed),
        ("PGUSER", "x"),
        ("PGPASSWORD", "x"),
        ("PGDATABASE", "x"),
    ];
    assert_as_psql(db, KEYWORDS, wrong, true);

    let service = KEYWORDS.replace(' ', "\r\n");
    let services = format!("[other]\nport=1\n\n# ours\n[ours]\n{service}\n[last]\nport=1\n");
    fs::write(db.dir().join(".pg_service.conf"), Parts::of(db).fill(&services)).unwrap();
    assert_as_psql(db, "service=ours dbname=postgres", wrong, true);
    assert_as_psql(db, "postgres://", &[("PGSERVICE", "ours")], true);
    assert_as_psql(db, "service=missing", ALL_VARIABLES, false);
}

fn random_values_are_unquoted_as_psql_does(db: &TestDb) {
    let mut random = fastrand::Rng::with_seed(16);
    let (pieces, mut accepted) = (["a", "b", "'", "'", r"\", " ", "="], 0);
    for _ in 0..60 {
        let value: String =
            (0..random.usize(1..6)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        let string =
            Parts::of(db).fill(&format!("{KEYWORDS} application_name={value} keepalives=1"));
        let sql = "SELECT '<' || current_setting('application_name') || '>'";
        let theirs = psql(db, &string, &[], sql).ok().map(|name| name.replace("<psql>", "<>"));
        accepted += usize::from(theirs.is_some());
        assert_eq!(ask(&string, sql).ok(), theirs, "{value}");
    }
    assert!((10..55).contains(&accepted), "{accepted}");
}

fn the_password_file_is_read_as_psql_reads_it(db: &TestDb) {
    let parts = Parts::of(db);
    let (path, secret) = (db.dir().join(".pgpass"), parts.password.replace(':', r"\:"));
    let set_mode =
        |mode| std::process::Command::new("chmod").arg(mode).arg(&path).status().unwrap();
    let url = "postgres://{user}@127.0.0.1:{port}/{name}";
    for (lines, connects) in [
        ("127.0.0.1:{port}:{name}:{user}:SECRET", true),
        (
            "# *:*:*:*:no\r\n\r\nother:*:*:*:no\r\n*:1:*:*:no\r\n*:*:other:*:no\r\n*:*:*:*:SECRET\r\n",
            true,
        ),
        ("*:*:*\n*:*:*:{user}:SECRET:ignored\n*:*:*:*:no", true),
        ("*:*:*:*:no\n*:*:*:*:SECRET", false),
        ("\\*:*:*:*:SECRET\nlocalhost:*:*:*:SECRET", false),
    ] {
        fs::write(&path, parts.fill(lines).replace("SECRET", &secret)).unwrap();
        set_mode("600");
        assert_as_psql(db, url, &[], connects);
    }
    fs::write(&path, format!("*:*:*:*:{secret}")).unwrap();
    assert_as_psql(db, url, &[("PGPASSWORD", "wrong")], false);
    assert_as_psql(db, url, &[("PGPASSFILE", "missing")], false);
    assert_as_psql(db, &format!("{url}?passfile=.pgpass"), &[("PGPASSFILE", "missing")], true);
    set_mode("644");
    assert_as_psql(db, url, &[], false);
    assert!(rowstream(db, url, &[], WHO).unwrap_err().contains("chmod 600"));
}

fn the_environment_does_not_redirect_a_url_that_names_its_host(db: &TestDb) {
    // This user has a database of the same name, which a URL without one means.
    let name = db.name();
    db.run(format!("CREATE USER {name} PASSWORD 'own'"));
    let (_held, closed) = deaf_port();
    let elsewhere = &[
        ("PGHOST", db.dir().to_str().unwrap()),
        ("PGHOSTADDR", "127.0.0.2"),
        ("PGPORT", closed.split_once(':').unwrap().1),
        ("PGUSER", "{user}"),
        ("PGPASSWORD", "{password}"),
        ("PGDATABASE", "postgres"),
        ("PGSERVICE", "missing"),
        ("PGTARGETSESSIONATTRS", "standby"),
        ("PGCLIENTENCODING", "LATIN1"),
        ("PGSSLCERT", "missing.crt"),
        ("PGSSLROOTCERT", "missing.crt"),
    ];
    let sql = "SELECT current_user || ' in ' || current_database()";
    let reached = rowstream(db, "postgres://{name}:own@127.0.0.1:{port}", elsewhere, sql);
    db.run(format!("DROP USER {name}"));
    assert_eq!(reached.unwrap(), format!("{name} in {name}"));
}

fn a_server_is_chosen_by_its_role(db: &TestDb) {
    let server = PrivateServer::new(Engine::Postgres);
    server.db().run("ALTER SYSTEM SET wal_level = replica");
    let folder = server.db().texts("SHOW data_directory")[0][0].clone().unwrap();
    server.restart();
    server.stop();
    let signal = format!("{folder}/standby.signal");
    let copy = ["-p", "--attributes-only", &format!("{folder}/PG_VERSION"), &signal];
    assert!(std::process::Command::new("cp").args(copy).status().unwrap().success());
    server.start();

    let (primary, standby) = (Parts::of(db).port, Parts::of(server.db()).port);
    let string = |ports: [&str; 2], role: &str| {
        format!(
            "{KEYWORDS} dbname=postgres host=127.0.0.1,127.0.0.1 port={} target_session_attrs={role}",
            ports.join(",")
        )
    };
    for role in ["any", "primary", "standby", "prefer-standby", "read-write", "read-only"] {
        assert_as_psql(db, &string([&primary, &standby], role), &[], true);
        assert_as_psql(db, &string([&standby, &primary], role), &[], true);
    }
    assert_as_psql(db, &string([&primary, &primary], "prefer-standby"), &[], true);
    assert_as_psql(db, &string([&standby, &standby], "primary"), &[], false);

    let balanced =
        Parts::of(db).fill(&string([&primary, &standby], "any load_balance_hosts=random"));
    let port = || ask(&balanced, "SHOW port").unwrap();
    assert!((0..40).any(|_| port() == standby) && (0..40).any(|_| port() == primary));
    // The private server's database can be dropped only by a primary.
    server.db().run("SELECT pg_promote()");
}

fn require_auth_refuses_before_the_password_is_sent(db: &TestDb) {
    for allowed in ["scram-sha-256", "md5,scram-sha-256", "!password,!none"] {
        assert_eq!(
            ask(&format!("{}?require_auth={allowed}", db.url()), "SELECT 'in'").unwrap(),
            "in"
        );
    }
    for allowed in ["md5", "!scram-sha-256", "none", "md5,!none", "guess"] {
        let opened = Database::open(format!("{}?require_auth={allowed}", db.url()));
        assert_fails(opened, ErrorKind::Connect, &["require_auth"]);
    }

    use std::io::{Read, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!(
        "postgres://u:secret@{}/db?require_auth=scram-sha-256",
        listener.local_addr().unwrap()
    );
    let server = std::thread::spawn(move || {
        let (mut client, mut heard) = (listener.accept().unwrap().0, Vec::new());
        // This asks for the password in clear text.
        client.write_all(b"R\0\0\0\x08\0\0\0\x03").unwrap();
        let _ = client.read_to_end(&mut heard);
        String::from_utf8_lossy(&heard).into_owned()
    });
    assert_fails(Database::open(url), ErrorKind::Connect, &["require_auth"]);
    let heard = server.join().unwrap();
    assert!(heard.contains("database") && !heard.contains("secret"), "{heard}");
}
