//! The temporary objects of an online plan.
//!
//! Everything that it builds ahead has a temporary name, and the planner looks past such names. So
//! until the last transaction commits, planning again gives the same work.

use tenant_core::Error;
use tenant_core::schema::sql::naming;

use super::tenancy::{Tenancy, refuse};

const PURPOSE: &str = "tenant_new";

/// The name under which `name` is built.
pub(super) fn temporary(name: &str) -> String {
    naming::derived(name, PURPOSE)
}

pub(super) fn is_temporary(name: &str) -> bool {
    name.rsplit_once('_').is_some_and(|(head, hash)| {
        head.ends_with(PURPOSE) && hash.len() >= 6 && hash.bytes().all(|b| b.is_ascii_hexdigit())
    })
}

pub(super) fn refuse_if_unfinished(tenancy: &Tenancy<'_>) -> Result<(), Error> {
    for (_, part) in tenancy.parts() {
        let indexes = part.indexes.iter().map(|index| &index.name);
        let mut names = indexes
            .chain(part.constraints.iter().map(|key| &key.name))
            .chain(part.triggers.iter().map(|trigger| &trigger.name));
        if let Some(name) = names.find(|name| is_temporary(name)) {
            return Err(refuse(
                part,
                format!("an online migration left {name:?}: run it again, or plan with --online"),
            ));
        }
    }
    Ok(())
}
