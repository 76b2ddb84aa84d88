//! Decides all that a copy will do, before it writes anything.

mod keys;
mod moves;
mod route;
mod scan;

use std::collections::BTreeSet;

pub(super) use keys::{Addition, Part};
pub(super) use moves::Move;
pub(super) use route::Route;

use super::column_pair::{ColumnPair, pair_columns};
use super::matching::{Catalogs, Destination};
use super::options::{Mode, Options};
use super::report::DryRun;
use super::selection::SourceTable;
use super::source::Source;
use super::steps::{CREATED, DONE, END, FAILED, MARK, TableSteps};
use crate::batch::notes::StoredStep;
use crate::database::Transaction;
use crate::error::{Error, Result};
use crate::schema::catalog::{self, ObjectKind, first};
use crate::schema::description::{TableName, TableSchema};
use crate::schema::design::{Design, Designer};
use crate::sql::Engine;
use crate::sql::insert::Target;

pub(super) struct Plan<'a> {
    /// Whether an earlier run has left nothing to do.
    pub(super) is_done: bool,
    /// The statements that create schemas and types.
    pub(super) setup: Vec<String>,
    /// Parents come before their children.
    pub(super) tables: Vec<TablePlan<'a>>,
    pub(super) moves: Vec<Move>,
    pub(super) not_carried: Vec<String>,
    pub(super) warnings: Vec<String>,
}

pub(super) struct TablePlan<'a> {
    pub(super) source: SourceTable,
    /// The table as it is, or as it will be created.
    pub(super) target: TableSchema,
    pub(super) origin: Origin,
    pub(super) steps: TableSteps<'a>,
    pub(super) columns: Vec<ColumnPair>,
    pub(super) route: Route,
    /// The key of a merge.
    pub(super) merge_key: Option<Vec<String>>,
    /// The statements that create or empty the table, or its staging table.
    pub(super) prepare: Vec<String>,
    /// The notes to store with those statements, as names and texts.
    pub(super) first_notes: Vec<(String, String)>,
    /// The name of the note that says that the rows are in, and the mark to store with it.
    pub(super) done: String,
    pub(super) mark: Option<(String, String)>,
    /// What follows the table's own rows, and what follows those of all tables.
    pub(super) after_rows: Vec<Addition>,
    pub(super) at_end: Vec<Addition>,
    pub(super) left_out: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// This run creates the table.
    New,
    /// An earlier run of the copy has created it.
    Created,
    Existing,
}

/// What planning reads.
pub(super) struct Planner<'a> {
    /// It is `None` for files, which have a checksum instead.
    pub(super) source: Option<&'a Source>,
    pub(super) content: &'a str,
    pub(super) target: Transaction,
    pub(super) catalogs: Catalogs<'a>,
    pub(super) options: &'a Options<'a>,
    /// Tells the staging tables of this copy from those of others.
    pub(super) identity: u64,
}

impl Planner<'_> {
    pub(super) fn plan<'s>(
        mut self,
        sources: &[SourceTable],
        stored: &'s [StoredStep],
    ) -> Result<Plan<'s>> {
        let end = stored.iter().find(|step| step.name == END);
        let (has_ended, has_changed) =
            (end.is_some(), end.is_some_and(|end| end.text != self.content));
        // Much time may pass until a failure is mended, and these modes are meant to give the rows as
        // they are now.
        let reads_again = matches!(self.options.mode(), Some(Mode::Merge | Mode::Replace))
            && stored.iter().any(|step| step.name == FAILED);
        let designer = Designer::new(&mut self.target)?;
        let destinations = self.catalogs.destinations(
            &mut self.target,
            sources,
            self.options.selection.rename.as_deref(),
        )?;
        let mut tables = Vec::new();
        for (source, destination) in sources.iter().zip(destinations) {
            let mut steps = TableSteps::of(&source.schema.name, stored);
            if self.options.resets {
                steps.forget_if(|name| has_ended || name != CREATED);
            } else if has_changed || has_ended && self.options.mode().is_some() {
                steps.forget_if(|name| !name.starts_with(MARK));
            } else if reads_again && (steps.get(DONE).is_some() || steps.get(CREATED).is_none()) {
                steps.forget_if(|name| !name.starts_with(MARK) && name != CREATED);
            }
            tables.push(
                self.table(&designer, source, destination, steps)
                    .map_err(|error| error.in_table(&source.name))?,
            );
        }
        self.plan_keys(&mut tables)?;
        let mut warnings = self.check_since(sources)?;
        let (mut tables, groups) = moves::in_order(tables);
        for group in &groups {
            let members =
                Vec::from_iter(tables[group.clone()].iter().map(|table| table.target.name.clone()));
            for table in &mut tables[group.clone()] {
                let is_in_cycle =
                    table.target.foreign_keys.iter().any(|key| members.contains(&key.parent));
                self.plan_route(table, is_in_cycle)
                    .map_err(|error| error.in_table(&table.source.name))?;
            }
        }
        let earlier: u64 = tables.iter().map(|table| table.steps.counts("").written).sum();
        warnings.extend((earlier > 0).then(|| format!("{earlier} of the rows are from an earlier run, and lack any later change to the source")));
        // Readers see all replaced tables change at once.
        let groups = if self.options.mode == Some(Mode::Replace) {
            Vec::from_iter(Some(0..tables.len()))
        } else {
            groups
        };
        Ok(Plan {
            is_done: has_ended && tables.iter().all(|table| table.route == Route::Done),
            setup: self.setup(&tables)?,
            moves: self.plan_moves(&tables, &groups)?,
            not_carried: self.not_carried(&tables),
            tables,
            warnings,
        })
    }

    fn table<'s>(
        &mut self,
        designer: &Designer,
        source: &SourceTable,
        destination: Destination,
        mut steps: TableSteps<'s>,
    ) -> Result<TablePlan<'s>> {
        let (origin, Design { table, left_out }) = match (destination, steps.get(CREATED)) {
            (Destination::Missing(name), _) => {
                steps.forget("");
                (
                    Origin::New,
                    designer.table(
                        &source.schema,
                        name,
                        &self.scan(source, &designer.columns_to_scan(&source.schema))?,
                    )?,
                )
            }
            (Destination::Existing(table), Some(note)) => (
                Origin::Created,
                Design { table: *table, left_out: note.text.lines().map(Into::into).collect() },
            ),
            (Destination::Existing(table), None) => {
                (Origin::Existing, Design { table: *table, left_out: Vec::new() })
            }
        };
        let note = (origin == Origin::New).then(|| (steps.name(CREATED), left_out.join("\n")));
        let (merge_key, prepare, done, mark, after_rows, at_end) = Default::default();
        Ok(TablePlan {
            columns: pair_columns(&source.schema, &table)?,
            source: source.clone(),
            target: table,
            origin,
            steps,
            route: Route::Done,
            merge_key,
            prepare,
            first_notes: note.into_iter().collect(),
            done,
            mark,
            after_rows,
            at_end,
            left_out,
        })
    }

    fn check_since(&self, sources: &[SourceTable]) -> Result<Vec<String>> {
        let Some(column) = &self.options.since else { return Ok(Vec::new()) };
        let lacking = Vec::from_iter(
            sources.iter().filter(|table| table.schema.find_column(column).is_none()),
        );
        if lacking.len() == sources.len() {
            return Err(Error::usage(format!(
                "no table that is read has the column {column:?} for Transfer::since"
            )));
        }
        let warning = |table: &&SourceTable| {
            format!(
                "table {:?} has no column {column:?}, so all of its rows are merged",
                table.name
            )
        };
        Ok(lacking.iter().map(warning).collect())
    }

    /// The schemas and types that the new tables need, and that the target lacks.
    fn setup(&mut self, tables: &[TablePlan<'_>]) -> Result<Vec<String>> {
        let new =
            || tables.iter().filter(|table| table.origin == Origin::New).map(|table| &table.target);
        let engine = self.target.engine();
        let mut types = match (self.source, engine) {
            (Some(source), Engine::Postgres) if source.db.engine() == engine => {
                let declared = BTreeSet::from_iter(
                    new().flat_map(|table| &table.columns).map(|column| column.type_name()),
                );
                source.with(|source| {
                    catalog::postgres::type_definitions(source, declared.into_iter())
                })?
            }
            _ => Vec::new(),
        };
        let mut statements = Vec::new();
        let schemas = new().filter_map(|table| table.name.schema.clone());
        for schema in
            BTreeSet::from_iter(schemas.chain(types.iter_mut().filter_map(|ty| ty.schema.take())))
        {
            let schema = engine.quote(&schema);
            if first(&mut self.target, "SELECT to_regnamespace($1::text) IS NULL", (&schema,))?
                == Some(true)
            {
                statements.push(format!("CREATE SCHEMA {schema}"));
            }
        }
        for ty in types {
            if first(&mut self.target, "SELECT to_regtype($1::text) IS NULL", (&ty.name,))?
                == Some(true)
            {
                statements.extend(ty.create.filter(|sql| !statements.contains(sql)));
            }
        }
        Ok(statements)
    }

    fn not_carried(&self, tables: &[TablePlan<'_>]) -> Vec<String> {
        let selection = &self.options.selection;
        let is_all = selection.tables.is_empty() && selection.query.is_none();
        let objects = self.catalogs.source.iter().filter(|_| is_all).filter_map(|object| {
            match &object.kind {
                ObjectKind::Readable(word) | ObjectKind::Other(word) => {
                    Some(format!("the {word} {:?}", object.name.to_string()))
                }
                ObjectKind::Table | ObjectKind::Part | ObjectKind::Index => None,
            }
        });
        let parts =
            tables.iter().flat_map(|table| table.left_out.iter().map(|part| table.about(part)));
        let mut all = Vec::from_iter(objects.chain(parts));
        all.dedup();
        all
    }
}

impl TablePlan<'_> {
    /// A line of a report about this table.
    pub(super) fn about(&self, what: &str) -> String {
        format!("table {:?}: {what}", self.source.name)
    }

    /// The written columns of this table, or of its staging table.
    pub(super) fn insert_target(&self, name: &TableName) -> Target {
        Target {
            schema: name.schema.clone(),
            table: name.name.clone(),
            columns: self.columns.iter().map(|pair| pair.target.name()).collect(),
            key: self.merge_key.clone().filter(|_| *name == self.target.name),
            is_exact: true,
        }
    }
}

impl Plan<'_> {
    /// The statements in the order in which a run would send them.
    pub(super) fn dry_run(self) -> DryRun {
        let script = |statements: &mut dyn Iterator<Item = &String>| {
            String::from_iter(statements.map(|sql| format!("{sql};\n")))
        };
        let mut sql = script(
            &mut self.setup.iter().chain(self.tables.iter().flat_map(|table| &table.prepare)),
        );
        for (index, table) in self.tables.iter().enumerate() {
            let (from, to) =
                (&table.source.name, table.route.destination(&table.target).to_string());
            sql += &match table.route {
                Route::Done => format!("-- The rows of {from:?} have been copied.\n"),
                Route::Direct { .. } | Route::Staged { .. } => {
                    format!("-- The rows of {from:?} are copied to {to:?}.\n")
                }
            };
            sql += &script(&mut table.after_rows.iter().map(|addition| &addition.sql));
            for next in self.moves.iter().filter(|next| next.after == index) {
                sql +=
                    &script(&mut next.statements.iter().map(|(_, sql)| sql).chain(&next.cleanup));
            }
        }
        sql += &script(
            &mut self.tables.iter().flat_map(|table| &table.at_end).map(|addition| &addition.sql),
        );
        if self.is_done {
            sql = "-- An earlier run has finished, and nothing is left to do.\n".into();
        }
        DryRun { sql, not_carried: self.not_carried }
    }
}
