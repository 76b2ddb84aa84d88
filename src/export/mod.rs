//! Writing rows as CSV, JSON, XML, Arrow or Parquet.

#[cfg(feature = "arrow")]
mod arrow;
#[cfg(any(feature = "json", feature = "xml", feature = "arrow"))]
mod declared_type;
#[cfg(any(feature = "json", feature = "xml", feature = "arrow"))]
mod names;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
pub(crate) mod text;

#[cfg(any(feature = "csv", feature = "json", feature = "xml"))]
pub use text::{Format, Writer};
#[cfg(feature = "arrow")]
pub use {
    arrow::{ArrowOptions, ArrowReader, ParallelArrowReader},
    arrow_array, arrow_schema,
};

#[cfg(feature = "parquet")]
pub use self::parquet::write_parquet;
