//! Compares the tables of two databases. It shares no conversion with copying.

mod canonical;
mod digest;

use std::{fmt, panic, thread};

use canonical::Rule;
use digest::{Digest, RowHasher, Sample};

use super::matching::{Catalogs, Destination};
use super::options::Options;
use super::report::Event;
use super::selection::SourceTable;
use super::source::{Source, own_schema};
use crate::cancel::CancelToken;
use crate::database::Database;
use crate::error::{Error, ErrorKind, Result};
use crate::row::Row;
use crate::schema::catalog;
use crate::schema::description::TableSchema;

const MOST_DIFFERENCES: usize = 10;
/// How many values of each side are held at once to find the differences.
const MOST_VALUES: usize = 50_000;

/// What [`Transfer::verify`](super::Transfer::verify) found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Comparison {
    /// One for each of the source's tables.
    pub tables: Vec<TableComparison>,
}

impl Comparison {
    /// Whether no table differs.
    pub fn is_equal(&self) -> bool {
        self.tables.iter().all(|table| table.differences.is_empty())
    }
}

/// One table of a [`Comparison`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableComparison {
    /// Its name in the source.
    pub source: String,
    /// Its name in the target.
    pub target: String,
    /// How many rows were compared in the source.
    pub source_rows: u64,
    /// How many rows were compared in the target.
    pub target_rows: u64,
    /// The first differences, of at most ten rows. It is empty if the tables are equal.
    pub differences: Vec<Difference>,
}

/// One way in which the target differs from the source. A key reads as `id = 7`. Where a table has
/// none, it lists all values of the row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Difference {
    /// The target lacks the table.
    MissingTable,
    /// The target lacks this column. The others are still compared.
    MissingColumn(String),
    /// The target lacks the row with this key, or has it less often.
    MissingRow(String),
    /// The source lacks the row with this key, or has it less often.
    ExtraRow(String),
    /// A row has other values.
    #[non_exhaustive]
    ChangedRow {
        /// The row's key.
        key: String,
        /// The values that differ.
        values: Vec<ChangedValue>,
    },
}

/// One value of a [`Difference::ChangedRow`]. Long values are cut short.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangedValue {
    /// The column's name in the source.
    pub column: String,
    /// The source's value.
    pub source: String,
    /// The target's value.
    pub target: String,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MissingTable => f.write_str("the target has no such table"),
            Self::MissingColumn(name) => write!(f, "the target has no column {name:?}"),
            Self::MissingRow(key) => write!(f, "{key}: the row is missing from the target"),
            Self::ExtraRow(key) => write!(f, "{key}: the target has an extra row"),
            Self::ChangedRow { key, values } => {
                let value = |ChangedValue { column, source, target }: &ChangedValue| {
                    format!(
                        "column {column:?} is {source} in the source and {target} in the target"
                    )
                };
                write!(f, "{key}: {}", Vec::from_iter(values.iter().map(value)).join("; "))
            }
        }
    }
}

pub(super) fn compare(
    source: &Database,
    target: &Database,
    options: &Options<'_>,
) -> Result<Comparison> {
    let (source, target) = (Source::open(source, false)?, Source::open(target, false)?);
    let (_, schema) = source.with(|source| own_schema(source, "source"))?;
    let (_, target_schema) = target.with(|target| own_schema(target, "target"))?;
    let is_same = target.with(|transaction| source.is_same_as(&target.db, transaction))?;
    let mut objects = source.with(catalog::objects)?;
    objects.retain(|object| !is_same || schema == target_schema || object.schema != target_schema);
    let tables = source.with(|source| options.selection.resolve(source, &objects))?;
    let destinations = target.with(|target| {
        Catalogs::read(&objects, target)?.destinations(
            target,
            &tables,
            options.selection.rename.as_deref(),
        )
    })?;
    let compare = |(table, destination): (&SourceTable, Destination)| {
        let (source_name, target_name) = (table.name.clone(), destination.name().to_string());
        let mut found = TableComparison {
            source: source_name,
            target: target_name,
            source_rows: 0,
            target_rows: 0,
            differences: Vec::new(),
        };
        match destination {
            Destination::Missing(_) => found.differences.push(Difference::MissingTable),
            Destination::Existing(other) => {
                let mut pair = TablePair::new(
                    [&source, &target],
                    table,
                    &other,
                    options,
                    &mut found.differences,
                );
                pair.filter_target()?;
                pair.compare(&mut found).map_err(|error| error.in_table(&table.name))?;
            }
        }
        Ok(found)
    };
    Ok(Comparison { tables: tables.iter().zip(destinations).map(compare).collect::<Result<_>>()? })
}

/// A table on both sides, the source first, with the columns that both have.
struct TablePair<'a> {
    databases: [&'a Source; 2],
    tables: [SourceTable; 2],
    hasher: RowHasher,
    options: &'a Options<'a>,
}

impl<'a> TablePair<'a> {
    fn new(
        databases: [&'a Source; 2],
        source: &SourceTable,
        target: &TableSchema,
        options: &'a Options<'a>,
        differences: &mut Vec<Difference>,
    ) -> Self {
        let mut tables = [source.clone(), SourceTable::new(target.own_rows(), target.clone())];
        let (mut ours, mut theirs, mut rules) = (Vec::new(), Vec::new(), Vec::new());
        for column in &source.schema.columns {
            let Some(other) = target.find_column(&column.name) else {
                differences.push(Difference::MissingColumn(column.name.clone()));
                continue;
            };
            rules.push(Rule::between(&column.info, &other.info));
            ours.push(column.clone());
            theirs.push(other.clone());
        }
        let key: Option<Vec<_>> = source
            .key_names()
            .map(|name| ours.iter().position(|column| column.name == name))
            .collect();
        let key = key.unwrap_or_else(Vec::new);
        for (table, columns) in tables.iter_mut().zip([ours, theirs]) {
            table.key = if key.is_empty() { (0..columns.len()).collect() } else { key.clone() };
            table.schema.columns = columns;
        }
        Self {
            databases,
            hasher: RowHasher::new(rules, tables[0].key.clone(), !key.is_empty()),
            tables,
            options,
        }
    }

    /// The source's condition also selects the target's rows, if the target understands it.
    fn filter_target(&mut self) -> Result<()> {
        self.tables[1].filter = self.tables[0].filter.clone();
        if self.tables[1].filter.is_some() {
            match self.tables[1].query(&[], "").max_rows(0).iter(&self.databases[1].db, |_| Ok(()))
            {
                Err(error) if error.kind() == ErrorKind::Sql => self.tables[1].filter = None,
                other => other?.close()?,
            }
        }
        Ok(())
    }

    fn compare(&self, found: &mut TableComparison) -> Result<()> {
        let (table, columns) = (&self.tables[0], self.tables[0].schema.columns.len());
        if columns == 0 {
            return Ok(());
        }
        let estimate = table.estimate(self.databases[0])?;
        self.options.emit(&Event::TableStarted { table: &table.name, rows: 0, estimate });
        let mut digests = self.digests(0..=u128::MAX)?;
        [found.source_rows, found.target_rows] = digests.each_ref().map(Digest::rows);
        let most_rows = (MOST_VALUES / columns).max(2) as u64;
        let ranges = loop {
            let differing = Digest::differing(digests);
            let Some((first, rows)) = differing.first().cloned() else { break Vec::new() };
            self.options
                .emit(&Event::Task { table: &table.name, task: "finding the first differences" });
            if rows > most_rows && first.start() != first.end() {
                digests = self.digests(first)?;
                continue;
            }
            let mut total = 0;
            let fits = |(_, rows): &(_, u64)| {
                total += rows;
                total == *rows || total <= most_rows
            };
            break differing
                .into_iter()
                .take_while(fits)
                .take(MOST_DIFFERENCES)
                .map(|(range, _)| range)
                .collect();
        };
        if !ranges.is_empty() {
            let samples = self.scan(
                || Sample::new(&self.hasher, &ranges),
                |sample, table, row| sample.add(table, row),
            )?;
            let differences = Sample::differences(samples, table);
            if differences.is_empty() {
                return Err(Error::new(
                    ErrorKind::Conflict,
                    "the rows changed while they were compared",
                ));
            }
            found.differences.extend(differences.into_iter().take(MOST_DIFFERENCES));
        }
        self.options.emit(&Event::TableFinished { table: &table.name, rows: found.source_rows });
        Ok(())
    }

    fn digests(&self, range: digest::Ranks) -> Result<[Digest<'_>; 2]> {
        let is_first = range == (0..=u128::MAX);
        self.scan(
            || Digest::new(&self.hasher, range.clone()),
            |digest, table, row| {
                if is_first && row.number() % 50_000 == 0 && std::ptr::eq(table, &self.tables[0]) {
                    self.options.emit(&Event::Progress { table: &table.name, rows: row.number() });
                }
                digest.add(row)
            },
        )
    }

    /// Reads both sides at once, and gives each one's rows to a state of its own.
    fn scan<S: Send>(
        &self,
        new: impl Fn() -> S + Sync,
        add: impl Fn(&mut S, &SourceTable, &Row<'_>) -> Result<()> + Sync,
    ) -> Result<[S; 2]> {
        let stop = CancelToken::child_of(self.options.cancel.as_ref());
        let read = |side: usize, name: &str| {
            let (table, mut state) = (&self.tables[side], new());
            let query = table.query(&[], "").cancel_on(&stop);
            let read = self.databases[side].with(|transaction| {
                query.iter(transaction, |row| add(&mut state, table, row))?.collect::<Result<()>>()
            });
            read.map(|()| state)
                .map_err(|error| error.context(format_args!("in the {name}")))
                .inspect_err(|_| stop.cancel())
        };
        thread::scope(|scope| {
            let target = thread::Builder::new().spawn_scoped(scope, || read(1, "target"))?;
            match (
                read(0, "source"),
                target.join().unwrap_or_else(|cause| panic::resume_unwind(cause)),
            ) {
                (Ok(source), Ok(target)) => Ok([source, target]),
                (Err(stopped), Err(error)) if stopped.kind() == ErrorKind::Cancelled => Err(error),
                (Err(error), _) | (_, Err(error)) => Err(error),
            }
        })
    }
}
