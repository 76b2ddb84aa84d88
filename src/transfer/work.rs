//! Carries out a copy's plan, step by step.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::copy::{Copier, Input};
use super::encoder::Encoder;
use super::options::Options;
use super::plan::{Addition, Move, Origin, Part, Plan, Route, TablePlan};
use super::ranges::KeyRange;
use super::read_ahead::TableReader;
use super::report::{Event, Report, TableReport};
use super::sink::{Item, RowSink, explained};
use super::source::{Source, run_all};
use super::steps::{CREATED, END, FAILED, NEXT_MARK};
use crate::batch::{Counts, Items, Run, Step, Table};
use crate::database::Transaction;
use crate::error::{Error, ErrorKind, Result};
use crate::schema::catalog::{self, first};
use crate::session::options::Isolation;
use crate::sql::jobs::is_data_error;
use crate::sql::transfer::is_refusal;

const CHUNK_ROWS: usize = 50_000;

impl Copier<'_> {
    pub(super) fn run(&self) -> Result<Report> {
        let job = self.job();
        // A first run is planned before its job begins, so that a refusal leaves no job tables. Any
        // other needs the job's lock, since the run before it may still be committing.
        let is_first = job.stored_steps(&self.target)?.is_empty();
        let first_plan = is_first.then(|| self.plan(&[])).transpose()?;
        job.run(&self.target, |run| {
            let stored = job.stored_steps(&self.target)?;
            let plan =
                first_plan.filter(|_| stored.is_empty()).map_or_else(|| self.plan(&stored), Ok)?;
            Work::perform(self, run, &plan)
        })
    }
}

fn report_of(plan: &Plan<'_>) -> Report {
    let table = |table: &TablePlan<'_>| TableReport {
        source: table.source.name.clone(),
        target: table.target.name.to_string(),
        is_created: table.origin != Origin::Existing,
        counts: table.steps.counts(""),
        elapsed: Duration::ZERO,
    };
    let (not_carried, warnings) = (plan.not_carried.clone(), plan.warnings.clone());
    Report {
        tables: plan.tables.iter().map(table).collect(),
        not_carried,
        warnings,
        was_done: plan.is_done,
    }
}

/// A run that is at work.
struct Work<'a> {
    copier: &'a Copier<'a>,
    run: &'a Run<'a>,
    plan: &'a Plan<'a>,
    report: Report,
    /// How many transactions have been run beside those of chunks. Each is a step of its own.
    transactions: usize,
}

impl<'a> Work<'a> {
    fn perform(copier: &'a Copier<'a>, run: &'a Run<'a>, plan: &'a Plan<'a>) -> Result<Report> {
        let mut work = Self { copier, run, plan, report: report_of(plan), transactions: 0 };
        work.report.warnings.extend_from_slice(&copier.source.warnings);
        match work.all() {
            Ok(()) => Ok(work.report),
            Err(error) if error.is_transient() || error.kind() == ErrorKind::Cancelled => {
                Err(error)
            }
            Err(error) => {
                // The source must change before this can succeed, so staged rows would be stale.
                let stages = plan.moves.iter().flat_map(|next| &next.cleanup);
                stages.for_each(|sql| drop(crate::execute(&copier.target, sql, ())));
                let _ = work.transact(&[], |transaction| run.note(transaction, FAILED, ""));
                Err(error)
            }
        }
    }

    fn all(&mut self) -> Result<()> {
        let (plan, run, source) = (self.plan, self.run, &self.copier.source);
        if plan.is_done {
            return Ok(());
        }
        self.transact(&plan.setup, |transaction| {
            let forgotten = plan.tables.iter().flat_map(|table| &table.steps.forgotten);
            forgotten
                .map(String::as_str)
                .chain([END, FAILED])
                .try_for_each(|name| run.forget(transaction, name))
        })?;
        self.for_each_table(|work, _, table| work.prepare(table))?;
        self.for_each_table(|work, index, table| {
            if let Route::Direct { step } | Route::Staged { step, .. } = &table.route {
                work.report.tables[index].counts = work.copy_rows(table, step)?;
            }
            if index + 1 == plan.tables.len() {
                source.input.database().into_iter().for_each(Source::release);
            }
            table.after_rows.iter().try_for_each(|addition| work.add(table, addition))?;
            if let Route::Direct { .. } = table.route {
                let counts = work.report.tables[index].counts;
                work.transact(&[], |transaction| note_end(run, transaction, table, counts))?;
            }
            plan.moves
                .iter()
                .filter(|next| next.after == index)
                .try_for_each(|next| work.move_rows(next))
        })?;
        self.for_each_table(|work, _, table| {
            table.at_end.iter().try_for_each(|addition| work.add(table, addition))
        })?;
        if source.input.database().is_some_and(Source::has_lost_snapshot) {
            self.report.warnings.push(
                "reading was cut off, so the rows are from more than one snapshot of the source"
                    .into(),
            );
        }
        self.transact(&[], |transaction| run.note(transaction, END, &source.content))
    }

    fn for_each_table(
        &mut self,
        work: impl Fn(&mut Self, usize, &TablePlan<'_>) -> Result<()>,
    ) -> Result<()> {
        for (index, table) in self.plan.tables.iter().enumerate() {
            let since = Instant::now();
            work(self, index, table).map_err(|error| error.in_table(&table.source.name))?;
            self.report.tables[index].elapsed += since.elapsed();
        }
        Ok(())
    }

    /// Runs `first` and then the statements in one transaction. MySQL commits before a definition.
    fn transact(
        &mut self,
        statements: &[String],
        first: impl Fn(&mut Transaction) -> Result<()>,
    ) -> Result<()> {
        self.transactions += 1;
        let cancel = self.copier.options.cancel.as_ref();
        self.run.step(format!("transaction {}", self.transactions)).again().unnamed().transaction(
            |transaction| {
                run_all(transaction, transaction.engine().target_setup().transaction, None)?;
                first(transaction).and_then(|()| run_all(transaction, statements, cancel))
            },
        )
    }

    fn prepare(&mut self, table: &TablePlan<'_>) -> Result<()> {
        if table.prepare.is_empty() && table.first_notes.is_empty() {
            return Ok(());
        }
        let run = self.run;
        let prepared = self.transact(&table.prepare, |transaction| {
            table.first_notes.iter().try_for_each(|(name, text)| run.note(transaction, name, text))
        });
        match prepared {
            Err(error) if table.origin == Origin::New && is_refusal(&error) => {
                self.transact(&[], |transaction| {
                    run.forget(transaction, &table.steps.name(CREATED))
                })?;
                Err(error
                    .context("cannot create it")
                    .with_remedy("create it yourself, and run the copy again"))
            }
            other => other,
        }
    }

    fn copy_rows(&mut self, table: &TablePlan<'_>, step: &str) -> Result<Counts> {
        let (Copier { source, options, .. }, name) = (self.copier, &table.source.name);
        let estimate =
            source.input.database().map_or(Ok(None), |source| table.source.estimate(source))?;
        name.clone_into(&mut self.copier.current.lock());
        options.emit(&Event::TableStarted {
            table: name,
            rows: table.steps.counts(step).read,
            estimate,
        });

        let (from, columns, cancel) = (&table.source, &table.columns, options.cancel.as_ref());
        let mut into = Table::of(table.insert_target(table.route.destination(&table.target)));
        let info =
            into.info(&mut self.copier.target.read_transaction(Isolation::ReadCommitted)?)?;
        let encoder = Encoder::new(&from.schema, columns, &info)
            .filter(|_| options.processor.is_none())
            .map(Arc::new);
        let step = self.run.step(table.steps.name(step)).unnamed().skip_limit(options.skip_limit);
        let step = step.chunk_size(options.chunk_size.unwrap_or(CHUNK_ROWS));
        let counts = match &source.input {
            Input::Database(source) => {
                let reader = TableReader { source, table: from, encoder, cancel };
                let copy_range = |range: KeyRange, step: Step<'_>| {
                    write(step.read(|start| reader.open(range, start)), table, &into, options)
                };
                step.partitioned(|| from.ranges(source, estimate), copy_range)
            }
            #[cfg(feature = "files")]
            Input::Files(files) => {
                let reader =
                    super::files::FileReader::new(files, from, columns, encoder, cancel.cloned());
                let counts = write(reader.items(step), table, &into, options);
                self.report.warnings.append(&mut reader.warnings.lock());
                counts
            }
        };
        let counts = counts.map_err(|error| {
            let remedy = match source.input.database() {
                None => "Transfer::skip_limit leaves such rows out",
                Some(_) => "correct the row in the source, give the target's table a column that holds it, or leave the row out with Transfer::skip_limit",
            };
            if is_data_error(&error) && error.row().is_some() { error.with_remedy(remedy) } else { error }
        })?;
        options.emit(&Event::TableFinished { table: name, rows: counts.read });
        Ok(counts)
    }

    /// Adds a key or the like. Only a primary key that the target refuses fails the copy.
    fn add(&mut self, table: &TablePlan<'_>, Addition { part, sql }: &Addition) -> Result<()> {
        if !matches!(part, Part::Other(_)) {
            self.copier
                .options
                .emit(&Event::Task { table: &table.source.name, task: &format!("adding {part}") });
        }
        let error = match self.transact(std::slice::from_ref(sql), |_| Ok(())) {
            Err(error) if is_refusal(&error) => error,
            other => return other,
        };
        // MySQL finishes a statement whose run was killed.
        let mut transaction = self.copier.target.read_transaction(Isolation::ReadCommitted)?;
        match part {
            _ if part.is_in(&catalog::table_named(&mut transaction, &table.target.name)?) => {}
            Part::PrimaryKey => {
                let remedy = "make the keys differ in the source, drop the target's table, and run the copy again";
                return Err(error.context("cannot add the primary key").with_remedy(remedy));
            }
            _ => self
                .report
                .not_carried
                .push(table.about(&format!("{part}, which the target refused: {error}"))),
        }
        Ok(())
    }

    fn move_rows(&mut self, next: &Move) -> Result<()> {
        let (tables, run, options) = (&self.plan.tables, self.run, self.copier.options);
        options.emit(&Event::Task {
            table: &tables[next.tables[0]].source.name,
            task: "moving the rows from the staging table",
        });
        let counts_of = Vec::from_iter(self.report.tables.iter().map(|table| table.counts));
        let count_orphans = |transaction: &mut Transaction| -> Result<Vec<Option<u64>>> {
            next.orphans.iter().map(|(_, sql)| first(transaction, sql, ())).collect()
        };
        self.transact(&[], |transaction| {
            let before = count_orphans(transaction)?;
            for (index, sql) in &next.statements {
                let moved = run_all(transaction, &[sql], options.cancel.as_ref());
                moved.map_err(|error| explained(error).in_table(&tables[*index].source.name))?;
            }
            let mut counts =
                next.orphans.iter().zip(before.into_iter().zip(count_orphans(transaction)?));
            if let Some(((key, _), (_, after))) = counts.find(|(_, (before, after))| after > before)
            {
                let why = format!("{} rows would have no parent for {key}", after.unwrap_or(0));
                return Err(Error::new(ErrorKind::Constraint, why)
                    .with_remedy("copy the related tables together"));
            }
            next.tables
                .iter()
                .try_for_each(|&index| note_end(run, transaction, &tables[index], counts_of[index]))
        })?;
        self.transact(&next.cleanup, |_| Ok(()))
    }
}

/// Writes the items, by way of the user's function if there is one.
fn write<'a>(
    items: Items<'a, Item>,
    table: &'a TablePlan<'_>,
    into: &Table,
    options: &'a Options<'_>,
) -> Result<Counts> {
    let (from, name) = (&table.source, &table.source.name);
    let sink = RowSink::new(from, &table.columns, into.clone());
    let Some(processor) = &options.processor else { return items.write(sink) };
    let process =
        move |item: Item| match item.to_record().and_then(|record| processor(name, record)) {
            Ok(record) => Ok(record.map(|record| Item::Processed(record.into()))),
            Err(error) => Err(error.in_table(name).at_key(from.key_of(|at| item.value(at)))),
        };
    items.process(process).write(sink)
}

/// Notes that a table has its rows.
fn note_end(
    run: &Run<'_>,
    transaction: &mut Transaction,
    table: &TablePlan<'_>,
    counts: Counts,
) -> Result<()> {
    if table.origin == Origin::Existing && table.merge_key.is_none() {
        let rows =
            first(transaction, &format!("SELECT count(*) FROM {}", table.target.quoted()), ())?
                .unwrap_or(0);
        if rows < counts.written {
            let why = format!(
                "{} rows were written, and the target's table has {rows}; a trigger or a conflict clause drops rows",
                counts.written
            );
            return Err(Error::new(ErrorKind::Constraint, why).in_table(&table.source.name));
        }
    }
    let mut next_marks =
        table.first_notes.iter().filter(|(name, _)| name.starts_with(&table.steps.name(NEXT_MARK)));
    next_marks.try_for_each(|(name, _)| run.forget(transaction, name))?;
    // The mark stays behind a row that was left out, so that the next run tries that again.
    if let Some((name, text)) = table.mark.as_ref().filter(|_| counts.skipped == 0) {
        run.note(transaction, name, text)?;
    }
    run.note(transaction, &table.done, "")
}
