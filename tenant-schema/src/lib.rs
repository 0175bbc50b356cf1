//! Plan and audit Postgres row-level-security multi-tenancy against a live catalog.

mod catalog;
#[cfg(feature = "client")]
mod client;
mod declaration;
mod plan;

#[cfg(feature = "client")]
pub use client::Client;
pub use declaration::{Declaration, Exception};
pub use plan::{Part, Plan, Planner};
