//! Items that implement `Serialize`.

use std::collections::BTreeMap;

use rowstream::export::{Format, Writer};
use rowstream::{Columns, Cursor, ErrorKind, Value};
use serde::{Serialize, Serializer, ser};
use serde_json::json;

use crate::doubles::{FORMATS, Rows};
use crate::readers::python;

#[derive(Serialize)]
enum Status {
    Active,
    Away { until: u8 },
}

#[derive(Serialize)]
struct Person {
    id: u128,
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<&'static str>,
    status: Status,
    tags: Vec<u8>,
}

fn written<T: Serialize>(format: Format, items: &[T]) -> String {
    let mut writer = Writer::new(Vec::new(), format);
    items.iter().for_each(|item| writer.write(item).unwrap());
    String::from_utf8(writer.finish().unwrap()).unwrap()
}

#[test]
fn structs_go_to_every_format() {
    let people = [
        Person { id: u128::MAX, note: None, status: Status::Active, tags: vec![] },
        Person { id: 2, note: Some("=A1"), status: Status::Away { until: 9 }, tags: vec![1, 2] },
    ];
    let read = |format| json!(python(format, written(format, &people).as_bytes()));
    let (big, away) = (u128::MAX.to_string(), r#"{"Away":{"until":9}}"#);
    let names = ["id", "note", "status", "tags"];
    assert_eq!(
        read(Format::EXACT_CSV),
        json!([names, [big, "", "Active", "[]"], ["2", "=A1", away, "[1,2]"]])
    );
    assert_eq!(read(Format::SPREADSHEET_CSV)[2][1], "'=A1");
    assert_eq!(
        read(Format::XML),
        json!([names, [big, null, "Active", "[]"], ["2", "=A1", away, "[1,2]"]])
    );
    for format in [Format::JSON, Format::JSON_LINES] {
        assert_eq!(read(format)[2], json!(["2", "=A1", {"Away": {"until": "9"}}, ["1", "2"]]));
    }
}

#[test]
fn tuples_go_by_position_and_maps_by_name() {
    assert_eq!(written(Format::EXACT_CSV, &[(1, "a")]), "column1,column2\n1,a\n");
    assert_eq!(written(Format::EXACT_CSV, &[Some(1), None]), "column1\n1\n\n");

    let mut writer = Writer::new(Vec::new(), Format::EXACT_CSV);
    writer.set_columns(&Columns::from_iter(["b", "a"])).unwrap();
    writer.write(&(1, 2)).unwrap();
    writer.write(&BTreeMap::from([("a", 3), ("b", 4)])).unwrap();
    writer.write(&BTreeMap::from([("a", 5)])).unwrap();
    let unknown = writer.write(&BTreeMap::from([("c", 6)])).unwrap_err();
    assert!(unknown.to_string().contains("a field \"c\""), "{unknown}");
    assert_eq!(writer.write(&(7, 8, 9)).unwrap_err().kind(), ErrorKind::Conversion);
    assert_eq!(writer.finish().unwrap(), b"b,a\n1,2\n4,3\n,5\n");
}

#[test]
fn an_item_that_fails_leaves_no_trace() {
    #[derive(Serialize)]
    struct Item {
        n: u8,
        #[serde(serialize_with = "odd_only")]
        odd: u8,
    }
    fn odd_only<S: Serializer>(n: &u8, serializer: S) -> Result<S::Ok, S::Error> {
        if n % 2 == 1 { serializer.serialize_u8(*n) } else { Err(ser::Error::custom("it is even")) }
    }
    for format in FORMATS {
        let mut writer = Writer::new(Vec::new(), format);
        for n in 0..4 {
            let refusal = writer.write(&Item { n, odd: n }).err().map(|error| error.to_string());
            assert_eq!(refusal.is_some_and(|text| text.contains("it is even")), n % 2 == 0);
        }
        assert_eq!(writer.rows_written(), 2);
        let read = python(format, &writer.finish().unwrap());
        assert_eq!(read, [["n", "odd"], ["1", "1"], ["3", "3"]]);
    }
}

#[test]
fn a_record_is_written_as_its_row_is() {
    let row = vec![Value::Decimal("-1.50".parse().unwrap()), Value::Bytes(vec![0, 255].into())];
    let rows = || Rows::named(&["v", "v"], vec![row.clone()]);
    for format in FORMATS {
        let mut writer = Writer::new(Vec::new(), format);
        for record in Cursor::new(rows(), |row| row.to_record()) {
            writer.write_record(&record.unwrap()).unwrap();
        }
        assert_eq!(writer.finish().unwrap(), rows().written(format).unwrap());
    }
}
