//! All tables of a database as one schema of DataFusion.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use tokio::sync::OnceCell;

use crate::connections::external;
use crate::source::Source;

impl Source {
    /// Registers the tables that the database has now, as a schema with the source's name:
    /// `SELECT * FROM shop.orders`. Each is described when a query first names it. Views are left
    /// out; register those through [`table`](Self::table).
    pub async fn register(&self, context: &SessionContext) -> Result<()> {
        let names =
            self.connections().await?.run(|db| rowstream::schema::tables(db).map_err(external));
        let tables = names.await?.into_iter().map(|name| (name, OnceCell::new())).collect();
        let default = context.copied_config().options().catalog.default_catalog.clone();
        let catalog = context.catalog(&default);
        let catalog =
            catalog.ok_or_else(|| plan_datafusion_err!("there is no catalog {default}"))?;
        let schema = Arc::new(Tables { source: self.clone(), tables });
        catalog.register_schema(&self.name().to_lowercase(), schema).map(drop)
    }
}

#[derive(Debug)]
struct Tables {
    source: Source,
    tables: HashMap<String, OnceCell<Arc<dyn TableProvider>>>,
}

impl Tables {
    /// DataFusion puts a name without quotes in lower case. That finds a table in any case, unless
    /// there are several.
    fn find(&self, name: &str) -> Option<(&String, &OnceCell<Arc<dyn TableProvider>>)> {
        let mut alike = self.tables.iter().filter(|(known, _)| known.to_lowercase() == name);
        self.tables.get_key_value(name).or_else(|| alike.next().filter(|_| alike.next().is_none()))
    }
}

#[async_trait]
impl SchemaProvider for Tables {
    fn table_names(&self) -> Vec<String> {
        self.tables.keys().cloned().collect()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let Some((name, table)) = self.find(name) else { return Ok(None) };
        Ok(Some(table.get_or_try_init(|| self.source.table(name).provider()).await?.clone()))
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        Ok(self.find(name).map(|_| TableType::Base))
    }

    fn table_exist(&self, name: &str) -> bool {
        self.find(name).is_some()
    }
}
