//! Cancels the statement that a caller's client is running.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use postgres::{CancelToken, NoTls};

use crate::driver::net::CONNECT_TIMEOUT;
use crate::error::Result;
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{Connector, Executor};
use crate::sql::{Engine, Kind, Statement};

/// The server signals the backend and then its process group, so a second signal follows the one
/// that took effect, within this time.
const SECOND_SIGNAL_DELAY: Duration = Duration::from_millis(5);
/// How long a cancel that has shown no effect may still be on its way.
const MAX_TRAVEL_TIME: Duration = Duration::from_millis(200);

/// A way to open a second connection to the client's server.
pub(super) struct SideConnection {
    pub(super) connector: Arc<dyn Connector>,
    /// The client's answer to [`IDENTITY`](Self::IDENTITY).
    pub(super) identity: String,
}

impl SideConnection {
    /// A query whose value tells a backend from one with the same process id on another server.
    pub(super) const IDENTITY: &str =
        "SELECT pg_backend_pid() || ' ' || extract(epoch FROM pg_postmaster_start_time())";

    /// Behind a pooler the backend may serve someone else by now, so its query must match too.
    fn cancel(&self, sql: &str) -> Result<()> {
        let limits = WaitLimits::up_to(CONNECT_TIMEOUT);
        let head = "SELECT pg_cancel_backend(pid) FROM pg_catalog.pg_stat_activity \
                    WHERE pid || ' ' || extract(epoch FROM pg_postmaster_start_time()) = ";
        let mut statement = Statement::internal(Engine::Postgres, Kind::Other, head);
        statement.push_value(crate::Value::Text(self.identity.as_str().into()));
        statement.push(" AND query = left(").push_value(crate::Value::Text(sql.into()));
        statement.push(", length(query))");
        let mut side = self.connector.connect(&limits)?;
        Executor::on(&mut *side, Options::internal(Purpose::Execute, limits))
            .run(&statement)
            .map(drop)
    }
}

pub(super) struct Canceller {
    token: CancelToken,
    /// The way to cancel a client that uses TLS, and the text of the statement to stop.
    side: Option<(Arc<SideConnection>, String)>,
    /// When each cancel will have arrived, at the latest.
    arrivals: Mutex<Vec<Instant>>,
}

impl Canceller {
    pub(super) fn new(token: CancelToken, side: Option<(Arc<SideConnection>, String)>) -> Self {
        Self { token, side, arrivals: Mutex::default() }
    }

    /// Waits until no cancel can hit the next statement. The driver returns as soon as it has
    /// sent one, and gives no way to learn that the server has acted.
    pub(super) fn wait_for_arrival(&self, took_effect: bool) {
        match self.arrivals.lock()[..] {
            [] => {}
            [_] if took_effect => thread::sleep(SECOND_SIGNAL_DELAY),
            [.., last] => thread::sleep(last.saturating_duration_since(Instant::now())),
        }
    }

    /// Sends one cancel. If that fails, the statement is drained.
    pub(super) fn cancel(&self) -> Result<()> {
        let start = Instant::now();
        // A client that demands TLS refuses this before it sends its secret key.
        match (self.token.cancel_query(NoTls), &self.side) {
            (Ok(()), _) => {
                let arrival =
                    Instant::now() + MAX_TRAVEL_TIME + start.elapsed().min(MAX_TRAVEL_TIME) * 4;
                self.arrivals.lock().push(arrival);
                Ok(())
            }
            (Err(_), Some((side, sql))) => side.cancel(sql),
            (Err(error), None) => Err(error.into()),
        }
    }
}
