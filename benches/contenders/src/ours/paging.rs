//! Single pages, and whole walks, by key and by offset.

use anyhow::{Context, Result, bail};
use rowstream::{Database, Query, asc};

use super::{employee, open_with};
use crate::common::*;

fn paged(task: &Task, sql: &str) -> Result<Query> {
    let query = match task.argument::<String>(0)?.as_str() {
        "one-key" => Query::new(sql).keyset([asc("id")]),
        "two-keys" => Query::new(sql).keyset([asc("dept"), asc("id")]),
        "offset" => Query::new(format!("{sql} ORDER BY id")).offset_paging(),
        other => bail!("{other:?} is no way to page"),
    };
    Ok(query.page_size(task.argument(1)?))
}

/// The checkpoint after as many rows as the second argument says.
pub fn token(task: &Task) -> Result<String> {
    let (db, rows) = (Database::open(&task.url)?, task.argument(1)?);
    let query = paged(task, EMPLOYEES)?.page_size(100_000);
    let mut cursor = query.iter(&db, |_| Ok(()))?;
    cursor.by_ref().take(rows).try_for_each(|row| row)?;
    Ok(cursor.checkpoint().to_string())
}

pub fn run(task: &Task) -> Result<Tally> {
    // One page by two keys is about as large as SQLite's default cache. Fetching it again and
    // again would measure whether it just fits.
    let db = &open_with(task, "PRAGMA cache_size = -16000")?;
    match task.work.as_str() {
        "walk" => {
            let query = paged(task, "SELECT * FROM tenth")?;
            Tally::time(|tally| tally.read(query.iter(db, employee)?))
        }
        "first-page" => typical_page(db, &paged(task, EMPLOYEES)?),
        "last-page" => typical_page(db, &paged(task, EMPLOYEES)?.resume(task.argument(2)?)),
        _ => task.unknown(),
    }
}

/// One page is too quick to time once, so this takes the median of a tenth of a second's worth.
fn typical_page(db: &Database, query: &Query) -> Result<Tally> {
    let (mut tallies, start) = (Vec::new(), std::time::Instant::now());
    while start.elapsed().as_millis() < 100 {
        tallies.push(Tally::time(|tally| {
            query.page(db, employee)?.items.into_iter().for_each(|item| tally.add(item));
            Ok(())
        })?);
    }
    tallies.sort_by_key(|tally| tally.elapsed);
    tallies.truncate(tallies.len() / 2 + 1);
    tallies.pop().context("no page was fetched")
}
