//! Types that a database defines for itself, and the columns of statements seen before.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use postgres::types::{Field, Kind, Type};

use super::Wire;
use super::channel::garbled;
use super::message::described;
use crate::driver::net::CONNECT_TIMEOUT;
use crate::driver::options::Patience;
use crate::driver::postgres::backend::Shape;
use crate::error::Result;

const MOST_STATEMENTS: usize = 512;
/// Another program can alter a type, and nothing tells us.
const LIFETIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Catalog {
    hasher: RandomState,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    types: HashMap<u32, Type>,
    statements: HashMap<u64, Seen>,
    since: Option<Instant>,
}

/// A statement's columns. They are used again only if the server describes them the same way.
#[derive(Clone)]
pub(super) struct Seen {
    description: Arc<[u8]>,
    shape: Arc<Shape>,
}

impl Catalog {
    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn forget(&self) {
        *self.known() = Known::default();
    }

    /// The key of a statement's text, and what was seen of it before.
    pub(super) fn recall(&self, sql: &str) -> (u64, Option<Seen>) {
        let key = self.hasher.hash_one(sql);
        let mut known = self.known();
        if known.since.get_or_insert_with(Instant::now).elapsed() > LIFETIME {
            *known = Known::default();
        }
        (key, known.statements.get(&key).cloned())
    }

    fn type_of(&self, oid: u32) -> Option<Type> {
        Type::from_oid(oid).or_else(|| self.known().types.get(&oid).cloned())
    }
}

/// Stands for a type that could not be looked up. Only reading a value of it fails.
fn opaque(oid: u32) -> Type {
    Type::new(format!("with oid {oid}"), oid, Kind::Simple, "public".into())
}

impl Wire {
    /// Looks up the types in a row description. The connection must be idle.
    pub(super) fn learn_types(&mut self, description: &[u8]) -> Result<()> {
        let columns = described(description).ok_or_else(garbled)?;
        columns.iter().try_for_each(|column| self.look_up(column.oid).map(drop))
    }

    /// The columns for the row description that has just arrived, ahead of its rows.
    pub(super) fn shape_for(
        &self,
        key: u64,
        seen: Option<Seen>,
        is_read: bool,
    ) -> Result<Arc<Shape>> {
        let (description, catalog) = (self.channel.body(), &self.server.catalog);
        let was_seen = seen.is_some();
        if let Some(seen) = seen.filter(|seen| *seen.description == *description) {
            return Ok(seen.shape);
        }
        let columns = described(description).ok_or_else(garbled)?;
        let all_known = || columns.iter().all(|column| catalog.type_of(column.oid).is_some());
        if is_read && !all_known() {
            // The statement has changed since it was seen, and this connection is busy with it.
            let cancel = self.patience.cancel.clone();
            let patience =
                Patience { timeout: self.patience.timeout.or(Some(CONNECT_TIMEOUT)), cancel };
            if let Ok((mut side, _)) = self.server.open(&patience) {
                side.patience = patience;
                let _ = side.learn_types(description);
            }
        }
        let found: Vec<_> = columns.iter().map(|column| catalog.type_of(column.oid)).collect();
        let is_complete = found.iter().all(Option::is_some);
        let types = columns.iter().zip(found).map(|(c, ty)| ty.unwrap_or_else(|| opaque(c.oid)));
        let types: Vec<_> = types.collect();
        let parts = columns.iter().zip(&types).map(|(c, ty)| (&*c.name, ty, c.modifier));
        let shape = Arc::new(Shape::new(parts));
        let statements = &mut catalog.known().statements;
        if is_complete && is_read {
            if statements.len() >= MOST_STATEMENTS {
                statements.clear();
            }
            statements.insert(key, Seen { description: description.into(), shape: shape.clone() });
        } else if was_seen {
            statements.remove(&key);
        }
        Ok(shape)
    }

    fn look_up(&mut self, oid: u32) -> Result<Type> {
        if let Some(ty) = self.server.catalog.type_of(oid) {
            return Ok(ty);
        }
        let rows = self.texts(&format!(
            "SELECT typname, nspname, typtype, typlen, typelem, typbasetype, typrelid \
             FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid = typnamespace \
             WHERE t.oid = {oid}"
        ))?;
        let Some([name, schema, sort, length, element, base, table]) =
            rows.first().map(Vec::as_slice)
        else {
            return Ok(opaque(oid));
        };
        let kind = match sort.as_str() {
            "d" => Kind::Domain(self.look_up_text(base)?),
            "e" => Kind::Enum(self.labels(oid)?),
            "c" => Kind::Composite(self.fields(table)?),
            "r" => Kind::Range(self.bound_type("rngtypid", oid)?),
            "m" => Kind::Multirange(self.bound_type("rngmultitypid", oid)?),
            "p" => Kind::Pseudo,
            _ if length == "-1" && element != "0" => Kind::Array(self.look_up_text(element)?),
            _ => Kind::Simple,
        };
        let ty = Type::new(name.clone(), oid, kind, schema.clone());
        self.server.catalog.known().types.insert(oid, ty.clone());
        Ok(ty)
    }

    fn look_up_text(&mut self, oid: &str) -> Result<Type> {
        self.look_up(oid.parse().map_err(|_| garbled())?)
    }

    fn labels(&mut self, oid: u32) -> Result<Vec<String>> {
        let from = format!("FROM pg_catalog.pg_enum WHERE enumtypid = {oid}");
        Ok(self.texts(&format!("SELECT enumlabel {from} ORDER BY enumsortorder"))?.concat())
    }

    fn fields(&mut self, table: &str) -> Result<Vec<Field>> {
        let table: u32 = table.parse().map_err(|_| garbled())?;
        let rows = self.texts(&format!(
            "SELECT attname, atttypid FROM pg_catalog.pg_attribute \
             WHERE attrelid = {table} AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
        ))?;
        let field = |row: &Vec<String>| match row.as_slice() {
            [name, oid] => Ok(Field::new(name.clone(), self.look_up_text(oid)?)),
            _ => Err(garbled()),
        };
        rows.iter().map(field).collect()
    }

    fn bound_type(&mut self, column: &str, oid: u32) -> Result<Type> {
        let sql = format!("SELECT rngsubtype FROM pg_catalog.pg_range WHERE {column} = {oid}");
        let bound = self.texts(&sql)?.concat().concat();
        self.look_up_text(&bound)
    }
}
