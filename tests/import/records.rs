//! JSON, XML, Parquet and Arrow as cursors.

use std::io::Cursor as Bytes;
use std::sync::Arc;

use rowstream::export::arrow_array::{
    ArrayRef, Int32Array, RecordBatch, RecordBatchIterator, RecordBatchReader, StringArray,
};
use rowstream::export::write_parquet;
use rowstream::import::{Arrow, Json, Parquet, Xml};
use rowstream::{Checkpoint, Cursor, ErrorKind, Result, Row};

type Person = (i64, Option<String>);
type People = Cursor<Person, rowstream::Owned, fn(&Row<'_>) -> Result<Person>>;
const PERSON: fn(&Row<'_>) -> Result<Person> = |row| Ok((row.get("id")?, row.get("name")?));

fn people() -> Vec<Person> {
    vec![(1, Some("Zoë & <Co>".into())), (2, None), (3, Some(String::new()))]
}

fn json(text: &str, from: Checkpoint) -> Result<People> {
    Json::new().resume(from).read(Bytes::new(text.to_owned()), PERSON)
}

fn xml(options: Xml, text: &str) -> Result<People> {
    options.read(Bytes::new(text.to_owned()), PERSON)
}

fn batches(last: i32) -> impl RecordBatchReader + Send + 'static {
    let batch = |ids: Vec<i32>, names: Vec<Option<&str>>| {
        let (ids, names): (ArrayRef, ArrayRef) =
            (Arc::new(Int32Array::from(ids)), Arc::new(StringArray::from(names)));
        RecordBatch::try_from_iter_with_nullable([("id", ids, false), ("name", names, true)])
            .unwrap()
    };
    let all = [
        batch(vec![1], vec![Some("Zoë & <Co>")]),
        batch(vec![], vec![]),
        batch(vec![2, last], vec![None, Some("")]),
    ];
    let schema = all[0].schema();
    RecordBatchIterator::new(all.map(Ok), schema)
}

/// Reads the three people, and again from a checkpoint after each.
#[track_caller]
fn assert_people(open: impl Fn(Checkpoint) -> Result<People>) {
    for stop in 0..=3 {
        let mut first = open(Checkpoint::default()).unwrap();
        let mut all = first.by_ref().take(stop).collect::<Result<Vec<_>>>().unwrap();
        all.extend(
            open(first.checkpoint().to_string().parse().unwrap()).unwrap().map(Result::unwrap),
        );
        assert_eq!(all, people());
    }
}

#[track_caller]
fn assert_refused(cursor: Result<People>, part: &str) {
    let error = cursor.and_then(|rows| rows.collect::<Result<Vec<_>>>()).unwrap_err();
    assert!(error.to_string().contains(part), "{error}");
}

#[test]
fn json_gives_the_same_rows_in_each_of_its_layouts() {
    let objects =
        [r#"{"id": 1, "name": "Zo\u00eb & <Co>"}"#, r#"{"id": 2}"#, r#"{"name": "", "id": 3}"#];
    let (lines, array) = (objects.join("\n"), format!("[{}]", objects.join(",")));
    let indented = array.replace(['{'], "\n  {\n    ");
    for text in [&lines, &format!("\u{feff}{}\r\n\r\n", objects.join("\r\n")), &array, &indented] {
        assert_people(|from| json(text, from));
    }
}

#[test]
fn a_broken_line_of_json_fails_alone() {
    let rows = json(
        "{\"id\":1,\"name\":null}\n{\"id\":2,\"name\":\"cut\n{\"id\":3}\n",
        Checkpoint::default(),
    );
    let rows = Vec::from_iter(rows.unwrap());
    assert!(rows[1].as_ref().unwrap_err().to_string().contains("line 2"), "{rows:?}");
    assert_eq!(Vec::from_iter(rows.into_iter().flatten()), [(1, None), (3, None)]);
}

#[test]
fn json_that_is_cut_off_or_past_a_limit_is_refused() {
    let refused = |text: &str, part| assert_refused(json(text, Checkpoint::default()), part);
    refused(r#"[{"id":1,"name":"a"},"#, "ends inside its array");
    refused(r#"[{"id":1,"name":"a"}] x"#, "text follows");
    refused(r#"{"id":1,"name":"a","id":2}"#, "twice");
    refused(&format!("{{\"id\":{}", "[".repeat(200)), "nested more than 100");
    let endless = std::io::Read::chain(&b"{\"name\":\""[..], std::io::repeat(b'x'));
    assert_refused(
        Json::new().max_record_bytes(1000).read(endless, PERSON),
        "Json::max_record_bytes",
    );
}

#[test]
fn a_checkpoint_is_refused_for_a_file_that_has_changed_before_it() {
    let mut rows = json("{\"id\":1,\"name\":\"a\"}\n{\"id\":2}", Checkpoint::default()).unwrap();
    rows.next().unwrap().unwrap();
    let changed = json("{\"id\":1,\"name\":\"b\"}\n{\"id\":2}", rows.checkpoint());
    assert_eq!(changed.unwrap_err().kind(), ErrorKind::Checkpoint);
}

#[test]
fn xml_records_are_the_roots_children_or_the_named_element() {
    let records = r#"<p id="1"><name>Zo&#235; &amp; <![CDATA[<Co>]]></name></p><!-- c --><p><id>2</id></p><p id="3" name=""/>"#;
    assert_people(|from| xml(Xml::new().resume(from), &format!("<all>\n{records}\n</all>")));
    let nested =
        format!("<?xml version=\"1.0\"?><doc><title>x</title><list>{records}</list></doc>");
    assert_people(|from| xml(Xml::new().record("p").resume(from), &nested));
    let unnamed = Xml::new().read(Bytes::new(nested.clone()), |_| Ok(())).unwrap();
    assert!(unnamed.collect::<Result<()>>().unwrap_err().to_string().contains("Xml::record"));
    assert_refused(xml(Xml::new().record("person"), &nested), "person");
}

#[test]
fn xml_expands_no_entity_and_has_limits() {
    let entity = r#"<!DOCTYPE a [<!ENTITY x "y">]><a><p id="1"><name>&x;</name></p></a>"#;
    assert_refused(xml(Xml::new(), entity), "entit");
    assert_refused(xml(Xml::new(), &"<a>".repeat(200)), "100");
    assert_refused(xml(Xml::new(), r#"<a><p id="1" name="a"/>"#), "ends");
    let endless = std::io::Read::chain(&b"<a><p>"[..], std::io::repeat(b'x'));
    assert_refused(
        Xml::new().max_record_bytes(1000).read(endless, PERSON),
        "Xml::max_record_bytes",
    );
}

#[test]
fn record_batches_are_a_cursor() {
    assert_people(|from| Arrow::new().resume(from).read(batches(3), PERSON));
}

#[test]
fn parquet_is_a_cursor_and_a_damaged_file_is_an_error() {
    let directory = tempfile::tempdir().unwrap();
    let (path, mut bytes) = (directory.path().join("people.parquet"), Vec::new());
    assert_eq!(write_parquet(batches(3), &mut bytes).unwrap(), 3);
    std::fs::write(&path, &bytes).unwrap();
    assert_people(|from| Parquet::new().resume(from).open(&path, PERSON));

    let mut rows = Parquet::new().open(&path, PERSON).unwrap();
    rows.next().unwrap().unwrap();
    write_parquet(batches(4), std::fs::File::create(&path).unwrap()).unwrap();
    assert_refused(Parquet::new().resume(rows.checkpoint()).open(&path, PERSON), "does not belong");
    std::fs::write(&path, &bytes[..bytes.len() - 5]).unwrap();
    assert_refused(Parquet::new().open(&path, PERSON), "people.parquet");
}

/// The tokens are from an earlier release, and must never be written anew. pyarrow wrote the file.
#[test]
fn stored_checkpoints_go_on() {
    let lines = r#"{"id":1,"name":"Zoë & <Co>"} {"id":2} {"id":3,"name":""}"#;
    let records = r#"<a><p id="1" name="Zoë &amp; &lt;Co>"/><p id="2"/><p id="3" name=""/></a>"#;
    let parquet = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/import/samples/people.parquet");
    let open = |format, from| match format {
        "json" => json(lines, from),
        "xml" => xml(Xml::new().resume(from), records),
        "arrow" => Arrow::new().resume(from).read(batches(3), PERSON),
        _ => Parquet::new().resume(from).open(parquet, PERSON),
    };
    for line in include_str!("samples/record-checkpoints-v1.txt").lines() {
        let (format, token) = line.split_once(' ').unwrap();
        let rest = open(format, token.parse().unwrap()).unwrap().map(Result::unwrap);
        assert_eq!(Vec::from_iter(rest), people()[1..], "{format}");
    }
}
