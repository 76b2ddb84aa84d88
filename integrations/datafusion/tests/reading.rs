//! Registering and reading in one process.

use datafusion::arrow::datatypes::DataType;
use datafusion::physical_plan::collect;

use crate::*;

on_each_db!(
    queries_give_the_databases_own_answers,
    explain_shows_what_is_pushed_down,
    a_whole_database_is_a_schema,
);
on_postgres!(
    values_cross_unchanged,
    numerics_without_digits_can_be_multiplied,
    the_scans_of_a_query_share_one_snapshot
);
on_sqlite!(the_schema_holds_for_all_partitions, mistakes_are_named);

fn queries_give_the_databases_own_answers(db: &TestDb) {
    create_numbers(db, 2000);
    db.run("CREATE VIEW v AS SELECT * FROM t");
    // The joins have far more partitions than this pool has connections.
    let pool = rowstream::Database::builder(db.url()).max_connections(2).open().unwrap();
    let (few, source) = (Source::new("few", pool), source(db));
    for table in [
        few.table("t").partitions(6),
        source.table("t"),
        source.table("t").partition_by("n").partitions(20),
        source.table("v"),
        source.query("SELECT id, n FROM t -- all of it").partition_by("id"),
    ] {
        let context = local();
        register(&context, "t", table);
        QUERIES.iter().for_each(|sql| assert_eq!(rows(&context, sql), own_rows(db, sql), "{sql}"));
    }
}

fn explain_shows_what_is_pushed_down(db: &TestDb) {
    create_numbers(db, 1000);
    let context = local();
    register(&context, "t", source(db).table("t"));
    let explain = |sql| rows(&context, &format!("EXPLAIN {sql}")).concat().replace(['`', '"'], "");
    let plan = explain("SELECT n FROM t WHERE id > 900 AND n % 2 = 0");
    assert!(plan.contains("FROM t WHERE (id > ?), values=[900], ranges=id"), "{plan}");
    assert!(plan.contains("partitions=4") && !plan.contains("://"), "{plan}");
    assert!(explain("SELECT n FROM t LIMIT 5").contains("sql=SELECT n FROM t LIMIT 5"));

    // The ranges are those of the rows that are left.
    let filtered = RUNTIME.block_on(async {
        context.sql("SELECT id FROM t WHERE id > 900").await?.collect_partitioned().await
    });
    let sizes = Vec::from_iter(filtered.unwrap().iter().map(|batches| lines(batches).len()));
    assert!(sizes.len() == 4 && sizes.iter().all(|size| (20..30).contains(size)), "{sizes:?}");
}

fn a_whole_database_is_a_schema(db: &TestDb) {
    let quote = |name| db.database().engine().quote(name);
    let (table, column) = (quote("Odd.\"`?"), quote("a ?:b'"));
    db.run(format!(
        "CREATE TABLE {table} ({column} INTEGER PRIMARY KEY); INSERT INTO {table} VALUES (7), (8);
         CREATE TABLE {0} (n INTEGER); INSERT INTO {0} VALUES (7)",
        quote("Staff")
    ));
    let context = local();
    RUNTIME.block_on(source(db).register(&context)).unwrap();
    let sql = r#"SELECT o.* FROM db."Odd.""`?" o JOIN db.Staff ON n = "a ?:b'" WHERE n < 9"#;
    assert_eq!(rows(&context, sql), ["7"]);
    assert_refused(try_rows(&context, "SELECT * FROM db.nowhere"), "not found");
}

fn values_cross_unchanged(db: &TestDb) {
    let columns = "id int, flag bool, f float8, d numeric(30, 3), s text, b bytea, day date, \
                   at timestamp, instant timestamptz, u uuid, j jsonb, a int[], span interval, clock time";
    db.run(format!(
        "CREATE SCHEMA other; CREATE TABLE other.t ({columns}); CREATE TABLE copied ({columns});
         INSERT INTO other.t (id) VALUES (2);
         INSERT INTO other.t VALUES (1, true, 0.1, -123456789012345678901234567.891, 'é', '\\x00ff',
             '2024-02-29', '2024-02-29 12:00:00.000001', '2024-02-29 12:00+01',
             '00000000-0000-0000-0000-0000000000ff', '{{\"a\": 1}}', '{{1,NULL}}', '1 mon 2 days', '23:59')"
    ));
    let (context, source) = (local(), source(db));
    register(&context, "t", source.table("other.t"));
    register(&context, "copied", source.table("copied"));
    let first = "1,true,0.1,-123456789012345678901234567.891,é,00ff,2024-02-29,\
                 2024-02-29T12:00:00.000001,2024-02-29T11:00:00Z,000000000000000000000000000000ff,\
                 {\"a\": 1},[1, NULL],1 mons 2 days,23:59:00";
    assert_eq!(
        rows(&context, "SELECT * FROM t ORDER BY id"),
        [first.into(), format!("2{}", ",NULL".repeat(13))]
    );
    assert_eq!(rows(&context, "INSERT INTO copied SELECT * FROM t"), ["2"]);
    assert_eq!(db.texts("TABLE copied ORDER BY id"), db.texts("TABLE other.t ORDER BY id"));
}

fn numerics_without_digits_can_be_multiplied(db: &TestDb) {
    db.run("CREATE TABLE t (price numeric, amount numeric); INSERT INTO t VALUES (1234.5, 1000), (1, 1)");
    let context = local();
    register(&context, "t", source(db).table("t"));
    let sql = "SELECT CAST(price * amount AS DECIMAL(12, 2)) FROM t WHERE amount > 1";
    assert_eq!(rows(&context, sql), ["1234500.00"]);
    assert!(rows(&context, &format!("EXPLAIN {sql}")).concat().contains(r#"("amount" > ?)"#));
    assert_eq!(rows(&context, "INSERT INTO t SELECT price * amount, 0.25 FROM t"), ["2"]);
    assert_eq!(db.int("SELECT count(*) FROM t WHERE price = 1234500 AND amount = 0.25"), 1);
}

pub fn assert_one_snapshot(db: &TestDb, context: &SessionContext) {
    create_numbers(db, 1000);
    let source = source(db);
    register(context, "t", source.table("t"));
    register(context, "u", source.query("SELECT * FROM t").partition_by("id"));
    let sql = "SELECT count(*), sum(t.n + u.n) FROM t JOIN u ON t.id = u.id";
    let plan = RUNTIME.block_on(async { context.sql(sql).await?.create_physical_plan().await });
    db.run("UPDATE t SET id = -id, n = 0 WHERE id < 500; DELETE FROM t WHERE id > 900");
    let batches = RUNTIME.block_on(collect(plan.unwrap(), context.task_ctx())).unwrap();
    assert_eq!(lines(&batches), ["1000,9000"]);
    assert_eq!(rows(context, sql), ["900,3600"]);
    let open = "SELECT count(*) FROM pg_stat_activity \
                WHERE datname = current_database() AND state = 'idle in transaction'";
    support::eventually(|| db.int(open) == 0);
}

fn the_scans_of_a_query_share_one_snapshot(db: &TestDb) {
    assert_one_snapshot(db, &local());
}

fn the_schema_holds_for_all_partitions(db: &TestDb) {
    db.run("CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (1, 0.5), (50, NULL), (99, 2)");
    let (context, source) = (local(), source(db));
    register(&context, "t", source.table("t"));
    register(&context, "as_text", source.table("t").column_type("v", DataType::Utf8));
    assert_eq!(rows(&context, "SELECT v FROM t ORDER BY id"), ["0.5", "NULL", "2.0"]);
    db.run("INSERT INTO t VALUES (100, 'many')");
    assert_refused(try_rows(&context, "SELECT sum(v) FROM t"), "column \"v\"");
    assert_eq!(
        rows(&context, "SELECT id FROM as_text WHERE v IN ('2', 'many') ORDER BY id"),
        ["99", "100"]
    );
}

fn mistakes_are_named(db: &TestDb) {
    create_numbers(db, 1);
    let (source, describe) = (source(db), |table: Table| RUNTIME.block_on(table.provider()));
    assert_refused(describe(source.table("nowhere")), "no table \"nowhere\"");
    assert_refused(describe(source.table("t").partition_by("m")), "\"m\"");
    assert_refused(describe(source.query("DELETE FROM t")), "syntax error");
    assert_refused(describe(Source::from_env("unset").table("t")), "set ROWSTREAM_URL_UNSET");
    let mistaken = describe(Source::from_env("postgres://me:s3cret@localhost").table("t"));
    assert!(!format!("{:?}", mistaken.unwrap_err()).contains("s3cret"));
}
