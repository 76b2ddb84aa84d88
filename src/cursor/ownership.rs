//! How a cursor holds its source: the `S` of `Cursor<T, S, F>`.

use std::fmt;

use crate::error::Result;
use crate::source::Source;

/// How a [`Cursor`](crate::Cursor) holds its source: [`Owned`], [`Borrowed`] or [`Lazy`]. Use it
/// as the bound in code that takes any cursor. It is sealed.
#[expect(private_bounds, reason = "it seals the trait, and keeps its methods from users")]
pub trait Ownership: Holder {}

/// The working half of [`Ownership`], which seals it.
pub(crate) trait Holder {
    /// `None` before a lazy source is opened.
    fn source(&self) -> Option<&dyn Source>;
    fn source_mut(&mut self) -> Option<&mut dyn Source>;
}

/// The source of a cursor that borrows nothing, and so is `Send + 'static`.
pub struct Owned(pub(crate) Box<dyn Source + Send>);

/// The source of a cursor that borrows its connection for `'a`.
pub struct Borrowed<'a>(pub(crate) Box<dyn Source + 'a>);

/// The source of a cursor from [`Cursor::lazy`](crate::Cursor::lazy).
pub struct Lazy<O, S = Owned> {
    /// The function, or once it has been called, what to say if it is needed again.
    pub(super) open: Result<O>,
    pub(super) opened: Option<S>,
}

macro_rules! boxed_holder {
    ($holder:ty, $name:literal) => {
        impl Ownership for $holder {}

        impl Holder for $holder {
            #[inline]
            fn source(&self) -> Option<&dyn Source> {
                Some(&*self.0)
            }

            #[inline]
            fn source_mut(&mut self) -> Option<&mut dyn Source> {
                Some(&mut *self.0)
            }
        }

        impl fmt::Debug for $holder {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct($name).finish_non_exhaustive()
            }
        }
    };
}

boxed_holder!(Owned, "Owned");
boxed_holder!(Borrowed<'_>, "Borrowed");

impl<O, S: Ownership> Ownership for Lazy<O, S> {}

impl<O, S: Ownership> Holder for Lazy<O, S> {
    #[inline]
    fn source(&self) -> Option<&dyn Source> {
        self.opened.as_ref()?.source()
    }

    #[inline]
    fn source_mut(&mut self) -> Option<&mut dyn Source> {
        self.opened.as_mut()?.source_mut()
    }
}

impl<O, S> fmt::Debug for Lazy<O, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lazy").finish_non_exhaustive()
    }
}
