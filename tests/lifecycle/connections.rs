//! One test body on connections that it uses more than once.

/// Runs the body on a `Database` and on the driver's own connection. Unlike in
/// `with_each_connection!`, the body can use `$conn` more than once, as `$conn!()`.
macro_rules! with_lasting_connections {
    ($db:expr, |$conn:ident| $body:expr) => {{
        {
            let _named = $crate::support::ConnectionKind("&Database");
            let pool = rowstream::Database::builder($db.url()).max_connections(1).open().unwrap();
            macro_rules! $conn {
                () => {
                    &pool
                };
            }
            $body;
        }
        with_own_connection!($db, |$conn| $body);
    }};
}

/// Runs the body with `$conn!()` as a loan of the driver's own connection.
macro_rules! with_own_connection {
    ($db:expr, |$conn:ident| $body:expr) => {{
        macro_rules! case {
            ($open:expr) => {{
                let _named = $crate::support::ConnectionKind("the driver's own");
                let mut own = $open;
                macro_rules! $conn {
                    () => {
                        &mut own
                    };
                }
                $body;
            }};
        }
        match $db.engine() {
            $crate::support::Engine::Sqlite => case!($db.sqlite()),
            $crate::support::Engine::Postgres => case!($db.postgres()),
            $crate::support::Engine::Mysql => case!($db.mysql()),
        }
    }};
}
