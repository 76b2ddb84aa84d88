//! Waiting, with an end.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, panic, thread};

/// Waits until the condition holds, and fails the test if it does not in 30 seconds.
#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    let limit = Duration::from_secs(30);
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < limit, "the condition was still false after {limit:?}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Runs a test's body, and fails the test if it outlasts `ROWSTREAM_TEST_TIMEOUT` seconds.
pub fn with_watchdog(body: impl FnOnce() + Send + 'static) {
    let seconds = env::var("ROWSTREAM_TEST_TIMEOUT")
        .map_or(300, |text| text.parse().expect("ROWSTREAM_TEST_TIMEOUT is a number of seconds"));
    let (running, ended) = mpsc::channel::<()>();
    // `in_own_process` learns the test's name from its thread.
    let name = thread::current().name().unwrap_or("test").to_owned();
    let worker = thread::Builder::new().name(name).spawn(move || {
        let _running = running;
        body();
    });
    let worker = worker.unwrap();
    if ended.recv_timeout(Duration::from_secs(seconds)) == Err(RecvTimeoutError::Timeout) {
        panic!("the test hung: it was still running after {seconds} s");
    }
    if let Err(payload) = worker.join() {
        panic::resume_unwind(payload);
    }
}
