//! Random values, made and spelled by the server, against the decoders.

use fastrand::Rng;
use rowstream::{Date, Decimal, Interval, Result, Time, Timestamp, Value, query_iter};

use crate::support::TestDb;

on_postgres!(
    numerics_equal_the_servers_text,
    dates_and_times_equal_the_servers_text,
    floats_equal_the_servers_text,
    arrays_ranges_and_rows_are_quoted_as_the_server_quotes_them,
    addresses_and_searches_equal_the_servers_text,
);
on_mysql!(dates_and_decimals_equal_the_servers_text);

const CASES: usize = 400;

/// Checks the text of random SQL expressions, and returns their values.
fn check(db: &TestDb, mut expression: impl FnMut(&mut Rng) -> String) -> Vec<Value<'static>> {
    let mut random = Rng::with_seed(4);
    let expressions: Vec<_> = (0..CASES).map(|_| expression(&mut random)).collect();
    let sql = format!("SELECT {}", expressions.join(", "));
    db.run(db.pick("", "SET TIME ZONE 'UTC'", "SET time_zone = '+00:00'"));
    let record = crate::one(&db.database(), &sql, (), |row| row.to_record()).unwrap();
    let texts = db.texts(&sql).remove(0);
    assert_eq!((record.values().len(), texts.len()), (CASES, CASES));
    for ((value, text), expression) in record.values().iter().zip(texts).zip(expressions) {
        assert_eq!(Some(value.to_string()), text, "{expression}");
    }
    record.into_values()
}

fn digits(random: &mut Rng, most: usize) -> String {
    let digit = |random: &mut Rng| if random.bool() { '0' } else { random.digit(10) };
    (0..random.usize(1..=most)).map(|_| digit(random)).collect()
}

/// A number of any size up to `most`, as often small as large, of either sign.
fn up_to(random: &mut Rng, most: i64) -> i64 {
    random.i64(-most..=most) / (1 << random.u32(..=most.ilog2()))
}

fn numerics_equal_the_servers_text(db: &TestDb) {
    let mut inputs = Vec::new();
    let values = check(db, |random| {
        let (sign, exponent) = (random.choice(["", "-", "+"]).unwrap(), up_to(random, 60));
        let input = format!("{sign}{}.{}e{exponent}", digits(random, 30), &digits(random, 30)[1..]);
        inputs.push(input.clone());
        format!("'{input}'::numeric")
    });
    for (input, value) in inputs.iter().zip(values) {
        assert_eq!(Value::Decimal(input.parse::<Decimal>().unwrap()), value, "{input}");
    }
    let widest = "SELECT (repeat('9', 131072) || '.' || repeat('9', 16383))::numeric";
    let read = crate::one(&db.database(), widest, (), |row| row.get::<String>(0)).unwrap();
    assert_eq!(Some(read), db.texts(widest)[0][0]);
}

fn dates_and_times_equal_the_servers_text(db: &TestDb) {
    let values = check(db, |random| {
        let date = format!("(date '2000-01-01' + {})", up_to(random, 100_000_000).max(-2_451_545));
        let micros = random.i64(0..86_400_000_000) / 10_i64.pow(random.u32(..7));
        let time = format!("(time '00:00' + '{micros} microseconds')");
        match random.u8(..6) {
            0 => date,
            1 => time,
            2 => format!("{date} + {time}"),
            3 => format!("({date} + {time}) AT TIME ZONE 'UTC'"),
            4 => {
                format!(
                    "({time}::text || 'Z')::timetz AT TIME ZONE interval '{} seconds'",
                    up_to(random, 57_599)
                )
            }
            _ => {
                let [months, days] = [(); 2].map(|()| up_to(random, i32::MAX.into()));
                format!("interval '{months} mons {days} days {} us'", up_to(random, i64::MAX))
            }
        }
    });
    for value in values {
        let text = value.to_string();
        match value {
            Value::Date(date) => assert_eq!(text.parse::<Date>().unwrap(), date),
            Value::Time(time) => assert_eq!(text.parse::<Time>().unwrap(), time),
            Value::Interval(span) => assert_eq!(text.parse::<Interval>().unwrap(), span),
            Value::Timestamp(at) | Value::TimestampTz(at) => {
                assert_eq!(text.parse::<Timestamp>().unwrap(), at);
            }
            _ => assert!(text.parse::<Time>().is_err(), "{text} has a zone"),
        }
    }
}

fn floats_equal_the_servers_text(db: &TestDb) {
    // Above these sizes the server now and then prints more digits than are needed.
    check(db, |random| match random.bool() {
        true => format!("'-{}e{}'::float8", digits(random, 9), random.i32(-30..8)),
        false => format!("'{}e{}'::float4", digits(random, 4), random.i32(-20..4)),
    });
    let mut random = Rng::with_seed(4);
    let floats: Vec<_> = (0..CASES).map(|_| f64::from_bits(random.u64(..))).collect();
    let floats: Vec<_> = floats.into_iter().filter(|float| !float.is_nan()).collect();
    let back =
        query_iter(&db.database(), "SELECT unnest(?::float8[])", (&floats,), |row| row.get(0));
    assert_eq!(back.unwrap().collect::<Result<Vec<f64>>>().unwrap(), floats);
}

fn awkward_text(random: &mut Rng) -> String {
    let pieces = ["a", "é", " ", "\t", "\x0b", "\"", "\\", ",", ";", "{", "}", "(", "]", "NuLl"];
    let text: String = (0..random.usize(..3)).map(|_| random.choice(pieces).unwrap()).collect();
    if random.u8(..8) == 0 { "NULL::text".into() } else { format!("$${text}$$::text") }
}

fn array(random: &mut Rng, lengths: &[usize]) -> String {
    let Some((length, inner)) = lengths.split_first() else { return awkward_text(random) };
    let items: Vec<_> = (0..*length).map(|_| array(random, inner)).collect();
    format!("ARRAY[{}]", items.join(", "))
}

fn arrays_ranges_and_rows_are_quoted_as_the_server_quotes_them(db: &TestDb) {
    db.run("CREATE TYPE textrange AS RANGE (subtype = text, collation = \"C\")");
    check(db, |random| {
        let lengths: Vec<_> = (0..random.usize(1..4)).map(|_| random.usize(1..4)).collect();
        let (text, array) = (awkward_text(random), array(random, &lengths));
        match random.u8(..5) {
            0 => format!("textrange({text}, NULL, '{}')", random.choice(["[]", "()"]).unwrap()),
            1 => format!("ARRAY[ROW({text}, {array}, ROW({text}, true))]"),
            2 => format!("array_fill({text}, '{{2,1}}', ARRAY[{}, 1])", up_to(random, 9)),
            _ => array,
        }
    });
}

fn search(random: &mut Rng, depth: u8) -> String {
    match random.u8(..if depth == 0 { 1 } else { 5 }) {
        0 => format!("{}{}", random.lowercase(), random.choice(["", ":*", ":BD", ":*A"]).unwrap()),
        1 => format!("!({})", search(random, depth - 1)),
        _ => {
            let operator = random.choice(["&", "|", "<->", "<0>", "<300>"]).unwrap();
            format!("({}) {operator} ({})", search(random, depth - 1), search(random, depth - 1))
        }
    }
}

fn addresses_and_searches_equal_the_servers_text(db: &TestDb) {
    check(db, |random| format!("'{}'::tsquery", search(random, 4)));
    check(db, |random| {
        let groups = [(); 8].map(|()| random.choice(["0", "0", "0", "0", "1", "ffff"]).unwrap());
        format!("'{}/{}'::inet", groups.join(":"), random.u8(120..=128))
    });
}

fn dates_and_decimals_equal_the_servers_text(db: &TestDb) {
    check(db, |random| {
        let date = format!("DATE '0001-01-01' + INTERVAL {} DAY", random.u32(..3_652_059));
        // The server pads a fraction to six digits, so each ends in another than 0.
        let fraction = format!("{:05}{}", random.u32(..100_000), random.u8(1..10));
        match random.u8(..4) {
            0 => date,
            1 => format!("{date} + INTERVAL {}.{fraction} SECOND", random.u32(..86_400)),
            2 => format!("SEC_TO_TIME({}.{fraction})", up_to(random, 3_020_398)),
            _ => format!("-{}.{}", digits(random, 35), digits(random, 30)),
        }
    });
}
