//! The servers behind the tests.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::{Mutex, PoisonError};

use super::{Engine, TestDb};

/// A test that lacks what it needs fails; it never passes unrun.
pub(super) fn variable(name: &str) -> String {
    let value = std::env::var(name).ok().filter(|value| !value.is_empty());
    value.unwrap_or_else(|| panic!("this test needs {name}; use tests/run, or see docs/testing.md"))
}

/// The PEM file of the authority that signed the shared servers' certificate for `localhost`.
pub fn ca_file() -> PathBuf {
    variable("ROWSTREAM_TEST_CA").into()
}

/// The name of a locale that the PostgreSQL server has: `de_DE`, or `is_IS`, whose money has no
/// decimals.
pub fn locale(name: &str) -> String {
    let installed = variable("ROWSTREAM_TEST_LOCALES");
    let found = installed.split(' ').find(|locale| locale.starts_with(name));
    found.unwrap_or_else(|| panic!("ROWSTREAM_TEST_LOCALES lacks {name}")).into()
}

/// A server that one test may stop and start. It keeps its port and data until it is dropped.
pub struct PrivateServer {
    // Declared first, so that it is dropped while the server is there.
    db: TestDb,
    script: Mutex<Script>,
}

impl PrivateServer {
    pub fn new(engine: Engine) -> Self {
        let mut script = Script::hold(
            engine.pick(None, Some("postgres"), Some("mysql")).expect("SQLite has no server"),
        );
        let db = TestDb::create(engine, Some(script.answer()));
        Self { db, script: Mutex::new(script) }
    }

    /// A database on this server.
    pub fn db(&self) -> &TestDb {
        &self.db
    }

    /// Shuts the server down, ending its sessions.
    pub fn stop(&self) {
        self.request("stop");
    }

    /// Returns once the server accepts connections again.
    pub fn start(&self) {
        self.request("start");
    }

    pub fn restart(&self) {
        self.stop();
        self.start();
    }

    fn request(&self, request: &str) {
        let mut script = self.script.lock().unwrap_or_else(PoisonError::into_inner);
        writeln!(script.child.stdin.as_ref().unwrap(), "{request}").unwrap();
        assert_eq!(script.answer(), "done");
    }
}

/// `tests/servers hold`, which removes its server when its input closes: also if the test is killed.
struct Script {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Script {
    fn hold(server: &str) -> Self {
        let mut child = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/servers"))
            .args(["hold", server])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        Self { child, answers }
    }

    fn answer(&mut self) -> String {
        let line = (&mut self.answers).lines().next();
        line.expect("tests/servers failed; its message is above").unwrap()
    }
}

impl Drop for Script {
    fn drop(&mut self) {
        // Waiting closes the input first.
        let _ = self.child.wait();
    }
}
