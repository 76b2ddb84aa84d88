//! A database under the name by which plans refer to it.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::{env, fmt};

use datafusion::catalog::Session;
use datafusion::common::config_err;
use datafusion::error::Result;
use rowstream::Database;
use tokio::sync::{Mutex, OnceCell};

use crate::connections::{Connections, external, on_thread};
use crate::snapshot::Snapshot;

/// A database with a name. A plan holds only that name, and never the URL. Clones share their
/// connections.
#[derive(Clone)]
pub struct Source(Arc<Shared>);

struct Shared {
    name: String,
    connections: OnceCell<Arc<Connections>>,
    /// The snapshots of running queries, by their session and their start.
    snapshots: Mutex<HashMap<String, Weak<Snapshot>>>,
}

impl Source {
    /// The database whose URL is in the variable `ROWSTREAM_URL_` and the name in capitals. It is
    /// opened at its first use. A name has ASCII letters, digits and underscores.
    pub fn from_env(name: impl Into<String>) -> Self {
        Self::with(name.into(), OnceCell::new())
    }

    /// A database that is open. On a cluster, the scheduler and the executors still find it by
    /// `name`, as [`from_env`](Self::from_env) does.
    pub fn new(name: impl Into<String>, db: Database) -> Self {
        Self::with(name.into(), Connections::new(db).into())
    }

    fn with(name: String, connections: OnceCell<Arc<Connections>>) -> Self {
        Self(Arc::new(Shared { name, connections, snapshots: Mutex::default() }))
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) async fn connections(&self) -> Result<&Arc<Connections>> {
        let open = async || {
            let (name, url) = (self.name(), self.url()?);
            let db = on_thread(|| Database::open(url).map_err(external))?.await;
            db.map(Connections::new)
                .map_err(|e| e.context(format!("cannot open the source {name}")))
        };
        self.0.connections.get_or_try_init(open).await
    }

    fn url(&self) -> Result<String> {
        let name = self.name();
        // A URL that was given by mistake must not be repeated in a message.
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        {
            return config_err!("a source's name has only ASCII letters, digits and underscores");
        }
        let variable = format!("ROWSTREAM_URL_{}", name.to_ascii_uppercase());
        env::var(&variable).or_else(|_| {
            config_err!("set {variable} to the URL of {name}, for the client, the scheduler and each executor")
        })
    }

    /// The snapshot that all scans of the session's current query share.
    pub(crate) async fn snapshot(&self, session: &dyn Session) -> Result<Option<Arc<Snapshot>>> {
        let start = session.execution_props().query_execution_start_time;
        let query = format!("{} {start:?}", session.session_id());
        let mut known = self.0.snapshots.lock().await;
        known.retain(|_, snapshot| snapshot.strong_count() > 0);
        if let Some(snapshot) = known.get(&query).and_then(Weak::upgrade) {
            return Ok(Some(snapshot));
        }
        let snapshot = Snapshot::take(self.connections().await?).await?.map(Arc::new);
        // A session that notes no start cannot tell its queries apart.
        known.extend(
            snapshot
                .iter()
                .filter(|_| start.is_some())
                .map(|it| (query.clone(), Arc::downgrade(it))),
        );
        Ok(snapshot)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").finish_non_exhaustive()
    }
}
