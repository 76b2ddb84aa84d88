//! Where a step's items go.

mod fanout;
#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
mod file;
#[cfg(feature = "serde")]
mod serialized;
mod statement;
mod table;

use std::marker::PhantomData;

pub use fanout::Fanout;
#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
pub use file::Files;
pub use statement::{parent_and_children, statement};
pub use table::{Table, ToRow};

use crate::database::{Transaction, TransactionProvider};
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::{Options, Purpose, WaitLimits};
use crate::session::{Executor, IntoProvider};

/// Takes a step's items. What it writes through the transaction is written exactly once. So is
/// what it writes elsewhere if it can [`save`](Self::save) and [`restore`](Self::restore), and
/// otherwise at least once.
///
/// ```
/// # use rowstream::{Result, Transaction, batch::Sink};
/// /// Numbers the lines that it prints, and goes on counting after a restart.
/// struct Printer { lines: u64 }
///
/// impl Sink<String> for Printer {
///     fn write(&mut self, _: &mut Transaction, items: &[&String]) -> Result<()> {
///         for item in items {
///             self.lines += 1;
///             println!("{} {item}", self.lines);
///         }
///         Ok(())
///     }
///
///     fn save(&mut self) -> Result<String> {
///         Ok(self.lines.to_string())
///     }
///
///     fn restore(&mut self, saved: Option<&str>) -> Result<()> {
///         self.lines = saved.unwrap_or("0").parse().map_err(rowstream::Error::other)?;
///         Ok(())
///     }
/// }
/// ```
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
///
/// ```
/// # use rowstream::{batch::sink_fn, execute, list, params};
/// let delete = sink_fn(|tx, ids: &[&i64]| {
///     execute(tx, "DELETE FROM staff WHERE id IN (?)", params![list(ids)]).map(drop)
/// });
/// ```
pub fn sink_fn<T>(write: impl FnMut(&mut Transaction, &[&T]) -> Result<()>) -> impl Sink<T> {
    FromFn(write)
}

/// A sink that turns its items into those of another sink.
struct Mapped<F, S, U> {
    map: F,
    sink: S,
    item: PhantomData<fn(&U)>,
}

impl<F, S, U> Mapped<F, S, U> {
    fn new<T>(map: F, sink: S) -> Self
    where
        F: FnMut(&mut Transaction, &[&T]) -> Result<Vec<U>>,
    {
        Self { map, sink, item: PhantomData }
    }
}

impl<T, U, F, S> Sink<T> for Mapped<F, S, U>
where
    F: FnMut(&mut Transaction, &[&T]) -> Result<Vec<U>>,
    S: Sink<U>,
{
    fn write(&mut self, transaction: &mut Transaction, items: &[&T]) -> Result<()> {
        match &(self.map)(transaction, items)?[..] {
            [] => Ok(()),
            mapped => self.sink.write(transaction, &Vec::from_iter(mapped)),
        }
    }

    fn save(&mut self) -> Result<String> {
        self.sink.save()
    }

    fn restore(&mut self, saved: Option<&str>) -> Result<()> {
        self.sink.restore(saved)
    }

    fn finish(&mut self) -> Result<()> {
        self.sink.finish()
    }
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
