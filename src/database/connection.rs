//! One of a pool's connections, held for several statements.

use std::fmt;

use super::pool::PoolGuard;
use crate::session::{IntoProvider, Session};
use crate::sql::Engine;

/// One session of a [`Database`](crate::Database). Pass `&mut` of it as a connection, or pass it by
/// value for a cursor that owns it. Dropping it returns it to the pool.
///
/// Each statement commits by itself, unless you run `BEGIN`. A transaction that is still open at
/// the drop is rolled back.
///
/// ```
/// # use rowstream::{Database, execute};
/// # let db = Database::open("sqlite::memory:")?;
/// let mut connection = db.connection()?;
/// execute(&mut connection, "CREATE TEMPORARY TABLE wanted (id INTEGER)", ())?;
/// assert_eq!(execute(&mut connection, "INSERT INTO wanted VALUES (1), (2)", ())?, 2);
/// # Ok::<(), rowstream::Error>(())
/// ```
#[must_use = "the connection returns to the pool when it is dropped"]
pub struct PooledConnection(pub(super) PoolGuard);

impl PooledConnection {
    /// Which database this is.
    pub fn engine(&self) -> Engine {
        self.0.engine()
    }
}

impl fmt::Debug for PooledConnection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PooledConnection").field("engine", &self.engine()).finish_non_exhaustive()
    }
}

impl<'a> IntoProvider for &'a mut PooledConnection {
    type Provider = &'a mut (dyn Session + 'a);

    fn into_provider(self) -> Self::Provider {
        &mut *self.0
    }
}

impl IntoProvider for PooledConnection {
    type Provider = PoolGuard;

    fn into_provider(self) -> PoolGuard {
        self.0
    }
}

crate::session::provides_itself!(PoolGuard);
