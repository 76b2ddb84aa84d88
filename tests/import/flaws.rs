//! Malformed files: what fails one row, and what ends the cursor.

use std::io::{self, Read};

use rowstream::import::Csv;
use rowstream::{Date, ErrorKind, Result, Time};

use crate::{assert_names, open, table, texts};

#[test]
fn a_delimited_flaw_fails_only_its_row() {
    for (flawed, cause) in [
        (&b"1"[..], "has 1 fields, and the header on line 1 has 2"),
        (b"1,2,3", "has 3 fields"),
        (b"\"1\"x,2", "closing quote"),
        (b"\xff,2", "Csv::encoding"),
    ] {
        let file = ["a,b\r\n\"é\r\ny\",1\r\n\r\n".as_bytes(), flawed, b"\r\nlast,2"].concat();
        let rows: Vec<_> = open(&Csv::new(), file).unwrap().collect();
        let [Ok(_), Err(error), Ok(last)] = &rows[..] else { panic!("{rows:?}") };
        assert_eq!((error.kind(), error.row()), (ErrorKind::Format, Some(2)));
        assert_names(error, &["line 5", cause]);
        assert_eq!(last[0].as_deref(), Some("last"));
    }
}

#[test]
fn an_unclosed_quote_ends_the_cursor_with_an_error() {
    for rest in ["\"open", "\"open\n4,5\n", "\"open\"\"", "\"", "\"open\n4,\"five\"\n6,7\n"] {
        let rows: Vec<_> = open(&Csv::new(), format!("a,b\n1,2\n3,{rest}")).unwrap().collect();
        let [Ok(_), Err(error)] = &rows[..] else { panic!("{rest:?}: {rows:?}") };
        assert_names(error, &["line 3", "field 2", "not closed"]);
    }
}

#[test]
fn an_endless_record_is_refused_at_the_stated_size() {
    for (start, filler, limit) in [
        (&b"a,b\n1,\""[..], b'\n', "8388608 bytes"),
        (b"a,b\n1,", b' ', "8388608 bytes"),
        (b"a,b\n1,", b',', "16384 fields"),
    ] {
        let mut cursor = Csv::new().read(start.chain(io::repeat(filler)), texts).unwrap();
        assert_names(&cursor.next().unwrap().unwrap_err(), &["line 2", limit]);
        assert!(cursor.next().is_none());
    }
    let small = Csv::new().max_record_bytes(6);
    assert_eq!(table(&small, "a\n12345\n"), ["a", "12345"]);
    let error = open(&small, "a\n123456\n").unwrap().next().unwrap().unwrap_err();
    assert_names(&error, &["Csv::max_record_bytes"]);
}

#[test]
fn a_failed_read_is_an_error_and_not_the_end() {
    struct Unplugged;
    impl Read for Unplugged {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("unplugged"))
        }
    }
    let file = io::Cursor::new("a,b\n".repeat(50_000)).chain(Unplugged);
    let error = Csv::new().read(file, texts).unwrap().last().unwrap().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
}

#[test]
fn no_bytes_cause_a_panic() {
    let pieces: Vec<&[u8]> =
        "\" \"\" , ; \t \n \r 1 12 2024 0 - . / : e E T PM Mar ( ) € é \u{feff} \0"
            .split(' ')
            .map(str::as_bytes)
            .chain([&b" "[..], b"\xff", b"\xfe"])
            .collect();
    let mut random = fastrand::Rng::with_seed(9);
    let mut rows = 0;
    for _ in 0..2500 {
        let file = (0..random.usize(..60)).flat_map(|_| *random.choice(&pieces).unwrap());
        let cursor = Csv::new().read(io::Cursor::new(file.copied().collect::<Vec<_>>()), |row| {
            let _ = (row.get::<i64>(0), row.get::<f32>(0), row.get::<Date>(0), row.get::<Time>(0));
            texts(row)
        });
        rows += cursor.into_iter().flatten().filter(Result::is_ok).count();
    }
    assert!(rows > 500, "only {rows} rows were read");
}
