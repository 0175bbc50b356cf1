//! Citus copies policies to its workers without `AS RESTRICTIVE`.

use tenant_core::quote::ident;

use super::Checks;
use crate::audit::database::Tenanted;
use crate::audit::logic::Gate;
use crate::audit::report::{Finding, Rule, Severity};
use crate::catalog::{Command, Policy, Relation};

impl<'a> Checks<'_, 'a> {
    pub(super) fn citus(&mut self, found: Tenanted<'a>, commands: &[Command]) {
        let table = found.table;
        if table.distribution.is_none() {
            return;
        }
        for gate in commands.iter().flat_map(|&c| Gate::of(table, c)) {
            let clauses = gate.clauses(&self.role);
            // Among equal conditions, AND and OR come to the same.
            let relied_on = clauses.iter().all(|clause| !clause.policy.permissive)
                || clauses.windows(2).any(|pair| pair[0].sql != pair[1].sql);
            let (severity, effect) = if relied_on {
                (
                    Severity::Error,
                    "it admits rows where it should hold them back",
                )
            } else {
                (
                    Severity::Warning,
                    "it will not hold back a policy that is added later",
                )
            };
            for clause in clauses.iter().filter(|clause| !clause.policy.permissive) {
                let name = &clause.policy.name;
                let message =
                    format!("Citus workers take the policy {name} as permissive, so {effect}");
                let finding = Finding::on(Rule::CitusRestrictivePolicy, table, message).part(name);
                self.report(finding.rated(severity).fixed_by(fold(table, clause.policy)));
            }
        }
    }
}

/// Moves a restrictive policy's conditions into the permissive ones, if it applies to them all.
fn fold(table: &Relation, wall: &Policy) -> Vec<String> {
    let using = wall.using.as_deref();
    let Some(using) = using.filter(|_| wall.command == Command::All && wall.roles.is_empty())
    else {
        return Vec::new();
    };
    let mut statements = narrow_doors(table, using, wall.check.as_deref().unwrap_or(using));
    statements.push(format!(
        "DROP POLICY {} ON {}",
        ident(&wall.name),
        table.quoted()
    ));
    statements
}

/// Adds conditions to every permissive policy.
pub(super) fn narrow_doors(table: &Relation, using: &str, check: &str) -> Vec<String> {
    let narrow = |door: &Policy| {
        let mut sql = format!("ALTER POLICY {} ON {}", ident(&door.name), table.quoted());
        if let Some(own) = &door.using {
            sql += &format!(" USING (({own}) AND ({using}))");
        }
        let writes = !matches!(door.command, Command::Select | Command::Delete);
        if let Some(own) = door
            .check
            .as_ref()
            .or(door.using.as_ref())
            .filter(|_| writes)
        {
            sql += &format!(" WITH CHECK (({own}) AND ({check}))");
        }
        sql
    };
    let doors = table.policies.iter().filter(|policy| policy.permissive);
    doors.map(narrow).collect()
}
