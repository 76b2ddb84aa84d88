//! An export that cannot be completed says so, and does not look complete.

use std::error::Error;
use std::io;

use rowstream::export::{ArrowOptions, Format, Writer};
use rowstream::{CancelToken, ErrorKind, Query, desc};

use crate::doubles::{FORMATS, Hiccup};
use crate::readers::{python, try_python};
use crate::support::{MIB, TestDb, eventually, in_own_process, peak_rss};

on_each_db!(
    a_failed_query_leaves_the_document_open,
    a_closed_pipe_stops_the_query,
    a_cancelled_export_leaves_the_document_open,
    every_connection_exports_and_reports_progress,
    a_paged_query_is_one_file
);
on_each_db_on_linux!(heavy_three_million_rows_take_under_32_mib);
on_servers!(a_lost_connection_leaves_the_document_open);
on_mysql!(a_second_result_set_is_refused);

const ENDLESS: u64 = 1_000_000_000_000;

fn a_failed_query_leaves_the_document_open(db: &TestDb) {
    let failing = db.pick(
        "abs(-9223372036854775807 - n / 500)",
        "1 / (500 - n)",
        "9223372036854775807 + n DIV 500",
    );
    let query = Query::new(format!("SELECT {failing} AS x FROM ({}) s", db.series(1000)));
    for format in [Format::JSON, Format::XML] {
        let mut file = Vec::new();
        let error = query.export(&db.database(), format, &mut file).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Sql, "{error}");
        assert!(file.len() > 499, "the rows before the failure are kept");
        assert!(try_python(format, ',', &file).is_err());
    }
}

fn a_closed_pipe_stops_the_query(db: &TestDb) {
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    let database = db.database();
    let endless = Query::new(db.series(ENDLESS));
    let error = endless.export(&database, Format::EXACT_CSV, writer).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    assert_eq!(cause.unwrap().kind(), io::ErrorKind::BrokenPipe);
    if db.pick(false, true, true) {
        eventually(|| db.busy_sessions() == 0);
    }
    assert_eq!(Query::new(db.series(3)).export(&database, Format::XML, io::sink()).unwrap(), 3);
}

/// Exports an endless query as JSON, interrupts it at its thousandth row, and gives the error.
fn interrupted(db: &TestDb, token: &CancelToken, interrupt: impl Fn()) -> ErrorKind {
    let (mut file, mut rows) = (Vec::new(), 0);
    let query = Query::new(db.series(ENDLESS)).cancel_on(token);
    let outcome = query.export_with_progress(&db.database(), Format::JSON, &mut file, |count| {
        rows = count;
        if count == 1000 {
            interrupt();
        }
    });
    assert!(file.ends_with(format!("{{\"n\":{rows}}}").as_bytes()) && rows >= 1000);
    outcome.unwrap_err().kind()
}

fn a_cancelled_export_leaves_the_document_open(db: &TestDb) {
    let token = CancelToken::new();
    assert_eq!(interrupted(db, &token, || token.cancel()), ErrorKind::Cancelled);
}

fn a_lost_connection_leaves_the_document_open(db: &TestDb) {
    let kill = || assert!(db.kill_sessions() > 0);
    assert_eq!(interrupted(db, &CancelToken::new(), kill), ErrorKind::ConnectionLost);
}

fn every_connection_exports_and_reports_progress(db: &TestDb) {
    with_each_connection!(db, |conn| {
        let (mut file, mut seen) = (Vec::new(), Vec::new());
        let query = Query::new(db.series(3));
        let rows = query.export_with_progress(conn, Format::EXACT_CSV, &mut file, |n| seen.push(n));
        assert_eq!(
            (rows.unwrap(), &file[..], &seen[..]),
            (3, &b"n\n1\n2\n3\n"[..], &[1, 2, 3][..])
        );
    });
    let mut file = Vec::new();
    Query::new(db.series(0)).export(&db.database(), Format::EXACT_CSV, &mut file).unwrap();
    assert_eq!(python(Format::EXACT_CSV, &file), [["n"]]);
}

fn a_paged_query_is_one_file(db: &TestDb) {
    db.create_employees(5);
    let query = Query::new("SELECT id FROM employees").keyset([desc("id")]).page_size(2);
    let mut file = Vec::new();
    query.export(&db.database(), Format::EXACT_CSV, &mut file).unwrap();
    assert_eq!(file, b"id\n5\n4\n3\n2\n1\n");
    let batches = query.arrow(&db.database(), &ArrowOptions::new()).unwrap();
    assert_eq!(batches.map(|batch| batch.unwrap().num_rows()).collect::<Vec<_>>(), [5]);
}

fn heavy_three_million_rows_take_under_32_mib(db: &TestDb) {
    in_own_process(|| {
        let sql =
            format!("SELECT n, 'a name of some length' AS s FROM ({}) s", db.series(3_000_000));
        let path = db.dir().join("out.csv");
        let file = std::fs::File::create(&path).unwrap();
        let rows = Query::new(sql).export(&db.database(), Format::EXACT_CSV, file).unwrap();
        assert!(peak_rss() <= 32 * MIB, "{} MiB", peak_rss() / MIB);
        let digits: u64 = (1..=3_000_000_u64).map(|n| u64::from(n.ilog10()) + 1).sum();
        assert_eq!((rows, path.metadata().unwrap().len()), (3_000_000, 4 + digits + 23 * rows));
    });
}

fn a_second_result_set_is_refused(db: &TestDb) {
    db.run("CREATE PROCEDURE two() BEGIN SELECT 1 AS a; SELECT 2 AS b, 3 AS c; END");
    let error =
        Query::new("CALL two()").all_result_sets().export(&db.database(), Format::JSON, io::sink());
    assert!(error.unwrap_err().to_string().contains("the columns changed"));
}

#[test]
fn nothing_follows_a_failed_write() {
    for format in FORMATS {
        for room in [0, 10, 70_000] {
            let mut disk = Hiccup::at(room);
            let mut writer = Writer::new(&mut disk, format);
            let error = (0..100_000).try_for_each(|n| writer.write(&[n])).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Io);
            assert_eq!(writer.write(&[0]).unwrap_err().kind(), ErrorKind::Io);
            assert!(writer.finish().is_err());
            assert_eq!(disk.bytes.len(), room);
        }
    }
}

#[test]
fn a_dropped_writer_leaves_the_document_open() {
    for format in [Format::JSON, Format::XML] {
        let mut file = Vec::new();
        let mut writer = Writer::new(&mut file, format);
        writer.write(&std::collections::BTreeMap::from([("n", 12345)])).unwrap();
        writer.flush().unwrap();
        drop(writer);
        assert!(String::from_utf8_lossy(&file).contains("12345"));
        assert!(try_python(format, ',', &file).is_err());
    }
}
