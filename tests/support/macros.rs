//! One test body on several databases, and on several kinds of connection.

/// For each `fn name(db: &TestDb)`, makes the tests `name::sqlite`, `name::postgres` and `name::mysql`.
macro_rules! on_each_db {
    ($($name:ident),+ $(,)?) => { $(mod $name {
        db_test!($name, sqlite);
        db_test!($name, postgres);
        db_test!($name, mysql);
    })+ };
}

/// Like `on_each_db!`, for a test that needs Linux's `/proc` or `/dev`.
macro_rules! on_each_db_on_linux {
    ($($name:ident),+ $(,)?) => { $(mod $name {
        db_test!($name, #[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")] fn sqlite on Sqlite);
        db_test!($name, postgres);
        db_test!($name, mysql);
    })+ };
}

/// Like `on_each_db!`, without SQLite.
macro_rules! on_servers {
    ($($name:ident),+ $(,)?) => { $(mod $name {
        db_test!($name, postgres);
        db_test!($name, mysql);
    })+ };
}

macro_rules! on_sqlite {
    ($($name:ident),+ $(,)?) => { $(mod $name { db_test!($name, sqlite); })+ };
}

macro_rules! on_postgres {
    ($($name:ident),+ $(,)?) => { $(mod $name { db_test!($name, postgres); })+ };
}

macro_rules! on_mysql {
    ($($name:ident),+ $(,)?) => { $(mod $name { db_test!($name, mysql); })+ };
}

macro_rules! db_test {
    ($name:ident, sqlite) => {
        db_test!($name, fn sqlite on Sqlite);
    };
    ($name:ident, postgres) => {
        db_test!($name, #[ignore = "needs a server: use tests/run"] fn postgres on Postgres);
    };
    ($name:ident, mysql) => {
        db_test!($name, #[ignore = "needs a server: use tests/run"] fn mysql on Mysql);
    };
    ($name:ident, $(#[$attribute:meta])? fn $test:ident on $engine:ident) => {
        #[test]
        $(#[$attribute])?
        fn $test() {
            use $crate::support::{Engine, TestDb, with_watchdog};
            with_watchdog(|| super::$name(&TestDb::new(Engine::$engine)));
        }
    };
}

/// Runs the body once for each kind of `conn` that fits the database, each on a new connection.
///
/// Write `|conn| …`, or `|conn, kind| …` to be told the kind's name. Transactions are rolled back.
macro_rules! with_each_connection {
    ($db:expr, |$conn:pat_param| $body:expr $(,)?) => {
        with_each_connection!($db, |$conn, _| $body)
    };
    ($db:expr, |$conn:pat_param, $kind:pat_param| $body:expr $(,)?) => {{
        let db: &$crate::support::TestDb = &$db;
        macro_rules! case {
            ($name:literal, $value:expr) => {
                let _named_on_failure = $crate::support::ConnectionKind($name);
                match ($value, $name) {
                    ($conn, $kind) => $body,
                };
                drop(_named_on_failure);
            };
        }
        case!("&Database", &db.database());
        case!("&mut rowstream::Transaction", &mut db.database().transaction().unwrap());
        match db.engine() {
            $crate::support::Engine::Sqlite => {
                case!("rusqlite::Connection", db.sqlite());
                case!("&rusqlite::Connection", &db.sqlite());
                case!("&rusqlite::Transaction", &db.sqlite().transaction().unwrap());
            }
            $crate::support::Engine::Postgres => {
                case!("postgres::Client", db.postgres());
                case!("&mut postgres::Client", &mut db.postgres());
                case!("&mut postgres::Transaction", &mut db.postgres().transaction().unwrap());
            }
            $crate::support::Engine::Mysql => {
                case!("mysql::Conn", db.mysql());
                case!("&mut mysql::Conn", &mut db.mysql());
                case!("mysql::PooledConn", db.mysql_pool().get_conn().unwrap());
                case!("&mut mysql::PooledConn", &mut db.mysql_pool().get_conn().unwrap());
                case!(
                    "&mut mysql::Transaction",
                    &mut db.mysql().start_transaction(Default::default()).unwrap()
                );
            }
        }
    }};
}

/// Says which kind of connection was in use when a test panicked.
pub struct ConnectionKind(pub &'static str);

impl Drop for ConnectionKind {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the kind of connection was {}", self.0);
        }
    }
}
