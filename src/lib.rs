//! A SQL query as a plain `Iterator`.
