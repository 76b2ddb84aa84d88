//! A cursor over the runs of another cursor's items that have equal keys.

use std::sync::Arc;

use parking_lot::Mutex;

use super::ownership::{Borrowed, Holder, Ownership};
use super::reader::{Reader, State};
use super::trace::Ending;
use super::{Cursor, Lookahead, Mapper};
use crate::cancel::CancelToken;
use crate::checkpoint::Checkpoint;
use crate::column::Columns;
use crate::error::{Error, Result};
use crate::row::Row;
use crate::session::{DynExecutor, Progress, ResultSet};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

const MOST_ROWS: usize = 1_000_000;
const MOST_BYTES: usize = 256 << 20;

impl<T, S: Ownership, F: FnMut(&Row<'_>) -> Result<T>> Cursor<T, S, F> {
    /// Yields a `Vec` for each run of items with equal keys, such as the lines of one bill. Order
    /// the query by that key. A lazy cursor is opened by this call.
    ///
    /// The result is a cursor too, so a batch job can read it. Its checkpoint is the place after
    /// the last whole group, and resumes the same query. Its counts are of rows, not of groups.
    /// Its type has no name, so return it as an `impl Iterator`, and call `prefetch` before this.
    ///
    /// ```
    /// # use rowstream::{Database, Query, Result};
    /// # let db = Database::open("sqlite::memory:")?;
    /// let query = Query::new("SELECT value FROM json_each('[11, 12, 21]') ORDER BY 1");
    /// let mut tens = query.iter(&db, |row| row.get::<i64>(0))?.grouped(|n| n / 10);
    /// assert_eq!(tens.next().transpose()?, Some(vec![11, 12]));
    ///
    /// let rest = query.resume(tens.checkpoint()).iter(&db, |row| row.get::<i64>(0))?;
    /// assert_eq!(rest.collect::<Result<Vec<_>>>()?, [21]);
    /// # Ok::<(), rowstream::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Any error ends the groups, and the unfinished group is not yielded. That goes for the
    /// mapper's errors too, because the row may have belonged to either neighbour. A group of
    /// over 1,000,000 rows or 256 MiB is a [`RowCount`](crate::ErrorKind::RowCount) error.
    pub fn grouped<K: PartialEq, G: FnMut(&T) -> K>(
        mut self,
        key_of: G,
    ) -> Cursor<Vec<T>, impl Ownership, impl FnMut(&Row<'_>) -> Result<Vec<T>>> {
        self.open_now();
        let (done, own) = (self.checkpoint(), &self.reader.state);
        let mut state = State::at(&done);
        (state.purpose, state.resumed_without_order) = (own.purpose, own.resumed_without_order);
        // A mapper is given only a row, so the group reaches it through this slot.
        let slot = Arc::new(Mutex::new(Vec::new()));
        let groups = Groups {
            items: self,
            key_of,
            next: None,
            done,
            slot: slot.clone(),
            summary: GroupRow::default(),
            summary_columns: Columns::from_iter(["rows"]),
        };
        let take = move |_: &Row<'_>| Ok(std::mem::take(&mut *slot.lock()));
        Cursor::from_reader(Reader::new(groups, state), take)
    }

    /// The next item, and the bytes that it and its row take up.
    fn next_with_size(&mut self) -> Result<Option<(T, usize)>> {
        match (&self.lookahead, &mut self.mapper) {
            (Lookahead::Unknown, Mapper::Ready(mapper)) => {
                self.reader.next_with(|row| Ok((mapper(row)?, size_of::<T>() + row.size())))
            }
            _ => self.next().map(|item| item.map(|item| (item, size_of::<T>()))),
        }
        .transpose()
    }
}

struct Groups<T, S: Ownership, F, K, G> {
    items: Cursor<T, S, F>,
    key_of: G,
    /// The first item of the next group, with its key and its size.
    next: Option<(K, T, usize)>,
    /// The place after the last whole group.
    done: Checkpoint,
    slot: Arc<Mutex<Vec<T>>>,
    summary: GroupRow,
    summary_columns: Columns,
}

impl<T, S, F, K, G> Groups<T, S, F, K, G>
where
    S: Ownership,
    F: FnMut(&Row<'_>) -> Result<T>,
    G: FnMut(&T) -> K,
{
    fn read(&mut self) -> Result<Option<(K, T, usize)>> {
        Ok(self.items.next_with_size()?.map(|(item, size)| ((self.key_of)(&item), item, size)))
    }
}

impl<T, S, F, K, G> ResultSet for Groups<T, S, F, K, G>
where
    S: Ownership,
    F: FnMut(&Row<'_>) -> Result<T>,
    K: PartialEq,
    G: FnMut(&T) -> K,
{
    fn columns(&self) -> &Columns {
        self.items.columns()
    }

    fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let first = self.next.take().map_or_else(|| self.read(), |first| Ok(Some(first)))?;
        let Some((key, first, mut bytes)) = first else { return Ok(None) };
        let mut group = vec![first];
        self.done = loop {
            let end = self.items.checkpoint();
            match self.read()? {
                Some((next_key, item, size)) if next_key == key => {
                    bytes += size;
                    if group.len() == MOST_ROWS || bytes > MOST_BYTES {
                        return Err(too_large().in_row(self.done.rows + 1));
                    }
                    group.push(item);
                }
                next => {
                    self.next = next;
                    break end;
                }
            }
        };
        self.summary = GroupRow { rows: group.len(), bytes };
        *self.slot.lock() = group;
        Ok(Some(Row::new(&self.summary, &self.summary_columns).with_number(self.done.rows)))
    }

    fn progress(&self) -> Progress<'_> {
        Progress { position: (&self.done.position).into(), ..self.items.reader.progress() }
    }

    fn executor(&mut self) -> Option<&mut DynExecutor<'_>> {
        self.items.reader.executor()
    }

    fn cancel_on(&mut self, token: &CancelToken) {
        self.items.reader.cancel_on(token);
    }

    fn close(&mut self) -> Result<()> {
        self.items.reader.close(Ending::Closed)
    }
}

fn too_large() -> Error {
    Error::row_count(format!(
        "the group that begins here has over {MOST_ROWS} rows or {} MiB; group by a finer key, or \
         go through the rows one by one",
        MOST_BYTES >> 20
    ))
}

impl<T, S: Ownership, F, K, G> Ownership for Groups<T, S, F, K, G> where Self: ResultSet {}

impl<T, S: Ownership, F, K, G> Holder for Groups<T, S, F, K, G>
where
    Self: ResultSet,
{
    fn result_set(&self) -> Option<&dyn ResultSet> {
        Some(self)
    }

    fn result_set_mut(&mut self) -> Option<&mut dyn ResultSet> {
        Some(self)
    }

    fn into_borrowed<'a>(self) -> Option<Borrowed<'a>>
    where
        Self: 'a,
    {
        Some(Borrowed(Box::new(self)))
    }
}

/// The row that stands for a group. Its one value is the number of the group's rows.
#[derive(Default)]
struct GroupRow {
    rows: usize,
    bytes: usize,
}

impl RowView for GroupRow {
    fn value(&self, _column: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        Ok(Value::Int(self.rows as i64))
    }

    fn known_size(&self) -> Option<usize> {
        Some(self.bytes)
    }
}
