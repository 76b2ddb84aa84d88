//! The statement of a scan, its ranges, and the reading of each.

mod exec;

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::exec_err;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::physical_plan::ExecutionPlan;
use futures::{Stream, StreamExt, stream};
use rowstream::export::ArrowOptions;
use rowstream::{CancelToken, Connection, Query};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use crate::arrow_versions::{batch_from_rowstream, type_for_rowstream};
use crate::connections::{Connections, external};
use crate::description::{Description, Dialect};
use crate::filter::{Condition, Literal};
use crate::source::Source;

pub(crate) use exec::ScanExec;

/// The statement of a scan. It travels in plans.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Scan {
    pub(crate) table: Arc<Description>,
    /// The columns that DataFusion gets.
    columns: Vec<usize>,
    split_by: Option<usize>,
    sql: String,
    values: Vec<Literal>,
    snapshot: Option<String>,
}

/// Stops a query when it is dropped.
struct CancelOnDrop(CancelToken);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Scan {
    pub(crate) fn new(
        table: Arc<Description>,
        columns: Vec<usize>,
        conditions: Vec<Condition>,
        limit: Option<usize>,
        split_by: Option<usize>,
        snapshot: Option<String>,
    ) -> Self {
        let (sql, values) = (String::new(), Vec::new());
        let mut scan = Self { table, columns, split_by, sql, values, snapshot };
        let names = Vec::from_iter(scan.selected().map(|index| &*scan.table.columns[index].quoted));
        let names = if names.is_empty() { "1".into() } else { names.join(", ") };
        scan.sql = format!("SELECT {names} FROM {}", scan.table.from);
        for (index, Condition { sql, values, .. }) in conditions.into_iter().enumerate() {
            scan.sql += &format!(" {} {sql}", if index == 0 { "WHERE" } else { "AND" });
            scan.values.extend(values);
        }
        if let Some(limit) = limit {
            scan.sql += &format!(" LIMIT {}", limit.min(isize::MAX as usize));
        }
        scan
    }

    /// The columns of the statement. Ranges can only be of one of them.
    fn selected(&self) -> impl Iterator<Item = usize> {
        let extra = self.split_by.filter(|column| !self.columns.contains(column));
        self.columns.iter().copied().chain(extra)
    }

    fn query(&self, stop: &CancelToken) -> Query {
        Query::new(&self.sql).params(&self.values[..]).cancel_on(stop)
    }

    /// A table with the token of one range in each partition. An empty token stands for all rows.
    pub(crate) async fn find_ranges(
        &self,
        connections: &Arc<Connections>,
        count: usize,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut tokens = vec![String::new()];
        if let Some(column) = self.split_by {
            let stop = CancelOnDrop(CancelToken::new());
            let (query, name) =
                (self.query(&stop.0), self.table.schema.field(column).name().clone());
            let found =
                connections.run(move |db| query.partitions(db, &name, count).map_err(external));
            tokens = found.await?.iter().map(ToString::to_string).collect();
        }
        let schema = Arc::new(Schema::new(vec![Field::new("range", DataType::Utf8, false)]));
        let partition = |token| {
            RecordBatch::try_new(schema.clone(), vec![Arc::new(StringArray::from(vec![token]))])
        };
        let partitions = tokens.into_iter().map(|token| Ok(vec![partition(token)?]));
        Ok(MemorySourceConfig::try_new_exec(
            &partitions.collect::<Result<Vec<_>>>()?,
            schema,
            None,
        )?)
    }

    /// Reads one range on a thread, which stays one batch ahead.
    async fn stream(
        self: Arc<Self>,
        source: Source,
        range: String,
        (schema, batch_rows): (SchemaRef, usize),
    ) -> Result<impl Stream<Item = Result<RecordBatch>>> {
        let ((sender, mut receiver), stop) = (mpsc::channel(1), CancelOnDrop(CancelToken::new()));
        let query = self.query(&stop.0);
        let read = move |connections: &Connections| {
            if Dialect::of(connections.db.engine())? != self.table.dialect {
                let name = &self.table.source;
                return exec_err!(
                    "the source {name} is another kind of database here than on the client"
                );
            }
            let query = match range.as_str() {
                "" => query,
                token => query.partition(token.parse().map_err(external)?),
            };
            let send = |batch| connections.wait_for_query(|| sender.blocking_send(batch).is_ok());
            let Some(name) = &self.snapshot else {
                return self.read(query.read_only(), &connections.db, (&schema, batch_rows), send);
            };
            let mut transaction = connections.db.import_snapshot(name).map_err(|error| {
                external(error).context("cannot join the query's snapshot: its client has ended, or reads another server")
            })?;
            self.read(query, &mut transaction, (&schema, batch_rows), send)
        };
        let done = source.connections().await?.start(read).await?;
        let batches = stream::poll_fn(move |context| {
            let _stops_with_the_stream = &stop;
            receiver.poll_recv(context)
        });
        // The batches are whole only if the thread says so at its end.
        let failure = stream::once(done).filter_map(async |done| done.err().map(Err));
        Ok(batches.map(Ok).chain(failure))
    }

    fn read(
        &self,
        query: Query,
        conn: impl Connection,
        (schema, batch_rows): (&SchemaRef, usize),
        send: impl Fn(RecordBatch) -> bool,
    ) -> Result<()> {
        let mut options = ArrowOptions::new().batch_rows(batch_rows);
        // A chosen `Utf8` would also take bytes in a column of text, as their spelling.
        for index in self.selected().filter(|&index| !self.table.columns[index].is_text) {
            let field = self.table.schema.field(index);
            options = options.column(field.name(), type_for_rowstream(field.data_type())?);
        }
        for batch in query.arrow(conn, &options).map_err(external)? {
            if !send(batch_from_rowstream(batch, schema)?) {
                break;
            }
        }
        Ok(())
    }
}
