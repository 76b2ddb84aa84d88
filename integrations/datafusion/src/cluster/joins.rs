//! Keeps a nested loop join in one task if it must know which left rows found no match.
//!
//! Ballista 55 gives each task a part of the right input. Each would then report the left rows that
//! have no match in its own part.

use std::sync::Arc;

use datafusion::common::JoinType::{Full, Left, LeftAnti, LeftMark, LeftSemi};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

#[derive(Debug)]
pub(super) struct JoinInOneTask;

impl PhysicalOptimizerRule for JoinInOneTask {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match node.downcast_ref::<NestedLoopJoinExec>() {
            Some(join)
                if matches!(join.join_type(), Left | LeftSemi | LeftAnti | LeftMark | Full) =>
            {
                // Ballista removes a merge that no operator needs. A limit needs one, also without a count.
                let merged = Arc::new(CoalescePartitionsExec::new(join.right().clone()));
                let inputs =
                    vec![join.left().clone(), Arc::new(GlobalLimitExec::new(merged, 0, None))];
                replace_children_if_necessary(node, inputs).map(Transformed::yes)
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }

    fn name(&self) -> &str {
        "JoinInOneTask"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
