//! How a cursor holds its source: the `S` of `Cursor<T, S, F>`.

use std::fmt;

use crate::error::Result;
use crate::session::ResultSet;

/// How a [`Cursor`](crate::Cursor) holds its source: [`Owned`], [`Borrowed`] or [`Lazy`]. Use it
/// as the bound in code that takes any cursor. It is sealed.
#[expect(private_bounds, reason = "it seals the trait, and keeps its methods from users")]
pub trait Ownership: Holder {}

/// The methods of [`Ownership`]. They are in a private trait, which also seals it.
pub(crate) trait Holder {
    /// Gives `None` for a lazy cursor that has not been opened.
    fn result_set(&self) -> Option<&dyn ResultSet>;
    fn result_set_mut(&mut self) -> Option<&mut dyn ResultSet>;

    fn into_borrowed<'a>(self) -> Option<Borrowed<'a>>
    where
        Self: 'a;
}

/// The source of a cursor that borrows nothing, and so is `Send + 'static`.
pub struct Owned(pub(crate) Box<dyn ResultSet + Send>);

/// The source of a cursor that borrows its connection for `'a`.
pub struct Borrowed<'a>(pub(crate) Box<dyn ResultSet + 'a>);

/// The source of a cursor from [`Cursor::lazy`](crate::Cursor::lazy).
pub struct Lazy<O, S = Owned> {
    /// The function that opens the cursor. After the call, this is the error for a second call.
    pub(super) open: Result<O>,
    pub(super) opened: Option<S>,
}

macro_rules! boxed_holder {
    ($holder:ty, $name:literal) => {
        impl Ownership for $holder {}

        impl Holder for $holder {
            #[inline]
            fn result_set(&self) -> Option<&dyn ResultSet> {
                Some(&*self.0)
            }

            #[inline]
            fn result_set_mut(&mut self) -> Option<&mut dyn ResultSet> {
                Some(&mut *self.0)
            }

            fn into_borrowed<'a>(self) -> Option<Borrowed<'a>>
            where
                Self: 'a,
            {
                Some(Borrowed(self.0))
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
    fn result_set(&self) -> Option<&dyn ResultSet> {
        self.opened.as_ref()?.result_set()
    }

    #[inline]
    fn result_set_mut(&mut self) -> Option<&mut dyn ResultSet> {
        self.opened.as_mut()?.result_set_mut()
    }

    fn into_borrowed<'a>(self) -> Option<Borrowed<'a>>
    where
        Self: 'a,
    {
        self.opened?.into_borrowed()
    }
}

impl<O, S> fmt::Debug for Lazy<O, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lazy").finish_non_exhaustive()
    }
}
