//! What the role can do to a tenant table by naming it.

use super::{Checks, list, verbs};
use crate::audit::database::{Origin, Privilege, Tenanted};
use crate::audit::report::{Finding, Rule, Severity, label};
use crate::catalog::Command;

impl<'a> Checks<'_, 'a> {
    pub(super) fn table(&mut self, found: Tenanted<'a>) {
        let (table, name) = (found.table, self.role.name.clone());
        let commands = found.commands().iter().copied();
        let commands: Vec<_> = commands.filter(|&c| self.can(table, c)).collect();
        let force = [format!(
            "ALTER TABLE {} FORCE ROW LEVEL SECURITY",
            table.quoted()
        )];
        if !table.rls_enabled {
            self.unprotected(found, &commands);
        } else if self.role.skips_policies(table) && !commands.is_empty() {
            let message = format!(
                "{name} has the rights of its owner {}, and without FORCE can {} every tenant's \
                 rows",
                table.owner,
                verbs(&commands)
            );
            self.report(Finding::on(Rule::RlsNotForced, table, message).fixed_by(force));
        } else {
            self.policies(found, &commands);
            if !table.rls_forced && !found.is_root() {
                let message = format!(
                    "without FORCE, {} and its views and functions see every tenant's rows",
                    table.owner
                );
                let finding = Finding::on(Rule::RlsNotForced, table, message);
                self.report(finding.rated(Severity::Warning).fixed_by(force));
            }
        }
        if !matches!(found.origin, Origin::Copy(_)) {
            self.privileges(found);
        }
    }

    fn unprotected(&mut self, found: Tenanted<'a>, commands: &[Command]) {
        let (table, name) = (found.table, &self.role.name);
        let parent = table.parents.first();
        let parent = parent.and_then(|&oid| self.db.snapshot.catalog.relation(oid));
        let parent = parent.filter(|parent| {
            self.db
                .tenancy
                .of(parent)
                .is_some_and(|p| !matches!(p.origin, Origin::Ancestor(_)))
        });
        let (rule, cause) = match (found.origin, parent) {
            (Origin::Root, _) if table.policies.is_empty() => (
                Rule::TenantListOpen,
                "it lists the tenants and has no policy".to_owned(),
            ),
            (_, Some(parent)) => (
                Rule::UnprotectedPartition,
                format!(
                    "queried by name, it has none of the policies of {}",
                    label(parent)
                ),
            ),
            (Origin::Ancestor(heir), _) => (
                Rule::UnprotectedPartition,
                format!(
                    "it gives the rows of {} without that table's policies",
                    label(heir)
                ),
            ),
            (Origin::Child(parent), _) => (
                Rule::UnprotectedChild,
                format!(
                    "its rows belong to those of {}, and it has no row-level security",
                    label(parent)
                ),
            ),
            (Origin::Copy(source), _) => (
                Rule::UnprotectedCopy,
                format!(
                    "it is filled from {}, and has no row-level security",
                    label(source)
                ),
            ),
            _ if table.is_table() => (Rule::RlsDisabled, "row-level security is off".to_owned()),
            _ => (
                Rule::RlsDisabled,
                "a foreign table can have no policy".to_owned(),
            ),
        };
        let finding = if !commands.is_empty() {
            let message = format!(
                "{cause}, so {name} can {} every tenant's rows",
                verbs(commands)
            );
            Finding::on(rule, table, message)
        } else if matches!(rule, Rule::RlsDisabled | Rule::UnprotectedChild) && table.is_table() {
            let message = format!("{cause}, so one GRANT would show {name} every tenant's rows");
            Finding::on(rule, table, message).rated(Severity::Warning)
        } else {
            return;
        };
        self.report(finding.fixed_by(self.protect(found)));
    }

    /// The privileges that policies do not limit.
    fn privileges(&mut self, found: Tenanted<'a>) {
        let (table, role) = (found.table, self.role.clone());
        let has = |privilege: &Privilege| self.db.privileges.reaches(&role, table, *privilege);
        let risky = [Privilege::Trigger, Privilege::References];
        let (truncates, risky) = (
            has(&Privilege::Truncate),
            Vec::from_iter(risky.into_iter().filter(has)),
        );
        let name = &role.name;
        if truncates {
            let message =
                format!("TRUNCATE ignores policies, so {name} can delete every tenant's rows");
            let fix = self.revoke(table, &[Privilege::Truncate]);
            self.report(Finding::on(Rule::Truncate, table, message).fixed_by(fix));
        }
        if role.has(&table.owner) {
            let message = format!(
                "{name} has the rights of its owner {}, so any SQL can drop its policies: keep the \
                 two apart",
                table.owner
            );
            self.report(Finding::on(Rule::RiskyPrivilege, table, message));
        } else if !risky.is_empty() {
            let message = format!(
                "with {}, {name} can create objects that see other tenants' rows",
                list(risky.iter().map(|privilege| privilege.sql()).collect())
            );
            let fix = self.revoke(table, &risky);
            self.report(Finding::on(Rule::RiskyPrivilege, table, message).fixed_by(fix));
        }
    }
}
