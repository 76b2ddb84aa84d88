//! Files as people save them: encodings, delimiters, titles and empty rows.

use std::path::Path;

use rowstream::import::{Csv, Encoding};
use rowstream::{Date, ErrorKind, Result};

use crate::{assert_names, open, table};

#[test]
fn every_sample_gives_the_same_rows() {
    type Person = (i64, Option<String>, Option<f64>, Option<Date>);
    let expected: [Person; 3] = [
        (1, Some("Zoë Müller".into()), Some(1234.5), Date::new(2024, 12, 25)),
        (2, Some("Smith, \"Jo\"".into()), Some(-0.75), Date::new(2023, 3, 4)),
        (3, None, None, None),
    ];
    for name in ["plain.csv", "german-excel.csv", "unicode-text.txt", "old-mac.csv", "typed.csv"] {
        let cursor = Csv::new().open(Path::new("tests/import/samples").join(name), |row| {
            Ok((row.get("id")?, row.get("name")?, row.get("amount")?, row.get("hired")?))
        });
        let cursor = cursor.unwrap();
        assert_eq!(cursor.columns().len(), 4, "{name}");
        assert_eq!(cursor.collect::<Result<Vec<Person>>>().unwrap(), expected, "{name}");
    }
}

#[test]
fn a_heading_is_found_by_its_words_unless_that_is_ambiguous() {
    #[derive(serde::Deserialize)]
    struct Visit {
        seen_at: i64,
        email: i64,
        user_id: i64,
    }
    let read = |csv: Csv, file: &'static str| {
        let mapper = |row: &rowstream::Row<'_>| {
            let Visit { seen_at, email, user_id } = row.deserialize()?;
            Ok([row.get("seen_at")?, seen_at, email, user_id])
        };
        csv.read(file.as_bytes(), mapper)?.next().unwrap()
    };
    let file = "Seen At,E-Mail,User Id,USER_ID\n1,2,3,4";
    assert_eq!(read(Csv::new(), file).unwrap(), [1, 1, 2, 4]);
    assert_names(&read(Csv::exact(), file).unwrap_err(), &["no column \"seen_at\""]);
    let twice = read(Csv::new(), "Seen At,SeenAt,email,user_id\n1,2,3,4");
    assert_names(&twice.unwrap_err(), &["\"seen_at\" is ambiguous"]);
}

#[test]
fn the_layout_is_worked_out() {
    for (file, expected) in [
        ("a;b\n1,5;2,5\n3,5;4,5", &["a|b", "1,5|2,5", "3,5|4,5"][..]),
        ("name;price, net\nx;1,5", &["name|price, net", "x|1,5"]),
        ("a,b\nx,p;q;r\ny,s;t;u", &["a|b", "x|p;q;r", "y|s;t;u"]),
        ("price\n1,5\n2,5", &["price", "1,5", "2,5"]),
        ("name\n\nx\n\"y,z\"\n", &["name", "x", "y,z"]),
        ("a,b", &["a|b"]),
        (",b\n0,x", &["|b", "0|x"]),
        ("a,b,\n1,2,3", &["a|b|", "1|2|3"]),
        ("a,b,c\n1,,\n2,,", &["a|b|c", "1|∅|∅", "2|∅|∅"]),
        ("a,b\n1,2,\n3,4,", &["a|b", "1|2", "3|4"]),
        ("\n\nOne\nTwo\nThree\na,b\n1,2", &["a|b", "1|2"]),
        ("Sales\nland;2023;2024\nx;1;2", &["land|2023|2024", "x|1|2"]),
        ("Saved:,today,,\na,b,c,d\n1,2,3,4", &["a|b|c|d", "1|2|3|4"]),
        ("# one, two, three\na,b\n1,2", &["a|b", "1|2"]),
        ("a,b\r\r\n\"\", x \r\r\n", &["a|b", "| x "]),
    ] {
        assert_eq!(table(&Csv::new(), file), expected, "{file:?}");
    }
}

#[test]
fn each_guess_can_be_overridden() {
    let csv = Csv::new;
    assert_eq!(table(&csv().delimiter(','), "a;b,c\n1;2,3"), ["a;b|c", "1;2|3"]);
    assert_eq!(table(&csv().delimiter(' '), "a b c\n1  \"x y\""), ["a|b|c", "1|∅|x y"]);
    assert_eq!(table(&csv().header_line(3), "\"open\r\nx,y\ra;b\n1;2"), ["a|b", "1|2"]);
    assert_eq!(table(&csv().no_header(["a", "b"]), "1;2\n3;4"), ["a|b", "1|2", "3|4"]);
    assert_eq!(table(&csv().no_header(["a"]), ""), ["a"]);
    assert_eq!(table(&csv().keep_empty_rows(), "a,b\n,\n\n1,2"), ["a|b", "∅|∅", "1|2"]);
    assert_eq!(table(&csv().trim(true), "a,b\n x ,\" y \""), ["a|b", "x| y "]);
    assert_eq!(table(&csv().trim(false), "a, b\nx, y"), ["a|b", "x| y"]);
    assert_eq!(table(&csv().null("NULL"), "a,b\nNULL,\"NULL\""), ["a|b", "∅|NULL"]);
    assert_eq!(table(&csv().encoding(Encoding::WINDOWS_1252), "a\né"), ["a", "Ã©"]);
    for wrong in [csv().delimiter('"'), csv().delimiter('é'), csv().header_line(0)] {
        assert_eq!(open(&wrong, "a").unwrap_err().kind(), ErrorKind::Usage);
    }
}

#[test]
fn the_encoding_is_found_wherever_the_first_accent_is() {
    // Reads are 64 KiB long, so these put it before, across and after the end of one.
    for padding in (32_760..32_770).chain(65_528..65_540) {
        let lines = ["a".to_owned(), "x".repeat(padding), "é€".to_owned(), "z".to_owned()];
        let text = lines.join("\r\n");
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let windows = text.chars().map(|c| if c == '€' { 0x80 } else { c as u8 }).collect();
        let files: [Vec<u8>; 4] =
            [text.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), windows];
        for file in files {
            assert!(table(&Csv::new(), file) == lines, "{padding}");
        }
    }
}

#[test]
fn another_script_is_not_taken_for_windows_1252() {
    let file = b"name\n\xcf\xf0\xe8\xe2\xe5\xf2\n";
    assert_names(&open(&Csv::new(), file).unwrap_err(), &["Csv::encoding"]);
    let cyrillic = Csv::new().encoding("windows-1251".parse().unwrap());
    assert_eq!(table(&cyrillic, file), ["name", "Привет"]);
}

#[test]
fn what_is_not_csv_is_refused_by_name() {
    for (file, what) in
        [(&b"PK\x03\x04..."[..], "workbook"), (b"\x1f\x8b\x08", "gzip"), (b"", "empty")]
    {
        let error = open(&Csv::new(), file).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Format);
        assert_names(&error, &[what]);
    }
    assert_names(&Csv::new().open("absent.csv", |_| Ok(())).unwrap_err(), &["absent.csv"]);
}

#[test]
fn rows_deserialize_by_header_name() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Item {
        id: u32,
        price: f64,
        sold: bool,
        code: String,
        note: Option<String>,
        day: Option<chrono::NaiveDate>,
    }
    let file = &b" ID ;Price;SOLD;Code;Note;Day\n7;1.234,5;yes;007;;25.12.2024"[..];
    let items = Csv::new().read(file, |row| row.deserialize::<Item>()).unwrap();
    let day = chrono::NaiveDate::from_ymd_opt(2024, 12, 25);
    assert_eq!(
        items.collect::<Result<Vec<_>>>().unwrap(),
        [Item { id: 7, price: 1234.5, sold: true, code: "007".into(), note: None, day }]
    );
}
