//! Checkpoints in a file.

use rowstream::import::Csv;
use rowstream::{Checkpoint, Cursor, ErrorKind};

use crate::{Texts, assert_names, open, table};

const FILE: &str = "Title\r\n\r\nid;name\r\n1;\"two\r\nlines\"\r\n\r\nflawed\r\n3;é\r\n4;\r\n;\r\n";

fn after(rows: usize) -> Checkpoint {
    let mut cursor = open(&Csv::new(), FILE).unwrap();
    cursor.by_ref().take(rows).count();
    cursor.peek();
    cursor.checkpoint().to_string().parse().unwrap()
}

#[test]
fn a_resumed_cursor_gives_exactly_the_rest() {
    let items = |csv| open(&csv, FILE).unwrap().map(|row| format!("{row:?}")).collect::<Vec<_>>();
    let all = items(Csv::new());
    assert_eq!(all.len(), 4);
    for rows in 0..=all.len() {
        assert_eq!(items(Csv::new().resume(after(rows))), all[rows..]);
    }
}

#[test]
fn another_file_is_refused() {
    for (file, how) in [
        (FILE.replace("name", "title"), "other columns"),
        (FILE.replace("two", "too"), "differs"),
        ("id;name\n1;x\n".into(), "fewer rows"),
    ] {
        let error = open(&Csv::new().resume(after(3)), file).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Checkpoint);
        assert_names(&error, &[how]);
    }
}

#[test]
fn the_unread_part_may_be_corrected_or_added_to() {
    let mended = FILE.replace("flawed", "2;mended") + "5;new";
    let rest = table(&Csv::new().resume(after(1)), mended);
    assert_eq!(rest, ["id|name", "2|mended", "3|é", "4|∅", "5|new"]);
}

#[test]
fn a_stored_token_still_resumes() {
    let token = include_str!("samples/checkpoint-v1.txt").parse().unwrap();
    assert_eq!(table(&Csv::new().resume(token), FILE), ["id|name", "4|∅"]);
}

#[test]
fn prefetching_changes_no_row_error_or_checkpoint() {
    let trail = |mut cursor: Cursor<Texts>| {
        let step = || Some(format!("{:?} {}", cursor.next()?, cursor.checkpoint()));
        std::iter::from_fn(step).collect::<Vec<_>>()
    };
    let prefetched = trail(open(&Csv::new(), FILE).unwrap().prefetch());
    assert!(prefetched[1].contains("line 7"), "{prefetched:?}");
    assert_eq!(prefetched, trail(open(&Csv::new(), FILE).unwrap()));
}
