//! What a table's policies admit.

use std::collections::BTreeMap;

use super::{Checks, verbs};
use crate::audit::database::Tenanted;
use crate::audit::logic::{Gate, Hole, Side, Verdict};
use crate::audit::report::{Finding, Rule, Severity, label};
use crate::catalog::{Command, Relation};

impl<'a> Checks<'_, 'a> {
    /// The gates at which the role's own statements could let a wrong row through.
    pub(super) fn gates(&self, found: Tenanted<'a>, command: Command) -> Vec<Gate<'a>> {
        let (db, role) = (self.db, &self.role);
        let written = |name: &str| {
            db.privileges
                .may_on_column(role, (found.table, name), command.into())
        };
        let existing = Gate::new(found.table, command, Side::Existing);
        let mut gates: Vec<_> = Gate::of(found.table, command).collect();
        if db.keeps_tenant(found, command, written)
            || (command == Command::Update && db.verdict(existing, role, role) == Verdict::Denied)
        {
            gates.retain(|gate| gate.side == Side::Existing);
        }
        gates
    }

    pub(super) fn policies(&mut self, found: Tenanted<'a>, commands: &[Command]) {
        let (db, role, table) = (self.db, self.role.clone(), found.table);
        let mut holes: BTreeMap<_, (Hole, Vec<Command>)> = BTreeMap::new();
        let (mut admits, mut breaks_on_empty) = (false, false);
        for gate in commands
            .iter()
            .flat_map(|&c| self.gates(found, c))
            .collect::<Vec<_>>()
        {
            let judgement = db.judge(gate, &role, &role);
            breaks_on_empty |= judgement.breaks_on_empty;
            for &function in &judgement.cacheable_functions {
                self.cacheable
                    .entry(function)
                    .or_default()
                    .push(label(table));
            }
            let verdict = db.verdict(gate, &role, &role);
            admits |= verdict != Verdict::Denied;
            match verdict {
                Verdict::Open(policy, hole) => {
                    let rule = rule_for(found, gate.command, &hole);
                    let (_, commands) = holes.entry((rule, policy)).or_insert((hole, vec![]));
                    commands.push(gate.command);
                }
                Verdict::Shared if gate.command == Command::Select => {
                    let message = "the policies show every tenant the rows that have no tenant, \
                                   so a row saved without one is public";
                    self.report(Finding::on(Rule::SharedRows, table, message));
                }
                _ => {}
            }
        }
        for ((rule, policy), (hole, commands)) in holes {
            let message = self.describe(&policy, &hole, &verbs(&commands));
            let finding = Finding::on(rule, table, message).part(&policy);
            if rule == Rule::TenantListOpen && db.intent.listable == Some(table.oid) {
                self.report(finding.rated(Severity::Info));
            } else {
                // No wall holds against a policy that changes the tenant.
                let mut texts = table
                    .policies
                    .iter()
                    .flat_map(|p| p.using.iter().chain(&p.check));
                let fix = (!texts.any(|sql| db.switches_tenant(sql))).then(|| self.add_wall(found));
                self.report(finding.fixed_by(fix.unwrap_or_default()));
            }
        }
        if breaks_on_empty {
            let message = format!(
                "once a connection has had a tenant, {} reads as '', which a policy fails to cast: \
                 wrap it in NULLIF(.., '')",
                db.intent.setting
            );
            self.report(Finding::on(Rule::PolicyBreaksOnEmpty, table, message));
        }
        // A partition with no policy is simply closed to those who name it.
        let unused = commands.is_empty() && !table.policies.is_empty();
        if !admits && !unused && table.parents.is_empty() {
            let message = format!(
                "no permissive policy applies to {}, so it sees no row",
                role.name
            );
            let fix = self.add_door(found);
            self.report(Finding::on(Rule::NoPolicy, table, message).fixed_by(fix));
        }
        if let Some(flag) = db.intent.flag.as_ref().filter(|_| self.tests_flag(table)) {
            let message =
                format!("as declared, any SQL that sets {flag} reaches every tenant's rows");
            self.report(
                Finding::on(Rule::PolicyOpenBySetting, table, message).rated(Severity::Info),
            );
        }
        self.citus(found, commands);
    }

    /// Whether the policies test the declared bypass flag.
    pub(super) fn tests_flag(&self, table: &'a Relation) -> bool {
        let flag = self.db.intent.flag.as_ref();
        let mut texts = table.policies.iter().filter_map(|p| p.using.as_deref());
        flag.is_some_and(|flag| {
            texts.any(|sql| self.db.library.mentions(sql).strings.contains(flag))
        })
    }

    fn describe(&self, policy: &str, hole: &Hole, verbs: &str) -> String {
        let (role, setting) = (&self.role.name, &self.db.intent.setting);
        let harm = format!("{role} {verbs} other tenants' rows");
        match hole {
            Hole::Always => {
                format!("the policy {policy} does not hold the tenant, and lets {harm}")
            }
            Hole::WithoutTenant => {
                format!("when no tenant is set, the policy {policy} lets {harm}")
            }
            Hole::Setting(other) => format!(
                "whatever tenant is in {setting}, the policy {policy} lets {harm} according to \
                 {other}, which any SQL can set"
            ),
            Hole::Unproven(what) => {
                format!("the policy {policy} is unproven: it rests on {what}, and may let {harm}")
            }
        }
    }
}

fn rule_for(found: Tenanted, command: Command, hole: &Hole) -> Rule {
    match (hole, command) {
        // An application may well list its tenants, and let new ones sign up.
        (_, Command::Select | Command::Insert) if found.is_root() => Rule::TenantListOpen,
        (Hole::Always, Command::Select) => Rule::PolicyOpenRead,
        (Hole::Always, _) => Rule::PolicyOpenWrite,
        (Hole::WithoutTenant, _) => Rule::PolicyOpenWithoutTenant,
        (Hole::Setting(_), _) => Rule::PolicyOpenBySetting,
        (Hole::Unproven(_), _) => Rule::PolicyUnproven,
    }
}
