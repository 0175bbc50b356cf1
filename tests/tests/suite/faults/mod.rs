//! After each fault: no row of another tenant, no acknowledged write lost, and a pool that works.

mod cancellation;
pub mod server;
mod soak;
