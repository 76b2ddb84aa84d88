//! The options, and what each does to the rows that are expected.

use std::time::Duration;

use rowstream::{CancelToken, Database, Isolation, Query, asc, list};

use crate::readers::id;

pub const ROWS: u64 = 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Opt {
    List,
    Partition,
    Keyset,
    Reconnect,
    Offset,
    Resume,
    MaxRows,
    FetchSize,
    Timeout,
    Cancel,
    ReadOnly,
    Isolation,
    Writable,
    DenyWarnings,
    Drain,
}

impl Opt {
    /// In the order in which they apply.
    #[rustfmt::skip]
    pub const ALL: [Self; 15] = [
        Self::List, Self::Partition, Self::Keyset, Self::Reconnect, Self::Offset, Self::Resume,
        Self::MaxRows, Self::FetchSize, Self::Timeout, Self::Cancel, Self::ReadOnly,
        Self::Isolation, Self::Writable, Self::DenyWarnings, Self::Drain,
    ];
}

pub struct Plan {
    pub query: Query,
    pub expected: Vec<i64>,
}

impl Plan {
    /// A query with these options, which selects `extra` beside the id.
    pub fn new(options: &[Opt], database: &Database, extra: &str) -> Self {
        let select = |filter| {
            Query::new(format!("SELECT id, {extra} AS extra FROM employees {filter} ORDER BY id"))
        };
        let (mut query, mut expected) = (select(""), (1..=ROWS as i64).collect::<Vec<_>>());
        let mut skipped = 0;
        for option in Opt::ALL.into_iter().filter(|option| options.contains(option)) {
            query = match option {
                Opt::List => {
                    expected.retain(|id| id % 2 == 0);
                    select("WHERE id IN (?)").params((list(&expected),))
                }
                Opt::Partition => {
                    let halves = query.partitions(database, "id", 2).unwrap();
                    let before = query
                        .clone()
                        .partition(halves[0].clone())
                        .iter(database, id)
                        .unwrap()
                        .count();
                    assert!((1..expected.len() - 4).contains(&before));
                    expected.drain(..before);
                    query.partition(halves[1].clone())
                }
                Opt::Keyset => query.keyset([asc("id")]).page_size(5),
                Opt::Reconnect => query.keyset([asc("id")]).page_size(5).reconnect(2),
                Opt::Offset => query.offset_paging().page_size(5),
                Opt::Resume => {
                    let mut cursor = query.iter(database, id).unwrap();
                    skipped = cursor.by_ref().take(3).count();
                    query.resume(cursor.checkpoint())
                }
                Opt::MaxRows => {
                    expected.truncate(7);
                    query.max_rows(7)
                }
                Opt::FetchSize => query.fetch_size(2),
                Opt::Timeout => query.timeout(Duration::from_secs(60)),
                Opt::Cancel => query.cancel_on(&CancelToken::new()),
                Opt::ReadOnly => query.read_only(),
                Opt::Isolation => query.isolation(Isolation::RepeatableRead),
                Opt::Writable => query.writable(),
                Opt::DenyWarnings => query.deny_warnings(),
                Opt::Drain => query.drain_on_drop(),
            };
        }
        expected.drain(..skipped);
        Self { query, expected }
    }
}
