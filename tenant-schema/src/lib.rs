//! Plan and audit Postgres row-level-security multi-tenancy against a live catalog.

mod catalog;
#[cfg(feature = "client")]
mod client;

#[cfg(feature = "client")]
pub use client::Client;
