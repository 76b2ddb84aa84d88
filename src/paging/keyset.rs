//! Fills a page with the rows after a key, and makes sure that no row is passed over.
//!
//! A seek loses rows that tie with the last one. Two guards find such ties. Neighbours with the
//! same bytes are seen as they are read, one row past the page's end, before either is handed out.
//! Keys that only the database takes for equal, such as `a` and `A`, show when the next page
//! begins at the last key, not after it: just that one row may come back.

use std::ops::DerefMut;

use super::key::Key;
use super::page::{Fetcher, Names, Page, Then};
use super::place;
use crate::checkpoint::{Checkpoint, damaged};
use crate::column::Columns;
use crate::driver::session::Session;
use crate::error::{Error, ErrorKind, Result};
use crate::source::{RowSource, Source};
use crate::sql::{Engine, Ordered, SortKey, Statement};
use crate::value::{Value, ValueKind};

pub(super) struct Keyset {
    engine: Engine,
    keys: Vec<SortKey>,
    columns: Columns,
    /// For each key, the column of a page that holds its value.
    sources: Vec<usize>,
    /// How many columns a page has beyond the query's.
    hidden: usize,
}

impl Keyset {
    pub(super) fn new(keys: &[Key], columns: &Columns, engine: Engine) -> Result<Self> {
        let keys: Vec<_> =
            keys.iter().map(|key| key.among(columns, engine)).collect::<Result<_>>()?;
        let mut stand_ins = columns.len()..;
        let source =
            |key: &SortKey| if key.has_stand_in() { stand_ins.next() } else { Some(key.column) };
        let sources = keys.iter().filter_map(source).collect();
        let hidden = stand_ins.start - columns.len() + 1;
        Ok(Self { engine, keys, columns: columns.clone(), sources, hidden })
    }

    pub(super) fn order<'a>(&'a self, query: &'a Statement<'a>) -> Ordered<'a> {
        Ordered { query, width: self.columns.len(), keys: &self.keys }
    }

    /// Reads up to `most` rows after the key `last`, which is empty before the first row.
    pub(super) fn fill<B: DerefMut<Target: Session>>(
        &self,
        fetcher: &mut Fetcher<B>,
        query: &Statement<'_>,
        (last, most): (&[u8], u64),
        names: &mut Names,
        page: &mut Page,
    ) -> Result<()> {
        let values = (!last.is_empty()).then(|| self.values(last)).transpose()?;
        let limit = most.saturating_add(1 + u64::from(values.is_some()));
        fetcher.read(&self.order(query).page(values.as_deref(), limit), |session| {
            page.reset(names.on(session.columns(), self.hidden)?);
            let (mut key, mut saw_last) = (Vec::new(), false);
            while session.advance()? {
                self.write_key(session, &mut key)?;
                let previous = page.key_after(page.rows.len());
                if previous.is_none() && self.ties_with_last(session)? {
                    if saw_last || key != last {
                        return Err(self.not_unique());
                    }
                    saw_last = true;
                } else if key == last {
                    return Err(self.not_comparable());
                } else if let Some(Err(refusal)) =
                    previous.map(|previous| self.check(previous, &key))
                {
                    page.then = Then::Refusal(refusal);
                    break;
                } else if !page.offer(session, &key, most) {
                    break;
                }
            }
            Ok(())
        })
    }

    fn ties_with_last(&self, row: &(impl Source + ?Sized)) -> Result<bool> {
        Ok(row.value(self.columns.len() + self.hidden - 1)? != Value::Int(0))
    }

    fn write_key(&self, row: &(impl Source + ?Sized), out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        for (key, &source) in self.keys.iter().zip(&self.sources) {
            let name = self.columns[key.column].name();
            place::write(&row.value(source).map_err(|error| error.in_column(name))?, out);
        }
        if out.len() > Checkpoint::MAX_PLACE {
            let (most, names) = (Checkpoint::MAX_PLACE, self.names());
            return Err(Error::usage(format!(
                "a key ({names}) is over {most} bytes; page by a shorter one"
            )));
        }
        Ok(())
    }

    fn values(&self, mut bytes: &[u8]) -> Result<Vec<Value<'static>>> {
        let values: Vec<_> =
            self.keys.iter().map(|_| place::read(&mut bytes)).collect::<Result<_>>()?;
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
                    self.names(),
                    self.engine
                )));
            }
        }
        Ok(())
    }

    fn names(&self) -> String {
        let name = |key: &SortKey| format!("{:?}", self.columns[key.column].name());
        self.keys.iter().map(name).collect::<Vec<_>>().join(", ")
    }

    fn not_unique(&self) -> Error {
        Error::usage(format!(
            "two rows have the same key ({}), so paging could lose one; add a unique key, such \
             as the primary key, as the last of keyset()",
            self.names()
        ))
    }

    fn not_comparable(&self) -> Error {
        Error::usage(format!(
            "the database does not compare the key ({}) as it sorts it; cast it to one plain \
             type in the query, or page by another key",
            self.names()
        ))
    }
}
