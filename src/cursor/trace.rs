//! A cursor's `tracing` span. Without that feature, the same methods do nothing.

use crate::error::ErrorKind;

pub(crate) use imp::Trace;

/// How a cursor ended.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Ending {
    Finished,
    Closed,
    Dropped,
    Failed(ErrorKind),
}

#[cfg(feature = "tracing")]
mod imp {
    use std::time::{Duration, Instant};

    use tracing::Span;
    use tracing::field::Empty;

    use super::Ending;

    #[derive(Default)]
    pub(crate) struct Trace {
        /// The span is `None` when no subscriber listens, so that no clock is read.
        span: Option<Span>,
        waited: Duration,
        rows_before: u64,
    }

    impl Trace {
        pub(crate) fn start(sql: Option<&str>, rows_before: u64) -> Self {
            let span = tracing::info_span!(
                target: "rowstream", "cursor",
                sql, rows = Empty, fetches = Empty, wait_ms = Empty, end = Empty, error = Empty,
            );
            let span = (!span.is_disabled()).then_some(span);
            Self { span, waited: Duration::ZERO, rows_before }
        }

        #[inline]
        pub(crate) fn waiting<R>(&mut self, wait: impl FnOnce() -> R) -> R {
            let start = self.span.as_ref().map(|_| Instant::now());
            let result = wait();
            if let Some(start) = start {
                self.waited += start.elapsed();
            }
            result
        }

        pub(crate) fn end(&mut self, ending: Ending, rows: u64, fetches: u64) {
            let Some(span) = self.span.take() else { return };
            span.record("rows", rows - self.rows_before);
            span.record("fetches", fetches);
            span.record("wait_ms", self.waited.as_secs_f64() * 1e3);
            let end = match ending {
                Ending::Finished => "finished",
                Ending::Closed => "closed",
                Ending::Dropped => "dropped",
                // Only the error's kind is recorded, because a server's message can quote a
                // parameter.
                Ending::Failed(kind) => {
                    span.record("error", tracing::field::debug(kind));
                    "failed"
                }
            };
            span.record("end", end);
        }
    }
}

#[cfg(not(feature = "tracing"))]
mod imp {
    #[derive(Default)]
    pub(crate) struct Trace(());

    impl Trace {
        pub(crate) fn start(_sql: Option<&str>, _rows_before: u64) -> Self {
            Self(())
        }

        #[inline]
        pub(crate) fn waiting<R>(&mut self, wait: impl FnOnce() -> R) -> R {
            wait()
        }

        pub(crate) fn end(&mut self, _ending: super::Ending, _rows: u64, _fetches: u64) {}
    }
}
