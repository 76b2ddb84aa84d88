//! Keeps a PostgreSQL snapshot open for as long as a query may read it.

use std::sync::{Arc, mpsc};

use datafusion::common::exec_err;
use datafusion::error::Result;
use rowstream::{Engine, Isolation, execute};
use tokio::sync::oneshot;

use crate::connections::{Connections, external};

/// An exported snapshot. Dropping it ends its transaction, on the thread that holds that.
#[derive(Debug)]
pub(crate) struct Snapshot {
    pub(crate) name: String,
    _keep_open: mpsc::Sender<()>,
}

impl Snapshot {
    /// Gives `None` on a database that cannot share a snapshot.
    pub(crate) async fn take(connections: &Arc<Connections>) -> Result<Option<Self>> {
        if connections.db.engine() != Engine::Postgres {
            return Ok(None);
        } else if connections.db.max_connections() < 2 {
            return exec_err!("a query on PostgreSQL needs two connections, one for its snapshot");
        }
        let ((named, name), (keep_open, dropped)) = (oneshot::channel(), mpsc::channel());
        let hold = move |connections: &Connections| {
            let mut transaction = connections.db.read_transaction(Isolation::RepeatableRead)?;
            execute(&mut transaction, "SET LOCAL idle_in_transaction_session_timeout = 0", ())?;
            let _ = named.send(transaction.export_snapshot()?);
            let _ = connections.wait_for_query(|| dropped.recv());
            Ok(())
        };
        let held = connections.start(|connections| hold(connections).map_err(external)).await?;
        match name.await {
            Ok(name) => Ok(Some(Self { name, _keep_open: keep_open })),
            Err(_) => held.await.and(exec_err!("no snapshot was exported")),
        }
    }
}
