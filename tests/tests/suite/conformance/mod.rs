//! What every adapter must do, on every path.

pub mod access;
mod ids;
pub mod isolation;
mod transactions;
