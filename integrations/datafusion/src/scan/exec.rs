//! A scan as a node of a plan.
//!
//! Ballista gives a task its share of the partitions by cutting down the leaves of the plan, and
//! knows only its own kinds of leaf. It would run any other leaf whole in every task. So the scan is
//! no leaf: its input is a table in memory with one range in each partition.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::common::internal_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::{TryStreamExt, stream};

use crate::snapshot::Snapshot;
use crate::source::Source;
use crate::task_end::until_task_ends;

use super::Scan;

#[derive(Clone, Debug)]
pub(crate) struct ScanExec {
    source: Source,
    pub(crate) scan: Arc<Scan>,
    ranges: Arc<dyn ExecutionPlan>,
    /// In one process, the plan and its streams keep the snapshot open.
    held: Option<Arc<Snapshot>>,
    properties: Arc<PlanProperties>,
}

impl ScanExec {
    pub(crate) fn new(
        source: Source,
        scan: Arc<Scan>,
        ranges: Arc<dyn ExecutionPlan>,
        held: Option<Arc<Snapshot>>,
    ) -> Result<Self> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(scan.table.schema.project(&scan.columns)?.into()),
            Partitioning::UnknownPartitioning(ranges.output_partitioning().partition_count()),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Self { source, scan, ranges, held, properties: properties.into() })
    }
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Scan { table, sql, values, split_by, .. } = &*self.scan;
        let (name, between) = match format {
            DisplayFormatType::TreeRender => ("", "\n"),
            _ => ("RowstreamScanExec: ", ", "),
        };
        write!(f, "{name}source={}{between}sql={}", table.source, sql.replace('\n', " "))?;
        if !values.is_empty() {
            let shown =
                values.iter().flat_map(rowstream::ToValue::to_value).map(|it| it.to_string());
            write!(f, "{between}values={:?}", Vec::from_iter(shown))?;
        }
        split_by
            .iter()
            .try_for_each(|&at| write!(f, "{between}ranges={}", table.columns[at].quoted))
    }
}

impl ExecutionPlan for ScanExec {
    fn name(&self) -> &str {
        "RowstreamScanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.ranges]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Ok([ranges]) = <[_; 1]>::try_from(children) else {
            return internal_err!("a scan has one input");
        };
        Ok(Arc::new(Self::new(self.source.clone(), self.scan.clone(), ranges, self.held.clone())?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (this, batch_rows) = (self.clone(), context.session_config().batch_size());
        let tokens = self.ranges.execute(partition, context.clone())?.map_ok(|batch| {
            let tokens = batch.column(0).as_string::<i32>().iter().flatten();
            stream::iter(Vec::from_iter(tokens.map(|token| Ok(token.to_owned()))))
        });
        let read = move |range| {
            this.scan.clone().stream(this.source.clone(), range, (this.schema(), batch_rows))
        };
        let batches = tokens.try_flatten().and_then(read).try_flatten();
        Ok(until_task_ends(
            Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)),
            &context,
        ))
    }
}
