//! Running the example programs.

use std::collections::HashMap;
use std::process::Command;
use std::sync::{LazyLock, Mutex, PoisonError};

use serde_json::Value as Json;

/// An example, built first, since a run of only one test binary does not build them.
pub fn example(name: &str) -> Command {
    static BUILT: LazyLock<Mutex<HashMap<String, String>>> = LazyLock::new(Mutex::default);
    let mut built = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
    Command::new(built.entry(name.into()).or_insert_with(|| build(name)))
}

fn build(example: &str) -> String {
    let mut cargo = Command::new(env!("CARGO"));
    // Build scripts watch these variables, and would run again on seeing this test's.
    for (variable, _) in std::env::vars() {
        if variable.starts_with("CARGO_PKG_") || variable.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(variable);
        }
    }
    cargo.args(["build", "--features=full", "--message-format=json", "--example", example]);
    let messages = output_of(&mut cargo);
    let mut messages = serde_json::Deserializer::from_slice(&messages).into_iter::<Json>();
    messages.find_map(|message| message.unwrap()["executable"].as_str().map(Into::into)).unwrap()
}

/// What a program that must succeed prints.
#[track_caller]
pub fn output_of(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

#[track_caller]
pub fn assert_program_fails(command: &mut Command, message: &str) {
    let output = command.output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && complaint.contains(message), "{complaint}");
}
