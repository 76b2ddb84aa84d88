//! `row.to_record`.

use rowstream::{ErrorKind, Value};

use crate::support::TestDb;
use crate::{assert_refused, one};

on_each_db!(a_record_outlives_its_row_and_serializes_in_column_order);
on_postgres!(a_record_serializes_without_losing_anything, the_catalog_reads_as_records);

fn a_record_outlives_its_row_and_serializes_in_column_order(db: &TestDb) {
    let sql = "SELECT 'é' AS z, 1 AS a, NULL AS m";
    let record = one(&db.database(), sql, (), |row| row.to_record()).unwrap();
    assert_eq!(serde_json::to_string(&record).unwrap(), r#"{"z":"é","a":1,"m":null}"#);
    assert_eq!((record.get("Z").ok(), record.get(1).ok()), (Some("é"), Some(1_u8)));
    assert_eq!(record.iter().last(), Some(("m", &Value::Null)));
    assert_refused(record.get::<i64>("m"), &["row 1, column \"m\"", "Option<i64>"]);
    assert_eq!(record.get::<i64>(3).unwrap_err().kind(), ErrorKind::Column);
}

fn a_record_serializes_without_losing_anything(db: &TestDb) {
    let pool = db.database();
    let json = |expression: &str| {
        let record = one(&pool, &format!("SELECT {expression}"), (), |row| row.to_record());
        serde_json::to_string(&record.unwrap().values()[0]).unwrap()
    };
    assert_eq!(json("12.50"), r#""12.50""#);
    assert_eq!(json("'{0.1,NaN}'::real[]"), r#"[0.1,"NaN"]"#);
    assert_eq!(json(r"'\x00ff'::bytea"), r#""\\x00ff""#);
    assert_eq!(json("timestamptz '2024-01-01 10:00+02'"), r#""2024-01-01T08:00:00Z""#);
    assert_eq!(json("date '0044-03-15 BC'"), r#""-000043-03-15""#);
    assert_eq!(
        json(
            r#"'{"z": [0.10, 1e999, 1e-999, 123456789012345678901234567890], "a": "\u00e9"}'::json"#
        ),
        r#"{"z":[0.1,"1e999","1e-999","123456789012345678901234567890"],"a":"é"}"#
    );
    let deep = json("(repeat('[', 5000) || repeat(']', 5000))::json");
    assert_eq!(deep.replace('"', ""), "[".repeat(5000) + &"]".repeat(5000));
}

fn the_catalog_reads_as_records(db: &TestDb) {
    for table in ["pg_index", "pg_settings", "pg_stat_activity", "pg_constraint"] {
        let sql = format!("SELECT * FROM {table} LIMIT 50");
        let rows = rowstream::query_iter(&db.database(), &sql, (), |row| row.to_record()).unwrap();
        let records: Vec<_> = rows.map(Result::unwrap).collect();
        assert_eq!(records[0].values().len(), db.texts(&sql)[0].len(), "{table}");
    }
}
