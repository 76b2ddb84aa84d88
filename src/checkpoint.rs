//! A position in a result, as a token that can be stored. `docs/paging.md` gives the format.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, ErrorKind, Result};
use crate::token::TokenFormat;
use crate::value::Value;

/// The place after the last row that a cursor handed out. Store its `to_string()`, `parse` it
/// later, and give it to [`Query::resume`](crate::Query::resume).
///
/// A token is URL-safe and detects damage. It is not signed or encrypted: whoever holds it can
/// read the last key, and make a token for another place in the same query.
///
/// ```
/// # use rowstream::{Query, asc};
/// # let db = rowstream::Database::open("sqlite::memory:")?;
/// let query = Query::new("SELECT value FROM json_each('[1, 2]')").keyset([asc("value")]);
/// let mut rows = query.rows(&db)?;
/// rows.next_row()?;
/// let token = rows.checkpoint().to_string();
/// assert_eq!(query.resume(token.parse()?).one(&db, |row| row.get::<i64>(0))?, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Checkpoint {
    /// Identifies what was read, so that the token is refused for anything else.
    pub(crate) fingerprint: u64,
    pub(crate) rows: u64,
    /// What the result set needs, beside the count of rows, to go on: a key, or a page's token.
    pub(crate) position: Vec<u8>,
}

const FORMAT: TokenFormat = TokenFormat { name: "checkpoint", prefix: "rs" };

impl Checkpoint {
    /// The longest position that fits a token.
    pub(crate) const MAX_POSITION: usize = 48_000;

    /// The checkpoint before the first row of any query. A batch step begins with it.
    pub(crate) const BEGINNING: Self = Self { fingerprint: 0, rows: 0, position: Vec::new() };

    /// The checkpoint of a lazy cursor that has not opened, and so does not know where it will
    /// begin.
    pub(crate) const UNOPENED: Self = Self { fingerprint: 1, rows: 0, position: Vec::new() };

    /// The checkpoint before the first row of the query with this fingerprint.
    pub(crate) fn start(fingerprint: u64) -> Self {
        Self { fingerprint, rows: 0, position: Vec::new() }
    }

    /// How many rows had been handed out, counting those before earlier resumes.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The checkpoint that a reader with this fingerprint begins at. `resume` must be one of its
    /// own.
    pub(crate) fn origin(fingerprint: u64, resume: Option<&Self>) -> Result<Self> {
        match resume.filter(|resume| **resume != Self::BEGINNING) {
            None => Ok(Self::start(fingerprint)),
            Some(resume) if resume.fingerprint == fingerprint => Ok(resume.clone()),
            Some(resume) if *resume == Self::UNOPENED => Err(Error::new(
                ErrorKind::Checkpoint,
                "the checkpoint is of a lazy cursor that had not opened, and holds no place; \
                 keep the earlier checkpoint until a cursor has given a row",
            )),
            Some(_) => Err(Error::new(
                ErrorKind::Checkpoint,
                "the checkpoint belongs to another query or source; \
                 resume with the same SQL, parameters and keys that it was taken with",
            )),
        }
    }
}

pub(crate) fn damaged() -> Error {
    FORMAT.damaged()
}

/// The place before the first row of any query, for a caller who may or may not have a token:
/// `query.resume(token.unwrap_or_default())`.
impl Default for Checkpoint {
    fn default() -> Self {
        Self::BEGINNING
    }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = self.fingerprint.to_le_bytes().to_vec();
        bytes.extend(self.rows.to_le_bytes());
        bytes.extend(&self.position);
        FORMAT.encode(bytes, f)
    }
}

impl FromStr for Checkpoint {
    type Err = Error;

    fn from_str(token: &str) -> Result<Self> {
        FORMAT.decode(token, |bytes| {
            let (fingerprint, rest) = bytes.split_first_chunk()?;
            let (rows, position) = rest.split_first_chunk()?;
            let rows = u64::try_from(i64::from_le_bytes(*rows)).ok()?;
            Some(Self {
                fingerprint: u64::from_le_bytes(*fingerprint),
                rows,
                position: position.to_vec(),
            })
        })
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint").field("rows", &self.rows).finish_non_exhaustive()
    }
}

/// 64-bit FNV-1a. Stored tokens depend on it, which rules out the standard library's hasher.
pub(crate) struct Fingerprint(u64);

impl Fingerprint {
    pub(crate) fn new() -> Self {
        Self(0xcbf2_9ce4_8422_2325)
    }

    /// Adds a field and its length. The length keeps `ab`, `c` from having the hash of `a`, `bc`.
    pub(crate) fn add(&mut self, field: impl AsRef<[u8]>) -> &mut Self {
        let field = field.as_ref();
        for &byte in field.iter().chain(&(field.len() as u32).to_le_bytes()) {
            self.0 = (self.0 ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
        self
    }

    pub(crate) fn add_value(&mut self, value: &Value<'_>) -> &mut Self {
        match value {
            Value::Null => self,
            Value::Int(value) => self.add(itoa::Buffer::new().format(*value)),
            Value::Text(text) => self.add(&**text),
            Value::Bytes(bytes) => self.add(bytes),
            other => self.add(other.to_string()),
        }
    }

    /// A hash that can be summed with others, where order does not count. Plain FNV hashes are so
    /// nearly linear in their last bytes that 1 and 4 would have the same sum as 2 and 3.
    pub(crate) fn summand(&self) -> u64 {
        let stir = |bits: u64| (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        stir(stir(stir(self.0)))
    }

    pub(crate) fn finish(&self) -> u64 {
        self.0
    }
}

#[cfg(feature = "serde")]
crate::token::serde_as_token!(Checkpoint);
