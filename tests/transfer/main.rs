//! Copying and comparing tables, between every two engines.
#![cfg(feature = "full")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

/// For each `fn name(from: &TestDb, to: &TestDb)`, makes a test for each of the nine pairs.
macro_rules! on_each_pair {
    ($($name:ident),+ $(,)?) => { $(mod $name {
        use $crate::support::{Engine, TestDb};

        fn from_sqlite(to: &TestDb) {
            super::$name(&TestDb::new(Engine::Sqlite), to);
        }

        fn from_postgres(to: &TestDb) {
            super::$name(&TestDb::new(Engine::Postgres), to);
        }

        fn from_mysql(to: &TestDb) {
            super::$name(&TestDb::new(Engine::Mysql), to);
        }

        on_each_db!(from_sqlite);
        on_servers!(from_postgres, from_mysql);

        mod to_sqlite {
            db_test!(from_postgres, #[ignore = "needs a server: use tests/run"] fn postgres on Sqlite);
            db_test!(from_mysql, #[ignore = "needs a server: use tests/run"] fn mysql on Sqlite);
        }
    })+ };
}

mod command;
mod faults;
mod files;
mod kinds;
mod modes;
mod selection;
mod shop;
mod stored;
mod types;
mod verify;

use rowstream::transfer::Transfer;
use support::{Engine, TestDb};

fn transfer<'a>(from: &TestDb, to: &TestDb) -> Transfer<'a> {
    Transfer::new(&from.database(), &to.database())
}

/// A SQLite database to copy from.
fn source(sql: &str) -> TestDb {
    let db = TestDb::new(Engine::Sqlite);
    db.run(sql);
    db
}

/// SQL whose names are in double quotes, as this database spells it.
fn spelled(db: &TestDb, sql: &str) -> String {
    db.pick(sql.into(), sql.into(), sql.replace('"', "`"))
}

/// The rows as the database itself spells them, as in `1 Ada, 2 NULL`.
#[track_caller]
fn rows(db: &TestDb, sql: &str) -> String {
    let line = |row: Vec<Option<String>>| {
        Vec::from_iter(row.into_iter().map(|text| text.unwrap_or("NULL".into()))).join(" ")
    };
    Vec::from_iter(db.texts(spelled(db, sql)).into_iter().map(line)).join(", ")
}

/// The names of all tables, rowstream's own too.
fn tables(db: &TestDb) -> Vec<String> {
    let sql = db.pick(
        "SELECT name FROM sqlite_master WHERE type = 'table' AND name <> 'sqlite_sequence'",
        "SELECT tablename FROM pg_tables WHERE schemaname = 'public'",
        "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE()",
    );
    let mut names = Vec::from_iter(db.texts(sql).into_iter().flatten().flatten());
    names.sort();
    names
}

#[track_caller]
fn assert_listed(lines: &[String], parts: &[&str]) {
    for part in parts {
        assert!(lines.iter().any(|line| line.contains(part)), "{part:?} is not in {lines:#?}");
    }
}

#[track_caller]
fn assert_equal(transfer: &Transfer<'_>) {
    let found = transfer.verify().unwrap();
    assert!(found.is_equal(), "{found:#?}");
}
