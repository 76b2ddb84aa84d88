//! A table's description.

use std::fmt;

use super::ColumnInfo;
use crate::column::same_but_for_case;
use crate::sql::Engine;
use crate::value::Value;

/// A table's name, with its schema unless that is the connection's own.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TableName {
    pub(crate) schema: Option<String>,
    pub(crate) name: String,
}

impl TableName {
    pub(crate) fn own(name: impl Into<String>) -> Self {
        Self { schema: None, name: name.into() }
    }

    pub(crate) fn quoted(&self, engine: Engine) -> String {
        let parts = self.schema.iter().chain([&self.name]).map(|part| engine.quote(part));
        Vec::from_iter(parts).join(".")
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.schema.iter().try_for_each(|schema| write!(f, "{schema}."))?;
        f.write_str(&self.name)
    }
}

/// A table or a view, from [`describe`](super::describe).
#[derive(Clone, Debug)]
pub struct TableSchema {
    pub(crate) engine: Engine,
    pub(crate) name: TableName,
    pub(crate) columns: Vec<ColumnSchema>,
    pub(crate) primary_key: Option<Index>,
    pub(crate) indexes: Vec<Index>,
    pub(crate) foreign_keys: Vec<ForeignKey>,
    /// Whether other tables inherit from it, whose rows a plain `SELECT` would give too.
    pub(crate) has_children: bool,
    /// What follows the columns in its engine's `CREATE TABLE`, such as `STRICT`.
    pub(crate) options: String,
    /// What the table has that this description cannot hold, such as `the trigger "audit"`.
    pub(crate) others: Vec<String>,
}

/// A column of a [`TableSchema`].
#[derive(Clone, Debug)]
pub struct ColumnSchema {
    pub(crate) name: String,
    pub(crate) info: ColumnInfo,
    pub(crate) is_nullable: bool,
    pub(crate) is_generated: bool,
    pub(crate) numbering: Option<Numbering>,
    pub(crate) default: Option<DefaultValue>,
    pub(crate) collation: Option<String>,
}

/// How a column numbers new rows.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Numbering {
    /// Past the highest number in the table.
    AfterHighest,
    /// Past the highest number that the table ever had: SQLite's `AUTOINCREMENT`.
    NeverAgain,
    /// From PostgreSQL's sequence of this quoted name.
    Sequence(String),
}

#[derive(Clone, Debug)]
pub(crate) enum DefaultValue {
    Constant(Value<'static>),
    CurrentTime,
    /// SQL in the dialect of the column's engine.
    Expression(String),
}

#[derive(Clone, Debug)]
pub(crate) struct Index {
    pub(crate) name: String,
    pub(crate) kind: IndexKind,
    /// It is empty for an index that is more than an ordered list of columns.
    pub(crate) columns: Vec<IndexColumn>,
    /// What follows the table's name in its engine's `CREATE INDEX`, if the catalog tells.
    pub(crate) definition: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IndexKind {
    Plain,
    Unique,
    Fulltext,
    Spatial,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct IndexColumn {
    pub(crate) name: String,
    pub(crate) is_descending: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct ForeignKey {
    /// It is empty on SQLite.
    pub(crate) name: String,
    pub(crate) columns: Vec<String>,
    pub(crate) parent: TableName,
    pub(crate) parent_columns: Vec<String>,
    pub(crate) on_update: Action,
    pub(crate) on_delete: Action,
    /// What only its own engine has, such as `DEFERRABLE`.
    pub(crate) options: String,
}

/// What happens to a row when its parent changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    None,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

impl Action {
    /// Takes the words of SQL, or the letter of PostgreSQL's catalog.
    pub(super) fn named(name: &str) -> Self {
        match name {
            "RESTRICT" | "r" => Self::Restrict,
            "CASCADE" | "c" => Self::Cascade,
            "SET NULL" | "n" => Self::SetNull,
            "SET DEFAULT" | "d" => Self::SetDefault,
            _ => Self::None,
        }
    }
}

impl Index {
    /// A unique index of these columns, in rising order.
    pub(crate) fn unique(columns: impl IntoIterator<Item = String>) -> Self {
        let columns = columns.into_iter().map(|name| IndexColumn { name, is_descending: false });
        let (name, kind) = (String::new(), IndexKind::Unique);
        Self { name, kind, columns: columns.collect(), definition: None }
    }

    /// Whether it keeps a plain list of columns unique.
    pub(crate) fn is_unique(&self) -> bool {
        self.kind == IndexKind::Unique && !self.columns.is_empty()
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| column.name.as_str())
    }
}

impl fmt::Display for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.as_str() {
            "" => write!(f, "the unique key on {:?}", Vec::from_iter(self.names())),
            name => write!(f, "the index {name:?}"),
        }
    }
}

impl fmt::Display for ForeignKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the foreign key from {:?} to {:?}", self.columns, self.parent.to_string())
    }
}

impl TableSchema {
    pub(crate) fn new(engine: Engine, name: TableName, columns: Vec<ColumnSchema>) -> Self {
        Self {
            engine,
            name,
            columns,
            primary_key: None,
            indexes: Vec::new(),
            foreign_keys: Vec::new(),
            has_children: false,
            options: String::new(),
            others: Vec::new(),
        }
    }

    /// The name, without a schema.
    pub fn name(&self) -> &str {
        &self.name.name
    }

    /// All columns in order, also those that `SELECT *` leaves out.
    pub fn columns(&self) -> &[ColumnSchema] {
        &self.columns
    }

    /// The columns of the primary key, which are none if the table has no such key.
    pub fn primary_key(&self) -> Vec<&str> {
        self.primary_key.iter().flat_map(Index::names).collect()
    }

    pub(crate) fn column(&self, name: &str) -> Option<&ColumnSchema> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// The column of this name, or else the only one that has it in another case.
    pub(crate) fn find_column(&self, name: &str) -> Option<&ColumnSchema> {
        let mut alike = self.columns.iter().filter(|column| same_but_for_case(&column.name, name));
        self.column(name).or_else(|| alike.next().filter(|_| alike.next().is_none()))
    }

    /// The primary key, and then each unique index of columns that cannot be NULL.
    pub(crate) fn unique_keys(&self) -> impl Iterator<Item = &Index> {
        let is_set = |name: &str| self.column(name).is_some_and(|column| !column.is_nullable);
        let is_key = move |index: &&Index| index.is_unique() && index.names().all(is_set);
        self.primary_key.iter().chain(self.indexes.iter().filter(is_key))
    }

    /// The columns of each primary, unique and foreign key.
    pub(crate) fn keys(&self) -> impl Iterator<Item = Vec<&str>> {
        let unique = self.indexes.iter().filter(|index| index.is_unique());
        let foreign =
            self.foreign_keys.iter().map(|key| key.columns.iter().map(String::as_str).collect());
        self.primary_key.iter().chain(unique).map(|index| index.names().collect()).chain(foreign)
    }

    pub(crate) fn quoted(&self) -> String {
        self.name.quoted(self.engine)
    }

    /// The table as a `FROM` names it, for its own rows alone.
    pub(crate) fn own_rows(&self) -> String {
        let only = if self.has_children { "ONLY " } else { "" };
        format!("{only}{}", self.quoted())
    }
}

impl ColumnSchema {
    pub(crate) fn new(name: impl Into<String>, info: ColumnInfo) -> Self {
        Self {
            name: name.into(),
            info,
            is_nullable: true,
            is_generated: false,
            numbering: None,
            default: None,
            collation: None,
        }
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type as its database spells it, such as `character varying(40)`.
    pub fn type_name(&self) -> &str {
        &self.info.declared
    }

    /// Whether it can hold `NULL`.
    pub fn is_nullable(&self) -> bool {
        self.is_nullable
    }

    /// Whether the table works its values out, so that none can be stored.
    pub fn is_generated(&self) -> bool {
        self.is_generated
    }

    /// Whether it numbers new rows: an identity, `serial`, `AUTO_INCREMENT` or rowid column.
    pub fn is_auto_increment(&self) -> bool {
        self.numbering.is_some()
    }
}
