//! Where a step's items go.

mod fanout;
#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
mod file;
#[cfg(feature = "serde")]
mod serialized;
mod table;

pub use fanout::Fanout;
#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
pub use file::Files;
pub use table::{Table, ToRow};

use crate::database::{Transaction, TransactionProvider};
use crate::error::{Error, ErrorKind, Result};
use crate::params::Params;
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{Executor, IntoProvider};

/// Takes a step's items. What it writes through the transaction is written exactly once. So is
/// what it writes elsewhere if it can [`save`](Self::save) and [`restore`](Self::restore), and
/// otherwise at least once.
pub trait Sink<T> {
    /// Writes a chunk, or part of one. An error of the kind `Constraint` or `Conversion` says that
    /// an item is bad: the write is undone, and the items are given again in smaller parts.
    fn write(&mut self, transaction: &mut Transaction, items: &[&T]) -> Result<()>;

    /// Makes all that was written outside the transaction durable, and says where that output
    /// stands. The text commits with the chunk.
    fn save(&mut self) -> Result<String> {
        Ok(String::new())
    }

    /// Goes back to where `save` said, or for `None` to the beginning. It is called before the
    /// first write of a run, and after each write that was undone.
    fn restore(&mut self, _saved: Option<&str>) -> Result<()> {
        Ok(())
    }

    /// Completes the output, after the last `save`. If that chunk fails to commit, `restore`
    /// follows.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }

    /// About how many bytes an item holds, which bounds a chunk. With `None`, the size of the row
    /// that it was read from counts.
    fn size_of(&self, _item: &T) -> Option<usize> {
        None
    }
}

macro_rules! pointers {
    ($($pointer:ty),*) => {$(
        impl<T, S: Sink<T> + ?Sized> Sink<T> for $pointer {
            fn write(&mut self, transaction: &mut Transaction, items: &[&T]) -> Result<()> {
                S::write(self, transaction, items)
            }

            fn save(&mut self) -> Result<String> {
                S::save(self)
            }

            fn restore(&mut self, saved: Option<&str>) -> Result<()> {
                S::restore(self, saved)
            }

            fn finish(&mut self) -> Result<()> {
                S::finish(self)
            }

            fn size_of(&self, item: &T) -> Option<usize> {
                S::size_of(self, item)
            }
        }
    )*};
}

pointers!(&mut S, Box<S>);

struct FromFn<F>(F);

impl<T, F: FnMut(&mut Transaction, &[&T]) -> Result<()>> Sink<T> for FromFn<F> {
    fn write(&mut self, transaction: &mut Transaction, items: &[&T]) -> Result<()> {
        self.0(transaction, items)
    }
}

/// A sink whose [`write`](Sink::write) is this function.
pub fn sink_fn<T>(write: impl FnMut(&mut Transaction, &[&T]) -> Result<()>) -> impl Sink<T> {
    FromFn(write)
}

/// A sink that runs a statement in the job's database for each item, with the values from
/// [`params!`](crate::params) or [`named_params!`](crate::named_params).
pub fn statement<T>(sql: impl AsRef<str>, mut params: impl FnMut(&T) -> Params) -> impl Sink<T> {
    sink_fn(move |transaction, items| {
        let mut executor = executor(transaction);
        items.iter().try_for_each(|item| {
            let params = params(item);
            for index in 0..params.len() {
                params.argument(index).map_err(as_bad_value)?;
            }
            let statement = executor.bind(sql.as_ref(), &params)?;
            executor.run(&statement).map(drop).map_err(as_bad_value)
        })
    })
}

fn executor(transaction: &mut Transaction) -> Executor<TransactionProvider<'_>> {
    let options = Options::internal(Purpose::Execute, WaitLimits::default());
    Executor::new(transaction.into_provider(), options)
}

/// Once the placeholders are matched, a parameter can only fail by its value.
fn as_bad_value(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Parameter => Error::conversion(error.message()).caused_by(error),
        _ => error,
    }
}
