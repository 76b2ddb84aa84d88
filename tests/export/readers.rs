//! Python as a reader that shares no code with the writers.

use std::io::Write;
use std::process::{Command, Stdio};

use rowstream::export::Format;
use serde_json::Value as Json;

/// The names and then the rows, or Python's complaint.
pub fn try_python(format: Format, delimiter: char, file: &[u8]) -> Result<Vec<Vec<Json>>, String> {
    let mut python = Command::new("python3")
        .args(["-c", include_str!("read.py"), &format.to_string(), &delimiter.to_string()])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("these tests need python3");
    python.stdin.take().unwrap().write_all(file).unwrap();
    let output = python.wait_with_output().unwrap();
    serde_json::from_slice(&output.stdout)
        .map_err(|_| String::from_utf8_lossy(&output.stderr).into())
}

#[track_caller]
pub fn python(format: Format, file: &[u8]) -> Vec<Vec<Json>> {
    try_python(format, ',', file).unwrap_or_else(|complaint| panic!("{format}: {complaint}"))
}
