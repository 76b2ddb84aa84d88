#![cfg_attr(feature = "ballista", doc = include_str!("../../../docs/datafusion.md"))]
#![cfg_attr(not(feature = "ballista"), doc = "Tables and queries of a database, for DataFusion.")]
// Some parts serve only the cluster. A build with it finds what is unused.
#![cfg_attr(not(feature = "ballista"), allow(dead_code))]

mod arrow_versions;
mod catalog;
#[cfg(feature = "ballista")]
mod cluster;
mod connections;
mod defaults;
mod description;
mod filter;
mod insert;
#[cfg(feature = "ballista")]
mod node;
mod provider;
mod scan;
mod snapshot;
mod source;
mod table;
mod task_end;

pub use source::Source;
pub use table::Table;
#[cfg(feature = "ballista")]
pub use {cluster::Cluster, node::Node};
pub use {datafusion, rowstream};
