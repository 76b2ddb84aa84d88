//! A database that belongs to one test.

use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::UNIX_EPOCH;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tempfile::TempDir;

use super::control::{Control, Outcome, Texts, mysql_options};
use super::eventually;
use super::server::variable;
use super::url::ServerUrl;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    Sqlite,
    Postgres,
    Mysql,
}

impl Engine {
    pub fn pick<T>(self, sqlite: T, postgres: T, mysql: T) -> T {
        match self {
            Self::Sqlite => sqlite,
            Self::Postgres => postgres,
            Self::Mysql => mysql,
        }
    }
}

/// An empty database, removed on drop. Its methods panic on any error.
pub struct TestDb {
    engine: Engine,
    is_mariadb: bool,
    name: String,
    url: String,
    control: Mutex<Control>,
    /// Where the database was created from; SQLite needs none.
    admin_url: Option<String>,
    dir: TempDir,
}

fn unique_name() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let count = COUNT.fetch_add(1, Ordering::Relaxed);
    let now = UNIX_EPOCH.elapsed().unwrap().as_micros();
    format!("rowstream_{now:x}_{}_{count}", std::process::id())
}

/// Oracle's MySQL has no sequence tables, and stores a recursive query whole. Here each level is a
/// JSON array whose length depends on the level before, so the rows stream, and come in order.
fn json_series(last: u64) -> String {
    const BASE: u64 = 4096;
    let (mut before, mut tables) = (String::from("0"), Vec::new());
    for level in (0..=last.ilog(BASE)).rev() {
        let step = BASE.pow(level);
        let count = format!("LEAST({BASE}, ({last} - ({before}) + {step} - 1) DIV {step})");
        tables.push(format!(
            "JSON_TABLE(CONCAT('[', REPEAT('0,', {count} - 1), '0]'), '$[*]' \
             COLUMNS (i FOR ORDINALITY)) level{level}"
        ));
        before = format!("{before} + (level{level}.i - 1) * {step}");
    }
    format!("SELECT CAST({before} + 1 AS SIGNED) AS n FROM {}", tables.join(", "))
}

impl TestDb {
    pub fn new(engine: Engine) -> Self {
        let name = engine.pick(None, Some("ROWSTREAM_TEST_POSTGRES"), Some("ROWSTREAM_TEST_MYSQL"));
        Self::create(engine, name.map(variable))
    }

    pub(super) fn create(engine: Engine, admin_url: Option<String>) -> Self {
        let name = unique_name();
        let dir = TempDir::new().unwrap();
        let url = match &admin_url {
            None => format!("sqlite:{}", dir.path().join("test.db").display()),
            Some(admin_url) => {
                let mut admin =
                    Control::open(engine, admin_url).expect("connecting to the test server");
                admin.run(&format!("CREATE DATABASE {name}")).unwrap();
                ServerUrl::parse(admin_url).in_database(&name).to_string()
            }
        };
        let mut control = Control::open(engine, &url).unwrap();
        let is_mariadb = engine == Engine::Mysql
            && !control.texts("SELECT 1 WHERE VERSION() LIKE '%MariaDB%'").unwrap().is_empty();
        Self { engine, is_mariadb, name, url, control: Mutex::new(control), admin_url, dir }
    }

    pub fn engine(&self) -> Engine {
        self.engine
    }

    pub fn pick<T>(&self, sqlite: T, postgres: T, mysql: T) -> T {
        self.engine.pick(sqlite, postgres, mysql)
    }

    pub fn is_mariadb(&self) -> bool {
        self.is_mariadb
    }

    pub fn is_oracle_mysql(&self) -> bool {
        self.engine == Engine::Mysql && !self.is_mariadb
    }

    /// The database's name on its server.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A directory for the test's own files. It also holds the SQLite database.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// The URL with the host name that the server's certificate carries.
    pub fn localhost_url(&self) -> String {
        let url = ServerUrl::parse(&self.url);
        url.at(format!("localhost:{}", url.port())).to_string()
    }

    pub fn socket_url(&self) -> String {
        let url = ServerUrl::parse(&self.url);
        let path = |name| utf8_percent_encode(&variable(name), NON_ALPHANUMERIC).to_string();
        match self.engine {
            Engine::Postgres => {
                url.at(format!("{}:{}", path("ROWSTREAM_TEST_POSTGRES_SOCKET"), url.port()))
            }
            // Without the port, only the socket leads to the server.
            _ => url
                .at("localhost")
                .with_option(&format!("socket={}", path("ROWSTREAM_TEST_MYSQL_SOCKET"))),
        }
        .to_string()
    }

    pub fn pgbouncer_url(&self) -> String {
        assert_eq!(self.engine, Engine::Postgres);
        let bouncer = ServerUrl::parse(&variable("ROWSTREAM_TEST_PGBOUNCER"));
        bouncer.in_database(&self.name).to_string()
    }

    /// A new pool on this database.
    pub fn database(&self) -> rowstream::Database {
        rowstream::Database::open(self.url()).unwrap()
    }

    pub fn sqlite(&self) -> rusqlite::Connection {
        let path = self.url.strip_prefix("sqlite:").expect("a SQLite database");
        rusqlite::Connection::open(path).unwrap()
    }

    pub fn postgres(&self) -> postgres::Client {
        postgres::Client::connect(&self.url, postgres::NoTls).unwrap()
    }

    pub fn mysql(&self) -> mysql::Conn {
        mysql::Conn::new(mysql_options(&self.url)).unwrap()
    }

    /// A new pool of one connection.
    pub fn mysql_pool(&self) -> mysql::Pool {
        let one =
            mysql::PoolOpts::new().with_constraints(mysql::PoolConstraints::new(1, 1).unwrap());
        mysql::Pool::new(mysql_options(&self.url).pool_opts(one)).unwrap()
    }

    fn with_control<T>(&self, action: impl FnOnce(&mut Control) -> Outcome<T>) -> Outcome<T> {
        let mut control = self.control.lock().unwrap_or_else(PoisonError::into_inner);
        if !control.is_alive() {
            *control = Control::open(self.engine, &self.url)?;
        }
        action(&mut control)
    }

    /// Runs statements separated by semicolons. `run`, `texts` and `int` share one session.
    #[track_caller]
    pub fn run(&self, sql: impl AsRef<str>) {
        let sql = sql.as_ref();
        self.with_control(|control| control.run(sql)).expect(sql);
    }

    /// The result as the database itself spells it.
    #[track_caller]
    pub fn texts(&self, sql: impl AsRef<str>) -> Texts {
        let sql = sql.as_ref();
        self.with_control(|control| control.texts(sql)).expect(sql)
    }

    /// As [`texts`](Self::texts), for a statement that the database may refuse.
    pub fn try_texts(&self, sql: impl AsRef<str>) -> Result<Texts, String> {
        self.with_control(|control| control.texts(sql.as_ref()))
            .map_err(|error| format!("{error:?}"))
    }

    /// The first column of every row.
    #[track_caller]
    pub fn ints(&self, sql: impl AsRef<str>) -> Vec<i64> {
        let sql = sql.as_ref();
        let first = |row: &Vec<Option<String>>| row[0].as_ref()?.parse().ok();
        let ints: Option<_> = self.texts(sql).iter().map(first).collect();
        ints.unwrap_or_else(|| panic!("expected integers from {sql}"))
    }

    #[track_caller]
    pub fn int(&self, sql: impl AsRef<str>) -> i64 {
        let ints = self.ints(&sql);
        assert_eq!(ints.len(), 1, "expected one row from {}", sql.as_ref());
        ints[0]
    }

    /// A `SELECT` that streams the 64-bit column `n` = 1..=`last` from no table.
    ///
    /// To add clauses, wrap it: `SELECT … FROM ({series}) s WHERE …`.
    pub fn series(&self, last: u64) -> String {
        match self.engine {
            _ if last == 0 => "SELECT n FROM (SELECT 4294967296 AS n) s WHERE n = 0".into(),
            Engine::Sqlite => format!(
                "WITH RECURSIVE series(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM series WHERE n < {last}) \
                 SELECT n FROM series"
            ),
            // In `FROM`, the function would be run to its end before the first row.
            Engine::Postgres => format!("SELECT generate_series(1::bigint, {last}) AS n"),
            Engine::Mysql if self.is_mariadb => {
                format!("SELECT CAST(seq AS SIGNED) AS n FROM seq_1_to_{last}")
            }
            Engine::Mysql => json_series(last),
        }
    }

    /// A statement that runs an `INSERT` into `table`, and gives `items` for each row. Oracle's MySQL
    /// has no `RETURNING`, so there it is the call of a procedure, which writes after its result.
    pub fn insert_returning(&self, table: &str, rows: &str, items: &str) -> String {
        let insert = format!("INSERT INTO {table} SELECT n FROM ({rows}) s");
        if !self.is_oracle_mysql() {
            return format!("{insert} RETURNING {items}");
        }
        self.run(format!(
            "CREATE PROCEDURE insert_returning() BEGIN SELECT {items} FROM ({rows}) s; {insert}; END"
        ));
        "CALL insert_returning()".into()
    }

    /// The type of a column of UUIDs.
    pub fn uuid_type(&self) -> &'static str {
        if self.is_oracle_mysql() { "CHAR(36)" } else { "UUID" }
    }

    /// MySQL's or MariaDB's table of a session's counters.
    pub fn session_status(&self) -> &'static str {
        match self.is_mariadb {
            true => "information_schema.session_status",
            false => "performance_schema.session_status",
        }
    }

    fn sessions_sql(&self) -> &'static str {
        match self.engine {
            Engine::Sqlite => panic!("SQLite has no sessions"),
            Engine::Postgres => {
                "SELECT pid FROM pg_stat_activity WHERE datname = current_database() \
                 AND backend_type = 'client backend' AND pid <> pg_backend_pid()"
            }
            Engine::Mysql => {
                "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID()"
            }
        }
    }

    /// How many connections this database has, besides the harness's own.
    pub fn sessions(&self) -> usize {
        self.ints(self.sessions_sql()).len()
    }

    /// How many of those are running a statement.
    pub fn busy_sessions(&self) -> usize {
        let busy = self.pick("", "state = 'active'", "command <> 'Sleep'");
        self.ints(format!("{} AND {busy}", self.sessions_sql())).len()
    }

    /// Kills those connections, waits until they are gone, and tells how many there were.
    pub fn kill_sessions(&self) -> usize {
        let killed = self.ints(self.sessions_sql());
        for id in &killed {
            let kill = self.pick(
                String::new(),
                format!("SELECT pg_terminate_backend({id})"),
                format!("KILL {id}"),
            );
            // It may have ended by itself meanwhile.
            let _ = self.with_control(|control| control.run(&kill));
        }
        eventually(|| !self.ints(self.sessions_sql()).iter().any(|id| killed.contains(id)));
        killed.len()
    }

    fn drop_database(&self, admin_url: &str) -> Outcome<()> {
        let name = &self.name;
        let mut admin = Control::open(self.engine, admin_url)?;
        if self.engine == Engine::Postgres {
            return admin.run(&format!("DROP DATABASE {name} WITH (FORCE)"));
        }
        // A session left in a transaction would hold up the drop.
        let sessions = admin
            .texts(&format!("SELECT id FROM information_schema.processlist WHERE db = '{name}'"))?;
        for id in sessions.iter().flatten().flatten() {
            let _ = admin.run(&format!("KILL {id}"));
        }
        admin.run(&format!("SET lock_wait_timeout = 30; DROP DATABASE {name}"))
    }
}

impl Drop for TestDb {
    fn drop(&mut self) {
        if let Some(admin_url) = &self.admin_url
            && let Err(error) = self.drop_database(admin_url)
        {
            eprintln!("the database {} was not dropped: {error}", self.name);
        }
    }
}
