//! Checkpoint and partition tokens. They are not signed, so a web client can send any content
//! with a right checksum.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::paging::position;
use crate::{Checkpoint, Cursor, Database, Partition, Query, Result, asc, execute};

static DATABASE: LazyLock<Database> = LazyLock::new(|| {
    let database = Database::open("sqlite::memory:").unwrap();
    execute(&database, "CREATE TABLE t AS SELECT value AS n FROM json_each('[1,2,3]')", ())
        .unwrap();
    database
});

/// A token that has the first `kept` bytes of a real one, and then `rest`.
fn forge(real: &str, kept: usize, rest: &[u8]) -> String {
    let (prefix, body) = real.split_once('.').unwrap();
    let mut bytes = [&URL_SAFE_NO_PAD.decode(body).unwrap()[..kept], rest].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    format!("{prefix}.{}", URL_SAFE_NO_PAD.encode(bytes))
}

/// Whatever a token says, the query gives some of its own rows in their order, or an error.
fn read(query: Query) -> Result<()> {
    let rows: Vec<i64> = query.iter(&*DATABASE, |row| row.get(0))?.collect::<Result<_>>()?;
    assert!(
        rows.is_sorted_by(|a, b| a < b) && rows.iter().all(|n| (1..=3).contains(n)),
        "{rows:?}"
    );
    Ok(())
}

pub fn check(input: &[u8]) -> bool {
    let [kind, rows, content @ ..] = input else { return false };
    let text = String::from_utf8_lossy(content);
    let _ = (text.parse::<Checkpoint>(), text.parse::<Partition>());
    // PostgreSQL is sent each value as text.
    let _ = position::read(&mut &*content).map(|value| value.to_string());

    let rows = [0, 1, i64::MAX as u64, u64::MAX][usize::from(rows % 4)];
    let resume = |real: Checkpoint| -> Result<Checkpoint> {
        let token = forge(&real.to_string(), 8, &[&rows.to_le_bytes(), content].concat());
        token.parse().inspect(|parsed: &Checkpoint| assert_eq!(parsed.to_string(), token))
    };
    let resumed = |query: Query| {
        let start = query.iter(&*DATABASE, |_| Ok(())).unwrap().checkpoint();
        read(query.resume(resume(start)?))
    };
    let query = Query::new("SELECT n FROM t ORDER BY n");
    match kind % 4 {
        0 => resumed(query.keyset([asc("n")]).page_size(2)),
        1 => resumed(query.offset_paging().page_size(2)),
        2 => {
            let pages = |from| Cursor::from_pages("pages", from, |_| Ok((vec![1, 2, 3], None)));
            let rest = resume(pages(None).unwrap().checkpoint()).and_then(|from| pages(Some(from)));
            rest.and_then(Iterator::collect)
                .map(|rest: Vec<u8>| assert!([1, 2, 3].ends_with(&rest)))
        }
        _ => {
            // The fingerprint, the index, the count and the column's name are kept.
            let real = query.partitions(&DATABASE, "n", 1).unwrap()[0].to_string();
            forge(&real, 22, content).parse().and_then(|partition| read(query.partition(partition)))
        }
    }
    .is_ok()
}
