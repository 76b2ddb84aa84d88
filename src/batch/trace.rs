//! The `tracing` spans of jobs, steps and chunks. Without that feature, they do nothing.

pub(super) use imp::Span;

#[cfg(feature = "tracing")]
mod imp {
    use tracing::field::Empty;
    use tracing::{Dispatch, dispatcher, info_span};

    use crate::batch::report::Counts;
    use crate::error::Result;

    /// A span with its subscriber, which another thread would not have if it is not the global one.
    pub(crate) struct Span(tracing::Span, Dispatch);

    impl Span {
        fn new(span: tracing::Span) -> Self {
            Self(span, dispatcher::get_default(Dispatch::clone))
        }

        pub(crate) fn current() -> Self {
            Self::new(tracing::Span::current())
        }

        pub(crate) fn job(name: &str) -> Self {
            Self::new(info_span!(target: "rowstream", "job", name, error = Empty))
        }

        pub(crate) fn step(name: &str) -> Self {
            Self::new(info_span!(
                target: "rowstream", "step",
                name, read = Empty, written = Empty, filtered = Empty, skipped = Empty, error = Empty,
            ))
        }

        pub(crate) fn chunk(partition: u32) -> Self {
            Self::new(info_span!(
                target: "rowstream", "chunk",
                partition, read = Empty, written = Empty, filtered = Empty, skipped = Empty,
                error = Empty,
            ))
        }

        /// Runs `work` inside the span. Of an error only the kind is recorded, because a server's
        /// message can quote a value.
        pub(crate) fn run<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
            self.in_scope(work).inspect_err(|error| {
                self.0.record("error", tracing::field::debug(error.kind()));
            })
        }

        pub(crate) fn in_scope<R>(&self, work: impl FnOnce() -> R) -> R {
            match self.0.is_disabled() {
                true => work(),
                false => dispatcher::with_default(&self.1, || self.0.in_scope(work)),
            }
        }

        pub(crate) fn record(&self, Counts { read, written, filtered, skipped }: Counts) {
            self.0.record("read", read).record("written", written);
            self.0.record("filtered", filtered).record("skipped", skipped);
        }

        pub(crate) fn job_started(name: &str, run: u64) {
            tracing::info!(target: "rowstream", name, run, "job started");
        }
    }
}

#[cfg(not(feature = "tracing"))]
mod imp {
    use crate::batch::report::Counts;
    use crate::error::Result;

    pub(crate) struct Span;

    impl Span {
        pub(crate) fn current() -> Self {
            Self
        }

        pub(crate) fn job(_name: &str) -> Self {
            Self
        }

        pub(crate) fn step(_name: &str) -> Self {
            Self
        }

        pub(crate) fn chunk(_partition: u32) -> Self {
            Self
        }

        pub(crate) fn run<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
            work()
        }

        pub(crate) fn in_scope<R>(&self, work: impl FnOnce() -> R) -> R {
            work()
        }

        pub(crate) fn record(&self, _counts: Counts) {}

        pub(crate) fn job_started(_name: &str, _run: u64) {}
    }
}
