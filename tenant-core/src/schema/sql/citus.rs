//! What Citus cannot do, and how tables get onto it.

use crate::Error;
use crate::schema::spec::{Spec, invalid};

/// Refuses what a declaration asks of Citus that it cannot do.
pub fn check(spec: &Spec) -> Result<(), Error> {
    if spec.fill_trigger {
        return Err(invalid(
            "Citus allows no trigger on a distributed table: turn fill_trigger off",
        ));
    }
    if spec
        .registry
        .as_ref()
        .is_some_and(|registry| registry.require_active)
    {
        return Err(invalid(
            "Citus allows no policy to read another table: turn require_active off, and check the \
             tenant's status when resolving it",
        ));
    }
    for table in &spec.tables {
        let policies = table.policies.iter();
        let conditions = policies.flat_map(|policy| policy.using.iter().chain(&policy.check));
        let problem = if table.column().is_none() {
            "Citus distributes a table by its own tenant column: drop `through`"
        } else if conditions
            .chain(&table.read_only_when)
            .any(|c| c.has_subquery)
        {
            "Citus allows no subquery in a policy: pass the answer in as context"
        } else if !table.global_keys.is_empty() {
            "Citus cannot enforce a key across tenants: drop `global_keys`, or move the column to \
             a shared table"
        } else {
            continue;
        };
        return Err(invalid(format!("table {:?}: {problem}", table.name)));
    }
    Ok(())
}
