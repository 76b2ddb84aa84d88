//! Exports, read back by Python, PostgreSQL and Arrow.
#![cfg(feature = "full")]

#[macro_use]
#[path = "../support/mod.rs"]
mod support;

mod arrow;
mod doubles;
mod examples;
mod failures;
mod items;
mod matrix;
mod readers;
mod text;
