//! A table as DataFusion's planner sees it.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::not_impl_err;
use datafusion::error::Result;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown as PushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use serde::{Deserialize, Serialize};

use crate::defaults;
use crate::description::Description;
use crate::insert::{Insert, InsertExec};
use crate::scan::{Scan, ScanExec};
use crate::source::Source;

#[derive(Clone, Debug)]
pub(crate) struct Provider {
    pub(crate) source: Source,
    pub(crate) table: Arc<Description>,
    /// This is `None` unless a client has made the provider for one query on a cluster.
    pub(crate) query: Option<ClusterQuery>,
}

/// What all tasks of one query on a cluster have in common.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ClusterQuery {
    /// Tells a retried `INSERT` from a new one.
    pub(crate) id: String,
    /// The snapshot that the client holds open.
    pub(crate) snapshot: Option<String>,
}

impl Provider {
    pub(crate) fn new(source: Source, table: Arc<Description>) -> Self {
        Self { source, table, query: None }
    }
}

#[async_trait]
impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        self.table.schema.clone()
    }

    fn table_type(&self) -> TableType {
        if self.table.is_stored { TableType::Base } else { TableType::View }
    }

    fn get_column_default(&self, _column: &str) -> Option<&Expr> {
        Some(&defaults::MARK)
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<PushDown>> {
        let support = |filter: &&Expr| match self.table.condition(filter) {
            Some(condition) if condition.is_exact => PushDown::Exact,
            Some(_) => PushDown::Inexact,
            None => PushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (table, connections) = (&self.table, self.source.connections().await?);
        let held = match self.query {
            Some(_) => None,
            None => self.source.snapshot(session).await?,
        };
        let snapshot = self.query.as_ref().and_then(|query| query.snapshot.clone());
        let snapshot = snapshot.or(held.as_ref().map(|held| held.name.clone()));
        // One connection is left for the snapshot or for an `INSERT`.
        let usual = session.config().target_partitions().min(connections.db.max_connections() - 1);
        let count = table.partitions.unwrap_or(usual.max(1));
        let conditions =
            Vec::from_iter(filters.iter().filter_map(|filter| table.condition(filter)));
        // Rows that a later filter drops must not use up the limit.
        let are_exact =
            conditions.len() == filters.len() && conditions.iter().all(|it| it.is_exact);
        let limit = limit.filter(|_| are_exact);
        let split_by = table.split_by.filter(|_| count != 1 && limit.is_none());
        let columns = projection.cloned().unwrap_or_else(|| (0..table.columns.len()).collect());
        let scan =
            Arc::new(Scan::new(table.clone(), columns, conditions, limit, split_by, snapshot));
        let ranges = scan.find_ranges(connections, count).await?;
        Ok(Arc::new(ScanExec::new(self.source.clone(), scan, ranges, held)?))
    }

    async fn insert_into(
        &self,
        _session: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (Some(table), true) = (self.table.table.clone(), self.table.is_stored) else {
            return not_impl_err!("only a table can be written to, and this is a view or a query");
        };
        if operation != InsertOp::Append {
            return not_impl_err!("only a plain INSERT INTO can write to a database's table");
        }
        let (columns, input) = defaults::remove_marked(input)?;
        let id = self.query.as_ref().map(|query| query.id.clone());
        let insert = Insert { description: self.table.clone(), table, columns, id };
        Ok(Arc::new(InsertExec::new(self.source.clone(), insert.into(), input)))
    }
}
