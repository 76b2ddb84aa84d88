//! The packets that a `Database` reads from MySQL. A mock server logs the client in, and then
//! answers its query with the input.

use std::sync::LazyLock;

use super::mock::Mock;
use crate::{Database, Query, Result, Row, Value};

/// Turns a script into packets. In a script, a packet is a length of one byte and its body. A
/// length of 255 begins the answer to the next command, and from 254 on the rest is sent as it is.
fn frame(mut script: &[u8], mut number: u8) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let [length @ (..=253 | 255), rest @ ..] = script {
        if *length == 255 {
            (script, number) = (rest, 1);
            continue;
        }
        let body;
        (body, script) = rest.split_at(rest.len().min(usize::from(*length)));
        bytes.extend([body.len() as u8, 0, 0, number]);
        bytes.extend(body);
        number = number.wrapping_add(1);
    }
    bytes.extend(script.iter().skip(1));
    bytes
}

/// Puts bytes into a frame of the compressed protocol, which leaves them as they are.
fn in_compressed_frame(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes()[..], &[0; 3], bytes].concat()
}

fn packet(body: &[u8]) -> Vec<u8> {
    [&[body.len() as u8], body].concat()
}

fn column(type_code: u8, flags: u8) -> Vec<u8> {
    packet(
        &[b"\x03def\0\0\0\x01n\0\x0c\x2d\0\x08\0\0\0", &[type_code, flags][..], &[0; 4]].concat(),
    )
}

/// MariaDB's greeting, which offers compression and to leave out unchanged columns.
const GREETING: &[u8] =
    b"\x0a5.5.5-10.11.0-MariaDB\0\x01\0\0\0saltsalt\0\xfe\xf7\x2d\x02\0\x08\0\x15\
    \0\0\0\0\0\0\x10\0\0\0saltsaltsalt\0mysql_native_password\0";
const OK: &[u8] = b"\x07\0\0\0\x02\0\0\0";
const EOF: &[u8] = b"\x05\xfe\0\0\x02\0";
const NOT_PREPARABLE: &[u8] = b"\x0b\xff\x0f\x05#HY000no";
const TYPE_CODES: &[u8] = b"\x01\x02\x03\x04\x05\x07\x08\x09\x0a\x0b\x0c\x0d\x10\xf5\xf6\xfd";

static SERVER: LazyLock<Mock> = LazyLock::new(|| Mock::new("mysql.sock"));

/// The valid answers that come before the script, up to a stage of the query.
fn start(stage: u8, column: &[u8]) -> Vec<u8> {
    let text = self::column(0xfd, 0);
    let row = packet(b"\x03UTC\x011\0\x06999999");
    let settings = [b"\x01\x04", &text.repeat(4)[..], EOF, &row, EOF, b"\xff"].concat();
    let prepared = [b"\x0c\0\x01\0\0\0\x01\0\0\0\0\0\0", column, EOF, b"\xff"].concat();
    match stage {
        0 => settings,
        1 => [settings, prepared].concat(),
        2 | 3 => [&settings, NOT_PREPARABLE, b"\xff\x01\x01", column, EOF].concat(),
        _ => [&settings, &prepared[..], b"\x02\x01\0", EOF].concat(),
    }
}

pub fn check(input: &[u8]) -> bool {
    let [shape, options, script @ ..] = input else { return false };
    let column = column(TYPE_CODES[usize::from(shape % 16)], shape & 0x20);
    let is_compressed = options & 0x38 == 0;
    let mut answers = vec![frame(&packet(GREETING), 0), frame(OK, 2)];
    let set_up =
        [frame(OK, 1), frame(OK, 1), frame(&[&start(options % 8, &column), script].concat(), 1)];
    answers.extend(
        set_up.map(|bytes| if is_compressed { in_compressed_frame(&bytes) } else { bytes }),
    );
    SERVER.expect_client(answers);

    let compress = if is_compressed { "&compress=true" } else { "" };
    let url =
        format!("mysql://user@/db?socket={}/mysql.sock{compress}", SERVER.directory.display());
    let database = Database::open(url).unwrap();
    let query = Query::new("SELECT n FROM t");
    let query = if options & 0x40 == 0 { query.all_result_sets() } else { query };
    // A value that cannot be read is no reason to stop.
    let decode = |row: &Row<'_>| {
        let values = (0..row.columns().len()).map(|index| row.get::<Value<'_>>(index));
        Ok(values.flatten().map(|value| value.to_string().len()).sum::<usize>())
    };
    let outcome = query.iter(&database, decode).and_then(Iterator::collect::<Result<Vec<_>>>);
    // Rows may be called complete only if the server has ended them.
    assert!(outcome.is_err() || script.contains(&0xfe) || options % 8 < 2, "{outcome:?}");
    outcome.is_ok()
}
