//! The messages that a `Database` reads from PostgreSQL. A mock server logs the client in, and then
//! answers its query with the input.

use std::sync::LazyLock;

use super::mock::Mock;
use crate::{Database, Query, Record, Result};

/// Turns a script into messages. In a script, a message is its tag, a length of one byte and its
/// body. From a tag of 0 on, the rest is sent as it is.
fn frame(mut script: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let [tag @ 1..=255, length, rest @ ..] = script {
        let body;
        (body, script) = rest.split_at(rest.len().min(usize::from(*length)));
        bytes.push(*tag);
        bytes.extend((body.len() as u32 + 4).to_be_bytes());
        bytes.extend(body);
    }
    bytes.extend(script.iter().skip(1));
    bytes
}

const LOGGED_IN: &[u8] = b"R\x04\0\0\0\0K\x08\0\0\0\x01\0\0\0\x02Z\x01I";
const ONE_INTEGER_COLUMN: &[u8] =
    b"T\x16\0\x01n\0\0\0\0\0\0\0\0\0\0\x17\0\x04\xff\xff\xff\xff\0\x01";

static SERVER: LazyLock<Mock> = LazyLock::new(|| Mock::new(".s.PGSQL.5432"));

pub fn check(input: &[u8]) -> bool {
    let [valid_start, options, script @ ..] = input else { return false };
    let described = [b"1\0t\x02\0\0", ONE_INTEGER_COLUMN, b"Z\x01I"].concat();
    let started = [&described, &b"1\x002\0"[..], ONE_INTEGER_COLUMN].concat();
    let start = [&[][..], &described, &started, &started][usize::from(valid_start % 4)];
    SERVER.expect_client(vec![vec![], frame(LOGGED_IN), [frame(start), frame(script)].concat()]);

    let url = format!("postgres://user@/db?host={}", SERVER.directory.display());
    let database = Database::open(url).unwrap();
    let query = match options % 8 {
        0 => Query::new("SELECT n FROM t").fetch_size(2),
        1 => Query::new("SELECT n FROM t").writable(),
        2 => Query::new("SELECT n FROM t").max_rows(1).read_only(),
        _ => Query::new("SELECT n FROM t"),
    };
    let read = || query.iter(&database, |row| row.to_record())?.collect::<Result<Vec<Record>>>();
    let outcome = read().map(|rows| rows.len());
    // Rows may be called complete only if the server said that it is ready again.
    assert!(outcome.is_err() || script.contains(&b'Z'), "{outcome:?}");
    outcome.is_ok()
}
