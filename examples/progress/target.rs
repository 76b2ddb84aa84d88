//! What the examples need to know of the table that they fill.

use rowstream::batch::{Job, Table};
use rowstream::{Columns, Database, Result, query_iter};

pub struct Target<'a> {
    schema: Option<&'a str>,
    table: &'a str,
    pub columns: Columns,
    generated: Vec<String>,
}

impl<'a> Target<'a> {
    pub fn find(db: &Database, schema: Option<&'a str>, table: &'a str) -> Result<Self> {
        let name = quoted(db, schema, table);
        let no_rows = format!("SELECT * FROM {name} WHERE 1 = 0");
        let columns = query_iter(db, no_rows, (), |_| Ok(()))?.columns().clone();
        let described = rowstream::schema::describe(db, schema, table)?;
        let generated = described.columns().iter().filter(|column| column.is_generated());
        let generated = generated.map(|column| column.name().into()).collect();
        Ok(Self { schema, table, columns, generated })
    }

    /// Whether the column takes values. If it does not, the user is told.
    pub fn takes(&self, column: usize) -> bool {
        let name = self.columns[column].name();
        let is_generated = self.generated.iter().any(|known| known == name);
        if is_generated {
            eprintln!("leaving out the column {name:?}, which the table works out itself");
        }
        !is_generated
    }

    pub fn sink(&self, columns: impl IntoIterator<Item = usize>) -> Table {
        let names = columns.into_iter().map(|column| self.columns[column].name());
        self.schema.into_iter().fold(Table::new(self.table, names), Table::schema)
    }

    pub fn job<'j>(&self, name: &str) -> Job<'j> {
        let job = Job::new(name).param("table", self.table);
        self.schema.into_iter().fold(job, |job, schema| job.param("schema", schema))
    }
}

pub fn quoted(db: &Database, schema: Option<&str>, table: &str) -> String {
    let parts = schema.into_iter().chain([table]).map(|part| db.engine().quote(part));
    parts.collect::<Vec<_>>().join(".")
}
