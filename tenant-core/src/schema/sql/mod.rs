//! The pieces of SQL that the offline script and the planner share. Not a stable API.

pub mod helpers;
pub mod naming;
pub mod policies;
