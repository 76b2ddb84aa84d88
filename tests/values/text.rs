//! The text form of values, which stored checkpoints depend on, and parsing it back.

use rowstream::{Date, Decimal, Interval, Time, Timestamp, ToValue, Value};

fn shown(value: impl ToValue) -> String {
    value.to_value().unwrap().to_string()
}

#[test]
fn the_text_form_stays_as_it_is() {
    let ides = Date::new(-43, 3, 15).unwrap();
    let noon = Timestamp::new(ides, Time::from_nanos(43_200_000_000_001)).unwrap();
    for (text, expected) in [
        (shown(None::<i64>), "NULL"),
        (shown(true), "true"),
        (shown(u128::MAX), "340282366920938463463374607431768211455"),
        (shown([0.0, -0.0, 100.0, 0.0001, 0.00001]), "{0,-0,100,0.0001,1e-05}"),
        (shown([1e14, 1e15, -1.25e100]), "{100000000000000,1e+15,-1.25e+100}"),
        (shown([0.1_f32, 1e5, 1e6, f32::NEG_INFINITY]), "{0.1,100000,1e+06,-Infinity}"),
        (shown(b"\0\xff"), r"\x00ff"),
        (shown([Some("a b"), Some("null"), None, Some(r#""\"#)]), r#"{"a b","null",NULL,"\"\\"}"#),
        (shown(Value::Uuid([0xab; 16])), "abababab-abab-abab-abab-abababababab"),
        (shown(ides), "0044-03-15 BC"),
        (shown(Value::TimestampTz(noon)), "0044-03-15 12:00:00.000000001+00 BC"),
        (shown(Time::from_nanos(i64::MIN)), "-2562047:47:16.854775808"),
        (shown(Date::from_unix_days(i32::MIN)), "5877642-06-23 BC"),
        (
            shown(Interval::new(i32::MIN + 9, i32::MIN, i64::MIN)),
            "-178956969 years -11 mons -2147483648 days -2562047788:00:54.775808",
        ),
    ] {
        assert_eq!(text, expected);
    }
}

#[test]
fn padding_never_cuts_a_number() {
    let price: Decimal = "-1234.50".parse().unwrap();
    assert_eq!(format!("{price:10.2}|{:<6}|", Value::Float(1.5)), "  -1234.50|1.5   |");
    assert_eq!(
        format!("{:.1}|{:>6}", Value::Float(123.45678), b"a".to_value().unwrap()),
        r"123.5|  \x61"
    );
}

#[test]
fn timestamps_parse_from_the_common_spellings() {
    for text in [
        "2024-02-29 23:30",
        "2024-02-29T23:30:00.0000000000",
        "2024-02-29T23:30:00Z",
        "2024-02-29 23:30:00 UTC",
        "2024-03-01 05:00:00+05:30",
        "2024-03-01 05:00:00 +0530",
        "+002024-02-29 18:30:00-05",
    ] {
        let seconds = text.parse::<Timestamp>().unwrap().unix_nanos() / 1_000_000_000;
        assert_eq!(seconds, 1_709_249_400, "{text}");
    }
}

#[test]
fn text_that_would_be_guessed_at_is_refused() {
    for text in [
        "",
        "2023-02-29",
        "2024-13-01",
        "0000-00-00",
        "24-02-01",
        "01/02/2024",
        "0000-01-01 BC",
        "9999999-01-01",
        "2024-02-01 24:00",
        "2024-02-01 10:60",
        "2024-02-01 10:00:00.1234567891",
        "2024-02-01 10:00 PST",
        "2024-02-01 10:00+5",
        "2024-02-01é",
    ] {
        crate::assert_refused(text.parse::<Timestamp>(), &["expected a timestamp"]);
    }
    for text in ["", ".", "-", "1e", "1,5", " 1", "1.2.3", "--1", "1e999999999", "٣"] {
        crate::assert_refused(text.parse::<Decimal>(), &["expected a number"]);
    }
    crate::assert_refused("2024-02-01 00:00".parse::<Date>(), &["expected a date"]);
    crate::assert_refused("9999999999:00".parse::<Time>(), &["expected a time"]);
    crate::assert_refused("2147483647 years".parse::<Interval>(), &["expected an interval"]);
}
