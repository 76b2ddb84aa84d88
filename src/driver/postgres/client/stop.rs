//! Cancels the statement that a caller's client is running.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use postgres::{CancelToken, NoTls};

use crate::driver::net::CONNECT_TIMEOUT;
use crate::driver::options::{Options, Patience};
use crate::driver::session::{Connector, SessionExt};
use crate::driver::watch::Rescue;
use crate::error::Result;
use crate::sql::{Engine, Kind, Statement};

/// The server signals the backend and then its process group, so a second signal trails the one
/// that was seen.
const ECHO: Duration = Duration::from_millis(5);
/// How long a cancel that has shown no effect may still be on its way.
const FLIGHT: Duration = Duration::from_millis(200);

/// A second way to the client's server.
pub(super) struct Side {
    pub(super) connector: Arc<dyn Connector>,
    /// The client's answer to [`IDENTITY`](Self::IDENTITY).
    pub(super) identity: String,
}

impl Side {
    /// Tells a backend from one with the same number on another server.
    pub(super) const IDENTITY: &str =
        "SELECT pg_backend_pid() || ' ' || extract(epoch FROM pg_postmaster_start_time())";

    /// Behind a pooler the backend may serve someone else by now, so its query must match too.
    fn cancel(&self, sql: &str) -> Result<()> {
        let patience = Patience::up_to(CONNECT_TIMEOUT);
        let head = "SELECT pg_cancel_backend(pid) FROM pg_catalog.pg_stat_activity \
                    WHERE pid || ' ' || extract(epoch FROM pg_postmaster_start_time()) = ";
        let mut statement = Statement::internal(Engine::Postgres, Kind::Other, head);
        statement.push_value(crate::Value::Text(self.identity.as_str().into()));
        statement.push(" AND query = left(").push_value(crate::Value::Text(sql.into()));
        statement.push(", length(query))");
        self.connector.connect(&patience)?.run(&statement, &Options::execute(patience)).map(drop)
    }
}

pub(super) struct Stopper {
    token: CancelToken,
    /// With the text of the statement to stop.
    side: Option<(Arc<Side>, String)>,
    /// When each cancel will have arrived, at the latest.
    arrivals: Mutex<Vec<Instant>>,
}

impl Stopper {
    pub(super) fn new(token: CancelToken, side: Option<(Arc<Side>, String)>) -> Self {
        Self { token, side, arrivals: Mutex::default() }
    }

    /// Waits until no cancel can hit the next statement. The driver returns as soon as it has
    /// sent one, and gives no way to learn that the server has acted.
    pub(super) fn settle(&self, took_effect: bool) {
        match self.arrivals.lock().unwrap_or_else(PoisonError::into_inner)[..] {
            [] => {}
            [_] if took_effect => thread::sleep(ECHO),
            [.., last] => thread::sleep(last.saturating_duration_since(Instant::now())),
        }
    }
}

impl Rescue for Stopper {
    fn signal(&self) {
        let start = Instant::now();
        // A client that demands TLS refuses this before it sends its secret key.
        if self.token.cancel_query(NoTls).is_ok() {
            let arrival = Instant::now() + FLIGHT + start.elapsed().min(FLIGHT) * 4;
            self.arrivals.lock().unwrap_or_else(PoisonError::into_inner).push(arrival);
        } else if let Some((side, sql)) = &self.side {
            // If this fails too, the statement is drained.
            let _ = side.cancel(sql);
        }
    }
}
