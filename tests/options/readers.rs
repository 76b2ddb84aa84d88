//! The ways to read a query.

use futures_util::StreamExt;
use rowstream::export::Format;
use rowstream::{Database, Error, Query, Result, Row};

pub fn id(row: &Row<'_>) -> Result<i64> {
    row.get("id")
}

#[derive(Clone, Copy, Debug)]
pub enum Reader {
    Iter,
    Prefetch,
    Stream,
    Export,
    Pages,
    List,
    Parallel,
}

impl Reader {
    pub const ALL: [Self; 7] = [
        Self::Iter,
        Self::Prefetch,
        Self::Stream,
        Self::Export,
        Self::Pages,
        Self::List,
        Self::Parallel,
    ];

    /// The ids, or the error and how many rows came before it.
    pub fn read(self, query: &Query, db: &Database) -> Result<Vec<i64>, (Error, usize)> {
        let mut ids = Vec::new();
        match self.read_into(&mut ids, query, db) {
            Ok(()) => Ok(ids),
            Err(error) => Err((error, ids.len())),
        }
    }

    fn read_into(self, ids: &mut Vec<i64>, query: &Query, db: &Database) -> Result<()> {
        let mut keep = |item: Result<i64>| item.map(|id| ids.push(id));
        match self {
            Self::Iter => query.iter(db, id)?.try_for_each(keep),
            Self::Prefetch => query.iter(db, id)?.prefetch().try_for_each(keep),
            Self::List => query.random_access(db, id)?.range(..).try_for_each(keep),
            Self::Parallel => {
                query.parallel(db, "id", 3, id)?.try_for_each(keep).map(|()| ids.sort())
            }
            Self::Stream => {
                let runtime = tokio::runtime::Builder::new_current_thread().build()?;
                runtime
                    .block_on(query.stream(db, id).collect::<Vec<_>>())
                    .into_iter()
                    .try_for_each(keep)
            }
            Self::Export => {
                let mut json = Vec::new();
                query.export(db, Format::JSON, &mut json)?;
                let rows: Vec<serde_json::Value> = serde_json::from_slice(&json).unwrap();
                rows.iter().try_for_each(|row| keep(Ok(row["id"].as_i64().unwrap())))
            }
            Self::Pages => {
                let mut page = query.page(db, id)?;
                ids.append(&mut page.items);
                while let Some(next) = page.next {
                    page = query.clone().resume(next).page(db, id)?;
                    ids.append(&mut page.items);
                }
                Ok(())
            }
        }
    }
}
