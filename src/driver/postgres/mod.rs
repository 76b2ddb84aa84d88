//! PostgreSQL.

mod decode;
