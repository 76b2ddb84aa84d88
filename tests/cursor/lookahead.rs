//! The cursor's own logic, over a scripted source.

use std::cell::Cell;
use std::collections::VecDeque;
use std::iter::FusedIterator;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rowstream::fallible_iterator::FallibleIterator;
use rowstream::{Borrowed, Columns, Cursor, Error, ErrorKind, Result, Row, RowSource, Value};

use crate::assert_fails;

#[derive(Default)]
struct Calls {
    advanced: Cell<usize>,
    closed: Cell<usize>,
}

/// Yields its rows and then ends or fails. It panics if it is used against `RowSource`'s contract.
struct Script<'a> {
    columns: Columns,
    rows: Vec<i64>,
    fails: bool,
    fails_to_close: bool,
    calls: &'a Calls,
}

impl<'a> Script<'a> {
    fn new(rows: impl IntoIterator<Item = i64>, calls: &'a Calls) -> Self {
        let (columns, rows) = (Columns::from_iter(["n"]), rows.into_iter().collect());
        Self { columns, rows, fails: false, fails_to_close: false, calls }
    }

    fn failing(self) -> Self {
        Self { fails: true, ..self }
    }

    fn cursor(self) -> Cursor<i64, Borrowed<'a>> {
        Cursor::borrowing(self, unless_negative)
    }
}

impl RowSource for Script<'_> {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    fn advance(&mut self) -> Result<bool> {
        let passed = self.calls.advanced.replace(self.calls.advanced.get() + 1);
        assert!(passed <= self.rows.len() && self.calls.closed.get() == 0, "advanced past the end");
        if passed == self.rows.len() && self.fails {
            return Err(Error::new(ErrorKind::ConnectionLost, "scripted"));
        }
        Ok(passed < self.rows.len())
    }

    fn value(&self, _column: usize) -> Result<Value<'_>> {
        assert_eq!(self.calls.closed.get(), 0, "read after closing");
        Ok(Value::Int(self.rows[self.calls.advanced.get() - 1]))
    }

    fn close(&mut self) -> Result<()> {
        self.calls.closed.update(|closed| closed + 1);
        if self.fails_to_close { Err(Error::new(ErrorKind::Io, "scripted")) } else { Ok(()) }
    }
}

fn unless_negative(row: &Row<'_>) -> Result<i64> {
    let n = row.get("n")?;
    if n < 0 { Err(Error::other("negative")) } else { Ok(n) }
}

fn plain<T: Clone>(item: &Result<T>) -> Result<T, ErrorKind> {
    item.as_ref().cloned().map_err(Error::kind)
}

fn items<T: Clone>(items: impl Iterator<Item = Result<T>>) -> Vec<Result<T, ErrorKind>> {
    items.map(|item| plain(&item)).collect()
}

#[test]
fn any_sequence_of_has_next_peek_and_next_equals_a_queue() {
    for seed in 0..3_000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let rows: Vec<_> = (0..random.usize(..8)).map(|_| random.i64(-2..9)).collect();
        let (calls, mapped) = (Calls::default(), Cell::new(0));
        let script = Script { fails: random.bool(), ..Script::new(rows.clone(), &calls) };
        let expected = |&n| if n < 0 { Err(ErrorKind::Other) } else { Ok(n) };
        let mut queue: VecDeque<_> = rows.iter().map(expected).collect();
        queue.extend(script.fails.then_some(Err(ErrorKind::ConnectionLost)));
        let mut cursor = Cursor::borrowing(script, |row| {
            mapped.update(|mapped| mapped + 1);
            unless_negative(row)
        });

        // How many items have been handed out, and how many asked for.
        let (mut taken, mut asked) = (0, 0);
        for _ in 0..random.usize(..30) {
            asked = taken + 1;
            match random.u8(..3) {
                0 => assert_eq!(cursor.has_next(), !queue.is_empty(), "seed {seed}"),
                1 => assert_eq!(cursor.peek().map(plain), queue.front().copied(), "seed {seed}"),
                _ => {
                    assert_eq!(cursor.next().as_ref().map(plain), queue.pop_front(), "seed {seed}");
                    taken += 1;
                }
            }
            assert_eq!(cursor.rows_read(), taken.min(rows.len()) as u64, "seed {seed}");
            assert_eq!(mapped.get(), asked.min(rows.len()), "seed {seed}");
            assert_eq!(calls.closed.get(), usize::from(asked > rows.len()), "seed {seed}");
            assert_eq!(cursor.columns()[0].name(), "n");
        }
        drop(cursor);
        let expected = (asked.min(rows.len() + 1), 1);
        assert_eq!((calls.advanced.get(), calls.closed.get()), expected, "seed {seed}");
    }
}

#[test]
fn a_mappers_message_names_its_row_and_is_not_its_own_cause() {
    let calls = Calls::default();
    let error =
        assert_fails(Script::new([5, -1], &calls).cursor().nth(1).unwrap(), ErrorKind::Other, &[]);
    assert_eq!((error.row(), error.to_string()), (Some(2), "row 2: negative".into()));
    assert!(std::error::Error::source(&error).is_none());
}

#[test]
fn chunks_keep_every_item_in_order() {
    let calls = Calls::default();
    let chunks = Script::new([1, 2, 3, -1, 4, 5, 6], &calls).failing().cursor().chunks(2);
    let (mapper, source) = (Err(ErrorKind::Other), Err(ErrorKind::ConnectionLost));
    let expected = [Ok(vec![1, 2]), Ok(vec![3]), mapper, Ok(vec![4, 5]), Ok(vec![6]), source];
    assert_eq!(items(chunks), expected);
    assert_eq!(items(Script::new([], &Calls::default()).cursor().chunks(2)), []);
    assert_eq!(items(Script::new([1, 2], &Calls::default()).cursor().chunks(usize::MAX)).len(), 1);
}

#[test]
fn the_fallible_adapter_stops_at_an_error() {
    let sum = |script: Script<'_>| script.cursor().fallible().fold(0, |sum, n| Ok(sum + n));
    assert_eq!(sum(Script::new(1..=4, &Calls::default())).unwrap(), 10);
    assert_fails(
        sum(Script::new(1..=4, &Calls::default()).failing()),
        ErrorKind::ConnectionLost,
        &[],
    );
}

#[test]
fn close_reports_what_drop_swallows() {
    let calls = [Calls::default(), Calls::default(), Calls::default()];
    let cursor = |calls| Script { fails_to_close: true, ..Script::new([1], calls) }.cursor();
    assert_fails(cursor(&calls[0]).close(), ErrorKind::Io, &["scripted"]);
    drop(cursor(&calls[1]));
    assert_eq!(items(cursor(&calls[2])), [Ok(1), Err(ErrorKind::Io)]);
    assert_eq!(calls.map(|calls| calls.closed.get()), [1, 1, 1]);
}

#[test]
fn a_panic_in_the_mapper_closes_the_source() {
    let calls = Calls::default();
    let cursor =
        Cursor::borrowing(Script::new([1], &calls), |_| -> Result<()> { panic!("mapper") });
    assert!(catch_unwind(AssertUnwindSafe(|| cursor.count())).is_err());
    assert_eq!(calls.closed.get(), 1);
}

#[test]
fn chained_lazy_cursors_are_open_one_at_a_time() {
    let calls: [Calls; 4] = Default::default();
    let opened = &Cell::new(0);
    let lazy = |n: usize| {
        let calls = &calls;
        Cursor::lazy(move || {
            let closed: usize = calls.iter().map(|calls| calls.closed.get()).sum();
            assert_eq!(opened.replace(opened.get() + 1), closed);
            Ok(Script::new([n as i64, 9], &calls[n]).cursor())
        })
    };
    let chain = lazy(0).chain(lazy(1)).chain(lazy(2)).chain(lazy(3));
    assert_eq!(opened.get(), 0);
    assert_eq!(items(chain.take(5)), [0, 9, 1, 9, 2].map(Ok));
    assert_eq!(calls.each_ref().map(|calls| calls.closed.get()), [1, 1, 1, 0]);
}

#[test]
fn a_lazy_cursor_that_cannot_open_yields_that_error_once() {
    fn fused<I: FusedIterator>(iterator: I) -> I {
        iterator
    }
    let open = || -> Result<Cursor<i64>> { Err(Error::new(ErrorKind::Sql, "scripted")) };
    let mut cursor = fused(Cursor::lazy(open));
    assert!(cursor.has_next());
    assert_eq!(items(cursor.by_ref()), [Err(ErrorKind::Sql)]);
    assert!(cursor.next().is_none() && !cursor.has_next());
}
