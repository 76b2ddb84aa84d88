//! Stopping a statement from outside its connection.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use socket2::Socket;

use crate::driver::net;
use crate::driver::options::{Options, Patience};
use crate::driver::session::{Connector, Link, SessionExt};
use crate::driver::watch::Rescue;
use crate::error::{Error, Result};
use crate::sql::{Engine, Kind, Statement};

/// The way to `KILL QUERY`. Behind a load balancer a second connection can reach another server,
/// where the same number is a stranger's. So the connection holds a lock with a random name, and
/// the second one asks who holds it.
#[derive(Clone)]
pub(super) struct Killer {
    pub(super) via: Arc<dyn Connector>,
    lock: Arc<str>,
}

impl Killer {
    pub(super) fn new(via: Arc<dyn Connector>) -> Result<Self> {
        if via.engine() != Engine::Mysql {
            return Err(elsewhere());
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

    /// A second connection, and the marked one's number on the same server.
    pub(super) fn find(&self, patience: &Patience) -> Result<(Box<dyn Link>, u64)> {
        let mut side = self.via.connect(patience)?;
        let sql = format!("SELECT IS_USED_LOCK('{}')", self.lock);
        let question = Statement::internal(Engine::Mysql, Kind::Query, sql);
        let holder: Option<Option<u64>> = side.first_value(&question, &side_options(patience))?;
        Ok((side, holder.flatten().ok_or_else(elsewhere)?))
    }

    fn kill(&self, patience: &Patience) -> Result<()> {
        let (mut side, id) = self.find(patience)?;
        let kill = Statement::internal(Engine::Mysql, Kind::Other, format!("KILL QUERY {id}"));
        side.run(&kill, &side_options(patience)).map(drop)
    }
}

fn elsewhere() -> Error {
    Error::usage("stop_via() needs a Database on the connection's own server")
}

/// The side connection is only ever broken, so that stopping it opens no third one.
fn side_options(patience: &Patience) -> Options {
    Options { is_rescue: true, ..Options::execute(patience.clone()) }
}

/// What a watch may do to one statement, and what it has done.
pub(super) struct Stopper {
    killer: Option<Killer>,
    /// Present if the connection is ours to break.
    socket: Option<Arc<Socket>>,
    /// Breaking the connection would lose work, so only silence justifies it.
    in_transaction: bool,
    /// How long each step of the kill may take.
    limit: Duration,
    signalled: AtomicBool,
    severed: AtomicBool,
}

impl Stopper {
    pub(super) fn new(
        killer: Option<Killer>,
        socket: Option<Arc<Socket>>,
        in_transaction: bool,
        limit: Duration,
    ) -> Arc<Self> {
        let (signalled, severed) = (AtomicBool::new(false), AtomicBool::new(false));
        Arc::new(Self { killer, socket, in_transaction, limit, signalled, severed })
    }

    pub(super) fn has_signalled(&self) -> bool {
        self.signalled.load(SeqCst)
    }

    pub(super) fn has_severed(&self) -> bool {
        self.severed.load(SeqCst)
    }
}

impl Rescue for Stopper {
    fn signal(&self) {
        self.signalled.store(true, SeqCst);
        let killed = self.killer.as_ref().map(|killer| killer.kill(&Patience::up_to(self.limit)));
        if !matches!(killed, Some(Ok(()))) && !self.in_transaction {
            self.sever();
        }
    }

    fn sever(&self) -> bool {
        let Some(socket) = &self.socket else { return false };
        self.severed.store(true, SeqCst);
        net::sever(socket);
        true
    }
}
