//! Gives each statement of a `Database` one of the pool's connections.

use std::sync::Arc;

use super::pool::{Pool, PoolGuard};
use crate::error::{Error, Result};
use crate::session::options::WaitLimits;
use crate::session::{ProviderKind, Session, SessionProvider, TransactionStatus};
use crate::sql::Engine;

/// Holds a connection only while a statement runs.
pub struct PoolProvider {
    guard: Option<PoolGuard>,
    pool: Arc<Pool>,
}

impl PoolProvider {
    pub(super) fn new(pool: Arc<Pool>) -> Self {
        Self { guard: None, pool }
    }
}

impl SessionProvider for PoolProvider {
    fn engine(&self) -> Engine {
        self.pool.connector.engine()
    }

    fn kind(&self) -> ProviderKind {
        ProviderKind::Pool
    }

    fn acquire(&mut self, limits: &WaitLimits) -> Result<&mut dyn Session> {
        let guard = self.guard.take().map_or_else(|| self.pool.acquire(limits), Ok)?;
        Ok(&mut **self.guard.insert(guard))
    }

    #[inline]
    fn session(&mut self) -> Option<&mut dyn Session> {
        Some(&mut **self.guard.as_mut()?)
    }

    fn release(&mut self, _has_failed: bool) -> Result<()> {
        match self.guard.take().map(|mut guard| guard.status()) {
            Some(TransactionStatus::InTransaction | TransactionStatus::Aborted) => Err(left_open()),
            Some(TransactionStatus::Idle | TransactionStatus::Unusable) | None => Ok(()),
        }
    }

    fn discard(&mut self) -> Result<()> {
        let Some(mut guard) = self.guard.take() else { return Ok(()) };
        let is_open = guard.has_begun_transaction();
        guard.close();
        if is_open { Err(left_open()) } else { Ok(()) }
    }
}

fn left_open() -> Error {
    Error::usage(
        "a transaction was left open on a Database's connection, and is rolled back; commit it \
         before the cursor or the script ends, or use Database::transaction()",
    )
}
