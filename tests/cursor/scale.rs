//! Millions of rows in little memory, and thousands of cursors without a leak.

use rowstream::{Connection, Result, query_iter};

use crate::support::{
    Engine, MIB, TestDb, eventually, in_own_process, open_descriptors, peak_rss, thread_count,
};
use crate::{all, numbers};

on_each_db_on_linux!(
    heavy_3m_rows_through_each_connection_fit_32_mib,
    heavy_30m_rows_fit_32_mib,
    heavy_10_000_half_read_cursors_leak_nothing,
);

fn assert_bounded() {
    assert!(peak_rss() <= 32 * MIB, "the peak was {} MiB", peak_rss() / MIB);
}

/// Depends on the order of the rows.
fn mix(checksum: u64, n: u64, text_length: usize) -> u64 {
    checksum.wrapping_mul(31).wrapping_add(n + text_length as u64)
}

fn heavy_3m_rows_through_each_connection_fit_32_mib(db: &TestDb) {
    fn checksum(conn: impl Connection, sql: &str) -> Result<u64> {
        let mut rows =
            query_iter(conn, sql, (), |row| Ok((row.get(0)?, row.get::<&str>(1)?.len())))?;
        rows.try_fold(0, |checksum, row| row.map(|(n, length)| mix(checksum, n, length)))
    }
    in_own_process(|| {
        let sql = format!("SELECT n, concat('Employee ', n) FROM ({}) s", db.series(3_000_000));
        let expected = (1..=3_000_000).fold(0, |sum, n| mix(sum, n, 10 + n.ilog10() as usize));
        with_each_connection!(db, |conn| {
            assert_eq!(checksum(conn, &sql).unwrap(), expected);
            assert_bounded();
        });
    });
}

fn heavy_30m_rows_fit_32_mib(db: &TestDb) {
    in_own_process(|| {
        let sum = numbers(&db.database(), db.series(30_000_000)).unwrap().sum::<Result<i64>>();
        assert_eq!(sum.unwrap(), 30_000_000 * 30_000_001 / 2);
        assert_bounded();
    });
}

fn heavy_10_000_half_read_cursors_leak_nothing(db: &TestDb) {
    fn half_read(conn: impl Connection, sql: &str) {
        assert_eq!(numbers(conn, sql).unwrap().nth(4).unwrap().unwrap(), 5);
    }
    in_own_process(|| {
        let (threads, descriptors) = (thread_count(), open_descriptors());
        let endless = db.series(1 << 40);
        // More texts than any cache keeps.
        let short = |n: u64| db.series(10 + n / 50);
        let of_mysql = match db.is_mariadb() {
            true => {
                "SELECT CAST(SUM(IF(variable_name LIKE '%CLOSE', -1, 1) * variable_value) AS SIGNED) \
                     FROM information_schema.session_status \
                     WHERE variable_name IN ('COM_STMT_PREPARE', 'COM_STMT_CLOSE')"
            }
            false => {
                "SELECT count(*) FROM performance_schema.prepared_statements_instances \
                      WHERE owner_thread_id = PS_CURRENT_THREAD_ID()"
            }
        };
        let statements = db.pick(
            "SELECT 0",
            "SELECT (SELECT count(*) FROM pg_prepared_statements) + (SELECT count(*) FROM pg_cursors)",
            of_mysql,
        );
        macro_rules! many {
            ($conn:expr) => {{
                (0..5_000).for_each(|n| half_read($conn, &short(n)));
                let kept = all($conn, statements)[0];
                assert!(kept <= 64, "{kept} statements are kept");
            }};
        }

        let pool = db.database();
        many!(&pool);
        (0..10).for_each(|_| half_read(&pool, &endless));
        match db.engine() {
            Engine::Sqlite => {
                let conn = db.sqlite();
                many!(&conn);
                // This fails while any statement is left.
                conn.close().unwrap();
                (0..10).for_each(|_| half_read(db.sqlite(), &endless));
            }
            Engine::Postgres => {
                let mut client = db.postgres();
                many!(&mut client);
                (0..10).for_each(|_| half_read(db.postgres(), &endless));
            }
            Engine::Mysql => {
                let mut conn = db.mysql();
                many!(&mut conn);
                (0..10).for_each(|_| half_read(db.mysql(), &endless));
            }
        }
        let has_sessions = db.engine() != Engine::Sqlite;
        eventually(|| !has_sessions || (db.sessions(), db.busy_sessions()) == (1, 0));
        drop(pool);
        eventually(|| !has_sessions || db.sessions() == 0);
        eventually(|| thread_count() <= threads && open_descriptors() <= descriptors);
        assert_bounded();
    });
}
