//! Writes this package's parts of a plan as JSON, and leaves the others to Ballista.

use std::collections::HashMap;
use std::sync::Arc;

use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{TableReference, internal_err, plan_datafusion_err, plan_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Extension, LogicalPlan, ScalarUDF};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::defaults;
use crate::description::Description;
use crate::insert::{Insert, InsertExec};
use crate::provider::{ClusterQuery, Provider};
use crate::scan::{Scan, ScanExec};
use crate::source::Source;

/// No message of Ballista's begins with a zero byte.
const PREFIX: &[u8] = b"\0rowstream ";
const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Serialize, Deserialize)]
enum Part {
    Table(Arc<Description>, ClusterQuery),
    Scan(Arc<Scan>),
    Insert(Arc<Insert>),
}

impl Part {
    fn encode(&self, out: &mut Vec<u8>) -> Result<()> {
        out.extend([PREFIX, VERSION.as_bytes(), b" "].concat());
        serde_json::to_writer(out, self).map_err(|why| plan_datafusion_err!("{why}"))
    }

    /// Gives `None` for a part that is not this package's.
    fn decode(bytes: &[u8]) -> Result<Option<Self>> {
        let Some(rest) = bytes.strip_prefix(PREFIX) else { return Ok(None) };
        let Some(json) = rest.strip_prefix(format!("{VERSION} ").as_bytes()) else {
            return plan_err!(
                "the plan is from another version than {VERSION}; run one on all machines"
            );
        };
        serde_json::from_slice(json)
            .map_err(|why| plan_datafusion_err!("the plan is damaged: {why}"))
    }
}

#[derive(Debug)]
pub(super) struct Codec {
    functions: Vec<Arc<ScalarUDF>>,
    /// All plans in a process share one pool for each source.
    sources: Mutex<HashMap<String, Source>>,
    logical: BallistaLogicalExtensionCodec,
    physical: BallistaPhysicalExtensionCodec,
}

impl Codec {
    pub(super) fn new(functions: Vec<Arc<ScalarUDF>>) -> Self {
        let (sources, logical, physical) = Default::default();
        Self { functions, sources, logical, physical }
    }

    fn source(&self, Description { source: name, .. }: &Description) -> Source {
        let mut sources = self.sources.lock();
        sources.entry(name.to_ascii_uppercase()).or_insert_with(|| Source::from_env(name)).clone()
    }

    fn function(&self, name: &str) -> Result<Arc<ScalarUDF>> {
        let mut known = self.functions.iter().chain([&*defaults::FUNCTION]);
        known.find(|function| function.name() == name).cloned().ok_or_else(|| {
            plan_datafusion_err!(
                "give the function {name} to the Cluster of the scheduler and each executor"
            )
        })
    }
}

impl LogicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        task: &TaskContext,
    ) -> Result<Extension> {
        self.logical.try_decode(bytes, inputs, task)
    }

    fn try_encode(&self, node: &Extension, out: &mut Vec<u8>) -> Result<()> {
        self.logical.try_encode(node, out)
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        task: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        let Some(Part::Table(table, query)) = Part::decode(bytes)? else {
            return self.logical.try_decode_table_provider(bytes, name, schema, task);
        };
        Ok(Arc::new(Provider { source: self.source(&table), table, query: Some(query) }))
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        provider: Arc<dyn TableProvider>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        match provider.downcast_ref::<Provider>() {
            Some(Provider { table, query: Some(query), .. }) => {
                Part::Table(table.clone(), query.clone()).encode(out)
            }
            Some(_) => {
                plan_err!("{name} can reach a cluster only from a session of Cluster::connect")
            }
            None => self.logical.try_encode_table_provider(name, provider, out),
        }
    }

    fn try_decode_file_format(
        &self,
        bytes: &[u8],
        task: &TaskContext,
    ) -> Result<Arc<dyn FileFormatFactory>> {
        self.logical.try_decode_file_format(bytes, task)
    }

    fn try_encode_file_format(
        &self,
        out: &mut Vec<u8>,
        format: Arc<dyn FileFormatFactory>,
    ) -> Result<()> {
        self.logical.try_encode_file_format(out, format)
    }

    fn try_decode_udf(&self, name: &str, _: &[u8]) -> Result<Arc<ScalarUDF>> {
        self.function(name)
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        task: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match (Part::decode(bytes)?, inputs) {
            (None, _) => self.physical.try_decode(bytes, inputs, task, converter),
            (Some(Part::Scan(scan)), [ranges]) => {
                Ok(Arc::new(ScanExec::new(self.source(&scan.table), scan, ranges.clone(), None)?))
            }
            (Some(Part::Insert(insert)), [input]) => Ok(Arc::new(InsertExec::new(
                self.source(&insert.description),
                insert,
                input.clone(),
            ))),
            _ => internal_err!("this part of a plan is no scan or insert with one input"),
        }
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        out: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        if let Some(ScanExec { scan, .. }) = node.downcast_ref() {
            Part::Scan(scan.clone()).encode(out)
        } else if let Some(InsertExec { insert, .. }) = node.downcast_ref() {
            Part::Insert(insert.clone()).encode(out)
        } else {
            self.physical.try_encode(node, out, converter)
        }
    }

    fn try_decode_udf(&self, name: &str, _: &[u8]) -> Result<Arc<ScalarUDF>> {
        self.function(name)
    }
}
