//! Unique keys, foreign keys and the tenant-first index.

mod build;
mod foreign;
mod index;
mod links;
mod surrogate;
mod unique;

use std::collections::HashSet;

use tenant_core::Error;

pub(super) use build::options;
pub(super) use links::Link;

use super::online;
use super::step::Steps;
use super::tenancy::Tenancy;
use crate::catalog::{Constraint, Index, Oid, Relation};

/// What must change about the keys. `foreign` and `index` turn it into steps.
pub(super) struct Keys<'a> {
    /// The unique indexes that gain the tenant.
    pub(super) widened: HashSet<Oid>,
    /// The foreign keys between tables that both have a tenant column.
    pub(super) links: Vec<Link<'a>>,
}

impl<'a> Keys<'a> {
    pub(super) fn new(tenancy: &Tenancy<'a>, steps: &mut Steps) -> Result<Self, Error> {
        let widened = unique::to_widen(tenancy, steps)?;
        let links = links::find(tenancy, &widened, steps)?;
        Ok(Self { widened, links })
    }
}

/// The working indexes that the table has of its own, not as part of a partitioned one.
fn own_indexes(table: &Relation) -> impl Iterator<Item = &Index> {
    indexes(table).filter(|index| index.parent.is_none())
}

fn indexes(table: &Relation) -> impl Iterator<Item = &Index> {
    let all = table.indexes.iter();
    all.filter(|index| index.valid && !online::is_temporary(&index.name))
}

/// The foreign keys that someone declared on the table, not the copies made for partitions.
pub(super) fn own_foreign_keys(table: &Relation) -> impl Iterator<Item = &Constraint> {
    let all = table.foreign_keys();
    all.filter(|key| key.parent.is_none() && !online::is_temporary(&key.name))
}

fn constraint_of<'a>(table: &'a Relation, index: &Index) -> Option<&'a Constraint> {
    table
        .constraints
        .iter()
        .find(|key| Some(key.oid) == index.constraint)
}

fn deferral(key: &Constraint) -> &'static str {
    match (key.deferrable, key.initially_deferred) {
        (_, true) => " DEFERRABLE INITIALLY DEFERRED",
        (true, false) => " DEFERRABLE",
        (false, false) => "",
    }
}
