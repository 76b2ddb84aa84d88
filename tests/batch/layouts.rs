//! Files with the user's own header, footer, lines and element names.

use std::fs;

use rowstream::batch::Files;
use rowstream::export::Format;

use crate::*;

on_sqlite!(
    each_file_has_its_header_and_footer_once,
    a_line_end_in_a_line_is_a_bad_item,
    xml_elements_have_the_users_names,
);

fn write(pool: &Database, last: i64, files: Files<'_>) -> Result<Counts> {
    job().run(pool, |run| {
        let items = read(run.step("write").chunk_size(2), source(), pool).process(failing_at(last));
        items.write(files.columns(["n"]))
    })
}

fn each_file_has_its_header_and_footer_once(db: &TestDb) {
    let (pool, path) = (setup(db, 5), |number| db.dir().join(format!("{number}.csv")));
    let files =
        |format| Files::rolling(3, path, format).header("a\nb\n").footer(|n| format!("{n} rows"));
    assert_fails(write(&pool, NEVER, files(Format::JSON)), ErrorKind::Usage, "header or a footer");
    write(&pool, 5, files(Format::SPREADSHEET_CSV)).unwrap_err();
    write(&pool, NEVER, files(Format::SPREADSHEET_CSV)).unwrap();
    let text = |number| fs::read_to_string(path(number)).unwrap();
    assert_eq!(text(1), "\u{feff}a\r\nb\r\n\"n\"\r\n1\r\n2\r\n3\r\n3 rows\r\n");
    assert_eq!(text(2), "\u{feff}a\r\nb\r\n\"n\"\r\n4\r\n5\r\n2 rows\r\n");
}

fn a_line_end_in_a_line_is_a_bad_item(db: &TestDb) {
    let (pool, path) = (setup(db, 3), db.dir().join("lines.txt"));
    let line = |&(n,): &(i64,)| if n == 2 { "2\n9".into() } else { format!("\"{n:>3},") };
    let counts = job().run(&pool, |run| {
        let file = Files::one(&path, Format::LINES).footer(|n| format!("END {n}"));
        numbers(run.step("write").skip_limit(1), &pool).write(file.formatted(line))
    });
    assert_eq!(four(counts.unwrap()), [3, 2, 0, 1]);
    assert_eq!(fs::read_to_string(&path).unwrap(), "\"  1,\n\"  3,\nEND 2\n");
}

fn xml_elements_have_the_users_names(db: &TestDb) {
    let (pool, path) = (setup(db, 3), db.dir().join("out.xml"));
    let format = Format::XML.elements("numbers", "número").unwrap();
    write(&pool, 3, Files::one(&path, format)).unwrap_err();
    assert_fails(
        write(&pool, NEVER, Files::one(&path, Format::XML)),
        ErrorKind::Checkpoint,
        "<numbers>",
    );
    write(&pool, NEVER, Files::one(&path, format)).unwrap();
    let text = fs::read_to_string(&path).unwrap();
    let rows = String::from_iter((1..=3).map(|n| format!("<número><n>{n}</n></número>\n")));
    assert!(
        text.contains("\n<numbers xmlns") && text.ends_with(&format!(">\n{rows}</numbers>\n")),
        "{text}"
    );
    for name in ["", "1st", "a b", "a><b"] {
        assert_fails(
            Format::XML.elements("rows", name),
            ErrorKind::Usage,
            "cannot name an element",
        );
    }
    assert_fails(Format::JSON.elements("a", "b"), ErrorKind::Usage, "only XML");
}
