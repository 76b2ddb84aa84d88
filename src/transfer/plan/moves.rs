//! Orders tables by their foreign keys, and plans the transactions that move staged rows.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{Origin, Planner, Route, TablePlan};
use crate::error::Result;
use crate::schema::ColumnInfo;
use crate::schema::catalog::{self, ObjectKind, all};
use crate::schema::description::{TableName, TableSchema};
use crate::sql::transfer::Deferring;
use crate::transfer::options::Mode;

/// A transaction that moves the rows of some staging tables to their tables.
pub(in crate::transfer) struct Move {
    /// It runs once the plan's table with this index has been read.
    pub(in crate::transfer) after: usize,
    pub(in crate::transfer) tables: Vec<usize>,
    /// Each statement comes with the index of the table that it is for.
    pub(in crate::transfer) statements: Vec<(usize, String)>,
    /// For each foreign key that is not checked meanwhile, the words for it and a query that counts
    /// its rows without a parent.
    pub(in crate::transfer) orphans: Vec<(String, String)>,
    /// The statements that drop the staging tables.
    pub(in crate::transfer) cleanup: Vec<String>,
}

/// Puts parents before their children. The tables of a cycle form a group, and any other table is a
/// group by itself.
pub(super) fn in_order(tables: Vec<TablePlan<'_>>) -> (Vec<TablePlan<'_>>, Vec<Range<usize>>) {
    let parents_of = |table: &TablePlan<'_>| {
        let keys = table.target.foreign_keys.iter();
        Vec::from_iter(
            keys.filter_map(|key| tables.iter().position(|other| other.target.name == key.parent)),
        )
    };
    let parents = Vec::from_iter(tables.iter().map(parents_of));
    let ancestors = |table: usize| {
        let (mut found, mut open) = (BTreeSet::from([table]), vec![table]);
        while let Some(next) = open.pop() {
            open.extend(parents[next].iter().filter(|&&parent| found.insert(parent)));
        }
        found
    };
    // Each table counts as its own ancestor. So a child has more of them than its parent, unless
    // both are in one cycle, and then they have the same.
    let mut sorted = Vec::from_iter((0..tables.len()).map(ancestors).zip(tables));
    sorted.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
    let mut groups = Vec::new();
    for group in sorted.chunk_by(|a, b| a.0 == b.0) {
        let start = groups.last().map_or(0, |last: &Range<usize>| last.end);
        groups.push(start..start + group.len());
    }
    (sorted.into_iter().map(|(_, table)| table).collect(), groups)
}

impl Planner<'_> {
    pub(super) fn plan_moves(
        &mut self,
        tables: &[TablePlan<'_>],
        groups: &[Range<usize>],
    ) -> Result<Vec<Move>> {
        let mut moves = Vec::new();
        for group in groups {
            let staged = Vec::from_iter(
                group.clone().filter(|&index| matches!(tables[index].route, Route::Staged { .. })),
            );
            if !staged.is_empty() {
                moves.push(self.plan_move(tables, staged, group.end - 1)?);
            }
        }
        Ok(moves)
    }

    fn plan_move(
        &mut self,
        tables: &[TablePlan<'_>],
        staged: Vec<usize>,
        after: usize,
    ) -> Result<Move> {
        let (engine, replaces) = (self.target.engine(), self.options.mode == Some(Mode::Replace));
        let (mut statements, mut last, mut orphans, mut cleanup) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        match engine.deferring() {
            Deferring::DropAndAdd(sql) => {
                for &index in &staged {
                    let keys =
                        all(&mut self.target, sql, (tables[index].target.quoted(),), |row| {
                            Ok((
                                TableName { schema: row.get(0)?, name: row.get(1)? },
                                row.get(2)?,
                                row.get(3)?,
                            ))
                        })?;
                    for (child, drop, add) in keys {
                        // Deleting a parent's rows must not cascade, and a child may come first.
                        if replaces
                            || staged
                                .iter()
                                .any(|&other| other < index && tables[other].target.name == child)
                        {
                            statements.push((index, drop));
                            last.push((index, add));
                        }
                    }
                }
            }
            Deferring::Count(off) => {
                statements.extend(off.map(|sql| (staged[0], sql.into())));
                orphans = self.orphan_queries(tables, &staged, replaces)?;
            }
        }
        statements
            .extend(engine.rules().check_constraints_at_once.map(|sql| (staged[0], sql.into())));
        for &index in staged.iter().rev().filter(|_| replaces) {
            statements.push((index, format!("DELETE FROM {}", tables[index].target.own_rows())));
        }
        for &index in &staged {
            let table = &tables[index];
            let stage = table.route.destination(&table.target).quoted(engine);
            let slots = Vec::from_iter(
                table.columns.iter().map(|pair| &pair.target.info).map(ColumnInfo::slot),
            );
            statements.push((
                index,
                table.insert_target(&table.target.name).insert_from(engine, &stage, &slots),
            ));
            cleanup.push(format!("DROP TABLE {stage}"));
        }
        statements.extend(last);
        Ok(Move { after, tables: staged, statements, orphans, cleanup })
    }

    /// Covers the staged tables' own keys, and if their rows are replaced, the keys of all children.
    fn orphan_queries(
        &mut self,
        tables: &[TablePlan<'_>],
        staged: &[usize],
        replaces: bool,
    ) -> Result<Vec<(String, String)>> {
        let is_staged =
            |name: &TableName| staged.iter().any(|&index| tables[index].target.name == *name);
        let exists = |name: &TableName| {
            name.schema.is_some()
                || self.catalogs.target.iter().any(|object| object.name == *name)
                || tables
                    .iter()
                    .any(|table| table.origin == Origin::New && table.target.name == *name)
        };
        let mut children: Vec<TableSchema> =
            staged.iter().map(|&index| tables[index].target.clone()).collect();
        for object in &self.catalogs.target {
            if replaces && object.kind == ObjectKind::Table && !is_staged(&object.name) {
                children.push(catalog::table_named(&mut self.target, &object.name)?);
            }
        }
        let mut queries = Vec::new();
        for child in &children {
            for key in child
                .foreign_keys
                .iter()
                .filter(|key| is_staged(&child.name) || is_staged(&key.parent))
            {
                // SQLite accepts a key whose parent does not exist.
                if exists(&key.parent) && !key.parent_columns.iter().any(String::is_empty) {
                    queries.push((
                        format!("{key} of the table {:?}", child.name.to_string()),
                        child.count_orphans(key),
                    ));
                }
            }
        }
        Ok(queries)
    }
}
