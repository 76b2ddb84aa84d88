//! Fills a page with the rows after a key, and makes sure that no row is passed over.
//!
//! A seek loses rows that tie with the last one. Two guards find such ties. Neighbours with the
//! same bytes are seen as they are read, one row past the page's end, before either is handed out.
//! Keys that only the database takes for equal, such as `a` and `A`, show when the next page
//! begins at the last key, not after it: just that one row may come back.
//!
//! A seek also loses rows if the database compares a key otherwise than it sorts it. That shows
//! when the row seen past one page's end is still there, but is not in the next page.

use super::key::Key;
use super::page::{AfterPage, ColumnNames, Page};
use super::position;
use crate::checkpoint::{Checkpoint, damaged};
use crate::column::Columns;
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::session::DynExecutor;
use crate::sql::{Engine, Labels, Ordered, Reach, SortKey, Statement, sorts_a_join, sorts_a_union};
use crate::value::{Value, ValueKind};

/// A row must be missed this many times while it still exists, to rule out other sessions' writes.
const MISSES_TO_FAIL: usize = 3;

/// How a page ended: `rows` rows after the key `before`, and then one with the key `beyond`.
#[derive(Default)]
pub(super) struct PageEnd {
    pub(super) before: Vec<u8>,
    pub(super) rows: u64,
    pub(super) beyond: Vec<u8>,
}

pub(super) struct Keyset {
    engine: Engine,
    keys: Vec<SortKey>,
    columns: Columns,
    labels: Labels,
    /// The kinds of the keys in the first page.
    kinds: Option<Vec<ValueKind>>,
}

impl Keyset {
    pub(super) fn new(keys: &[Key], query: &Statement<'_>, columns: &Columns) -> Result<Self> {
        let engine = query.dialect.engine;
        let keys: Vec<_> =
            keys.iter().map(|key| key.resolve(columns, engine)).collect::<Result<_>>()?;
        keys.iter().try_for_each(|key| query.check_not_volatile(columns[key.column].name()))?;
        let labels = Labels::new(query, columns);
        Ok(Self { engine, keys, columns: columns.clone(), labels, kinds: None })
    }

    /// Asks the database what a seek must know of the query.
    pub(super) fn open(
        keys: &[Key],
        query: &Statement<'_>,
        executor: &mut DynExecutor<'_>,
    ) -> Result<Self> {
        let mut keyset = Self::new(keys, query, &executor.columns_of(query)?)?;
        let first = keyset.order(query).page(None, Reach::All, 1);
        let plan = executor.plan_of(&first)?;
        let (is_untyped, is_hinted) =
            (sorts_a_union(&plan), !plan.is_empty() && !sorts_a_join(&plan));
        for key in &mut keyset.keys {
            (key.is_untyped, key.is_hinted) = (is_untyped, is_hinted);
        }
        Ok(keyset)
    }

    pub(super) fn names(&self) -> ColumnNames {
        ColumnNames::of(self.columns.clone(), !self.labels.are_own)
    }

    pub(super) fn order<'a>(&'a self, query: &'a Statement<'a>) -> Ordered<'a> {
        Ordered { query, labels: &self.labels, keys: &self.keys }
    }

    /// Fills the next page, and checks that it does not pass over the row that followed the last
    /// page.
    pub(super) fn fill_next(
        &mut self,
        executor: &mut DynExecutor<'_>,
        query: &Statement<'_>,
        (page_end, last, most): (&PageEnd, &[u8], u64),
        names: &mut ColumnNames,
        page: &mut Page,
    ) -> Result<()> {
        for _ in 0..MISSES_TO_FAIL {
            self.fill(executor, query, (last, most), names, page)?;
            if page_end.beyond.is_empty() || page.reaches(&page_end.beyond) {
                return Ok(());
            }
            let mut again = Page::default();
            self.fill(executor, query, (&page_end.before, page_end.rows), names, &mut again)?;
            if again.beyond != page_end.beyond
                || again.rows.position_after(again.rows.len()) != Some(last)
            {
                return Ok(());
            }
        }
        Err(self.not_comparable())
    }

    /// Reads up to `most` rows after the key `last`, which is empty before the first row.
    fn fill(
        &mut self,
        executor: &mut DynExecutor<'_>,
        query: &Statement<'_>,
        (last, most): (&[u8], u64),
        names: &mut ColumnNames,
        page: &mut Page,
    ) -> Result<()> {
        let values = (!last.is_empty()).then(|| self.values(last)).transpose()?;
        let limit = most.saturating_add(1 + u64::from(values.is_some()));
        // The NULLs that follow all values cost an arm of their own, which only the last page needs.
        let mut reach = self.order(query).first_reach(values.as_deref());
        loop {
            executor.start(&self.order(query).page(values.as_deref(), reach, limit))?;
            let is_done = executor.read(|executor| {
                page.reset(names.for_page(&executor.summary.columns, self.hidden())?);
                if !self.fit_to(&executor.summary.columns)? {
                    return Ok(false);
                }
                self.read(executor, (last, most), page).map(|()| true)
            })?;
            if is_done && reach == Reach::Values && matches!(page.after, AfterPage::End) {
                reach = Reach::All;
            } else if is_done {
                return Ok(());
            }
        }
    }

    /// Adapts the keys to the columns of a page. It says `false` if they changed, and the page must
    /// be fetched again.
    fn fit_to(&mut self, page: &Columns) -> Result<bool> {
        let kinds = self.keys.iter().map(|key| page[key.column].kind());
        // SQLite's kinds are only declared, and do not decide the order.
        if !self.engine.rules().has_dynamic_types
            && !kinds.clone().eq(self.kinds.get_or_insert_with(|| kinds.collect()).iter().copied())
        {
            return Err(Error::usage(format!(
                "the type of a key ({}) changed between two pages, and with it the order; \
                 read the query anew",
                self.listed()
            )));
        }
        let mut fits = true;
        for key in &mut self.keys {
            fits &= !key.learn_from(self.engine, &page[key.column]);
        }
        Ok(fits)
    }

    /// How many columns a page has beyond the query's.
    fn hidden(&self) -> usize {
        self.keys.iter().filter(|key| key.has_conversion()).count() + 1
    }

    fn read(
        &self,
        executor: &mut DynExecutor<'_>,
        (last, most): (&[u8], u64),
        page: &mut Page,
    ) -> Result<()> {
        let (mut key, mut saw_last) = (Vec::new(), false);
        while let Some(row) = executor.next_row()? {
            self.write_key(&row, &mut key)?;
            let previous = page.rows.position_after(page.rows.len());
            if previous.is_none() && self.ties_with_last(&row)? {
                if saw_last || key != last {
                    return Err(self.not_unique());
                }
                saw_last = true;
            } else if key == last {
                return Err(self.not_comparable());
            } else if let Some(Err(refusal)) = previous.map(|previous| self.check(previous, &key)) {
                page.after = AfterPage::Refusal(refusal);
                break;
            } else if !page.try_push(&row, &key, most) {
                break;
            }
        }
        Ok(())
    }

    fn ties_with_last(&self, row: &Row<'_>) -> Result<bool> {
        Ok(row.value(self.columns.len() + self.hidden() - 1)? != Value::Int(0))
    }

    fn write_key(&self, row: &Row<'_>, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        let mut converted = self.columns.len()..;
        for key in &self.keys {
            let source =
                key.has_conversion().then(|| converted.next()).flatten().unwrap_or(key.column);
            let column = &self.columns[key.column];
            match (column.kind() == ValueKind::Int).then(|| row.view.int(source)).flatten() {
                Some(int) => position::write_int(int, out),
                None => {
                    let value =
                        row.value(source).map_err(|error| error.in_column(column.name()))?;
                    position::write(&value, out);
                }
            }
        }
        if out.len() > Checkpoint::MAX_POSITION {
            let (most, names) = (Checkpoint::MAX_POSITION, self.listed());
            return Err(Error::usage(format!(
                "a key ({names}) is over {most} bytes; page by a shorter one"
            )));
        }
        Ok(())
    }

    fn values(&self, mut bytes: &[u8]) -> Result<Vec<Value<'static>>> {
        let values: Vec<_> =
            self.keys.iter().map(|_| position::read(&mut bytes)).collect::<Result<_>>()?;
        let is_local_time = |(key, value): (&SortKey, &Value<'_>)| {
            self.columns[key.column].kind() == ValueKind::TimestampTz
                && matches!(value, Value::Timestamp(_))
        };
        if !bytes.is_empty() {
            Err(damaged())
        } else if self.keys.iter().zip(&values).any(is_local_time) {
            let why = "the checkpoint holds a local time, from a session in another time zone; \
                       resume on the kind of connection that it was taken on";
            Err(Error::new(ErrorKind::Checkpoint, why))
        } else {
            Ok(values)
        }
    }

    /// Checks that a seek could tell the keys of two neighbours apart.
    fn check(&self, previous: &[u8], next: &[u8]) -> Result<()> {
        if previous == next {
            return Err(self.not_unique());
        }
        if previous.len().min(next.len()) >= Engine::SORTED_PREFIX {
            let (previous, next) = (self.values(previous)?, self.values(next)?);
            let differing = previous.iter().zip(&next).find(|(a, b)| a != b);
            if differing.is_some_and(|(a, b)| self.engine.may_confuse(a, b)) {
                return Err(Error::usage(format!(
                    "two keys ({}) differ only after a long common beginning, and {} sorts by \
                     that beginning alone; page by a shorter key",
                    self.listed(),
                    self.engine
                )));
            }
        }
        Ok(())
    }

    fn listed(&self) -> String {
        let name = |key: &SortKey| format!("{:?}", self.columns[key.column].name());
        self.keys.iter().map(name).collect::<Vec<_>>().join(", ")
    }

    fn not_unique(&self) -> Error {
        Error::usage(format!(
            "two rows have the same key ({}), so paging could lose one; add a unique key, such \
             as the primary key, as the last of keyset()",
            self.listed()
        ))
    }

    fn not_comparable(&self) -> Error {
        Error::usage(format!(
            "the database does not compare the key ({}) as it sorts it, or the query picks \
             other rows each time; cast the key to one plain type, or page by another",
            self.listed()
        ))
    }
}
