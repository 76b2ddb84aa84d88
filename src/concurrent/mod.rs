//! Reading on other threads and in other processes. `docs/concurrency.md` is the manual.

mod bounds;
mod channel;
mod items;
mod parallel;
mod prefetch;
pub(crate) mod snapshot;
mod split;
#[cfg(feature = "async")]
mod stream;

pub use parallel::Parallel;
#[cfg(feature = "arrow")]
pub(crate) use parallel::SplitQuery;
#[cfg(feature = "async")]
pub use stream::RowStream;
