//! Ends a scan or an insert together with the task that runs it.

use datafusion::common::exec_datafusion_err;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, stream};
use tokio::sync::watch;

/// Stands in the settings of a task on a cluster. The sender is dropped when the task ends.
pub(crate) struct TaskEnd(pub(crate) watch::Receiver<()>);

/// Drops `batches` when the task ends, and gives an error in place of the rest.
pub(crate) fn until_task_ends(
    batches: SendableRecordBatchStream,
    context: &TaskContext,
) -> SendableRecordBatchStream {
    let Some(end) = context.session_config().get_extension::<TaskEnd>() else { return batches };
    let schema = batches.schema();
    let guarded = stream::unfold(Some((batches, end.0.clone())), async |state| {
        let (mut batches, mut end) = state?;
        tokio::select! {
            biased;
            _ = end.changed() => Some((Err(exec_datafusion_err!("the task was cancelled")), None)),
            next = batches.next() => Some((next?, Some((batches, end)))),
        }
    });
    Box::pin(RecordBatchStreamAdapter::new(schema, guarded.fuse()))
}
