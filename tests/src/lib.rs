//! What the conformance suite and the benchmark share: one schema, and every adapter behind one trait.

#![allow(missing_docs, clippy::expect_used, clippy::panic, clippy::unwrap_used)]

pub mod entities;
pub mod fixture;
pub mod models;
pub mod proxy;
pub mod subject;
