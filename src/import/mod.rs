//! Reading files as rows.
