//! The URLs of SQLAlchemy, Rails, JDBC and Prisma.

use rowstream::{Database, ErrorKind, execute};

use crate::clients::{Parts, rowstream};
use crate::support::TestDb;
use crate::{all, ask, assert_fails, numbers};

on_servers!(the_urls_of_frameworks_reach_their_database, a_url_can_set_up_the_pool);
on_postgres!(a_url_can_name_the_schema, a_schema_is_not_set_behind_pgbouncer);
on_sqlite!(the_sqlite_urls_of_frameworks_reach_their_file);

const OF_POSTGRES: &[&str] = &[
    "postgresql+psycopg://{login}@127.0.0.1:{port}/{name}?options=-c+work_mem%3D7MB",
    "postgresql+psycopg2://{login}@/{name}?host=127.0.0.1:{port}&host=localhost:{port}",
    "postgresql+asyncpg://{login}@127.0.0.1:{port}/{name}?ssl=disable&prepared_statement_cache_size=0",
    "postgis://{login}@127.0.0.1:{port}/{name}?pool=5&encoding=unicode&timeout=5000",
    "jdbc:postgresql://127.0.0.1:{port}/{name}?user={user}&password=ENCODED&ApplicationName=a+b\
     &connectTimeout=30&tcpKeepAlive=true&targetServerType=preferSecondary&prepareThreshold=0&ssl=false",
    "postgresql://{login}@127.0.0.1:{port}/{name}?schema=public&pgbouncer=true&connection_limit=1\
     &pool_timeout=0&sslaccept=accept_invalid_certs&statement_cache_size=0",
];

const OF_MYSQL: &[&str] = &[
    "mysql+pymysql://{login}@127.0.0.1:{port}/{name}?charset=utf8mb4&ssl_disabled=True",
    "mariadb+mariadbconnector://{login}@127.0.0.1:{port}/{name}",
    "mysql2://{login}@127.0.0.1:{port}/{name}?reconnect=true&encoding=utf8mb4&pool=5",
    "trilogy://{login}@127.0.0.1:{port}/{name}",
    "jdbc:mysql://127.0.0.1:{port}/{name}?user={user}&password=ENCODED&useSSL=false&serverTimezone=UTC\
     &allowPublicKeyRetrieval=true&useUnicode=true&characterEncoding=UTF-8&connectTimeout=30000\
     &useCompression=false",
    "jdbc:mariadb://127.0.0.1:{port}/{name}?user={user}&password=ENCODED&sslMode=disable&useCompression=true",
    "mysql://{login}@127.0.0.1:{port}/{name}?connection_limit=1&socket_timeout=5",
];

fn the_urls_of_frameworks_reach_their_database(db: &TestDb) {
    db.run("CREATE TABLE t AS SELECT 7 AS n");
    let parts = Parts::of(db);
    for url in db.pick(&[][..], OF_POSTGRES, OF_MYSQL) {
        let url = parts.fill(url).replace("ENCODED", parts.login.split_once(':').unwrap().1);
        assert_eq!(all(&Database::open(&url).expect(&url), "SELECT n FROM t"), [7]);
    }
}

fn a_url_can_set_up_the_pool(db: &TestDb) {
    let url = format!("{}?connection_limit=1&pool_timeout=1", db.url());
    let pool = Database::open(&url).unwrap();
    let _held = pool.connection().unwrap();
    assert_fails(numbers(&pool, "SELECT 1"), ErrorKind::PoolExhausted, &["all 1", "1s"]);
    assert_eq!(Database::builder(&url).max_connections(3).open().unwrap().max_connections(), 3);
}

fn a_url_can_name_the_schema(db: &TestDb) {
    db.run(
        r#"CREATE SCHEMA "It's, ""odd"""; CREATE TABLE "It's, ""odd""".t AS SELECT 'odd' AS name"#,
    );
    db.run("CREATE SCHEMA app; CREATE TABLE app.t AS SELECT 'app' AS name");
    db.run("CREATE TABLE t AS SELECT 'public' AS name");
    for (query, wanted) in [
        ("schema=It's,%20%22odd%22", "odd"),
        ("schema=app&pgbouncer=true", "app"),
        ("currentSchema=missing,app,public", "app"),
    ] {
        let url = format!("{}?{query}", db.url());
        assert_eq!(ask(&url, "SELECT name FROM t").unwrap(), wanted);
        let pool = Database::builder(&url).reset_on_return().open().unwrap();
        assert_eq!(all(&pool, format!("SELECT count(*) FROM t WHERE name = '{wanted}'")), [1]);
    }
}

fn a_schema_is_not_set_behind_pgbouncer(db: &TestDb) {
    db.run("CREATE SCHEMA app");
    let url = |schema| format!("{}?pgbouncer=true&schema={schema}", db.pgbouncer_url());
    assert_fails(Database::open(url("app")), ErrorKind::Connect, &["ALTER ROLE"]);
    assert_eq!(ask(&url("public"), "SELECT current_schema::text").unwrap(), "public");
}

fn the_sqlite_urls_of_frameworks_reach_their_file(db: &TestDb) {
    db.run("CREATE TABLE t AS SELECT 7 AS n");
    let absolute = db.url().strip_prefix("sqlite:").unwrap();
    for url in [
        "sqlite:///test.db",
        "sqlite+pysqlite:///test.db?check_same_thread=false",
        &format!("sqlite:///{absolute}"),
        &format!("sqlite+aiosqlite:///{absolute}"),
        "sqlite3:test.db",
        "jdbc:sqlite:test.db",
        "file:./test.db?connection_limit=1",
    ] {
        assert_eq!(rowstream(db, url, &[], "SELECT n FROM t").expect(url), "7");
    }
    for url in
        ["sqlite:///:memory:", "sqlite+pysqlite:///:memory:", "sqlite://", "jdbc:sqlite::memory:"]
    {
        let pool = Database::open(url).unwrap();
        execute(&pool, "CREATE TABLE t (n INT)", ()).unwrap();
    }
}
