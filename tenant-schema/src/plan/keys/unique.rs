//! Decides which unique keys become per-tenant.

use std::collections::HashSet;

use tenant_core::Error;

use super::surrogate::is_surrogate;
use super::{own_foreign_keys, own_indexes};
use crate::catalog::{Index, IndexKey, Oid, Relation};
use crate::plan::step::Steps;
use crate::plan::tenancy::{Scoped, Tenancy, refuse};

pub(super) fn to_widen(tenancy: &Tenancy<'_>, steps: &mut Steps) -> Result<HashSet<Oid>, Error> {
    tenancy.tables.iter().try_for_each(check_global_keys)?;
    let mut widened = HashSet::new();
    for (table, part) in tenancy.parts() {
        let spans_tenants = |index: &&Index| {
            (index.unique || index.exclusion)
                && !index.has_key(table.spec.leading_column())
                && !table.spec.global_keys.iter().any(|key| names(key, index))
        };
        for index in own_indexes(part).filter(spans_tenants) {
            let name = &index.name;
            if index.primary && stays(tenancy, part, index) {
                continue;
            } else if index.exclusion {
                steps.note(
                    part,
                    format!(
                        "the exclusion constraint {name} spans tenants: add `{} WITH =` to it, \
                         which takes btree_gist, or list it in global_keys",
                        table.spec.leading_column()
                    ),
                );
            } else if table.spec.column().is_none() {
                return Err(refuse(
                    part,
                    format!(
                        "the unique key {name} cannot be per-tenant without a tenant column: drop \
                         `through`, or list the key in global_keys"
                    ),
                ));
            } else {
                widened.insert(index.oid);
            }
        }
    }
    Ok(widened)
}

/// A surrogate primary key stays, except on Citus, which can enforce no key across shards.
fn stays(tenancy: &Tenancy<'_>, table: &Relation, key: &Index) -> bool {
    let mut columns = key.keys.iter().filter_map(IndexKey::column);
    !tenancy.spec.is_citus() && columns.any(|column| is_surrogate(tenancy, table, column))
}

fn names(global_key: &str, index: &Index) -> bool {
    let on_column = matches!(index.keys.as_slice(), [only] if only.column() == Some(global_key));
    index.name == global_key || on_column
}

/// A misspelt name would silently make a key per-tenant that was meant to stay.
fn check_global_keys(table: &Scoped<'_>) -> Result<(), Error> {
    let parts = || table.tree.iter();
    let unique = || {
        parts()
            .flat_map(|part| own_indexes(part))
            .filter(|i| i.unique || i.exclusion)
    };
    let foreign = || {
        parts()
            .flat_map(|part| own_foreign_keys(part))
            .map(|key| key.name.as_str())
    };
    for key in &table.spec.global_keys {
        if !unique().any(|index| names(key, index)) && !foreign().any(|name| name == key) {
            let all: Vec<&str> = unique().map(|i| i.name.as_str()).chain(foreign()).collect();
            return Err(refuse(
                table.relation,
                format!(
                    "global_keys names {key:?}, which is none of its keys: choose from {all:?}"
                ),
            ));
        }
    }
    Ok(())
}
