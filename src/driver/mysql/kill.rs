//! Stops a statement with `KILL QUERY` from a second connection.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{Connector, Executor, PooledSession};
use crate::sql::{Engine, Kind, Statement};

/// Kills the statements of one connection. Behind a load balancer a second connection can reach
/// another server, where the same connection id is a stranger's. So the first connection holds a
/// lock with a random name, and the second asks for the id of its holder.
#[derive(Clone)]
pub(super) struct QueryKiller {
    pub(super) via: Arc<dyn Connector>,
    lock: Arc<str>,
}

impl QueryKiller {
    pub(super) fn new(via: Arc<dyn Connector>) -> Result<Self> {
        if via.engine() != Engine::Mysql {
            return Err(on_another_server());
        }
        let random = || RandomState::new().hash_one(std::process::id());
        Ok(Self { via, lock: format!("rowstream-{:016x}{:016x}", random(), random()).into() })
    }

    pub(super) fn mark_sql(&self) -> String {
        format!("DO GET_LOCK('{}', 0)", self.lock)
    }

    pub(super) fn unmark_sql(&self) -> String {
        format!("DO RELEASE_LOCK('{}')", self.lock)
    }

    /// Opens a second connection, and finds the id of the connection that holds the lock.
    pub(super) fn find(&self, limits: &WaitLimits) -> Result<(Box<dyn PooledSession>, u64)> {
        let mut side = self.via.connect(limits)?;
        let sql = format!("SELECT IS_USED_LOCK('{}')", self.lock);
        let question = Statement::internal(Engine::Mysql, Kind::Query, sql);
        let holder: Option<Option<u64>> =
            Executor::on(&mut *side, side_options(limits)).first_value(&question)?;
        Ok((side, holder.flatten().ok_or_else(on_another_server)?))
    }

    pub(super) fn kill(&self, limits: &WaitLimits) -> Result<()> {
        let (mut side, id) = self.find(limits)?;
        let kill = Statement::internal(Engine::Mysql, Kind::Other, format!("KILL QUERY {id}"));
        Executor::on(&mut *side, side_options(limits)).run(&kill).map(drop)
    }
}

fn on_another_server() -> Error {
    Error::usage("stop_via() needs a Database on the connection's own server")
}

fn side_options(limits: &WaitLimits) -> Options {
    Options { is_cancel_request: true, ..Options::internal(Purpose::Execute, limits.clone()) }
}
