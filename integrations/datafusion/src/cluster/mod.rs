//! Runs queries on Apache Ballista.

mod client;
mod codec;
mod engine;
mod joins;

use std::sync::Arc;

use ballista::prelude::{SessionConfigExt, SessionContextExt};
use ballista_core::config::{BALLISTA_ADAPTIVE_PLANNER_ENABLED, BALLISTA_CLIENT_PULL};
use ballista_core::utils::default_session_builder;
use ballista_executor::executor_process::ExecutorProcessConfig;
use ballista_scheduler::config::SchedulerConfig;
use datafusion::error::Result;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::ScalarUDF;
use datafusion::prelude::{SessionConfig, SessionContext};
use tokio::sync::RwLock;

use self::client::Planner;
use self::codec::Codec;
use self::engine::Engine;
use self::joins::JoinInOneTask;

/// What the client, the scheduler and the executors of one cluster have in common. Make it in the
/// same way in each of them.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Cluster {
    functions: Vec<Arc<ScalarUDF>>,
    /// Each query holds this for reading, until it has ended or its cancel has been sent.
    queries: Arc<RwLock<()>>,
}

impl Cluster {
    /// A cluster with DataFusion's own functions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a function of your own. A plan holds only its name.
    pub fn function(mut self, function: ScalarUDF) -> Self {
        self.functions.push(function.into());
        self
    }

    /// A session whose queries run on the cluster of the scheduler at `HOST:PORT`. Dropping a
    /// query's stream cancels it there.
    pub async fn connect(&self, scheduler: &str) -> Result<SessionContext> {
        let address = scheduler.split_once("://").map_or(scheduler, |(_, address)| address);
        let (url, codec) = (format!("http://{address}"), self.codec());
        let planner =
            Planner { url: url.clone(), codec: codec.clone(), queries: self.queries.clone() };
        let config = SessionConfig::new_with_ballista()
            // Otherwise the job's id, which a cancel needs, comes only once a task has ended.
            .set_bool(BALLISTA_CLIENT_PULL, true)
            .with_ballista_logical_extension_codec(codec.clone())
            .with_ballista_physical_extension_codec(codec)
            .with_ballista_query_planner(Arc::new(planner));
        let state = SessionStateBuilder::new().with_config(config).with_default_features().build();
        let context = SessionContext::remote_with_state(&url, state).await?;
        self.functions.iter().for_each(|function| context.register_udf(ScalarUDF::clone(function)));
        Ok(context)
    }

    /// Waits until each query has ended, or its stream was dropped and the scheduler has been told.
    /// Call it before a client exits with a query unfinished.
    pub async fn wait_for_queries(&self) {
        drop(self.queries.write().await);
    }

    /// Ballista's settings for a scheduler that knows these tables and functions, for a scheduler
    /// that you start yourself. [`serve`](Self::serve) is the short way.
    pub fn scheduler_config(&self) -> SchedulerConfig {
        let codec = self.codec();
        SchedulerConfig {
            override_logical_codec: Some(codec.clone()),
            override_physical_codec: Some(codec),
            override_session_builder: Some(Arc::new(scheduler_session)),
            ..SchedulerConfig::default()
        }
    }

    /// The same for an executor.
    pub fn executor_config(&self) -> ExecutorProcessConfig {
        let codec = self.codec();
        ExecutorProcessConfig {
            override_logical_codec: Some(codec.clone()),
            override_physical_codec: Some(codec),
            override_execution_engine: Some(Arc::new(Engine::default())),
            ..ExecutorProcessConfig::default()
        }
    }

    fn codec(&self) -> Arc<Codec> {
        Arc::new(Codec::new(self.functions.clone()))
    }
}

/// The session in which the scheduler plans a query, whatever client has sent it.
fn scheduler_session(config: SessionConfig) -> Result<SessionState> {
    // Ballista 55's adaptive planner can wait for ever for a stage that a lost executor had finished,
    // and it does not apply the rule for joins.
    let usual = default_session_builder(config.set_bool(BALLISTA_ADAPTIVE_PLANNER_ENABLED, false))?;
    let builder = SessionStateBuilder::new_from_existing(usual);
    Ok(builder.with_physical_optimizer_rule(Arc::new(JoinInOneTask)).build())
}
