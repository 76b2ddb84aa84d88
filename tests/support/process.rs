//! Measuring a process that no other test shares. The measurements need Linux's `/proc`.

use std::process::Command;
use std::{env, fs, thread};

pub const MIB: u64 = 1 << 20;

const CHILD: &str = "ROWSTREAM_TEST_CHILD";
const FINISHED: &str = "the body ran to its end in its own process";

/// Runs the current test again, alone in a child process, where the body is called.
///
/// Put the whole test inside: what stands outside runs in both processes, each on its own database.
pub fn in_own_process(body: impl FnOnce()) {
    if env::var_os(CHILD).is_some() {
        body();
        println!("{FINISHED}");
        return;
    }
    let thread = thread::current();
    let test = thread.name().expect("in_own_process is called on the test's thread");
    let output = Command::new(env::current_exe().unwrap())
        .args([test, "--exact", "--include-ignored", "--nocapture"])
        .env(CHILD, "1")
        .output()
        .unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    print!("{stdout}");
    eprint!("{}", String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "the child process failed: {}", output.status);
    assert!(stdout.contains(FINISHED), "the child process did not run {test}");
}

fn status(field: &str) -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(field));
    value.unwrap().trim_end_matches("kB").trim().parse().unwrap()
}

/// The most memory that the process has held so far, in bytes.
pub fn peak_rss() -> u64 {
    status("VmHWM:") * 1024
}

pub fn thread_count() -> usize {
    status("Threads:") as usize
}

pub fn open_descriptors() -> usize {
    fs::read_dir("/proc/self/fd").unwrap().count()
}
