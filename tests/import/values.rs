//! Numbers, dates and booleans in their usual spellings.

use std::fmt::Display;
use std::io;

use rowstream::import::{Csv, DateOrder, DecimalMark};
use rowstream::{Date, Decimal, FromValue, Result, Time, Timestamp};

use crate::assert_names;

/// The fields as the one column of a file with semicolons, read as `T` and displayed.
fn column<T: for<'a> FromValue<'a> + Display>(csv: Csv, fields: &[&str]) -> Vec<Result<String>> {
    let file = io::Cursor::new(format!("v\n{}", fields.join("\n")));
    csv.delimiter(';').read(file, |row| Ok(row.get::<T>("v")?.to_string())).unwrap().collect()
}

#[track_caller]
fn assert_reads<T: for<'a> FromValue<'a> + Display>(csv: Csv, fields: &[&str], expected: &str) {
    for field in fields {
        let read = column::<T>(csv.clone(), &[field]).remove(0).map_err(|error| error.to_string());
        assert_eq!(read.as_deref(), Ok(expected), "{field:?}");
    }
}

#[track_caller]
fn assert_refuses<T: for<'a> FromValue<'a> + Display>(csv: Csv, fields: &[&str], cause: &str) {
    for field in fields {
        let error = column::<T>(csv.clone(), &[field]).remove(0).expect_err(field);
        assert_names(&error, &["line 2", "column \"v\"", cause]);
    }
}

#[test]
fn numbers_are_read_in_their_usual_spellings() {
    let spellings = [
        "-1234567.5",
        "-1234567,5",
        " -1,234,567.5 ",
        "-1.234.567,5",
        "−1\u{202f}234\u{202f}567,5",
        "-1'234'567.5",
        "-12,34,567.5",
        "(1,234,567.5)",
        "1.234.567,5-",
        "-$1,234,567.5",
        "$-1234567.5",
        "-R$ 1.234.567,5",
        "-1 234 567,5 €",
        "-1,2345675E+06",
        "－１，２３４，５６７．５",
    ];
    assert_reads::<f64>(Csv::new(), &spellings, "-1234567.5");
    assert_reads::<Decimal>(Csv::new(), &spellings, "-1234567.5");
    assert_reads::<i32>(
        Csv::new(),
        &["+1000000", "1,000,000", "1.000.000", "1000000.00"],
        "1000000",
    );
    assert_reads::<i32>(Csv::new(), &[" $-   ", "- €"], "0");
    assert_reads::<f32>(Csv::new(), &["0,125", ".125", "0.125"], "0.125");
    assert_reads::<u64>(Csv::new(), &["18446744073709551615"], "18446744073709551615");
    assert_reads::<f64>(Csv::new(), &["-Infinity", "-inf"], "-inf");
    let wrong = ["1,23,4", "1.2.3", "12%", "1 2", "--1", "1e", "-", "$", "1e999", "1e-999"];
    assert_refuses::<f64>(Csv::new(), &wrong, "expected a number");
    assert_refuses::<i64>(Csv::new(), &["1.23457E+11"], "all its digits");
    assert_refuses::<i64>(Csv::new(), &["NULL"], "Csv::null");
}

#[test]
fn any_error_about_a_value_names_its_line() {
    assert_refuses::<i8>(Csv::new(), &["300"], "out of range");
    assert_refuses::<i64>(Csv::new(), &["1,5"], "not a whole number");
    assert_refuses::<i64>(Csv::new().keep_empty_rows(), &["\n"], "found NULL");
}

#[test]
fn an_ambiguous_value_names_the_option_that_settles_it() {
    let mark = |mark| Csv::new().decimal_mark(mark);
    assert_refuses::<f64>(Csv::new(), &["1,234", "1.234"], "Csv::decimal_mark");
    assert_refuses::<i64>(Csv::new(), &["1,000"], "Csv::decimal_mark");
    assert_reads::<f64>(mark(DecimalMark::Point), &["1,234"], "1234");
    assert_reads::<f64>(mark(DecimalMark::Comma), &["1,234"], "1.234");
    assert_refuses::<f64>(mark(DecimalMark::Comma), &["1.5"], "Csv::decimal_mark");

    let order = |order| Csv::new().date_order(order).two_digit_years_from(1950);
    assert_refuses::<Date>(Csv::new(), &["03/04/2024", "3-4-2024"], "Csv::date_order");
    assert_refuses::<Date>(Csv::new(), &["25/12/24", "25-Dec-24"], "Csv::two_digit_years_from");
    assert_reads::<Date>(order(DateOrder::DayFirst), &["03/04/2049", "3/4/49"], "2049-04-03");
    assert_reads::<Date>(order(DateOrder::MonthFirst), &["03.04.1950", "3/4/50"], "1950-03-04");
    assert_reads::<Date>(order(DateOrder::YearFirst), &["24/03/04"], "2024-03-04");
    assert_refuses::<Date>(order(DateOrder::MonthFirst), &["25/12/2024"], "Csv::date_order");
}

#[test]
fn a_column_settles_its_own_ambiguities_and_refuses_what_disagrees() {
    let first = |mut read: Vec<Result<String>>| read.remove(0).ok();
    let number = |fields| first(column::<f64>(Csv::new(), fields));
    assert_eq!(number(&["1,234", "2,5"]).unwrap(), "1.234");
    assert_eq!(number(&["1,234", "2.5"]).unwrap(), "1234");
    assert!(column::<f64>(Csv::new(), &["1,234", "2.5", "2,5"])[2].is_err());
    let date = |fields| first(column::<Date>(Csv::new(), fields));
    assert_eq!(date(&["03/04/2024", "13/04/2024"]).unwrap(), "2024-04-03");
    assert_eq!(date(&["03/04/2024", "04/13/2024"]).unwrap(), "2024-03-04");
    assert!(column::<Date>(Csv::new(), &["03/04/2024", "04/13/2024", "13/04/2024"])[2].is_err());

    let mut commas = Csv::new().read(&b"a,b\n1.234,x"[..], |row| row.get::<f64>(0)).unwrap();
    assert_eq!(commas.next().unwrap().unwrap(), 1.234);
}

#[test]
fn dates_and_times_are_read_in_their_usual_spellings() {
    let dates = [
        "2024-03-25",
        "2024/3/25",
        "20240325",
        "25.03.2024",
        "25/3/2024",
        "03-25-2024",
        "25-MAR-2024",
        "Monday, March 25th, 2024",
        "25. Mar. 2024",
        "2024年3月25日",
        "２０２４／０３／２５",
        "2024-03-25 00:00:00",
    ];
    assert_reads::<Date>(Csv::new(), &dates, "2024-03-25");
    assert_reads::<Date>(Csv::new(), &["04.03.2024"], "2024-03-04");
    let wrong = ["2023-02-29", "31/04/2024", "13/13/2024", "2024-03", "soon"];
    assert_refuses::<Date>(Csv::new(), &wrong, "expected a date");
    assert_refuses::<Date>(Csv::new(), &["45651"], "count of days");
    assert_refuses::<Date>(Csv::new(), &["25/03/2024 10:00"], "would be lost");

    let moments = [
        "2024-03-25T18:30",
        "3/25/2024 6:30 PM",
        "25.03.2024, 18:30:00,000",
        "Mar 25, 2024 6:30pm",
        "2024-03-26 00:00+05:30",
        "Mon, 25 Mar 2024 19:30:00 +0100",
    ];
    assert_reads::<Timestamp>(Csv::new(), &moments, "2024-03-25 18:30:00");
    assert_reads::<Time>(Csv::new(), &["0:05", "12:05 AM", "12:05:00 a.m."], "00:05:00");
    assert_reads::<Time>(Csv::new(), &["12:05 PM"], "12:05:00");
    assert_refuses::<Time>(Csv::new(), &["13:05 PM", "1:65"], "expected a time");
}

#[test]
fn booleans_are_words_or_digits_and_text_is_left_alone() {
    assert_reads::<bool>(Csv::new(), &["TRUE", "t", "Yes", "1", "WAHR", "VERO"], "true");
    assert_reads::<bool>(Csv::new(), &["false", "F", "no", "0", "ONWAAR"], "false");
    assert_refuses::<bool>(Csv::new(), &["2", "maybe"], "true or false");
    assert_reads::<String>(Csv::new(), &[" 007,10 "], " 007,10 ");
}
