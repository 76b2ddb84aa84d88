//! Files that are easy to misread. Each is read rightly, or refused with the option that helps.

use std::io;

use rowstream::import::{Csv, Encoding, Offsets};
use rowstream::{Date, FromValue, Result};

use crate::{assert_names, open, table};

fn column<T: for<'a> FromValue<'a>>(csv: &Csv, file: &str, name: &str) -> Vec<Result<T>> {
    csv.read(io::Cursor::new(file.to_owned()), |row| row.get(name)).unwrap().collect()
}

#[track_caller]
fn values<T: for<'a> FromValue<'a>>(file: &str, name: &str) -> Vec<T> {
    column(&Csv::new(), file, name).into_iter().map(Result::unwrap).collect()
}

#[test]
fn the_header_is_told_from_titles_and_rows() {
    for (file, expected) in [
        ("id,memo\n4,\"a; b\nc; d\ne; f\"", &["id|memo", "4|a; b\nc; d\ne; f"][..]),
        ("id;memo\n4;\"a, b\nc, d\ne, f\"", &["id|memo", "4|a, b\nc, d\ne, f"]),
        ("city,\nOslo,old\nRome,new", &["city|", "Oslo|old", "Rome|new"]),
        ("city,,\nOslo,1,2\nRome,3,4", &["city||", "Oslo|1|2", "Rome|3|4"]),
        ("city,size,\nOslo,n/a,old\nRome,5,new", &["city|size|", "Oslo|n/a|old", "Rome|5|new"]),
        ("city,size,\nOslo,huge,old\nRome,5,new", &["city|size|", "Oslo|huge|old", "Rome|5|new"]),
        ("a,b,\n1,2,\n3,4,x\n5,6,y", &["a|b|", "1|2|∅", "3|4|x", "5|6|y"]),
        ("Stock,\nid,name\n1,nut", &["id|name", "1|nut"]),
        ("Staff,\nname,city\nAda,Oslo", &["name|city", "Ada|Oslo"]),
        ("Our staff,,\nName,City,Role\nAda,Oslo,Boss", &["Name|City|Role", "Ada|Oslo|Boss"]),
        ("Rain,,\ncity,01/2024,2024-02-01\nOslo,5,6", &["city|01/2024|2024-02-01", "Oslo|5|6"]),
        (
            "Rain,,\ncity,2024-01-01,2024-02-01\nOslo,5,6",
            &["city|2024-01-01|2024-02-01", "Oslo|5|6"],
        ),
        ("Card:,987,\nday,what,sum\n2024-03-01,tea,2", &["day|what|sum", "2024-03-01|tea|2"]),
        (
            "Card:,987\nLimit:,500\nday,sum\n2024-03-01,2\n2024-03-02,3\n2024-03-03,4",
            &["day|sum", "2024-03-01|2", "2024-03-02|3", "2024-03-03|4"],
        ),
    ] {
        assert_eq!(table(&Csv::new(), file), expected, "{file:?}");
    }
    for file in ["7,0.5\n8,1.5", "Ada,36\nBob,41", "2024-01-01;x\n2024-01-02;y", "5\n6", "1,2"] {
        assert_names(
            &open(&Csv::new(), file).unwrap_err(),
            &["Csv::no_header", "Csv::header_line"],
        );
    }
    assert_names(
        &open(&Csv::new(), "city,,\nOslo,old,x\nRome,new,y").unwrap_err(),
        &["may be a title", "Csv::header_line"],
    );
}

#[test]
fn a_row_with_one_more_field_fails_although_that_is_empty() {
    for file in ["a,b,c\nx,2,500.00,", "a,b,c\nx,2,500.00,\ny,1,100.00,", "a,b,c\nx,2,50,\ny,3,"] {
        assert_names(
            &open(&Csv::new(), file).unwrap().next().unwrap().unwrap_err(),
            &["has 4 fields"],
        );
    }
    let short = "a,b,c\n1,2,3\n4";
    assert_names(
        &open(&Csv::new(), short).unwrap().last().unwrap().unwrap_err(),
        &["Csv::pad_short_rows"],
    );
    assert_eq!(table(&Csv::new().pad_short_rows(), short), ["a|b|c", "1|2|3", "4|∅|∅"]);
}

#[test]
fn text_in_another_encoding_is_read_or_refused() {
    for (label, text) in [
        (
            "windows-1250",
            "Příliš žluťoučký kůň úpěl ďábelské ódy, řekl včera učitel češtiny žákům v městě Třebíč a šťastně odešel domů",
        ),
        ("windows-1251", "Съешь же ещё этих мягких французских булок да выпей чаю вместе с нами"),
        ("shift_jis", "東京都の天気は晴れです。明日は雨が降るでしょう。傘を持って出かけてください"),
        ("gbk", "今天北京的天气很好，我们一起去公园散步，然后在家里吃晚饭"),
        ("windows-1252", "Crème brûlée für Zoë à São Paulo – 5 °C"),
    ] {
        let encode = |text: &str| {
            encoding_rs::Encoding::for_label(label.as_bytes())
                .unwrap()
                .encode(&format!("id;text\n1;{text}\n"))
                .0
                .into_owned()
        };
        assert_eq!(table(&Csv::new(), encode(text))[1], format!("1|{text}"));
        // One word is little to go by.
        for word in text.split([' ', '。', '，']).filter(|word| word.chars().count() > 1) {
            match open(&Csv::new(), encode(word)) {
                // These are Western letters too, and only their language tells them apart.
                Ok(_) if label == "windows-1250" && !word.contains(['ť', 'ľ']) => {}
                Ok(_) => assert_eq!(table(&Csv::new(), encode(word))[1], format!("1|{word}")),
                Err(error) if label == "windows-1252" => panic!("{word}: {error}"),
                Err(error) => assert_names(&error, &["Csv::encoding"]),
            }
        }
    }
    for (file, label, name) in [
        (&b"n\nG\x81nther"[..], "cp850", "Günther"),
        (b"n\nRen\x82", "IBM437", "René"),
        (b"n\nK\x9aln Gr\x9fn", "macintosh", "Köln Grün"),
    ] {
        assert_names(&open(&Csv::new(), file).unwrap_err(), &["Csv::encoding"]);
        assert_eq!(
            table(&Csv::new().encoding(label.parse::<Encoding>().unwrap()), file),
            ["n", name]
        );
    }
}

#[test]
fn a_column_is_read_in_one_way_throughout() {
    let late = |first: &str, early: &str, last: &str| {
        format!("id,v\n{}1,{early}\n2,{last}\n", format!("1,{first}\n").repeat(1500))
    };
    for first in ["7", "2.500"] {
        let file = late(first, "2.500", "\"2.500,25\"");
        assert_names(
            &column::<f64>(&Csv::new(), &file, "v").pop().unwrap().unwrap_err(),
            &["Csv::decimal_mark"],
        );
        // A reader that resumes knows what was settled before.
        let mut rows = open(&Csv::new(), &file).unwrap();
        rows.by_ref().take(1501).for_each(drop);
        assert!(column::<f64>(&Csv::new().resume(rows.checkpoint()), &file, "v")[0].is_err());
    }
    assert_eq!(values::<f64>(&late("7", "\"2,5\"", "2.500"), "v")[1500..], [2.5, 2500.0]);
    let file = late("", "03.04.2024", "03.26.2024");
    assert_names(
        &column::<Date>(&Csv::new(), &file, "v").pop().unwrap().unwrap_err(),
        &["Csv::date_order"],
    );
}

#[test]
fn other_evidence_settles_an_ambiguous_value() {
    assert_eq!(values::<f64>("a,b\n0.75,\"2,500\"", "b"), [2500.0]);
    assert_eq!(values::<f64>("a;b\n0,75;2.500", "b"), [2500.0]);
    assert_eq!(values::<f64>("a\tb\nx\t3.125", "b"), [3.125]);
    assert_eq!(values::<i64>("a;b\nx;2.500", "b"), [2500]);
    assert_eq!(values::<f64>("a,b\nx,\"$2,500\"", "b"), [2500.0]);
    assert_eq!(values::<f64>("a;b\nx;2.500 €", "b"), [2500.0]);
    assert_eq!(values::<Date>("a,b\n12/25/2024,03/04/2024", "b"), [Date::new(2024, 3, 4).unwrap()]);
    assert!(column::<i64>(&Csv::new(), "a;b\nx;2.000", "b")[0].is_err());
    assert!(column::<f64>(&Csv::new(), "a;b\nv1.2;2.500", "b")[0].is_err());
}

#[test]
fn an_offset_is_not_dropped_without_a_choice() {
    let read = |csv: Csv, time: &str| {
        column::<chrono::NaiveDateTime>(&csv, &format!("at\n2024-06-01 {time}"), "at")
            .remove(0)
            .map(|at| at.time().to_string())
    };
    assert_names(&read(Csv::new(), "08:00-05:00").unwrap_err(), &["Csv::offsets"]);
    assert_eq!(read(Csv::new().offsets(Offsets::ToUtc), "08:00-05:00").unwrap(), "13:00:00");
    assert_eq!(read(Csv::new().offsets(Offsets::Ignore), "08:00 GMT+0200").unwrap(), "08:00:00");
    assert_eq!(read(Csv::new(), "08:00:00 GMT").unwrap(), "08:00:00");
    let instant = values::<chrono::DateTime<chrono::Utc>>("at\n2024-06-01 08:00-05:00", "at")[0];
    assert_eq!(instant.to_string(), "2024-06-01 13:00:00 UTC");
}

#[test]
fn rows_that_are_left_out_or_look_like_totals_are_reported() {
    let file = "item,n\nnut,4\n,\n\nbolt,5\nGrand total:,9\n\n";
    let warnings = |csv: Csv| {
        let mut rows = open(&csv, file).unwrap().prefetch();
        let count = rows.by_ref().count();
        (
            count,
            Vec::from_iter(rows.warnings().iter().map(|warning| warning.message().to_owned()))
                .join("\n"),
        )
    };
    let (count, told) = warnings(Csv::new());
    assert!(
        count == 3
            && told.contains("passed over: 1;")
            && told.contains("line 6, looks like a total"),
        "{told}"
    );
    assert_eq!(warnings(Csv::new().trailer_lines(1).keep_empty_rows()), (3, String::new()));
    assert_eq!(table(&Csv::new().trailer_lines(2), file), ["item|n", "nut|4"]);
}

#[test]
fn more_spellings_are_read() {
    assert_eq!(values::<f64>("v\n7.50 CHF\nUSD -2", "v"), [7.5, -2.0]);
    assert_eq!(values::<bool>("v\nJa\nnein\nOUI\nNÃO", "v"), [true, false, true, false]);
    let nulls =
        column::<Option<i64>>(&Csv::new().null("NA").null("?"), "id,v\n1,NA\n2,\"?\"\n3,4", "v");
    assert_eq!(Vec::from_iter(nulls.into_iter().map(Result::unwrap)), [None, None, Some(4)]);
}
