//! The client's part in a query. It holds the snapshots, because only it knows when the query is
//! over, and it cancels a query whose result is dropped, which Ballista would let run on.

use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use ballista::prelude::SessionConfigExt;
use ballista_core::execution_plans::DistributedQueryExec;
use ballista_core::planner::BallistaQueryPlanner;
use ballista_core::serde::protobuf::CancelJobParams;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{DataFusionError, exec_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{DmlStatement, LogicalPlan, TableScan, TableSource};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_proto::protobuf::LogicalPlanNode;
use futures::{StreamExt, stream};
use tokio::sync::{RwLock, mpsc};
use tokio::time::timeout;

use super::codec::Codec;
use crate::provider::{ClusterQuery, Provider};
use crate::snapshot::Snapshot;

/// How long a cancel may take to reach the scheduler, which must first have planned the query.
const CANCEL_WAIT: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Planner {
    pub(super) url: String,
    pub(super) codec: Arc<Codec>,
    pub(super) queries: Arc<RwLock<()>>,
}

fn provider_of(table: &Arc<dyn TableSource>) -> Option<Provider> {
    source_as_provider(table).ok()?.downcast_ref().cloned()
}

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (mut sources, mut snapshots) = (HashMap::new(), HashMap::new());
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(TableScan { source, .. }) = node {
                sources.extend(provider_of(source).map(|it| (it.table.source.clone(), it.source)));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        for (name, source) in sources {
            let snapshot = Snapshot::take(source.connections().await?).await?;
            snapshots.extend(snapshot.map(|snapshot| (name, snapshot)));
        }
        let random = || RandomState::new().hash_one(std::process::id());
        let id = format!("{:016x}{:016x}", random(), random());
        let for_this_query = plan.clone().transform_up_with_subqueries(|mut node| {
            if let LogicalPlan::TableScan(TableScan { source: table, .. })
            | LogicalPlan::Dml(DmlStatement { target: table, .. }) = &mut node
                && let Some(provider) = provider_of(table)
            {
                let snapshot = snapshots.get(&provider.table.source).map(|it| it.name.clone());
                let query = Some(ClusterQuery { id: id.clone(), snapshot });
                *table = provider_as_source(Arc::new(Provider { query, ..provider }));
            }
            Ok(Transformed::yes(node))
        })?;
        let (url, config) = (self.url.clone(), session.config().ballista_config());
        let planner = BallistaQueryPlanner::<LogicalPlanNode>::with_extension(
            url.clone(),
            config,
            self.codec.clone(),
        );
        let remote = planner.create_physical_plan(&for_this_query.data, session).await?;
        let _snapshots = snapshots.into_values().collect();
        Ok(Arc::new(ClusterExec { remote, url, _snapshots, queries: self.queries.clone() }))
    }
}

/// Ballista's plan for a query, with what must last as long as the query does.
#[derive(Clone, Debug)]
struct ClusterExec {
    remote: Arc<dyn ExecutionPlan>,
    url: String,
    _snapshots: Arc<[Snapshot]>,
    queries: Arc<RwLock<()>>,
}

impl ClusterExec {
    fn submitted(&self) -> Option<&DistributedQueryExec<LogicalPlanNode>> {
        let mut candidates = [&self.remote].into_iter().chain(self.remote.children());
        candidates.find_map(|plan| plan.downcast_ref())
    }

    /// Cancels the job until its stream ends. The first time, the job may have no id or no plan yet.
    async fn cancel(&self, mut batches: SendableRecordBatchStream) -> Option<()> {
        let mut scheduler = SchedulerGrpcClient::connect(self.url.clone()).await.ok()?;
        loop {
            if let Some(id) = self.submitted()?.job_id() {
                scheduler.cancel_job(CancelJobParams { job_id: id.to_string() }).await.ok()?;
            }
            timeout(Duration::from_millis(200), batches.next()).await.err()?;
        }
    }
}

impl DisplayAs for ClusterExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.remote.fmt_as(format, f)
    }
}

impl ExecutionPlan for ClusterExec {
    fn name(&self) -> &str {
        "RowstreamClusterExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.remote.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let Ok(running) = self.queries.clone().try_read_owned() else {
            return exec_err!("no query can begin during Cluster::wait_for_queries");
        };
        let (this, mut batches) = (self.clone(), self.remote.execute(partition, context)?);
        let (sender, mut receiver) = mpsc::channel(1);
        // A task reads the batches, so that it outlives a stream that is dropped.
        let task = tokio::spawn(async move {
            let (_running, mut has_result) = (running, false);
            loop {
                tokio::select! {
                    next = batches.next() => match next {
                        Some(batch) => {
                            has_result = true;
                            let _ = sender.send(batch).await;
                        }
                        None => return,
                    },
                    () = sender.closed() => break,
                }
            }
            // The first batch comes only once the job has ended.
            if !has_result {
                let _ = timeout(CANCEL_WAIT, this.cancel(batches)).await;
            }
        });
        let failure = stream::once(task)
            .filter_map(async |done| Some(Err(DataFusionError::ExecutionJoin(done.err()?.into()))));
        let batches = stream::poll_fn(move |context| receiver.poll_recv(context)).chain(failure);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
