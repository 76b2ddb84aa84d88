//! Reads columns whose types do not tell what they hold, before their table is designed.

use std::{panic, thread};

use super::Planner;
use crate::error::Result;
use crate::query::Query;
use crate::row::Row;
use crate::schema::description::ColumnSchema;
use crate::schema::design::Profiles;
use crate::schema::profile::Profile;
use crate::transfer::ranges::KeyRange;
use crate::transfer::report::Event;
use crate::transfer::selection::SourceTable;

impl Planner<'_> {
    pub(super) fn scan(&self, table: &SourceTable, columns: &[&ColumnSchema]) -> Result<Profiles> {
        let Some(source) = self.source.filter(|_| !columns.is_empty()) else {
            return Ok(Profiles::new());
        };
        self.options
            .emit(&Event::Task { table: &table.name, task: "finding what its columns hold" });
        let cancel = &self.options.cancel;
        let new = || Vec::from_iter(columns.iter().map(|column| Profile::new(&column.info)));
        let scan = |range: KeyRange| {
            let query = Query::new(
                table.select(&table.list(columns.iter().copied()), &table.conditions(range)),
            );
            let (query, mut profiles) = (cancel.iter().fold(query, Query::cancel_on), new());
            let add = |row: &Row<'_>| {
                profiles
                    .iter_mut()
                    .enumerate()
                    .for_each(|(index, profile)| profile.add_from(row, index));
                Ok(())
            };
            source
                .with(|transaction| query.iter(transaction, add)?.collect::<Result<()>>())
                .map(|()| profiles)
        };
        let (ranges, mut all) = (table.ranges(source, table.estimate(source)?)?, new());
        thread::scope(|scope| -> Result<()> {
            let spawn = |range| thread::Builder::new().spawn_scoped(scope, move || scan(range));
            for thread in Vec::from_iter(ranges.into_iter().map(spawn)) {
                let profiles =
                    thread?.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?;
                all.iter_mut().zip(profiles).for_each(|(all, part)| all.merge(part));
            }
            Ok(())
        })?;
        Ok(columns.iter().map(|column| column.name.clone()).zip(all).collect())
    }
}
