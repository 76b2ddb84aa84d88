//! The types of the optional crates, as parameters, through `get` and through `deserialize`.

use std::fmt::Debug;

use rowstream::{Database, FromValue, ToValue, execute};
use serde::de::DeserializeOwned;
use time::macros::{date, datetime, time};

use crate::support::TestDb;
use crate::{assert_refused, one};

on_each_db!(
    dates_and_times_go_in_and_come_out,
    instants_keep_their_moment_in_any_zone,
    uuids_decimals_and_json_go_in_and_come_out,
    what_a_type_cannot_hold_is_refused,
);
on_postgres!(spans_keep_their_months);

/// A table of one column, and how the server spells the value that belongs in it.
struct Slot<'a> {
    db: &'a TestDb,
    pool: Database,
    shown: &'a str,
    expected: &'a str,
}

impl<'a> Slot<'a> {
    fn new(db: &'a TestDb, ty: &str, shown: &'a str, expected: &'a str) -> Self {
        db.run(format!("DROP TABLE IF EXISTS t; CREATE TABLE t (v {ty})"));
        Self { db, pool: db.database(), shown, expected }
    }

    #[track_caller]
    fn store(&self, value: impl ToValue) {
        self.db.run("DELETE FROM t");
        execute(&self.pool, "INSERT INTO t VALUES (?)", (value,)).unwrap();
        let stored = self.db.texts(format!("SELECT {} FROM t", self.shown));
        assert_eq!(stored[0][0].as_deref(), Some(self.expected));
    }

    #[track_caller]
    fn holds<T>(&self, value: T) -> &Self
    where
        T: ToValue + for<'r> FromValue<'r> + DeserializeOwned + PartialEq + Debug,
    {
        self.store(&value);
        let read = one(&self.pool, "SELECT v FROM t", (), |row| {
            // Alone, a JSON value stands for the whole row.
            let is_json = std::any::type_name::<T>().starts_with("serde_json");
            let alone = if is_json { row.deserialize::<(T,)>()?.0 } else { row.deserialize()? };
            Ok((row.get::<T>(0)?, alone, row.deserialize::<(Option<T>,)>()?.0))
        });
        let (got, deserialized, optional) = read.unwrap();
        assert_eq!([Some(&got), Some(&deserialized), optional.as_ref()], [Some(&value); 3]);
        self
    }
}

fn parsed<T: std::str::FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

fn dates_and_times_go_in_and_come_out(db: &TestDb) {
    Slot::new(db, "DATE", "v", "1904-02-29")
        .holds(parsed::<rowstream::Date>("1904-02-29"))
        .holds(parsed::<chrono::NaiveDate>("1904-02-29"))
        .holds(date!(1904 - 02 - 29))
        .holds(jiff::civil::date(1904, 2, 29));
    Slot::new(db, "TIME(6)", "v", "23:59:58.000001")
        .holds(parsed::<rowstream::Time>("23:59:58.000001"))
        .holds(parsed::<chrono::NaiveTime>("23:59:58.000001"))
        .holds(time!(23:59:58.000001))
        .holds(jiff::civil::time(23, 59, 58, 1000));
    let iso = "1969-12-31T23:59:58.000001";
    Slot::new(db, db.pick("TEXT", "timestamp", "DATETIME(6)"), "v", "1969-12-31 23:59:58.000001")
        .holds(parsed::<rowstream::Timestamp>(iso))
        .holds(parsed::<chrono::NaiveDateTime>(iso))
        .holds(datetime!(1969-12-31 23:59:58.000001))
        .holds(parsed::<jiff::civil::DateTime>(iso));
    let span = Slot::new(db, db.pick("TEXT", "interval", "TIME(1)"), "v", "-100:00:00.5");
    span.holds(time::Duration::milliseconds(-360_000_500))
        .holds(jiff::SignedDuration::from_millis(-360_000_500));
    let delta = chrono::TimeDelta::milliseconds(-360_000_500);
    span.store(delta);
    assert_eq!(one(&span.pool, "SELECT v FROM t", (), |row| row.get(0)).ok(), Some(delta));
}

fn instants_keep_their_moment_in_any_zone(db: &TestDb) {
    let seconds = db.pick("unixepoch(v)", "extract(epoch FROM v)::bigint", "UNIX_TIMESTAMP(v)");
    let iso = "2024-02-29T18:30:00-05:00";
    let five_west = jiff::tz::TimeZone::fixed(jiff::tz::offset(-5));
    Slot::new(db, db.pick("TEXT", "timestamptz", "TIMESTAMP"), seconds, "1709249400")
        .holds(parsed::<chrono::DateTime<chrono::Utc>>(iso))
        .holds(parsed::<chrono::DateTime<chrono::FixedOffset>>(iso))
        .holds(datetime!(2024-02-29 18:30 -5))
        .holds(parsed::<jiff::Timestamp>(iso))
        .holds(jiff::ZonedDateTime::new(parsed(iso), five_west))
        .holds(std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_709_249_400));
}

fn uuids_decimals_and_json_go_in_and_come_out(db: &TestDb) {
    let id = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
    Slot::new(db, db.pick("TEXT", "uuid", db.uuid_type()), "v", id).holds(parsed::<uuid::Uuid>(id));
    let bytes = Slot::new(db, db.pick("BLOB", "bytea", "BINARY(16)"), "length(v)", "16");
    bytes.store(parsed::<uuid::Uuid>(id).as_bytes());
    let read = one(&bytes.pool, "SELECT v FROM t", (), |row| row.get::<uuid::Uuid>(0));
    assert_eq!(read.unwrap().to_string(), id);

    let most = "-7922816251426433759354395.0335";
    Slot::new(db, db.pick("TEXT", "numeric", "DECIMAL(40, 4)"), "v", most)
        .holds(parsed::<rust_decimal::Decimal>(most))
        .holds(parsed::<rowstream::Decimal>(most));
    Slot::new(db, "DECIMAL(9, 2)", "v", "19.99").holds(parsed::<rust_decimal::Decimal>("19.99"));
    // Oracle's MySQL stores the document, and not its text.
    let shown = if db.is_oracle_mysql() { "REPLACE(v, ' ', '')" } else { "v" };
    Slot::new(db, "JSON", shown, r#"{"a":[1,null,"x"]}"#)
        .holds(serde_json::json!({"a": [1, null, "x"]}));
    Slot::new(db, "JSON", "v", "7").holds(serde_json::json!(7));
}

fn what_a_type_cannot_hold_is_refused(db: &TestDb) {
    #[track_caller]
    fn refused<T>(db: &Database, expression: &str, why: &str)
    where
        T: for<'r> FromValue<'r> + DeserializeOwned + Debug,
    {
        let sql = format!("SELECT {expression} AS v");
        assert_refused(one(db, &sql, (), |row| row.get::<T>(0)), &["column \"v\"", why]);
        assert_refused(one(db, &sql, (), |row| row.deserialize::<(T,)>()), &["column \"v\"", why]);
    }
    let pool = &db.database();
    refused::<rust_decimal::Decimal>(pool, "'0.12345678901234567890123456789'", "28 digits");
    refused::<rust_decimal::Decimal>(pool, "'79228162514264337593543950336'", "28 digits");
    refused::<rust_decimal::Decimal>(pool, "'NaN'", "finite");
    refused::<uuid::Uuid>(pool, "'a0eebc99'", "32 hexadecimal digits");
    refused::<serde_json::Value>(pool, "'{oops'", "key must be a string");
    refused::<chrono::NaiveTime>(pool, "'24:00:00'", "within one day");
    refused::<time::Time>(pool, "'-01:00:00'", "within one day");
    refused::<jiff::civil::Date>(pool, "'2024-01-01 10:00'", "would be lost");
    refused::<jiff::civil::Date>(pool, "'10000-01-01'", "range");
    let naive =
        db.pick(None, Some("TIMESTAMP '2024-01-01'"), Some("TIMESTAMP '2024-01-01 00:00:00'"));
    if let Some(naive) = naive {
        refused::<chrono::DateTime<chrono::Utc>>(pool, naive, "no time zone");
        refused::<time::OffsetDateTime>(pool, naive, "no time zone");
        refused::<jiff::Timestamp>(pool, naive, "no time zone");
    }
    let padded = one(pool, "SELECT '1.500000000000000000000000000000'", (), |row| row.get(0));
    assert_eq!(padded.ok(), Some(rust_decimal::Decimal::new(15, 1)));
    let leap = chrono::NaiveTime::from_hms_milli_opt(23, 59, 59, 1500).unwrap();
    assert_refused(leap.to_value(), &["leap second"]);
}

fn spans_keep_their_months(db: &TestDb) {
    let span: jiff::Span = parsed("-P1Y2M3DT4H5M6.007008S");
    let slot = Slot::new(db, "interval", "v", "-1 years -2 mons -3 days -04:05:06.007008");
    slot.store(span);
    let read = one(&slot.pool, "SELECT v FROM t", (), |row| Ok([row.get(0)?, row.deserialize()?]));
    assert_eq!(
        read.unwrap().map(|span: jiff::Span| span.to_string()),
        ["-P1Y2M3DT4H5M6.007008S"; 2]
    );
    let mixed =
        one(&slot.pool, "SELECT interval '1 mon -1 day'", (), |row| row.get::<jiff::Span>(0));
    assert_refused(mixed, &["rowstream::Interval"]);
}
