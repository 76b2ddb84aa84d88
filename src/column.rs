//! What a result says about its columns.

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use compact_str::CompactString;

use crate::error::{Error, ErrorKind, Result};
use crate::value::{Value, ValueKind};

/// Turns a column's bytes into a value. Decoding waits until a value is read, so a type that cannot
/// be decoded fails only the mapper that asks for it.
pub(crate) trait Codec: Any + Send + Sync {
    fn decode<'a>(&self, raw: &'a [u8], wanted: ValueKind) -> Result<Value<'a>>;

    /// Adds to an error where its value came from, such as a file's line, if `raw` tells that.
    fn locate(&self, _raw: &[u8], error: Error) -> Error {
        error
    }
}

/// How the database compares a column with a value that was read from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Exact,
    /// MySQL computes the column, and may compare another value than it sends: a quotient with
    /// more digits, or NULL for a zero date.
    Inexact,
    /// The database compares the column otherwise than it sorts it, or cannot compare it at all.
    Unusable,
}

/// One column of a result.
#[derive(Clone)]
pub struct Column {
    name: CompactString,
    kind: ValueKind,
    pub(crate) type_name: Cow<'static, str>,
    /// The precision and scale of a decimal column that declares them.
    pub(crate) digits: Option<(u16, i16)>,
    /// The kind of an array's elements.
    pub(crate) element: Option<ValueKind>,
    /// The kind that the name of the column's type suggests, where the database does not enforce
    /// it.
    pub(crate) declared_kind: Option<ValueKind>,
    pub(crate) codec: Option<Arc<dyn Codec>>,
    /// Whether a person wrote the name, as `Seen At` for `seen_at`.
    pub(crate) is_heading: bool,
    pub(crate) comparison: Comparison,
}

impl Column {
    /// A column for a [`RowSource`](crate::RowSource) of your own.
    pub fn new(name: &str, kind: ValueKind) -> Self {
        let type_name = Cow::Borrowed("");
        Self {
            name: name.into(),
            kind,
            type_name,
            digits: None,
            element: None,
            declared_kind: None,
            codec: None,
            is_heading: false,
            comparison: Comparison::Exact,
        }
    }

    pub(crate) fn renamed(&self, name: &str) -> Self {
        Self { name: name.into(), ..self.clone() }
    }

    /// Whether the column's name is a heading that equals `name`, apart from case and separators.
    pub(crate) fn is_headed(&self, name: &str) -> bool {
        fn letters(name: &str) -> impl Iterator<Item = char> {
            let is_gap = |c: char| c.is_whitespace() || c == '_' || c == '-';
            name.chars().filter(move |c| !is_gap(*c)).flat_map(char::to_lowercase)
        }
        self.is_heading && letters(name).next().is_some() && letters(&self.name).eq(letters(name))
    }

    /// The name, or the alias that the query gave it.
    #[inline]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The sort of its values. In SQLite this is only what the table declares: each row can
    /// differ.
    #[inline]
    pub fn kind(&self) -> ValueKind {
        self.kind
    }

    /// The database's name for its type; empty where the database gives none.
    pub fn type_name(&self) -> &str {
        &self.type_name
    }

    /// The precision and scale, for a decimal column that has them.
    pub fn digits(&self) -> Option<(u16, i16)> {
        self.digits
    }

    /// The sort of its elements, for an array column.
    pub fn element_kind(&self) -> Option<ValueKind> {
        self.element
    }
}

impl fmt::Debug for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Column")
            .field("name", &self.name)
            .field("kind", &self.kind)
            .field("type_name", &self.type_name)
            .finish_non_exhaustive()
    }
}

/// The columns of a result, as a slice that is cheap to clone. Collect it from [`Column`]s, or
/// from names.
///
/// ```
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let rows = rowstream::Query::new("SELECT 1 AS id, 'Ada' AS name").rows(&db)?;
/// let names: Vec<_> = rows.columns().iter().map(|column| column.name()).collect();
/// assert_eq!(names, ["id", "name"]);
/// assert_eq!(rows.columns().index_of("name")?, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct Columns(Option<Arc<Shared>>);

struct Shared {
    list: Vec<Column>,
    /// A key for each column whose name is unique. A lookup compares these keys before any name.
    keys: Vec<Option<NameKey>>,
    /// For each column, the first other spelling of its name that a lookup has found it by.
    aliases: Vec<OnceLock<(NameKey, CompactString)>>,
    result_set: u32,
    /// The address of the last list that [`Columns::are_named`] found to fit.
    known_names: AtomicUsize,
}

/// A name's length and its first and last eight bytes, which for most names is all of it. For a
/// literal name the compiler works it out, and a lookup is then a few integer comparisons.
#[derive(Clone, Copy, PartialEq)]
struct NameKey(u64, u64, usize);

impl NameKey {
    const COVERS: usize = 16;

    #[inline(always)]
    fn of(name: &str) -> Self {
        let name = name.as_bytes();
        match (name.first_chunk(), name.last_chunk()) {
            (Some(head), Some(tail)) => {
                Self(u64::from_le_bytes(*head), u64::from_le_bytes(*tail), name.len())
            }
            _ => Self(name.iter().fold(0, |key, &byte| key << 8 | u64::from(byte)), 0, name.len()),
        }
    }
}

impl Columns {
    pub(crate) fn of_result_set(list: Vec<Column>, result_set: u32) -> Self {
        let mut keys = Vec::from_iter(list.iter().map(|column| Some(NameKey::of(&column.name))));
        let mut by_name = Vec::from_iter(0..list.len());
        by_name.sort_unstable_by_key(|&index| &list[index].name);
        for pair in by_name.windows(2).filter(|pair| list[pair[0]].name == list[pair[1]].name) {
            (keys[pair[0]], keys[pair[1]]) = (None, None);
        }
        let (aliases, known_names) = (vec![OnceLock::new(); list.len()], AtomicUsize::new(0));
        Self(Some(Arc::new(Shared { list, keys, aliases, result_set, known_names })))
    }

    /// Which of a procedure's result sets these columns belong to, counted from 0.
    pub fn result_set(&self) -> u32 {
        self.0.as_ref().map_or(0, |shared| shared.result_set)
    }

    /// The index of the column with exactly this name, or else with this name in another case.
    /// Failing that, `seen_at` finds a CSV heading such as `Seen At`. Fails if there is none, or
    /// more than one.
    #[inline(always)]
    pub fn index_of(&self, name: &str) -> Result<usize> {
        let key = Some(NameKey::of(name));
        if let Some(shared) = &self.0
            && let Some(index) = shared.keys.iter().position(|known| *known == key)
            && (name.len() <= NameKey::COVERS || shared.list[index].name == name)
        {
            return Ok(index);
        }
        self.index_of_alias(name, NameKey::of(name))
    }

    fn index_of_alias(&self, name: &str, key: NameKey) -> Result<usize> {
        let Some(Shared { aliases, .. }) = self.0.as_deref() else { return self.search(name) };
        let is_it = |(known, alias): &(NameKey, CompactString)| {
            *known == key && (name.len() <= NameKey::COVERS || alias == name)
        };
        match aliases.iter().position(|alias| alias.get().is_some_and(is_it)) {
            Some(index) => Ok(index),
            None => {
                self.search(name).inspect(|&index| drop(aliases[index].set((key, name.into()))))
            }
        }
    }

    fn search(&self, name: &str) -> Result<usize> {
        let likenesses: [fn(&Column, &str) -> bool; 3] = [
            |column, name| column.name == name,
            |column, name| same_but_for_case(&column.name, name),
            Column::is_headed,
        ];
        let closest = likenesses.into_iter().find(|fits| self.iter().any(|c| fits(c, name)));
        let mut found =
            (0..self.len()).filter(|&at| closest.is_some_and(|fits| fits(&self[at], name)));
        let message = match (found.next(), found.next()) {
            (Some(index), None) => return Ok(index),
            (Some(first), Some(second)) => format!(
                "the name {name:?} is ambiguous: it fits columns {first} and {second}; \
                 give them aliases, or read by index"
            ),
            (None, _) => format!("there is no column {name:?}; the columns are {}", self.names()),
        };
        Err(Error::new(ErrorKind::Column, message))
    }

    /// Whether the columns have exactly these names, in order. A match is remembered, so only the
    /// first row of a result pays for it.
    #[inline]
    pub(crate) fn are_named(&self, names: &'static [&'static str]) -> bool {
        let Some(shared) = self.0.as_ref().filter(|shared| shared.list.len() == names.len()) else {
            return false;
        };
        let address = names.as_ptr().addr();
        if shared.known_names.load(Relaxed) == address {
            return true;
        }
        let fits = shared.list.iter().map(Column::name).eq(names.iter().copied());
        if fits {
            shared.known_names.store(address, Relaxed);
        }
        fits
    }

    /// The names, listed for a message.
    pub(crate) fn names(&self) -> String {
        let names: Vec<_> = self.iter().map(|column| format!("{:?}", column.name)).collect();
        names.join(", ")
    }

    /// Whether both are clones of one list, as they are for all rows of one result.
    #[inline]
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }
}

pub(crate) fn same_but_for_case(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        return a.eq_ignore_ascii_case(b);
    }
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

impl Deref for Columns {
    type Target = [Column];

    #[inline]
    fn deref(&self) -> &[Column] {
        self.0.as_ref().map_or(&[], |shared| &shared.list)
    }
}

impl<'a> IntoIterator for &'a Columns {
    type Item = &'a Column;
    type IntoIter = std::slice::Iter<'a, Column>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl FromIterator<Column> for Columns {
    fn from_iter<I: IntoIterator<Item = Column>>(columns: I) -> Self {
        Self::of_result_set(columns.into_iter().collect(), 0)
    }
}

impl<'a> FromIterator<&'a str> for Columns {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        names.into_iter().map(|name| Column::new(name, ValueKind::Any)).collect()
    }
}

impl fmt::Debug for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::Columns;

    #[test]
    fn a_remembered_list_of_names_vouches_for_no_other() {
        static NAMES: [&str; 3] = ["a", "b", "c"];
        let columns = Columns::from_iter(["a", "b"]);
        for _ in 0..2 {
            assert!(columns.are_named(&NAMES[..2]));
            assert!(!columns.are_named(&NAMES));
            assert!(!columns.are_named(&NAMES[1..]));
            assert!(!columns.are_named(&["b", "a"]));
        }
    }
}
