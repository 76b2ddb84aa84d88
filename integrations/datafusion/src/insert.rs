//! Writes the rows of an `INSERT INTO` in one transaction, and on a cluster at most once.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::internal_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, Partitioning,
    PlanProperties, execute_stream,
};
use futures::{TryStreamExt, stream};
use rowstream::batch::{Job, Sink, Table};
use rowstream::export::arrow_array::RecordBatchIterator;
use rowstream::import::Arrow;
use rowstream::{Database, Error, ErrorKind, Record, Transaction};
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use crate::arrow_versions::{OwnBatch, batch_for_rowstream, schema_for_rowstream};
use crate::connections::{Connections, external};
use crate::description::{Description, TableName};
use crate::source::Source;
use crate::task_end::until_task_ends;

/// Where an `INSERT` writes. It travels in plans.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Insert {
    pub(crate) description: Arc<Description>,
    pub(crate) table: TableName,
    /// The columns that the input has.
    pub(crate) columns: Vec<usize>,
    /// The query's id on a cluster, where a task can run again after it has committed.
    pub(crate) id: Option<String>,
}

enum Input {
    Rows(OwnBatch),
    /// Without this, the query has failed or was cancelled, and nothing may be committed.
    /// The query holds the receiver for as long as it still wants the commit.
    End(oneshot::Sender<()>),
}

impl Insert {
    async fn run(
        self: Arc<Self>,
        source: Source,
        mut input: SendableRecordBatchStream,
    ) -> Result<u64> {
        let schema = schema_for_rowstream(&self.description.schema.project(&self.columns)?)?.into();
        let (sender, mut receiver) = mpsc::channel(1);
        // No connection is held while the query works towards its first row.
        let mut next = input.try_next().await?;
        let write = move |connections: &Connections| {
            let next = || connections.wait_for_query(|| receiver.blocking_recv());
            self.write_once(&connections.db, next).map_err(external)
        };
        let written = source.connections().await?.start(write).await?;
        while let Some(batch) = next {
            if sender.send(Input::Rows(batch_for_rowstream(&batch, &schema)?)).await.is_err() {
                break;
            }
            next = input.try_next().await?;
        }
        let (end, wants_commit) = oneshot::channel();
        let _ = sender.send(Input::End(end)).await;
        let written = written.await;
        drop(wants_commit);
        written
    }

    /// With an id, the write is a step of a batch job, which commits its end with the rows.
    fn write_once(
        &self,
        db: &Database,
        mut next: impl FnMut() -> Option<Input>,
    ) -> rowstream::Result<u64> {
        let Some(id) = &self.id else {
            let mut transaction = db.transaction()?;
            let rows = self.write(&mut transaction, next)?;
            return transaction.commit().map(|()| rows);
        };
        // The job must not retry by itself, since the input cannot be read again.
        let job = Job::new("datafusion insert").param("query", id).retries(0, Duration::ZERO);
        job.run(db, |run| {
            run.step("insert").transaction(|transaction| {
                let rows = self.write(transaction, &mut next)?;
                run.set(transaction, "rows", rows)
            })?;
            Ok(run.get(db, "rows")?.unwrap_or(0))
        })
    }

    fn write(
        &self,
        transaction: &mut Transaction,
        mut next: impl FnMut() -> Option<Input>,
    ) -> rowstream::Result<u64> {
        let names = self.columns.iter().map(|&index| self.description.schema.field(index).name());
        let table = Table::new(&self.table.name, names);
        let (mut table, mut count) = (self.table.schema.iter().fold(table, Table::schema), 0);
        loop {
            let batch = match next() {
                Some(Input::Rows(batch)) => batch,
                Some(Input::End(query)) if !query.is_closed() => return Ok(count),
                _ => return Err(Error::new(ErrorKind::Cancelled, "the query has ended early")),
            };
            let (schema, batches) = (batch.schema(), [Ok(batch)]);
            let rows = Arrow::new().read(RecordBatchIterator::new(batches, schema), |row| {
                row.to_record().map(Record::into_values)
            });
            let rows = rows?.collect::<rowstream::Result<Vec<_>>>()?;
            if !rows.is_empty() {
                table.write(transaction, &Vec::from_iter(&rows))?;
            }
            count += rows.len() as u64;
        }
    }
}

#[derive(Debug)]
pub(crate) struct InsertExec {
    source: Source,
    pub(crate) insert: Arc<Insert>,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl InsertExec {
    pub(crate) fn new(source: Source, insert: Arc<Insert>, input: Arc<dyn ExecutionPlan>) -> Self {
        let count = Schema::new(vec![Field::new("count", DataType::UInt64, false)]);
        let properties = PlanProperties::new(
            EquivalenceProperties::new(count.into()),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Self { source, insert, input, properties: properties.into() }
    }
}

impl DisplayAs for InsertExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Description { source, from, .. } = &*self.insert.description;
        match format {
            DisplayFormatType::TreeRender => write!(f, "source={source}\ntable={from}"),
            _ => write!(f, "RowstreamInsertExec: source={source}, table={from}"),
        }
    }
}

impl ExecutionPlan for InsertExec {
    fn name(&self) -> &str {
        "RowstreamInsertExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![Distribution::SinglePartition])
    }

    /// An `ORDER BY` is kept, since it decides which rows get which generated keys.
    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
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
        let Ok([input]) = <[_; 1]>::try_from(children) else {
            return internal_err!("an insert has one input");
        };
        Ok(Arc::new(Self::new(self.source.clone(), self.insert.clone(), input)))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let input = execute_stream(self.input.clone(), context.clone())?;
        let (written, schema) =
            (self.insert.clone().run(self.source.clone(), input), self.schema());
        let count = async move {
            Ok(RecordBatch::try_new(
                schema,
                vec![Arc::new(UInt64Array::from(vec![written.await?]))],
            )?)
        };
        let count = RecordBatchStreamAdapter::new(self.schema(), stream::once(count));
        Ok(until_task_ends(Box::pin(count), &context))
    }
}
