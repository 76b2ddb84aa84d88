//! Random filters give the same rows whether they are pushed into SQL or not.

use std::ops::Not;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::datasource::MemTable;
use datafusion::physical_plan::{collect, displayable};
use datafusion::prelude::{Expr, col, lit};
use fastrand::Rng;

use crate::*;

on_each_db!(pushed_filters_keep_the_same_rows);

/// Each column's type, and the values that make comparing it hard.
fn columns(db: &TestDb) -> Vec<(&'static str, Vec<&'static str>)> {
    let texts = vec!["'a'", "'A'", "'a '", "'á'", "''", "'b'", "'7'", "'07'", "'ß'", "'ss'"];
    let integers = vec!["0", "1", "-1", "7", "9007199254740993", "9223372036854775807"];
    let floats = vec!["0e0", "-0e0", "0.1e0", "1e0", "-1.5e0", "9007199254740992e0", "1e300"];
    let times = vec!["'2024-02-29 00:00:00'", "'2024-02-29 00:00:00.5'", "'1999-12-31 23:59:59'"];
    let (days, decimals) =
        (vec!["'2024-02-29'", "'1000-01-01'"], vec!["0", "0.01", "-0.01", "7", "999.99"]);
    let mut columns = vec![("BIGINT", integers.clone()), ("VARCHAR(9)", texts.clone())];
    columns.extend(db.pick(
        vec![
            ("REAL", [&floats[..], &["9e999", "7"]].concat()),
            ("TEXT COLLATE NOCASE", [&texts[..], &["7", "1.5"]].concat()),
            ("TEXT COLLATE RTRIM", texts.clone()),
            ("", vec!["0.5", "1", "7", "7.0", "-1"]),
            ("", vec!["'a'", "7", "'7'", "7.5", "'07'"]),
            ("STRING", vec!["'a'", "'7'", "'07'", "1.5"]),
            ("DATETIME", vec!["'2024-02-29 00:00:00'", "'2024-02-29T00:00:00'", "'2024-02-29'"]),
            ("BOOLEAN", vec!["0", "1"]),
        ],
        vec![
            (
                "float8",
                [&floats[..], &["'-0'", "'NaN'", "'Infinity'", "'inf'::float8 - 'inf'"]].concat(),
            ),
            ("float4", vec!["0.1", "1", "'NaN'"]),
            ("char(3)", texts.clone()),
            ("text COLLATE blind", texts.clone()),
            ("smallint", vec!["0", "7", "-32768"]),
            ("numeric(5, 2)", decimals.clone()),
            ("numeric", decimals.clone()),
            ("boolean", vec!["true", "false"]),
            ("date", days.clone()),
            ("timestamp", times.clone()),
            ("timestamptz", times.clone()),
            ("mood", vec!["'a'", "'b'"]),
            ("pair", vec!["ROW(NULL, NULL)", "ROW(1, NULL)", "ROW(1, 2)"]),
        ],
        vec![
            ("DOUBLE", floats.clone()),
            ("FLOAT", vec!["0.1", "1"]),
            ("CHAR(3) CHARSET latin1", texts.clone()),
            ("TINYINT UNSIGNED", vec!["0", "7", "255"]),
            ("BIGINT UNSIGNED", vec!["0", "7", "18446744073709551615"]),
            ("DECIMAL(5, 2)", decimals.clone()),
            ("DATE", days.clone()),
            ("DATETIME", times.clone()),
            ("TIMESTAMP(6) NULL", times.clone()),
            ("ENUM('b', 'a', '7')", vec!["'a'", "'b'", "'7'"]),
            ("YEAR", vec!["2007", "1999", "2001"]),
        ],
    ));
    columns
}

fn create(db: &TestDb, random: &mut Rng) -> usize {
    let columns = columns(db);
    db.run(db.pick(
        "SELECT 1",
        "CREATE TYPE mood AS ENUM ('b', 'a'); CREATE TYPE pair AS (x int, y int);
         CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false)",
        "DO 1",
    ));
    let declared =
        String::from_iter(columns.iter().zip(0..).map(|((ty, _), at)| format!(", c{at} {ty}")));
    let mut row = |id| {
        let mut any =
            |values: &[&'static str]| *values.get(random.usize(..=values.len())).unwrap_or(&"NULL");
        format!(
            "({id}{})",
            String::from_iter(columns.iter().map(|(_, values)| format!(", {}", any(values))))
        )
    };
    let rows = Vec::from_iter((1..=60).map(&mut row)).join(", ");
    db.run(format!(
        "CREATE TABLE t (id INTEGER PRIMARY KEY{declared}); INSERT INTO t VALUES {rows}"
    ));
    // An index compares by rules of its own.
    (0..columns.len()).for_each(|at| db.run(format!("CREATE INDEX by_{at} ON t (c{at})")));
    columns.len()
}

/// A value of the column's type: mostly one that it holds.
fn literal(random: &mut Rng, all: &RecordBatch, column: usize) -> Expr {
    const OTHERS: [&str; 14] = [
        "7",
        "-1",
        "256",
        "2.5",
        "0",
        "-0.0",
        "NaN",
        "-inf",
        "a",
        "😀",
        "a\0",
        "0001-01-01",
        "2024-02-29T00:00:00.25",
        "2100-01-01",
    ];
    let (values, other) = (all.column(column), OTHERS[random.usize(..OTHERS.len())]);
    let other = ScalarValue::from(other).cast_to(values.data_type()).ok().filter(|_| random.bool());
    lit(other.unwrap_or_else(|| {
        ScalarValue::try_from_array(values, random.usize(..values.len())).unwrap()
    }))
}

fn filter(random: &mut Rng, all: &RecordBatch, depth: u32) -> Expr {
    let at = random.usize(1..all.num_columns());
    let (column, kind) =
        (col(all.schema().field(at).name()), random.u8(..if depth > 0 { 20 } else { 12 }));
    let mut value = || literal(random, all, at);
    match kind {
        0 | 1 => column.eq(value()),
        2 => column.not_eq(value()),
        3 => column.lt(value()),
        4 => column.lt_eq(value()),
        5 => column.gt(value()),
        6 => value().gt_eq(column),
        7 => column.between(value(), value()),
        8 | 9 => column.in_list(vec![value(), value(), value(), value()], kind == 9),
        10 => column.is_null(),
        11 => column.is_not_null(),
        12..15 => filter(random, all, depth - 1).and(filter(random, all, depth - 1)),
        15..18 => filter(random, all, depth - 1).or(filter(random, all, depth - 1)),
        _ => filter(random, all, depth - 1).not(),
    }
}

/// The ids of the rows that pass, and whether the SQL had a condition.
async fn ids(context: &SessionContext, table: &str, filter: &Expr) -> Result<(Vec<String>, bool)> {
    let query = context.table(table).await?.filter(filter.clone())?.select_columns(&["id"])?;
    let plan = query.create_physical_plan().await?;
    let is_pushed = displayable(&*plan).indent(false).to_string().contains(" WHERE ");
    let mut ids = lines(&collect(plan, context.task_ctx()).await?);
    ids.sort();
    Ok((ids, is_pushed))
}

fn pushed_filters_keep_the_same_rows(db: &TestDb) {
    let rounds = std::env::var("ROWSTREAM_TEST_FILTERS").map_or(300, |text| text.parse().unwrap());
    let (mut random, source) = (Rng::with_seed(20), source(db));
    let width = create(db, &mut random);
    // SQLite's columns without a type hold numbers among their text.
    let mixed = db.pick(&["c6", "c7"][..], &[], &[]);
    let typed = |table| {
        mixed.iter().fold(table, |it: Table, name| {
            it.column_type(*name, datafusion::arrow::datatypes::DataType::Utf8)
        })
    };
    let names = String::from_iter((0..width).map(|at| format!(", c{at}")));
    let union = format!(
        "SELECT id{names} FROM t WHERE id < 30 UNION ALL SELECT id{names} FROM t WHERE id >= 30"
    );
    for table in [source.table("t").partitions(2), source.query(union)] {
        let context = local();
        register(&context, "pushed", typed(table));
        let batches =
            RUNTIME.block_on(async { context.table("pushed").await?.collect().await }).unwrap();
        let all =
            datafusion::arrow::compute::concat_batches(&batches[0].schema(), &batches).unwrap();
        assert_eq!(all.num_rows(), 60);
        context
            .register_table(
                "kept",
                Arc::new(MemTable::try_new(all.schema(), vec![batches]).unwrap()),
            )
            .unwrap();
        let mut pushed = 0;
        for _ in 0..rounds {
            let filter = filter(&mut random, &all, 2);
            let of = |table| {
                RUNTIME
                    .block_on(ids(&context, table, &filter))
                    .unwrap_or_else(|error| panic!("{filter}: {error}"))
            };
            let (found, is_pushed) = of("pushed");
            assert_eq!(found, of("kept").0, "{filter}");
            pushed += u32::from(is_pushed);
        }
        assert!(pushed > rounds / 4, "only {pushed} of {rounds} were pushed");
    }
}
