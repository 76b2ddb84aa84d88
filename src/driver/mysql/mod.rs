//! MySQL and MariaDB, through the `mysql` crate's prepared statements.

mod bind;
mod blind;
mod connect;
mod decode;
mod error;
mod flow;
mod handle;
mod line;
mod link;
mod prepare;
mod session;
mod settings;
mod socket;
mod stop;

use std::ops::DerefMut;

pub use bind::FromMysql;
pub(super) use connect::connector;
use handle::Guard;
use line::Role;
use mysql::{Conn, PooledConn, Transaction};
use session::MysqlSession;

use super::session::{BorrowedSession, Guarded, IntoSession, OwnedSession};

macro_rules! owned {
    ($($type:ty),*) => {$(
        impl IntoSession for $type {
            type Boxed = OwnedSession;

            fn into_session(self) -> OwnedSession {
                let role = socket::duplicate(&self).map_or(Role::Borrowed, Role::Owned);
                Box::new(MysqlSession::new(Box::new(self), role))
            }
        }

        // The guard's pool could not be told of a broken connection, so it counts as borrowed.
        impl<G: DerefMut<Target = Self> + Send + 'static> Guarded<G> for $type {
            fn session(guard: G) -> OwnedSession {
                Box::new(MysqlSession::new(Box::new(Guard(guard)), Role::Borrowed))
            }
        }
    )*};
}

owned!(Conn, PooledConn);

macro_rules! borrowed {
    ($($type:ty),*) => {$(
        impl<'a> IntoSession for &'a mut $type {
            type Boxed = BorrowedSession<'a>;

            fn into_session(self) -> BorrowedSession<'a> {
                Box::new(MysqlSession::new(Box::new(Guard(self)), Role::Borrowed))
            }
        }
    )*};
}

borrowed!(Conn, PooledConn, Transaction<'_>);
