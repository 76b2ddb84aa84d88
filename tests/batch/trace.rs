//! The `tracing` spans of a job.

use std::io;
use std::sync::{Arc, Mutex};

use tracing_subscriber::fmt::format::FmtSpan;

use crate::support::in_own_process;
use crate::*;

on_sqlite!(spans_nest_from_the_job_to_its_chunks);

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn spans_nest_from_the_job_to_its_chunks(db: &TestDb) {
    in_own_process(|| {
        let (pool, log) = (setup(db, 25), Log::default());
        let (writer, events) =
            (log.clone(), tracing_subscriber::fmt().with_span_events(FmtSpan::CLOSE));
        tracing::subscriber::set_global_default(
            events.with_writer(move || writer.clone()).finish(),
        )
        .unwrap();
        let outcome = job().run(&pool, |run| {
            run.step("copy").partitioned(
                || Ok(vec![0]),
                |_, step| numbers(step, &pool).process(failing_at(25)).write(target()),
            )
        });
        outcome.unwrap_err();
        let log = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
        for part in [
            r#"job{name="test"}: rowstream: job started name="test" run=1"#,
            r#"job{name="test"}:step{name="copy"}:chunk{partition=1 read=10 written=10 filtered=0 skipped=0}: "#,
            r#":step{name="copy"}:chunk{partition=1 error=Io}: "#,
            r#":step{name="copy"}:cursor{sql="SELECT n FROM source""#,
            r#":step{name="copy" error=Io read=20 written=20 filtered=0 skipped=0}: "#,
            r#"job{name="test" error=Io}: "#,
        ] {
            assert!(log.contains(part), "{part} is not in:\n{log}");
        }
    });
}
