//! A view reads with its owner's rights, unless it is told to use the caller's.

use std::collections::{HashMap, HashSet};

use super::keys::options;
use super::step::{Step, Steps};
use super::tenancy::Tenancy;
use crate::catalog::{Oid, Relation, RelationKind};

const INVOKER: &str = "security_invoker";

pub(super) fn plan(tenancy: &Tenancy<'_>, steps: &mut Steps) {
    let reached = over_scoped_tables(tenancy);
    let views = tenancy
        .catalog
        .relations
        .iter()
        .filter(|view| reached.contains(&view.oid));
    for view in views.filter(|view| !tenancy.shared.contains(&view.oid)) {
        if view.kind == RelationKind::MaterializedView {
            steps.note(
                view,
                "a materialized view holds every tenant's rows and can have no policy: grant it to \
                 the system role alone, and refresh it as a role with BYPASSRLS",
            );
        } else if !view.option_is_on(INVOKER) {
            let alter = format!("ALTER VIEW {}", view.quoted());
            let mut step = Step::on(
                view,
                "read with the caller's rights, so that policies apply",
            );
            step.up.push(format!("{alter} SET ({INVOKER} = true)"));
            step.down.push(match view.option(INVOKER) {
                // All of them, since their order is kept.
                Some(_) => format!("{alter} SET ({})", options(&view.options)),
                None => format!("{alter} RESET ({INVOKER})"),
            });
            steps.push(step);
        }
    }
}

/// The views and materialized views that read a declared table, directly or through other views.
fn over_scoped_tables(tenancy: &Tenancy<'_>) -> HashSet<Oid> {
    let mut readers: HashMap<Oid, Vec<&Relation>> = HashMap::new();
    for view in &tenancy.catalog.relations {
        view.reads
            .iter()
            .for_each(|source| readers.entry(*source).or_default().push(view));
    }
    let mut queue: Vec<Oid> = tenancy.protected().map(|part| part.oid).collect();
    let mut reached = HashSet::new();
    while let Some(source) = queue.pop() {
        let views = readers.remove(&source).into_iter().flatten();
        queue.extend(
            views
                .map(|view| view.oid)
                .filter(|oid| reached.insert(*oid)),
        );
    }
    reached
}
