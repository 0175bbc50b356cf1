//! The plan as findings, for the audit.

use std::collections::HashMap;

use tenant_core::Error;
use tenant_core::schema::spec::Spec;

use super::step::label;
use super::{Options, Tenancy};
use crate::catalog::{Catalog, Oid};

/// How one table or view, or the helper schema, differs from the declaration.
#[derive(Debug)]
pub(crate) struct Drift {
    /// `None` for the helper schema.
    pub(crate) relation: Option<Oid>,
    /// As `schema.name`.
    pub(crate) object: String,
    /// What the planner would do, a phrase each. Steps depend on each other, so the fix is the
    /// whole plan.
    pub(crate) changes: Vec<String>,
}

/// `spec` comes from `resolve`. An error is the planner's refusal, with its cure.
pub(crate) fn drift(catalog: &Catalog, spec: &Spec) -> Result<Vec<Drift>, Error> {
    let options = Options::default();
    let steps = super::steps(&Tenancy::new(catalog, spec, &options)?)?;
    let planned = steps
        .list
        .into_iter()
        .map(|step| (step.relation, step.object, step.about));
    let unmarked = steps
        .unmarked
        .iter()
        .filter_map(|oid| catalog.relation(*oid))
        .map(|table| {
            let about = "declare it again, or unprotect it: it is protected but not declared";
            (Some(table.oid), label(table), about.to_owned())
        });
    let (mut found, mut positions) = (Vec::new(), HashMap::new());
    for (relation, object, about) in planned.chain(unmarked) {
        let position = *positions.entry(relation).or_insert_with(|| {
            found.push(Drift {
                relation,
                object,
                changes: Vec::new(),
            });
            found.len() - 1
        });
        found[position].changes.push(about);
    }
    Ok(found)
}
