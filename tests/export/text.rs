//! What each text format makes of awkward names and values.

use rowstream::export::Format;
use rowstream::{Date, ErrorKind, Interval, Value};
use serde_json::json;

use crate::doubles::{FORMATS, Rows, text};
use crate::readers::{python, try_python};

fn string(rows: Rows, format: Format) -> String {
    String::from_utf8(rows.written(format).unwrap()).unwrap()
}

#[test]
fn any_text_comes_back_unchanged() {
    let pieces = [
        "a", " ", ",", ";", "\t", "|", "\"", "'", "\n", "\r", "\r\n", "\\", "\\.", "<", "&amp;",
        "]]>", "\u{1}", "\u{1b}", "\u{7f}", "\u{85}", "\u{2028}", "\u{feff}", "\u{ffff}", "é",
        "😀",
    ];
    let mut random = fastrand::Rng::with_seed(8);
    let mut any = || (0..random.usize(..5)).map(|_| random.choice(pieces).unwrap()).collect();
    let rows: Vec<[String; 2]> = (0..3000).map(|_| [any(), any()]).collect();
    let csv = [',', ';', '\t', '|'].map(|d| (Format::EXACT_CSV.delimiter(d).unwrap(), d));
    let others = [Format::JSON, Format::JSON_LINES, Format::XML].map(|format| (format, ','));
    for (format, delimiter) in csv.into_iter().chain(others) {
        let values = rows.iter().map(|[a, b]| vec![text(a), text(b)]).collect();
        let file = Rows::named(&["a", "b"], values).written(format).unwrap();
        let read = try_python(format, delimiter, &file).unwrap();
        assert_eq!(json!(read[1..]), json!(rows), "{format:?}");
    }
}

#[test]
fn exact_csv_keeps_null_apart_from_the_empty_string() {
    let rows = vec![vec![Value::Null, text("")], vec![text("\\."), text("=1+1")]];
    assert_eq!(
        string(Rows::named(&["a", "b,c"], rows), Format::EXACT_CSV),
        "a,\"b,c\"\n,\"\"\n\"\\.\",=1+1\n"
    );
}

#[test]
fn formulas_stay_text_in_a_spreadsheet() {
    let formulas = ["=1+1", "+1", "-1", "@SUM(A1)", "\tx", "\r=1", "  =1", "＝1", "=\"a\",1"];
    let mut rows: Vec<_> = formulas.iter().map(|formula| vec![text(formula)]).collect();
    let span = Value::Interval(Interval::new(0, -1, 0));
    rows.extend([span, Value::Int(-1), Value::Float(-0.5), text("a=b")].map(|value| vec![value]));
    let file = Rows::named(&["=name"], rows).written(Format::SPREADSHEET_CSV).unwrap();
    assert!(file.starts_with(b"\xef\xbb\xbf"));

    let mut expected = vec!["'=name".to_owned()];
    expected.extend(formulas.map(|formula| format!("'{formula}")));
    expected.extend(["'-1 days", "-1", "-0.5", "a=b"].map(String::from));
    assert_eq!(python(Format::SPREADSHEET_CSV, &file).concat(), expected);
}

#[test]
fn odd_and_repeated_names_lose_no_column() {
    let names = ["id", "id", "id_2", "", "count(*)", "1 \"<\u{1}", "größe", "a:b", "_x", "😀"];
    let read = |format| {
        let row = (0..names.len() as i64).map(Value::Int).collect();
        let read = python(format, &Rows::named(&names, vec![row]).written(format).unwrap());
        assert_eq!(read[1], ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9"]);
        read[0].clone()
    };
    assert_eq!(read(Format::EXACT_CSV), names);
    assert_eq!(read(Format::JSON)[..3], ["id", "id_3", "id_2"]);
    assert_eq!(read(Format::JSON_LINES)[3..], names[3..]);
    assert_eq!(
        read(Format::XML)[3..9],
        [
            "_",
            "count_x0028__x002A__x0029_",
            "_x0031__x0020__x0022__x003C__x0001_",
            "größe",
            "a_x003A_b",
            "_x005F_x"
        ]
    );
}

#[test]
fn any_character_in_a_name_gives_valid_xml() {
    let characters: Vec<_> = ('\0'..='\u{ffff}').collect();
    let names: Vec<String> = characters.chunks(256).map(String::from_iter).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let file = Rows::named(&names, vec![vec![Value::Null; names.len()]]).written(Format::XML);
    assert_eq!(python(Format::XML, &file.unwrap())[0].len(), names.len());
}

#[test]
fn json_nests_documents_and_spells_out_what_it_lacks() {
    let row = vec![
        Value::Json("{\"n\":\n123456789012345678901234567890}".into()),
        Value::Json("{not json".into()),
        Value::Decimal("-0.10000000000000000000000001".parse().unwrap()),
        Value::Decimal("NaN".parse().unwrap()),
        Value::Float(f64::NEG_INFINITY),
        Value::UInt(u64::MAX),
        Value::Date(Date::new(-43, 3, 15).unwrap()),
        text("\0"),
    ];
    assert_eq!(
        string(
            Rows::named(&["a", "b", "c", "d", "e", "f", "g", "h"], vec![row]),
            Format::JSON_LINES
        ),
        "{\"a\":{\"n\": 123456789012345678901234567890},\"b\":\"{not json\",\
         \"c\":-0.10000000000000000000000001,\"d\":\"NaN\",\"e\":\"-Infinity\",\
         \"f\":18446744073709551615,\"g\":\"-000043-03-15\",\"h\":\"\\u0000\"}\n"
    );
}

#[test]
fn no_rows_give_a_valid_file_with_its_header() {
    for (format, names) in FORMATS.into_iter().zip([&["a"][..], &["a"], &[], &[], &[]]) {
        let file = Rows::named(&["a"], Vec::new()).written(format).unwrap();
        assert_eq!(python(format, &file), [names]);
    }
}

#[test]
fn a_change_of_columns_is_refused() {
    let one = |name| Rows::named(&[name], vec![vec![Value::Int(1)]]);
    for format in FORMATS {
        assert_eq!(python(format, &one("a").then(one("a")).written(format).unwrap()).len(), 3);
        let error = one("a").then(one("b")).written(format).unwrap_err();
        assert_eq!((error.kind(), error.row()), (ErrorKind::Usage, Some(2)));
        assert!(error.to_string().contains("changed from [\"a\"] to [\"b\"]"), "{error}");
    }
}

#[test]
fn formats_are_chosen_by_name_and_bad_choices_explained() {
    for format in FORMATS {
        assert_eq!(format.to_string().parse::<Format>().unwrap(), format);
    }
    let unknown = "yaml".parse::<Format>().unwrap_err().to_string();
    assert!(unknown.contains("csv, spreadsheet, json, jsonl, xml"), "{unknown}");
    for (format, delimiter) in
        [(Format::JSON, ';'), (Format::EXACT_CSV, '"'), (Format::EXACT_CSV, '.')]
    {
        assert_eq!(format.delimiter(delimiter).unwrap_err().kind(), ErrorKind::Usage);
    }
}
