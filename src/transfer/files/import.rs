//! Makes files the source of a copy.

use super::SourceFiles;
use crate::database::{Database, Transaction};
use crate::error::{Error, Result};
use crate::schema::description::TableName;
use crate::session::options::Isolation;
use crate::sql::Engine;
use crate::transfer::copy::{Copier, Input, Opened};
use crate::transfer::matching::{Catalogs, Destination};
use crate::transfer::options::Options;

impl<'a> Copier<'a> {
    pub(in crate::transfer) fn of_files(
        files: &SourceFiles,
        table: &str,
        target: &Database,
        options: &'a Options<'a>,
    ) -> Result<Self> {
        options.check()?;
        let chosen = &options.selection;
        let texts = [&chosen.query, &chosen.filter, &chosen.rename, &options.since];
        if !chosen.tables.is_empty()
            || chosen.columns.is_some()
            || texts.iter().any(|text| text.is_some())
        {
            return Err(Error::usage(
                "an import reads whole files, so it has no table, query, filter, columns, rename or since",
            ));
        } else if table.is_empty() {
            return Err(Error::usage("the table's name is empty"));
        }
        let (paths, content) = files.identify()?;
        let target = target.with_setup(2, target.engine().target_setup().session)?;
        let (name, existing) =
            match destination(&mut target.read_transaction(Isolation::ReadCommitted)?, table)? {
                Destination::Missing(name) => (name, None),
                Destination::Existing(table) => (table.name.clone(), Some(table)),
            };
        let (table, warnings) = files.describe(name, existing.as_deref(), options)?;
        let parameters = vec![
            ("files", serde_json::Value::from(paths).to_string()),
            ("table", table.name.clone()),
        ];
        let opened = Opened {
            input: Input::Files(files.clone().into()),
            objects: Vec::new(),
            tables: vec![table],
            parameters,
            content,
            warnings,
        };
        Ok(Self::new(opened, target, options))
    }
}

/// On PostgreSQL a name with a point stands for a schema and a table, unless a table has that name.
fn destination(target: &mut Transaction, name: &str) -> Result<Destination> {
    let catalogs = Catalogs::read(&[], target)?;
    match (
        catalogs.destination(target, &TableName::own(name))?,
        name.split_once('.'),
        target.engine(),
    ) {
        (Destination::Missing(_), Some((schema, name)), Engine::Postgres) => catalogs
            .destination(target, &TableName { schema: Some(schema.into()), name: name.into() }),
        (found, ..) => Ok(found),
    }
}
