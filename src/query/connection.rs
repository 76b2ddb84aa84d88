//! What can be passed as `conn`.

use std::ops::DerefMut;

use super::open::Opened;
use crate::cursor::{Borrowed, Owned, Ownership};
use crate::driver::session::{BorrowedSession, Guarded, IntoSession, OwnedSession, Session};

/// Something to run a statement on.
///
/// | From | Gives a `Cursor<T>` | Gives a `Cursor<T, Borrowed<'_>>` |
/// |---|---|---|
/// | rowstream | `&Database`, [`Pooled`] | `&mut Transaction` |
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
#[expect(private_bounds, reason = "it seals the trait")]
pub trait Connection: Sealed {
    /// The `S` of its cursors: [`Owned`] or [`Borrowed`].
    type Ownership: Ownership;

    #[doc(hidden)]
    type Held: Held<Ownership = Self::Ownership>;

    #[doc(hidden)]
    fn hold(self) -> Self::Held;
}

trait Sealed {}

impl<C: IntoSession> Sealed for C {}

#[diagnostic::do_not_recommend]
impl<C: IntoSession<Boxed: Held>> Connection for C {
    type Ownership = <C::Boxed as Held>::Ownership;
    type Held = C::Boxed;

    #[inline]
    fn hold(self) -> C::Boxed {
        self.into_session()
    }
}

/// A boxed session, which knows whether what is built on it is `Send`.
pub trait Held: DerefMut<Target: Session> + Sized {
    type Ownership: Ownership;

    fn own(opened: Opened<Self>) -> Self::Ownership;
}

macro_rules! held {
    ($session:ty => $ownership:ident $(<$life:lifetime>)?) => {
        impl$(<$life>)? Held for $session {
            type Ownership = $ownership$(<$life>)?;

            #[inline]
            fn own(opened: Opened<Self>) -> Self::Ownership {
                $ownership(match opened {
                    Opened::Plain(session) => session,
                    Opened::Checked(source) => source,
                    Opened::Paged(source) => source,
                    Opened::Listed(source) => source,
                })
            }
        }
    };
}

held!(OwnedSession => Owned);
held!(BorrowedSession<'a> => Borrowed<'a>);

/// Makes a [`Connection`] of another pool's guard, such as r2d2's, that derefs to a driver's
/// connection. The cursor owns the guard, and drops it when it ends.
#[derive(Debug)]
pub struct Pooled<G>(pub G);

impl<G: DerefMut<Target: Guarded<G>>> IntoSession for Pooled<G> {
    type Boxed = OwnedSession;

    fn into_session(self) -> OwnedSession {
        G::Target::session(self.0)
    }
}
