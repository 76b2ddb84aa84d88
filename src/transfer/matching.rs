//! Finds the target's table for each of the source's.

use super::selection::{SourceTable, find, find_written};
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::schema::catalog::{self, Object, ObjectKind, is_job_table};
use crate::schema::description::{TableName, TableSchema};
use crate::sql::Engine;

/// The objects of both databases.
pub(super) struct Catalogs<'a> {
    pub(super) source: &'a [Object],
    pub(super) target: Vec<Object>,
    engine: Engine,
    own_schema: String,
}

/// Where a table's rows go.
pub(super) enum Destination {
    Missing(TableName),
    Existing(Box<TableSchema>),
}

impl Destination {
    pub(super) fn name(&self) -> &TableName {
        match self {
            Self::Missing(name) => name,
            Self::Existing(table) => &table.name,
        }
    }
}

impl<'a> Catalogs<'a> {
    pub(super) fn read(source: &'a [Object], target: &mut Transaction) -> Result<Self> {
        let (_, own_schema) = super::source::own_schema(target, "target")?;
        Ok(Self { source, target: catalog::objects(target)?, engine: target.engine(), own_schema })
    }

    /// One destination for each table. No two are the same.
    pub(super) fn destinations(
        &self,
        target: &mut Transaction,
        tables: &[SourceTable],
        rename: Option<&str>,
    ) -> Result<Vec<Destination>> {
        let mut found: Vec<Destination> = Vec::new();
        for table in tables {
            let next = match rename {
                Some(name) => {
                    Self::describe(target, find_written(&self.target, name), TableName::own(name))
                }
                None => self.destination(target, &table.schema.name),
            };
            let next = next.map_err(|error| error.in_table(&table.name))?;
            let is_same = |other: &Destination| match self.engine {
                Engine::Sqlite => other.name().name.eq_ignore_ascii_case(&next.name().name),
                Engine::Postgres | Engine::Mysql => other.name() == next.name(),
            };
            let holder = match found.iter().position(is_same) {
                Some(other) => format!("the rows of {:?}", tables[other].name),
                None if is_job_table(&next.name().name) => "the progress of jobs".into(),
                None => {
                    found.push(next);
                    continue;
                }
            };
            let name = next.name().to_string();
            let why = format!(
                "the target's table {name:?} is for {holder}; copy this one alone, with Transfer::rename"
            );
            return Err(Error::usage(why).in_table(&table.name));
        }
        Ok(found)
    }

    pub(super) fn destination(
        &self,
        target: &mut Transaction,
        table: &TableName,
    ) -> Result<Destination> {
        let wanted = self.name_for(table);
        // A table that has exactly the name for another one belongs to that.
        let is_free = |object: &&Object| {
            let is_its_own = |other: &Object| {
                other.has_rows()
                    && other.name.name == object.name.name
                    && self.name_for(&other.name) == object.name
            };
            object.name == wanted || !self.source.iter().any(is_its_own)
        };
        let alike = self
            .target
            .iter()
            .filter(|object| crate::column::same_but_for_case(&object.name.name, &wanted.name));
        let found = find(alike.filter(is_free), |object, is_same| {
            is_same(&object.name.name, &wanted.name)
                && is_same(&object.schema, wanted.schema.as_ref().unwrap_or(&self.own_schema))
        });
        Self::describe(target, found, wanted)
    }

    fn describe(
        target: &mut Transaction,
        found: Result<Option<&Object>>,
        wanted: TableName,
    ) -> Result<Destination> {
        Ok(match found? {
            Some(object) => {
                Destination::Existing(catalog::table_named(target, &object.name)?.into())
            }
            None => Destination::Missing(wanted),
        })
    }

    /// Only PostgreSQL has schemas. Elsewhere a schema's name is put before a table's where two
    /// tables would otherwise have the same.
    fn name_for(&self, table: &TableName) -> TableName {
        let is_namesake = |other: &Object| {
            other.kind == ObjectKind::Table
                && other.name != *table
                && other.name.name.eq_ignore_ascii_case(&table.name)
        };
        match (&table.schema, self.engine) {
            (Some(schema), Engine::Postgres) if *schema != self.own_schema => table.clone(),
            (Some(schema), _) if self.source.iter().any(is_namesake) => {
                TableName::own(format!("{schema}_{}", table.name))
            }
            _ => TableName::own(&table.name),
        }
    }
}
