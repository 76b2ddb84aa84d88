//! The loops that a user would write with each driver alone.

pub mod mysql;
pub mod postgres;
pub mod sqlite;
