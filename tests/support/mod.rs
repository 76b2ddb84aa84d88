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

use rowstream::{Error, ErrorKind};

pub use db::{Engine, TestDb};
pub use employees::Employee;
pub use macros::ConnectionKind;
pub use process::{MIB, in_own_process, open_descriptors, peak_rss, thread_count};
pub use programs::{assert_program_fails, example, output_of};
pub use proxy::Proxy;
pub use server::{PrivateServer, ca_file, locale};
pub use waiting::{eventually, with_watchdog};

/// Asserts an error of this kind whose message has all these parts.
#[track_caller]
pub fn assert_fails<T>(result: rowstream::Result<T>, kind: ErrorKind, parts: &[&str]) -> Error {
    let Err(error) = result else { panic!("expected an error of the kind {kind:?}") };
    assert_eq!(error.kind(), kind, "{error}");
    for part in parts {
        assert!(error.to_string().contains(part), "{part:?} is not in: {error}");
    }
    error
}
