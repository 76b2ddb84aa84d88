//! A user's own source: its checkpoints, its cancelling and its errors.

use std::error::Error as _;
use std::{io, thread};

use rowstream::{CancelToken, Columns, Error, ErrorKind, RowSource, Value};

use crate::*;

/// Counts to 5, and then ends or waits to be cancelled.
#[derive(Default)]
struct Counter {
    columns: Columns,
    n: i64,
    has_position: bool,
    waits: bool,
    token: Option<CancelToken>,
}

impl RowSource for Counter {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn advance(&mut self) -> Result<bool> {
        if self.n == 5 && self.waits {
            while !self.token.as_ref().expect("it was given a token").is_cancelled() {
                thread::yield_now();
            }
            return Err(Error::new(ErrorKind::Cancelled, "woken"));
        }
        let has_row = self.n < 5;
        self.n += i64::from(has_row);
        Ok(has_row)
    }

    fn value(&self, _: usize) -> Result<Value<'_>> {
        Ok(Value::Int(self.n))
    }

    fn save_position(&self) -> Option<String> {
        self.has_position.then(|| self.n.to_string())
    }

    fn restore_position(&mut self, position: &str) -> Result<()> {
        self.n = position.parse().map_err(Error::other)?;
        Ok(())
    }

    fn watch_cancel(&mut self, token: &CancelToken) {
        self.token = Some(token.clone());
    }
}

fn cursor(source: Counter) -> Cursor<i64> {
    Cursor::new(Counter { columns: Columns::from_iter(["n"]), ..source }, |row| row.get(0))
}

#[test]
fn a_source_resumes_by_its_position_or_by_counting() {
    for (has_position, rest) in [(true, vec![3, 4, 5]), (false, vec![4, 5])] {
        let mut first = cursor(Counter { has_position, ..Counter::default() }).prefetch();
        first.nth(1);
        first.has_next();
        // A source that has since lost its first row shows which way was taken.
        let later = cursor(Counter { has_position, n: 1, ..Counter::default() });
        let mut later = later.resume(first.checkpoint().to_string().parse().unwrap()).unwrap();
        assert_eq!(later.by_ref().collect::<Result<Vec<_>>>().unwrap(), rest);
        assert_eq!(later.checkpoint().rows(), 2 + rest.len() as u64);
    }
}

#[test]
fn a_checkpoint_that_does_not_fit_is_refused() {
    let mut whole = cursor(Counter::default());
    whole.by_ref().for_each(drop);
    let shorter = cursor(Counter { n: 3, ..Counter::default() }).resume(whole.checkpoint());
    assert_fails(shorter, ErrorKind::Checkpoint, &["fewer rows"]);
    let query = numbers(rusqlite::Connection::open_in_memory().unwrap(), "SELECT 1").unwrap();
    let foreign = cursor(Counter::default()).resume(query.checkpoint());
    assert_fails(foreign, ErrorKind::Checkpoint, &["another query"]);
    assert_fails(query.resume(whole.checkpoint()), ErrorKind::Usage, &["RowSource"]);
}

#[test]
fn a_waiting_source_is_cancelled() {
    support::with_watchdog(|| {
        let (waiting, token) =
            (|| cursor(Counter { waits: true, ..Counter::default() }), CancelToken::new());
        let mut numbers = waiting().cancel_on(&token);
        assert_eq!(numbers.nth(4).unwrap().unwrap(), 5);
        thread::spawn(move || token.cancel());
        assert_fails(numbers.next().unwrap(), ErrorKind::Cancelled, &[]);
        // The drop joins the thread, which only the token can wake.
        assert_eq!(waiting().prefetch().nth(4).unwrap().unwrap(), 5);
    });
}

#[test]
fn a_chain_has_each_message_once() {
    let chain = |error| format!("{:#}", anyhow::Error::new::<Error>(error));
    assert_eq!(chain(Error::other("no \"stock\"")), "no \"stock\"");
    assert_eq!(chain(Error::other(String::from("no stock"))), "no stock");
    let typed = Error::new(ErrorKind::Io, "no stock").caused_by(io::Error::other("disk"));
    assert!(typed.source().unwrap().is::<io::Error>());
    assert_eq!(chain(typed), "no stock: disk");
}

#[test]
fn a_second_token_leaves_the_first_in_force() {
    let (first, sqlite) = (CancelToken::new(), rusqlite::Connection::open_in_memory().unwrap());
    let rows = rowstream::Query::new("SELECT 1").cancel_on(&first).iter(sqlite, |_| Ok(()));
    let mut rows = rows.unwrap().cancel_on(&CancelToken::new());
    first.cancel();
    assert_fails(rows.next().unwrap(), ErrorKind::Cancelled, &[]);
}
