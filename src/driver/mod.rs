//! The drivers.

#[cfg(feature = "postgres")]
pub(crate) mod postgres;
