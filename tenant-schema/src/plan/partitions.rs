//! A partition that is queried by name has none of its parent's policies, so each gets a copy.

use tenant_core::schema::sql::policies::Rule;
use tenant_core::schema::sql::protect;

use super::policies::{is_intact, is_ours, stale};
use super::restore;
use super::step::Step;
use super::tenancy::{Scoped, Tenancy};
use crate::catalog::{Relation, RelationKind};

/// The step names no partition, and so covers whichever ones the database has when it runs.
pub(super) fn follow(
    tenancy: &Tenancy<'_>,
    table: &Scoped<'_>,
    rules: &[Rule],
    changed: bool,
) -> Step {
    let (root, heirs) = (table.relation, table.heirs());
    let mut step = Step::on(root, "give every partition the same protection");
    let may_have_any = root.kind == RelationKind::PartitionedTable || !heirs.is_empty();
    if !may_have_any || (!changed && heirs.iter().all(|heir| is_in_step(tenancy, heir, rules))) {
        return step;
    }
    let untouched =
        |part: &&Relation| !part.rls_enabled && !part.rls_forced && part.policies.is_empty();
    let first_time = !root.policies.iter().any(is_ours) && heirs.iter().all(untouched);
    step.down
        .extend(first_time.then(|| protect::release(&root.quoted(), false)));
    for heir in heirs
        .iter()
        .filter(|heir| !first_time && (changed || !is_in_step(tenancy, heir, rules)))
    {
        let drop = |name: &str| protect::drop_policy(&heir.quoted(), name);
        step.up
            .extend(stale(heir, rules).map(|policy| drop(&policy.name)));
        let mut back: Vec<String> = rules.iter().map(|rule| drop(&rule.name)).collect();
        let ours = heir.policies.iter().filter(|policy| is_ours(policy));
        back.extend(ours.flat_map(|policy| restore::policy(heir, policy)));
        back.push(restore::row_security(heir));
        step.down.extend(restore::if_present(heir, back));
    }
    step.up
        .push(protect::partitions(tenancy.spec, &root.quoted()));
    step
}

fn is_in_step(tenancy: &Tenancy<'_>, heir: &Relation, rules: &[Rule]) -> bool {
    let has = |rule| {
        heir.policies
            .iter()
            .any(|policy| is_intact(tenancy, heir, policy, rule))
    };
    heir.rls_enabled
        && heir.rls_forced
        && rules.iter().all(has)
        && stale(heir, rules).next().is_none()
}
