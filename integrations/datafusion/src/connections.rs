//! Runs blocking work on a database from async code: each piece on a thread of its own, and no more
//! at a time than the pool has connections.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use datafusion::common::{exec_datafusion_err, resources_err};
use datafusion::error::{DataFusionError, Result};
use rowstream::Database;
use tokio::sync::{Semaphore, oneshot};

/// Work that waits for a connection gives up once all others have stood still for this long.
const STANDSTILL: Duration = Duration::from_secs(30);

pub(crate) fn external(error: rowstream::Error) -> DataFusionError {
    DataFusionError::External(error.into())
}

pub(crate) struct Connections {
    pub(crate) db: Database,
    permits: Arc<Semaphore>,
    /// How many holders of a permit are waiting for their query, and how many such waits have ended.
    idle: AtomicUsize,
    wakings: AtomicU64,
}

impl Connections {
    pub(crate) fn new(db: Database) -> Arc<Self> {
        let permits = Semaphore::new(db.max_connections().min(Semaphore::MAX_PERMITS)).into();
        Arc::new(Self { db, permits, idle: 0.into(), wakings: 0.into() })
    }

    /// Waits for a free connection, and starts `work`, which must use only one at a time. The work
    /// goes on if its result is dropped.
    pub(crate) async fn start<T, W>(
        self: &Arc<Self>,
        work: W,
    ) -> Result<impl Future<Output = Result<T>> + Send + use<T, W>>
    where
        T: Send + 'static,
        W: FnOnce(&Self) -> Result<T> + Send + 'static,
    {
        let mut acquiring = std::pin::pin!(self.permits.clone().acquire_owned());
        let permit = loop {
            let wakings = self.wakings.load(SeqCst);
            if let Ok(permit) = tokio::time::timeout(STANDSTILL, &mut acquiring).await {
                break permit;
            }
            // The holders may be waiting for the very work that waits here.
            let most = self.db.max_connections();
            if self.idle.load(SeqCst) >= most && self.wakings.load(SeqCst) == wakings {
                return resources_err!(
                    "all {most} connections have waited {STANDSTILL:?} for their queries to go on, and \
                     another is needed; raise connection_limit in the URL, or use fewer partitions"
                );
            }
        };
        let this = self.clone();
        on_thread(move || {
            let _permit = permit;
            work(&this)
        })
    }

    pub(crate) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Database) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.start(|this| work(&this.db)).await?.await
    }

    /// Waits for DataFusion, and not for the database, while holding a connection.
    pub(crate) fn wait_for_query<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.idle.fetch_add(1, SeqCst);
        let result = wait();
        self.wakings.fetch_add(1, SeqCst);
        self.idle.fetch_sub(1, SeqCst);
        result
    }
}

/// Starts `work` on a new thread. The runtime's pool for blocking work is not used, because a
/// runtime waits for that pool when it shuts down.
pub(crate) fn on_thread<T, W>(work: W) -> Result<impl Future<Output = Result<T>> + Send + use<T, W>>
where
    T: Send + 'static,
    W: FnOnce() -> Result<T> + Send + 'static,
{
    let (sender, receiver) = oneshot::channel();
    let run = move || drop(sender.send(catch_unwind(AssertUnwindSafe(work)).ok()));
    thread::Builder::new().name("rowstream-datafusion".into()).spawn(run)?;
    Ok(async {
        let result = receiver.await.ok().flatten();
        result.unwrap_or_else(|| Err(exec_datafusion_err!("the work on a database has panicked")))
    })
}
