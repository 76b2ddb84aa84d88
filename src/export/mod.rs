//! Writing rows as CSV, JSON, XML or Arrow.
