//! What the exact writer, or PostgreSQL, wrote is read back unchanged.

use std::io::{self, Read};

use rowstream::export::{Format, Writer};
use rowstream::import::Csv;
use rowstream::{Columns, Date, Decimal, Query, Result, Row, Timestamp};

use crate::support::{Employee, MIB, TestDb, in_own_process, peak_rss};
use crate::{Texts, open, texts};

on_each_db!(an_exported_table_is_read_by_the_same_mapper);
on_postgres!(the_output_of_copy_is_read_as_its_types);

#[test]
fn exact_csv_keeps_any_text_and_any_null() {
    let pieces = [
        "a", "1", " ", ",", ";", "\t", "\"", "\n", "\r", "\\.", "\u{feff}", "\u{1a}", "é", "sep=;",
    ];
    let mut random = fastrand::Rng::with_seed(9);
    for round in 0..300 {
        let width = random.usize(1..4);
        let mut any = || -> Option<String> {
            let text = (0..random.usize(..4)).map(|_| random.choice(pieces).unwrap()).collect();
            (random.u8(..3) > 0).then_some(text)
        };
        let names: Vec<_> = (0..width).map(|_| any().unwrap_or_default()).collect();
        // A few files are long enough for their records to span reads.
        let length = if round % 100 == 0 { 40_000 } else { round % 7 };
        let rows: Vec<Texts> = (0..length).map(|_| (0..width).map(|_| any()).collect()).collect();

        let mut writer = Writer::new(Vec::new(), Format::EXACT_CSV);
        writer.set_columns(&names.iter().map(String::as_str).collect::<Columns>()).unwrap();
        rows.iter().for_each(|row| writer.write(row).unwrap());
        let cursor = open(&Csv::exact(), writer.finish().unwrap()).unwrap();
        assert_eq!(cursor.columns().iter().map(|c| c.name()).collect::<Vec<_>>(), names);
        assert_eq!(cursor.collect::<Result<Vec<_>>>().unwrap(), rows);
    }
}

fn an_exported_table_is_read_by_the_same_mapper(db: &TestDb) {
    let expected = db.create_employees(5000);
    let checksum = |row: &Row<'_>| Ok(row.deserialize::<Employee>()?.checksum());
    for (format, csv) in [
        (Format::EXACT_CSV, Csv::exact()),
        (Format::EXACT_CSV, Csv::new()),
        (Format::SPREADSHEET_CSV.delimiter(';').unwrap(), Csv::new()),
    ] {
        let mut file = Vec::new();
        Query::new("SELECT * FROM employees").export(&db.database(), format, &mut file).unwrap();
        let cursor = csv.read(io::Cursor::new(file), checksum).unwrap();
        assert_eq!(cursor.sum::<Result<u64>>().unwrap(), expected);
    }
}

fn the_output_of_copy_is_read_as_its_types(db: &TestDb) {
    let sql = "COPY (SELECT true, 1.234, 'NaN'::float8, '\\x00ff'::bytea, date '0044-03-15 BC', \
               timestamptz '2024-01-01 00:00Z', '', NULL) TO STDOUT (FORMAT csv, HEADER)";
    let mut file = Vec::new();
    db.postgres().copy_out(sql).unwrap().read_to_end(&mut file).unwrap();
    let cursor = Csv::exact().read(io::Cursor::new(file), |row| {
        assert!(row.get::<bool>(0)? && row.get::<f64>(2)?.is_nan());
        assert_eq!(row.get::<Decimal>(1)?.as_str(), "1.234");
        assert_eq!(row.get::<Vec<u8>>(3)?, [0, 255]);
        assert_eq!(row.get::<Date>(4)?.ymd(), (-43, 3, 15));
        assert_eq!(row.get::<Timestamp>(5)?.to_string(), "2024-01-01 00:00:00");
        Ok(texts(row)?.split_off(6))
    });
    assert_eq!(cursor.unwrap().collect::<Result<Vec<_>>>().unwrap(), [[Some(String::new()), None]]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn heavy_a_file_larger_than_the_memory_used_is_streamed() {
    in_own_process(|| {
        let (reader, mut writer) = io::pipe().unwrap();
        let line = format!("1,{}\n", "x".repeat(997));
        std::thread::spawn(move || {
            (0..=64_000).try_for_each(|_| io::Write::write_all(&mut writer, line.as_bytes()))
        });
        let ones = Csv::new().header_line(1).read(reader, |row| row.get::<u64>(0)).unwrap();
        assert_eq!(ones.sum::<Result<u64>>().unwrap(), 64_000);
        assert!(peak_rss() < 32 * MIB, "{} MiB", peak_rss() / MIB);
    });
}
