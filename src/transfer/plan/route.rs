//! Decides how a table's rows get there, from the mode and from what earlier runs have done.

use super::{Origin, Planner, TablePlan};
use crate::checkpoint::{Checkpoint, Fingerprint};
use crate::error::{Error, Result};
use crate::schema::TableInfo;
use crate::schema::catalog::{STAGING_PREFIX, first};
use crate::schema::description::{Index, TableName, TableSchema};
use crate::sql::transfer::Deferring;
use crate::transfer::options::Mode;
use crate::transfer::ranges::KeyRange;
use crate::transfer::selection::Order;
use crate::transfer::steps::{DIRECT, DONE, MARK, Mark, NEXT_MARK, STAGED};

/// Each route but the first holds the name of its step.
#[derive(Clone, PartialEq)]
pub(in crate::transfer) enum Route {
    /// An earlier run has copied the rows.
    Done,
    /// Each chunk commits to the table.
    Direct { step: String },
    /// The chunks go to a staging table, and from there to the table in one transaction.
    Staged { step: String, stage: TableName },
}

impl Route {
    /// The table that the chunks are written to.
    pub(in crate::transfer) fn destination<'a>(&'a self, table: &'a TableSchema) -> &'a TableName {
        match self {
            Self::Done | Self::Direct { .. } => &table.name,
            Self::Staged { stage, .. } => stage,
        }
    }
}

impl Planner<'_> {
    pub(super) fn plan_route(
        &mut self,
        table: &mut TablePlan<'_>,
        is_in_cycle: bool,
    ) -> Result<()> {
        let (mode, rows) = (self.options.mode(), table.target.own_rows());
        let has_rows = table.origin != Origin::New
            && first::<bool>(&mut self.target, &format!("SELECT 1 FROM {rows} LIMIT 1"), ())?
                .is_some();
        if !has_rows {
            forget_removed_rows(table);
        }
        let action = match mode {
            None | Some(Mode::Append) => "insert",
            Some(Mode::Merge) if self.options.since.is_some() => "since",
            Some(Mode::Merge) => "merge",
            Some(Mode::Replace) => "replace",
        };
        let done = format!("{DONE} {action}");
        let stage = TableName::own(format!(
            "{STAGING_PREFIX}{:016x}",
            Fingerprint::new().add(self.identity.to_le_bytes()).add(table.steps.name("")).finish()
        ));
        let has_stage = self.catalogs.target.iter().any(|object| object.name == stage);
        let drop_stage =
            has_stage.then(|| format!("DROP TABLE {}", stage.quoted(table.target.engine)));
        if table.steps.get(if mode.is_some() { &done } else { DONE }).is_some() {
            table.prepare.extend(drop_stage);
            return Ok(());
        }
        table.done = table.steps.name(&done);
        self.plan_marks(table)?;

        // A step goes on only with the query that it began with.
        let fingerprint = match table.source.order {
            Order::File => 0,
            _ => table.source.query_from(KeyRange::default(), Checkpoint::default())?.1.fingerprint,
        };
        let [direct, staged] =
            [DIRECT, STAGED].map(|kind| format!("{kind} {action} {fingerprint:016x}"));
        let can_go_on = |step: &str| {
            table
                .steps
                .get(step)
                .is_some_and(|step| step.is_finished || table.source.order != Order::Any)
        };
        let has_only_ours = !has_rows || self.holds(&rows, table.steps.counts(DIRECT).written)?;
        let is_ours =
            table.origin != Origin::Existing && table.steps.get(DONE).is_none() && has_only_ours;
        if mode.is_none() && has_rows && !is_ours && !(can_go_on(&direct) && has_only_ours) {
            return Err(Error::usage(
                "the target's table has rows; say with Transfer::mode whether to append to them, merge with them or replace them",
            ));
        }
        let checks_no_keys = matches!(table.target.engine.deferring(), Deferring::Count(None));
        let needs_stage = match mode {
            _ if is_ours => false,
            Some(Mode::Replace) => true,
            _ if can_go_on(&direct) => false,
            _ if is_in_cycle || (checks_no_keys && !table.target.foreign_keys.is_empty()) => true,
            // Rows without a key could not be taken back to begin again.
            None | Some(Mode::Append) => table.source.order == Order::Any,
            Some(Mode::Merge) => false,
        };
        let step = if needs_stage { staged } else { direct };
        let goes_on = can_go_on(&step)
            && (!needs_stage
                || has_stage
                    && self.count(&stage.quoted(table.target.engine))?
                        == table.steps.counts(&step).written);
        table.steps.forget_if(|name| {
            (name.starts_with(DIRECT) || name.starts_with(STAGED)) && !(goes_on && name == step)
        });

        if !(needs_stage && goes_on) {
            table.prepare.extend(drop_stage);
        }
        if needs_stage && !goes_on {
            let written = Vec::from_iter(table.columns.iter().map(|pair| pair.target.name.clone()));
            table.prepare.push(table.target.create_like(&stage, &written));
        } else if is_ours && has_rows && !goes_on {
            table.prepare.push(format!("DELETE FROM {rows}"));
        }
        if mode == Some(Mode::Merge) && !is_ours {
            table.merge_key = Some(self.merge_key(table)?);
        } else if self.options.since.is_some() && table.source.key.is_empty() {
            return Err(Error::usage(
                "it has no key, which the next run of Transfer::since would need; name the other tables, or give it Transfer::key",
            ));
        }
        if table.origin != Origin::New {
            TableInfo::read(&mut self.target, &table.insert_target(&table.target.name))?;
        }
        table.route =
            if needs_stage { Route::Staged { step, stage } } else { Route::Direct { step } };
        Ok(())
    }

    /// Whether a table that is not empty has this many rows.
    fn holds(&mut self, table: &str, rows: u64) -> Result<bool> {
        Ok(rows > 0 && self.count(table)? == rows)
    }

    fn count(&mut self, table: &str) -> Result<u64> {
        Ok(first(&mut self.target, &format!("SELECT count(*) FROM {table}"), ())?.unwrap_or(0))
    }

    /// The next mark is that of the first attempt, so that a row which changes behind a restarted
    /// run is merged by the next.
    fn plan_marks(&mut self, table: &mut TablePlan<'_>) -> Result<()> {
        let column =
            self.options.since.as_ref().and_then(|name| table.source.schema.find_column(name));
        let (Some(column), Some(source)) = (column.map(|column| column.name.clone()), self.source)
        else {
            return Ok(());
        };
        let [mark, next] = [MARK, NEXT_MARK]
            .map(|kind| format!("{kind} {:016x}", Fingerprint::new().add(&column).finish()));
        let highest = match table.steps.get(&next) {
            Some(note) => Some(note.text.clone()),
            None => source
                .with(|source| table.source.highest(source, &column))?
                .map(|value| Mark(value).to_string()),
        };
        table.first_notes.extend(highest.clone().map(|text| (table.steps.name(&next), text)));
        table.mark = highest.map(|text| (table.steps.name(&mark), text));
        if let Some(note) = table.steps.get(&mark) {
            (table.source.since, table.source.is_whole) =
                (Some((column, Mark::parse(&note.text)?.0)), false);
        }
        Ok(())
    }

    /// The source's key if the target has that too, and otherwise the target's own.
    fn merge_key(&self, table: &TablePlan<'_>) -> Result<Vec<String>> {
        let of_source = table.source.key_names().filter_map(|name| table.target.find_column(name));
        let of_source = Vec::from_iter(of_source.map(|column| column.name.clone()));
        let is_of_source = |key: &&Index| {
            key.columns.len() == of_source.len()
                && key.names().all(|name| of_source.iter().any(|own| own == name))
        };
        let is_written = |key: &&Index| {
            key.names().all(|name| table.columns.iter().any(|pair| pair.target.name == name))
        };
        let mut keys = table
            .target
            .primary_key
            .iter()
            .chain(table.target.indexes.iter().filter(|index| index.is_unique()));
        let own = || {
            table
                .target
                .unique_keys()
                .find(is_written)
                .filter(|_| self.options.selection.key.is_none())
        };
        let key = keys.find(|key| is_of_source(key) && is_written(key)).or_else(own);
        key.map(|key| key.names().map(Into::into).collect()).ok_or_else(|| {
            Error::usage("a merge needs a primary key or a unique index on copied columns in the target's table; add one, or replace the rows")
        })
    }
}

/// An empty table has none of the rows that earlier runs wrote to it.
fn forget_removed_rows(table: &mut TablePlan<'_>) {
    let steps = &mut table.steps;
    if steps.get(DONE).is_some() && steps.counts("").written > 0 {
        steps.forget("");
    } else if steps.counts(DIRECT).written > 0 {
        steps.forget(DIRECT);
    }
    steps.forget(MARK);
}
