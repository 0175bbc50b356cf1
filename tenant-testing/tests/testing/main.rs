//! The test helpers, as their users meet them.

mod cluster;
mod isolation;
