//! Plans what is added to the tables once their rows are in.

use super::{Origin, Planner, TablePlan};
use crate::error::Result;
use crate::schema::description::{ForeignKey, Index, TableSchema};
use crate::schema::design::{Design, IndexNames};
use crate::transfer::matching::Destination;

/// One statement, and what it adds.
pub(in crate::transfer) struct Addition {
    pub(in crate::transfer) part: Part,
    pub(in crate::transfer) sql: String,
}

pub(in crate::transfer) enum Part {
    PrimaryKey,
    Index(Index),
    ForeignKey(ForeignKey),
    /// Adding it twice does no harm. It holds the words for it.
    Other(String),
}

impl Part {
    pub(in crate::transfer) fn is_in(&self, table: &TableSchema) -> bool {
        match self {
            Self::PrimaryKey => table.primary_key.is_some(),
            Self::Index(index) => table.indexes.iter().any(|other| other.name == index.name),
            Self::ForeignKey(key) => table.foreign_keys.iter().any(|other| {
                (&other.columns, &other.parent, &other.parent_columns)
                    == (&key.columns, &key.parent, &key.parent_columns)
            }),
            Self::Other(_) => false,
        }
    }
}

impl std::fmt::Display for Part {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::PrimaryKey => f.write_str("the primary key"),
            Self::Index(index) => index.fmt(f),
            Self::ForeignKey(key) => key.fmt(f),
            Self::Other(words) => f.write_str(words),
        }
    }
}

impl Planner<'_> {
    /// Gives the tables that the copy creates the keys of their sources, and lists those that are
    /// not there yet.
    pub(super) fn plan_keys(&mut self, tables: &mut [TablePlan<'_>]) -> Result<()> {
        let taken = self.catalogs.target.iter().map(|object| object.name.name.as_str());
        let mut names =
            IndexNames::new(taken.chain(tables.iter().map(|table| table.target.name())));
        let (mut designs, mut other_parents) = (Vec::new(), Vec::new());
        for table in tables.iter() {
            let (source, mut design) = (
                &table.source.schema,
                Design { table: table.target.clone(), left_out: Vec::new() },
            );
            if table.origin != Origin::Existing {
                design.add_indexes(source, &mut names);
                design.table.foreign_keys.clear();
                for key in &source.foreign_keys {
                    let mut parent = tables
                        .iter()
                        .find(|other| other.source.schema.name == key.parent)
                        .map(|other| &other.target);
                    if parent.is_none()
                        && let Destination::Existing(found) =
                            self.catalogs.destination(&mut self.target, &key.parent)?
                    {
                        other_parents.push(*found);
                        parent = other_parents.last();
                    }
                    design.add_foreign_key(source, key, parent);
                }
            }
            designs.push(design);
        }
        match_integer_types(tables, &mut designs, &other_parents);
        tables.iter_mut().zip(designs).for_each(|(table, design)| table.take_keys(design));
        Ok(())
    }
}

/// A column that has taken its parent's type can be a parent itself, so this is done in rounds.
fn match_integer_types(
    tables: &[TablePlan<'_>],
    designs: &mut [Design],
    other_parents: &[TableSchema],
) {
    for _ in 0..tables.len() + 1 {
        let mut has_changed = false;
        for index in (0..tables.len()).filter(|&index| tables[index].origin == Origin::New) {
            let all = designs.iter().map(|design| &design.table).chain(other_parents);
            let is_parent = |other: &&TableSchema| {
                designs[index].table.foreign_keys.iter().any(|key| key.parent == other.name)
            };
            for parent in Vec::from_iter(all.filter(is_parent).cloned()) {
                has_changed |= designs[index].take_integer_types(&parent);
            }
        }
        if !has_changed {
            break;
        }
    }
}

impl TablePlan<'_> {
    fn take_keys(&mut self, Design { table: mut wanted, left_out }: Design) {
        let addition = |part, sql| Addition { part, sql };
        let numbering = |sql| addition(Part::Other("the next number of a sequence".into()), sql);
        self.at_end.extend(wanted.advance_sequences().into_iter().map(numbering));
        if self.origin == Origin::Existing {
            return;
        }
        let source = &self.source.schema;
        if self.origin == Origin::Created {
            let key = source
                .primary_key
                .iter()
                .flat_map(Index::names)
                .filter_map(|name| wanted.find_column(name));
            let key = Index::unique(key.map(|column| column.name.clone()));
            wanted.primary_key = Some(key).filter(|key| {
                !key.columns.is_empty() && key.columns.len() == source.primary_key().len()
            });
        }
        let defaults =
            source.columns.iter().filter(|_| source.engine == wanted.engine).filter_map(|column| {
                Some(addition(
                    Part::Other(format!("the default of the column {:?}", column.name)),
                    wanted.set_default(column)?,
                ))
            });
        self.after_rows.extend(wanted.add_primary_key().map(|sql| addition(Part::PrimaryKey, sql)));
        self.after_rows.extend(
            wanted
                .indexes
                .iter()
                .map(|index| addition(Part::Index(index.clone()), wanted.add_index(index))),
        );
        self.after_rows.extend(defaults);
        let foreign_key = |key: &ForeignKey| {
            Some(addition(Part::ForeignKey(key.clone()), wanted.add_foreign_key(key)?))
        };
        self.at_end.extend(wanted.foreign_keys.iter().filter_map(foreign_key));
        self.left_out.extend(left_out);
        if self.origin == Origin::New {
            self.prepare.push(wanted.create());
            self.target = wanted;
        } else {
            self.after_rows.retain(|addition| !addition.part.is_in(&self.target));
            self.at_end.retain(|addition| !addition.part.is_in(&self.target));
        }
    }
}
