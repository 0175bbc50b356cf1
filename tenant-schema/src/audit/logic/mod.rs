//! Works out what SQL can do, without running it.
//!
//! An expression is evaluated on symbols. It gives every value that it may have, each with facts
//! that must hold for it to have that value. What is not understood gives any value and no facts,
//! so a proof never rests on it. This is done once for each state of the tenant setting.
//!
//! A policy is safe if each way of being true has facts that make the row the current tenant's.
//! A view or function is safe if the same holds for each row that it reaches past the policies.

mod call;
mod case;
mod context;
mod from;
mod gate;
mod invoke;
mod ownership;
mod policy;
mod routine;
mod rows;
mod scan;
mod state;
mod value;
mod write;

pub(crate) use context::{Door, Leak};
pub(crate) use gate::{Gate, Hole, Side, Verdict};
pub(crate) use policy::Judgements;
pub(crate) use scan::Entry;
