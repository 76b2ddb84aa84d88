//! PostgreSQL.

mod decode;

pub use decode::FromPostgres;

pub(super) fn connector(
    _rest: &str,
) -> crate::Result<std::sync::Arc<dyn super::session::Connector>> {
    Err(super::bad_url("PostgreSQL is not supported yet"))
}
