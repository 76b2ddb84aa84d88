//! MySQL and MariaDB.

pub(super) fn connector(
    _rest: &str,
) -> crate::Result<std::sync::Arc<dyn super::session::Connector>> {
    Err(super::bad_url("MySQL is not supported yet"))
}
