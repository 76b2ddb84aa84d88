//! A scheduler and executors as processes on loopback.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use rowstream_datafusion::Cluster;
use tempfile::TempDir;

use crate::*;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_rowstream-datafusion");

/// A process that is killed when this is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Processes {
    program: PathBuf,
    variables: Vec<(String, String)>,
    pub address: String,
    pub executors: Vec<Process>,
    scheduler: Option<Process>,
    directory: TempDir,
}

impl Processes {
    /// A scheduler and two executors that know `db`.
    pub fn of(db: &TestDb) -> Self {
        Self::start(PROGRAM, &[("ROWSTREAM_URL_DB", db.url())], &[], 2)
    }

    pub fn start(
        program: impl AsRef<Path>,
        variables: &[(&str, &str)],
        scheduler_flags: &[&str],
        executors: usize,
    ) -> Self {
        let mut all = Self {
            program: program.as_ref().into(),
            variables: variables.iter().map(|&(name, value)| (name.into(), value.into())).collect(),
            address: String::new(),
            executors: Vec::new(),
            scheduler: None,
            directory: TempDir::new().unwrap(),
        };
        let (scheduler, address) =
            all.spawn(&[&["scheduler", "--port=0"], scheduler_flags].concat());
        (all.scheduler, all.address) = (Some(scheduler), address);
        (0..executors).for_each(|_| all.add_executor());
        all
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.envs(self.variables.clone()).env("TMPDIR", self.directory.path());
        command
    }

    pub fn add_executor(&mut self) {
        let (executor, _) = self.spawn(&["executor", "--cores=2", "--scheduler", &self.address]);
        self.executors.push(executor);
    }

    fn spawn(&self, arguments: &[&str]) -> (Process, String) {
        let log = File::options().create(true).append(true).open(self.directory.path().join("log"));
        let mut command = self.command();
        command.args(arguments).stdout(Stdio::piped()).stderr(log.unwrap());
        let (mut process, mut line) = (Process(command.spawn().unwrap()), String::new());
        BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut line).unwrap();
        let address =
            line.trim().strip_prefix("listening on ").unwrap_or_else(|| panic!("{}", self.log()));
        assert!(address.starts_with("127.0.0.1:"), "{address}");
        (process, address.into())
    }

    pub fn connect(&self) -> SessionContext {
        RUNTIME.block_on(Cluster::new().connect(&self.address)).unwrap()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.directory.path().join("log")).unwrap()
    }
}
