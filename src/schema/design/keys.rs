//! Carries a table's indexes and foreign keys over to its new table.

use std::collections::HashSet;

use super::{Design, mysql};
use crate::checkpoint::Fingerprint;
use crate::schema::ColumnType;
use crate::schema::description::{ColumnSchema, ForeignKey, Index, IndexKind, TableSchema};
use crate::sql::Engine;

/// The names that a database has given away. PostgreSQL and SQLite let no index have the name of
/// a table or of another table's index.
pub(crate) struct IndexNames(HashSet<String>);

impl IndexNames {
    pub(crate) fn new<'a>(taken: impl Iterator<Item = &'a str>) -> Self {
        Self(taken.map(str::to_lowercase).collect())
    }

    /// The index's own name if that is free. A run that goes on gets the names of the run before.
    fn choose(&mut self, table: &TableSchema, index: &Index) -> String {
        let own = match index.name.as_str() {
            "" => format!("{}_{}_key", table.name(), Vec::from_iter(index.names()).join("_")),
            name => name.into(),
        };
        let longer = format!("{}_{own}", table.name());
        let choices = [shortened(&own), shortened(&longer), with_hash(&longer)];
        let made =
            choices.iter().find(|name| table.indexes.iter().any(|index| index.name == **name));
        let is_free = |name: &&String| match table.engine {
            Engine::Mysql => true,
            Engine::Sqlite | Engine::Postgres => self.0.insert(name.to_lowercase()),
        };
        made.or_else(|| choices.iter().find(is_free)).unwrap_or(&choices[2]).clone()
    }
}

fn shortened(name: &str) -> String {
    if name.len() <= 63 { name.into() } else { with_hash(name) }
}

fn with_hash(name: &str) -> String {
    format!(
        "{}_{:08x}",
        &name[..name.floor_char_boundary(54)],
        Fingerprint::new().add(name).summand() as u32
    )
}

impl Design {
    /// Gives the table the source's indexes, in place of those that it has.
    pub(crate) fn add_indexes(&mut self, source: &TableSchema, names: &mut IndexNames) {
        let mut indexes = Vec::new();
        for index in &source.indexes {
            match self.definition(source, index) {
                Some(definition) => indexes.push(Index {
                    name: names.choose(&self.table, index),
                    definition: Some(definition),
                    ..index.clone()
                }),
                None => self.left_out.push(index.to_string()),
            }
        }
        self.table.indexes = indexes;
    }

    fn definition(&self, source: &TableSchema, index: &Index) -> Option<String> {
        let engine = self.table.engine;
        let parts = index.columns.iter().map(|part| {
            let column = self.table.find_column(&part.name)?;
            let prefix = match (engine, index.kind) {
                (Engine::Mysql, IndexKind::Plain) => mysql::prefix(column, index.columns.len()),
                _ => None,
            };
            let prefix = prefix.map(|length| format!("({length})")).unwrap_or_default();
            Some(format!(
                "{}{prefix}{}",
                engine.quote(&column.name),
                if part.is_descending { " DESC" } else { "" }
            ))
        });
        let parts: Vec<_> = parts.collect::<Option<_>>()?;
        let own = index.definition.clone().filter(|_| source.engine == engine);
        own.or((!parts.is_empty()).then(|| format!("({})", parts.join(", "))))
    }

    /// Adds one of the source's foreign keys, whose parent in the target is `parent`.
    pub(crate) fn add_foreign_key(
        &mut self,
        source: &TableSchema,
        key: &ForeignKey,
        parent: Option<&TableSchema>,
    ) {
        let in_table = |table: &TableSchema, names: &[String]| -> Option<Vec<String>> {
            names.iter().map(|name| Some(table.find_column(name)?.name.clone())).collect()
        };
        let found = parent.and_then(|parent| {
            Some((
                parent,
                in_table(&self.table, &key.columns)?,
                in_table(parent, &key.parent_columns)?,
            ))
        });
        let Some((parent, columns, parent_columns)) = found else {
            return self
                .left_out
                .push(format!("{key}, whose tables or columns are not all in the target"));
        };
        let is_same_engine = source.engine == self.table.engine;
        // MySQL lets no two tables have a foreign key of one name.
        let keeps_name = match self.table.engine {
            Engine::Mysql => is_same_engine && source.name == self.table.name,
            Engine::Sqlite | Engine::Postgres => !key.name.is_empty(),
        };
        let mut name = if keeps_name {
            key.name.clone()
        } else {
            format!("{}_{}_fkey", self.table.name(), columns.join("_"))
        };
        if self.table.foreign_keys.iter().any(|other| other.name == shortened(&name)) {
            name += &self.table.foreign_keys.len().to_string();
        }
        if !is_same_engine && key.options.contains("DEFERRABLE") {
            self.left_out.push(format!("the deferring of {key}"));
        }
        let options = if is_same_engine { key.options.clone() } else { String::new() };
        let (name, parent) = (shortened(&name), parent.name.clone());
        self.table.foreign_keys.push(ForeignKey {
            name,
            columns,
            parent,
            parent_columns,
            options,
            ..key.clone()
        });
    }

    /// MySQL refuses a foreign key between integers of different sizes, so each such column takes
    /// its parent's type. It says whether one has changed.
    pub(crate) fn take_integer_types(&mut self, parent: &TableSchema) -> bool {
        let (Engine::Mysql, mut has_changed) = (self.table.engine, false) else { return false };
        let keys = self.table.foreign_keys.iter().filter(|key| key.parent == parent.name);
        for (own, theirs) in keys.flat_map(|key| key.columns.iter().zip(&key.parent_columns)) {
            let own = self.table.columns.iter_mut().find(|column| column.name == *own);
            if let (Some(ColumnSchema { info, .. }), Some(theirs)) = (own, parent.column(theirs))
                && let (ColumnType::Integer(a), ColumnType::Integer(b)) =
                    (&info.ty, &theirs.info.ty)
                && a != b
            {
                (*info, has_changed) = (theirs.info.clone(), true);
            }
        }
        has_changed
    }
}
