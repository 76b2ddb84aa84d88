//! The traits that each public type promises. The compiler checks them.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::iter::FusedIterator;
use std::str::FromStr;

use rowstream::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

macro_rules! implement {
    ($($type:ty),+ => $($bound:tt)+) => {
        const _: () = {
            const fn check<T: $($bound)+>() {}
            $(check::<$type>();)+
        };
    };
}

implement!(
    Database, DatabaseBuilder, Query, CancelToken, Checkpoint, Partition, Key, Params, List, Record,
    Column, Columns, Value<'static>, Warning, Page<i64>
    => Clone + Debug + Send + Sync + Unpin + 'static
);
implement!(
    Cursor<i64>, BoxCursor<i64>, Parallel<i64>
    => FusedIterator<Item = Result<i64>> + Debug + Send + Unpin + 'static
);
implement!(Transaction, RowList<i64>, Chunks<Cursor<i64>>, Fallible<Cursor<i64>> => Debug + Send);
implement!(Row<'_>, Cursor<i64, Borrowed<'_>>, Pooled<Box<u8>>, Owned, Lazy<()> => Debug);
implement!(RowRange<'_, i64> => DoubleEndedIterator + Debug);
implement!(Error => std::error::Error + From<std::io::Error> + Send + Sync + 'static);
implement!(ErrorKind, Engine, Isolation, ValueKind, Interval => Copy + Debug + Eq + Hash + Send + Sync);
implement!(Date, Time, Timestamp => Copy + Debug + Ord + Hash + Send + Sync);
implement!(Checkpoint, Decimal, Warning => Eq + Hash);
implement!(Checkpoint, CancelToken, Params, Columns => Default);
implement!(Record, Value<'_>, Page<i64> => PartialEq + Serialize);
implement!(
    Checkpoint, Partition, Decimal, Date, Time, Timestamp, Interval
    => Display + FromStr<Err = Error> + Serialize + DeserializeOwned
);

const _: [ErrorKind; 3] = [ErrorKind::Timeout, ErrorKind::Cancelled, ErrorKind::ConnectionLost];

// Owned connections share the default `S`.
implement!(
    &Database, rusqlite::Connection, postgres::Client, mysql::Conn, mysql::PooledConn,
    Pooled<Box<postgres::Client>>
    => Connection<Ownership = Owned>
);

#[cfg(feature = "full")]
mod optional {
    use rowstream::batch::*;
    use rowstream::export::*;
    use rowstream::import::*;

    use super::*;

    implement!(RowStream<i64> => futures_util::Stream<Item = Result<i64>> + Debug + Send + Unpin);
    implement!(ArrowReader => arrow_array::RecordBatchReader + Debug + Send + 'static);
    implement!(Format => Copy + Debug + Eq + Display + FromStr + Send + Sync);
    implement!(ArrowOptions, Csv, Counts => Clone + Debug + Default + Send + Sync);
    implement!(Writer<Vec<u8>>, Table, Job<'_> => Debug + Send);
    implement!(Counts, Stage, State, DateOrder, DecimalMark, Encoding => Copy + Debug + Eq + Hash);
    implement!(Status, Event<'_> => Clone + Debug + Send + Sync);
    implement!(Run<'_>, Step<'_>, Items<'_, i64>, Files<'_>, Fanout<'_, i64> => Debug);
}
