//! How one read transaction comes to see what another sees, as far as each database can.

use super::{Engine, Kind, Statement};

impl Engine {
    /// A query that fixes what a new transaction sees. Its value is the snapshot's name, where
    /// there is such a thing, and otherwise there is no row.
    pub(crate) fn take_snapshot(self) -> Option<Statement<'static>> {
        let text = match self {
            Self::Postgres => "SELECT pg_catalog.pg_export_snapshot()",
            // This query takes the read lock, which without WAL keeps all writers out.
            Self::Sqlite => "SELECT name FROM sqlite_master LIMIT 0",
            Self::Mysql => return None,
        };
        Some(Statement::internal(self, Kind::Query, text))
    }

    /// The first statement of a transaction that is to see what the taker of a snapshot sees.
    pub(crate) fn join_snapshot(self, name: Option<&str>) -> Option<Statement<'static>> {
        let Some(name) = name else { return self.take_snapshot() };
        // The name holds only hex digits and dashes, and this statement takes no parameter.
        let text = format!("SET TRANSACTION SNAPSHOT '{}'", name.replace('\'', "''"));
        Some(Statement::internal(self, Kind::Savepoint, text))
    }
}
