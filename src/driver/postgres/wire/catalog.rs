//! Caches the types that a database defines for itself, and the columns of earlier statements.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use postgres::types::{Field, Kind, Type};

use super::Wire;
use super::message::{described, in_binary};
use crate::driver::channel::protocol_error;
use crate::driver::net::CONNECT_TIMEOUT;
use crate::driver::postgres::backend::{MONEY_SCALE, RowDecoder};
use crate::driver::postgres::decode::{Decoder, any_part, has_money, needs_server_text};
use crate::driver::postgres::error::{PROVOKE_TIMEOUT, stop_report};
use crate::error::Result;
use crate::session::options::WaitLimits;
use crate::sql::Statement;
use crate::sql::postgres::{Sent, Text};

const MOST_STATEMENTS: usize = 512;
/// The cache is emptied this often, because another program can alter a type unnoticed.
const LIFETIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Catalog {
    hasher: RandomState,
    known: Mutex<Known>,
    /// A statement that was prepared in an earlier generation may no longer mean what its text does.
    generation: AtomicU64,
}

#[derive(Default)]
struct Known {
    types: HashMap<u32, Type>,
    /// The types that the server can send only as text.
    text_only: HashSet<u32>,
    statements: HashMap<u64, CachedColumns>,
    timeout_line: Option<u32>,
    since: Option<Instant>,
}

/// A statement's columns. They are used again only if the server describes them the same way.
#[derive(Clone)]
pub(super) struct CachedColumns {
    pub(super) description: Arc<[u8]>,
    pub(super) decoder: Arc<RowDecoder>,
    /// The form that each column is asked for in, if they are not all binary.
    pub(super) forms: Option<Vec<Sent>>,
}

impl Catalog {
    pub(super) fn generation(&self) -> u64 {
        self.generation.load(SeqCst)
    }

    pub(super) fn outdate_statements(&self) {
        self.generation.fetch_add(1, SeqCst);
    }

    pub(super) fn forget(&self) {
        *self.known.lock() = Known::default();
    }

    /// Gives the cache key of a statement's text, and its columns if they are cached.
    pub(super) fn cached_columns(&self, sql: &str) -> (u64, Option<CachedColumns>) {
        let key = self.hasher.hash_one(sql);
        let mut known = self.known.lock();
        if known.since.get_or_insert_with(Instant::now).elapsed() > LIFETIME {
            *known = Known::default();
        }
        (key, known.statements.get(&key).cloned())
    }

    /// Keeps a statement's columns for its next run, or with `None` forgets them.
    pub(super) fn cache_columns(&self, key: u64, cached: Option<CachedColumns>) {
        let statements = &mut self.known.lock().statements;
        if statements.len() >= MOST_STATEMENTS {
            statements.clear();
        }
        match cached {
            Some(cached) => statements.insert(key, cached),
            None => statements.remove(&key),
        };
    }

    fn form_of(&self, ty: &Type) -> Sent {
        let is_text_only = |part: &Type| {
            matches!(*part, Type::ACLITEM | Type::GTS_VECTOR | Type::ANYARRAY)
                || self.known.lock().text_only.contains(&part.oid())
        };
        let text = if matches!(ty.kind(), Kind::Array(_)) { Text::OfElements } else { Text::Whole };
        match needs_server_text(ty) {
            false => Sent::Binary,
            true if any_part(ty, &is_text_only) => Sent::Text(text),
            true => Sent::Both(text),
        }
    }

    fn type_of(&self, oid: u32) -> Option<Type> {
        Type::from_oid(oid).or_else(|| self.known.lock().types.get(&oid).cloned())
    }
}

/// Stands for a type that could not be looked up. Only reading a value of it fails.
fn opaque(oid: u32) -> Type {
    Type::new(format!("with oid {oid}"), oid, Kind::Simple, "public".into())
}

impl Wire {
    /// Looks up what reading a statement with this row description needs. The connection must be
    /// idle.
    pub(super) fn learn_columns(
        &mut self,
        key: u64,
        statement: &Statement<'_>,
        description: &[u8],
    ) -> Result<CachedColumns> {
        let columns = described(description).ok_or_else(protocol_error)?;
        let types = columns.iter().map(|column| self.look_up(column.oid));
        let types = types.collect::<Result<Vec<_>>>()?;
        let mut money_scale = None;
        if types.iter().any(has_money) {
            let scale = self.texts(MONEY_SCALE)?.concat().concat();
            money_scale = Some(scale.parse().map_err(|_| protocol_error())?);
        }
        let catalog = &self.server.catalog;
        let forms = (types.iter().any(needs_server_text) && statement.can_be_nested())
            .then(|| types.iter().map(|ty| catalog.form_of(ty)).collect::<Vec<_>>());
        let parts = columns.iter().zip(&types).enumerate().map(|(index, (column, ty))| {
            let sent = forms.as_ref().map_or(Sent::Binary, |forms| forms[index]);
            (&*column.name, Decoder::of_sent(ty, sent, money_scale.unwrap_or(0)), column.modifier)
        });
        let decoder = Arc::new(RowDecoder::new(parts));
        let cached = CachedColumns { description: in_binary(description).into(), decoder, forms };
        // Columns that need the server's text or the scale of `money` are not cached, because the
        // next run would not notice a changed table or setting.
        catalog.cache_columns(
            key,
            (cached.forms.is_none() && money_scale.is_none()).then(|| cached.clone()),
        );
        Ok(cached)
    }

    /// Whether the row description that has just arrived has a type that must be asked about.
    pub(super) fn describes_unknown_types(&self) -> bool {
        described(self.channel.body()).unwrap_or_default().iter().any(|column| {
            let known = self.server.catalog.type_of(column.oid);
            known.is_none_or(|ty| needs_server_text(&ty) || has_money(&ty))
        })
    }

    /// The columns of the row description that has just arrived, by the types that are known.
    pub(super) fn decoder_of_description(&self) -> Result<RowDecoder> {
        let columns = described(self.channel.body()).ok_or_else(protocol_error)?;
        Ok(RowDecoder::new(columns.iter().map(|column| {
            let known = self.server.catalog.type_of(column.oid).filter(|ty| !has_money(ty));
            let decoder = Decoder::shared(&known.unwrap_or_else(|| opaque(column.oid)), 0);
            (&*column.name, decoder, column.modifier)
        })))
    }

    /// Provokes a timeout, to learn which line of the server's source reports one. It uses a second
    /// connection, since this one may be in an aborted transaction.
    pub(super) fn find_timeout_line(&self) -> Option<u32> {
        let catalog = &self.server.catalog;
        if let Some(line) = catalog.known.lock().timeout_line {
            return Some(line);
        }
        let limits = WaitLimits::up_to(self.limits.timeout.unwrap_or(CONNECT_TIMEOUT));
        let (mut side, _) = self.server.open(&limits).ok()?;
        side.limits = limits;
        let line = stop_report(&side.texts(PROVOKE_TIMEOUT).err()?)?.line();
        catalog.known.lock().timeout_line = line;
        line
    }

    fn look_up(&mut self, oid: u32) -> Result<Type> {
        if let Some(ty) = self.server.catalog.type_of(oid) {
            return Ok(ty);
        }
        let rows = self.texts(&format!(
            "SELECT typname, nspname, typtype, typlen, typelem, typbasetype, typrelid, \
             typsend::oid \
             FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid = typnamespace \
             WHERE t.oid = {oid}"
        ))?;
        let Some([name, schema, sort, length, element, base, table, send]) =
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
        let mut known = self.server.catalog.known.lock();
        known.types.insert(oid, ty.clone());
        known.text_only.extend((send == "0").then_some(oid));
        Ok(ty)
    }

    fn look_up_text(&mut self, oid: &str) -> Result<Type> {
        self.look_up(oid.parse().map_err(|_| protocol_error())?)
    }

    fn labels(&mut self, oid: u32) -> Result<Vec<String>> {
        let from = format!("FROM pg_catalog.pg_enum WHERE enumtypid = {oid}");
        Ok(self.texts(&format!("SELECT enumlabel {from} ORDER BY enumsortorder"))?.concat())
    }

    fn fields(&mut self, table: &str) -> Result<Vec<Field>> {
        let table: u32 = table.parse().map_err(|_| protocol_error())?;
        let rows = self.texts(&format!(
            "SELECT attname, atttypid FROM pg_catalog.pg_attribute \
             WHERE attrelid = {table} AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
        ))?;
        let field = |row: &Vec<String>| match row.as_slice() {
            [name, oid] => Ok(Field::new(name.clone(), self.look_up_text(oid)?)),
            _ => Err(protocol_error()),
        };
        rows.iter().map(field).collect()
    }

    fn bound_type(&mut self, column: &str, oid: u32) -> Result<Type> {
        let sql = format!("SELECT rngsubtype FROM pg_catalog.pg_range WHERE {column} = {oid}");
        let bound = self.texts(&sql)?.concat().concat();
        self.look_up_text(&bound)
    }
}
