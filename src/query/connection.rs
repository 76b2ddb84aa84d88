//! What can be passed as `conn`.

use std::ops::DerefMut;

use crate::cursor::{Borrowed, Owned, Ownership};
use crate::database::pool::PoolGuard;
use crate::database::{PoolProvider, TransactionProvider};
use crate::paging::pager::{PagedRows, Pager};
use crate::session::{
    BorrowedSession, Executor, FromGuard, IntoProvider, OwnedSession, Session, SessionProvider,
};

/// Something to run a statement on.
///
/// | From | Gives a `Cursor<T>` | Gives a `Cursor<T, Borrowed<'_>>` |
/// |---|---|---|
/// | rowstream | `&Database`, `PooledConnection`, [`Pooled`] | `&mut Transaction`, `&mut PooledConnection` |
/// | rusqlite | `Connection` | `&Connection`, `&Transaction`, `&Savepoint` |
/// | postgres | `Client` | `&mut Client`, `&mut Transaction` |
/// | mysql | `Conn`, `PooledConn` | `&mut Conn`, `&mut PooledConn`, `&mut Transaction` |
///
/// `&mut` does wherever `&` does. The [manual](crate::manual::signatures) shows functions that take
/// any of them. The trait is sealed.
///
/// A cursor cannot outlive a connection that it borrows:
///
/// ```compile_fail,E0597
/// let cursor = {
///     let conn = rowstream::rusqlite::Connection::open_in_memory().unwrap();
///     rowstream::query_iter(&conn, "SELECT 1", (), |row| row.get::<i64>(0))
/// };
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a connection that rowstream can use",
    note = "pass `&Database`; `&` of a rusqlite connection; `&mut` of a postgres or mysql \
            connection or of a transaction; a driver's connection by value; or `Pooled(guard)`",
    note = "reach through an `Arc`, a lock's guard or a second reference with `&*` or `&mut *`",
    note = "a driver needs its rowstream feature (`sqlite`, `postgres`, `mysql`) and the version \
            that rowstream re-exports (`rowstream::rusqlite`, `rowstream::postgres`, \
            `rowstream::mysql`)"
)]
pub trait Connection: IntoProvider {
    /// The `S` of its cursors: [`Owned`] or [`Borrowed`].
    type Ownership: Ownership;

    #[doc(hidden)]
    fn hold(executor: Executor<Self::Provider>, pager: Option<Pager>) -> Self::Ownership;
}

#[diagnostic::do_not_recommend]
impl<C: IntoProvider<Provider: Hold>> Connection for C {
    type Ownership = <C::Provider as Hold>::Ownership;

    fn hold(executor: Executor<C::Provider>, pager: Option<Pager>) -> Self::Ownership {
        Hold::hold(executor, pager)
    }
}

/// Boxes the rows of a query. The provider's type decides whether the box is `Send + 'static`.
pub trait Hold: SessionProvider + Sized {
    type Ownership: Ownership;

    fn hold(executor: Executor<Self>, pager: Option<Pager>) -> Self::Ownership;
}

macro_rules! hold {
    ($provider:ty => $ownership:ident $(<$life:lifetime>)?) => {
        impl$(<$life>)? Hold for $provider {
            type Ownership = $ownership$(<$life>)?;

            fn hold(executor: Executor<Self>, pager: Option<Pager>) -> Self::Ownership {
                $ownership(match pager {
                    None => Box::new(executor),
                    Some(pager) => Box::new(PagedRows { pager, executor }),
                })
            }
        }
    };
}

hold!(OwnedSession => Owned);
hold!(PoolProvider => Owned);
hold!(PoolGuard => Owned);
hold!(&'a mut (dyn Session + 'a) => Borrowed<'a>);
hold!(BorrowedSession<'a> => Borrowed<'a>);
hold!(TransactionProvider<'a> => Borrowed<'a>);

/// Makes a [`Connection`] of another pool's guard, such as r2d2's, that derefs to a driver's
/// connection. The cursor owns the guard, and drops it when it ends.
///
/// ```
/// # use rowstream::{Pooled, query_one, rusqlite};
/// // Any owner of a connection does, and so a `Box` stands in for a pool's guard here.
/// let guard = Box::new(rusqlite::Connection::open_in_memory()?);
/// assert_eq!(query_one(Pooled(guard), "SELECT 1", (), |row| row.get::<i64>(0))?, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Pooled<G>(pub G);

impl<G: DerefMut<Target: FromGuard<G>>> IntoProvider for Pooled<G> {
    type Provider = OwnedSession;

    fn into_provider(self) -> OwnedSession {
        G::Target::session(self.0)
    }
}
