//! A cursor over a function that fetches pages.

use std::cell::Cell;

use rowstream::{Cursor, Error, ErrorKind, Result};

#[test]
fn any_stop_and_resume_gives_each_item_once() {
    let mut random = fastrand::Rng::with_seed(6);
    for _ in 0..300 {
        let mut numbers = 0..;
        let pages: Vec<Vec<u32>> = (0..random.usize(1..8))
            .map(|_| numbers.by_ref().take(random.usize(..4)).collect())
            .collect();
        let fetch = |token: Option<&str>| {
            let index = token.map_or(0, |token| token.parse().unwrap());
            Ok((pages[index].clone(), (index + 1 < pages.len()).then(|| (index + 1).to_string())))
        };
        let (mut read, mut checkpoint) = (Vec::new(), None);
        loop {
            let mut cursor = Cursor::borrowing_pages("numbers", checkpoint, fetch).unwrap();
            read.extend(cursor.by_ref().take(random.usize(..5)).map(Result::unwrap));
            if random.bool() && !cursor.has_next() {
                break;
            }
            checkpoint = Some(cursor.checkpoint().to_string().parse().unwrap());
        }
        assert_eq!(read, pages.concat());
    }
}

#[test]
fn pages_are_fetched_only_when_needed_and_a_failure_can_be_resumed() {
    let calls = Cell::new(0);
    let fetch = |token: Option<&str>| {
        calls.set(calls.get() + 1);
        match token {
            None => Ok((vec![1, 2], Some("b".into()))),
            Some(_) if calls.get() == 2 => Err(Error::other("offline")),
            Some(_) => Ok((vec![3], None)),
        }
    };
    let mut cursor = Cursor::borrowing_pages("numbers", None, fetch).unwrap();
    assert_eq!(calls.get(), 0);
    assert_eq!((cursor.nth(1).unwrap().unwrap(), calls.get()), (2, 1));
    assert_eq!(cursor.next().unwrap().unwrap_err().to_string(), "offline");
    assert!(cursor.next().is_none());
    let other = Cursor::borrowing_pages("other", Some(cursor.checkpoint()), fetch);
    assert_eq!(other.unwrap_err().kind(), ErrorKind::Checkpoint);
    let rest = Cursor::borrowing_pages("numbers", Some(cursor.checkpoint()), fetch).unwrap();
    assert_eq!((rest.collect::<Result<Vec<_>>>().unwrap(), calls.get()), (vec![3], 3));
}

#[test]
fn tokens_that_go_in_a_circle_are_an_error() {
    for length in 1..9_u32 {
        let fetch = move |token: Option<&str>| {
            let next = token.map_or(0, |token| (token.parse::<u32>().unwrap() + 1) % length);
            Ok((Vec::<u8>::new(), Some(next.to_string())))
        };
        let error = Cursor::from_pages("circle", None, fetch).unwrap().next().unwrap().unwrap_err();
        assert!(error.to_string().contains("circle"), "{error}");
    }
}
