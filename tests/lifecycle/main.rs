//! Stopping, options and faults.

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod mysql_only;
