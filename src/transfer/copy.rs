//! Opens a copy's source and target, names its batch job, and has it planned.

use std::sync::Arc;

use parking_lot::Mutex;

use super::matching::Catalogs;
use super::options::Options;
use super::plan::{Plan, Planner};
use super::report::{DryRun, Event};
use super::selection::SourceTable;
use super::source::{Source, own_schema, run_all};
use crate::batch::notes::StoredStep;
use crate::batch::{self, Job};
use crate::checkpoint::Fingerprint;
use crate::database::Database;
use crate::error::{Error, Result};
use crate::schema::catalog::{self, Object};
use crate::session::options::Isolation;

pub(super) struct Copier<'a> {
    pub(super) source: Opened,
    pub(super) target: Database,
    pub(super) options: &'a Options<'a>,
    /// The table whose rows are being read.
    pub(super) current: Mutex<String>,
}

/// A source, and what has been found in it.
pub(super) struct Opened {
    pub(super) input: Input,
    pub(super) objects: Vec<Object>,
    pub(super) tables: Vec<SourceTable>,
    /// What tells this copy's job from others.
    pub(super) parameters: Vec<(&'static str, String)>,
    /// A checksum of files, so that a changed one does not count as done. A database has none.
    pub(super) content: String,
    pub(super) warnings: Vec<String>,
}

pub(super) enum Input {
    Database(Arc<Source>),
    #[cfg(feature = "files")]
    Files(Box<super::SourceFiles>),
}

impl Input {
    pub(super) fn database(&self) -> Option<&Source> {
        match self {
            Self::Database(source) => Some(source),
            #[cfg(feature = "files")]
            Self::Files(_) => None,
        }
    }
}

impl<'a> Copier<'a> {
    pub(super) fn open(
        source: &Database,
        target: &Database,
        options: &'a Options<'a>,
    ) -> Result<Self> {
        options.check()?;
        let engine = target.engine();
        let source = Source::open(source, !engine.rules().has_one_writer)?;
        // A step works on half as many ranges at once as its database has connections.
        let target = target.with_setup(2 * source.readers, engine.target_setup().session)?;
        let (database, schema) = source.with(|source| own_schema(source, "source"))?;
        let mut objects = source.with(catalog::objects)?;

        let mut transaction = target.read_transaction(Isolation::ReadCommitted)?;
        let is_same = source.is_same_as(&target, &mut transaction)?;
        let (_, target_schema) = own_schema(&mut transaction, "target")?;
        if is_same && schema == target_schema {
            return Err(Error::usage(
                "the target is the source; a copy needs another database or schema",
            ));
        }
        objects.retain(|object| !is_same || object.schema != target_schema);
        let selection = &options.selection;
        let tables = source.with(|source| selection.resolve(source, &objects))?;
        if let Some(table) = tables.iter().find(|table| {
            is_same && selection.rename.is_none() && table.schema.name.schema.is_some()
        }) {
            let why = "it keeps its schema, so its target is itself; name the other tables, or use Transfer::rename";
            return Err(Error::usage(why).in_table(&table.name));
        }

        let mut names = Vec::from_iter(tables.iter().map(|table| table.name.clone()));
        names.sort();
        let listed = |names: &Vec<String>| serde_json::Value::from(names.clone()).to_string();
        let parameters = [
            ("source", Some(listed(&vec![source.db.connector().address(), database, schema]))),
            ("tables", (!selection.tables.is_empty()).then(|| listed(&names))),
            ("query", selection.query.clone()),
            ("filter", selection.filter.clone()),
            ("columns", selection.columns.as_ref().map(listed)),
            ("key", selection.key.as_ref().map(listed)),
            ("rename", selection.rename.clone()),
        ];
        let parameters =
            parameters.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        let (input, content, warnings) =
            (Input::Database(source.into()), String::new(), Vec::new());
        Ok(Self::new(
            Opened { input, objects, tables, parameters, content, warnings },
            target,
            options,
        ))
    }

    pub(super) fn new(source: Opened, target: Database, options: &'a Options<'a>) -> Self {
        Self { source, target, options, current: Mutex::default() }
    }

    pub(super) fn job(&self) -> Job<'_> {
        let job = self
            .source
            .parameters
            .iter()
            .fold(Job::new("rowstream copy"), |job, (name, value)| job.param(*name, value));
        self.options.cancel.iter().fold(job, Job::cancel_on).on_event(|event| match event {
            batch::Event::Chunk { counts, .. } => {
                self.options
                    .emit(&Event::Progress { table: &self.current.lock(), rows: counts.read });
            }
            batch::Event::Skip { error, .. } => self.options.emit(&Event::Skip { error }),
            batch::Event::Retry { error, .. } => self.options.emit(&Event::Retry { error }),
            _ => {}
        })
    }

    pub(super) fn plan<'s>(&self, stored: &'s [StoredStep]) -> Result<Plan<'s>> {
        let mut target = self.target.read_transaction(Isolation::ReadCommitted)?;
        run_all(&mut target, self.target.engine().target_setup().transaction, None)?;
        let mut identity = Fingerprint::new();
        for (name, value) in &self.source.parameters {
            identity.add(name).add(value);
        }
        let catalogs = Catalogs::read(&self.source.objects, &mut target)?;
        Planner {
            source: self.source.input.database(),
            content: &self.source.content,
            target,
            catalogs,
            options: self.options,
            identity: identity.finish(),
        }
        .plan(&self.source.tables, stored)
    }

    pub(super) fn dry_run(&self) -> Result<DryRun> {
        Ok(self.plan(&self.job().stored_steps(&self.target)?)?.dry_run())
    }
}
