//! The harness that every test binary includes; see docs/testing.md.
//!
//! It reaches the databases through the raw drivers, so its answers do not come from rowstream.

// Each binary uses only a part.
#![allow(dead_code, unused_imports, unused_macros)]

#[macro_use]
mod macros;

mod control;
mod db;
mod employees;
mod process;
mod programs;
mod proxy;
mod server;
mod url;
mod waiting;

pub use db::{Engine, TestDb};
pub use employees::Employee;
pub use macros::ConnectionKind;
pub use process::{MIB, in_own_process, open_descriptors, peak_rss, thread_count};
pub use programs::{assert_program_fails, example, output_of};
pub use proxy::Proxy;
pub use server::{PrivateServer, ca_file, locale};
pub use waiting::{eventually, with_watchdog};
