//! What the role is, what its sessions begin with, and what it can become.

use std::collections::HashSet;

use tenant_core::quote::ident;

use super::Checks;
use crate::audit::database::{Kind, Preset, Privilege};
use crate::audit::report::{Finding, Rule, Severity};

const SERVER_ROLES: [(&str, &str); 3] = [
    ("pg_execute_server_program", "run programs on the server"),
    ("pg_read_server_files", "read the server's files"),
    ("pg_write_server_files", "write the server's files"),
];

/// Before this version, `CREATEROLE` can grant any role but a superuser, to itself too.
const TAMED_CREATEROLE: u32 = 160_000;

impl Checks<'_, '_> {
    pub(super) fn attributes(&mut self) {
        let (db, who) = (self.db, self.role.clone());
        let Some(role) = db.privileges.role(&who.name) else {
            return;
        };
        let name = &role.name;
        let alter = |attribute: &str| vec![format!("ALTER ROLE {} NO{attribute}", ident(name))];
        if role.superuser {
            let message = format!(
                "{name} is a superuser, to whom no policy applies: run the application and this \
                 audit as another role"
            );
            return self.report(Finding::new(Rule::Superuser, name, message));
        }
        if role.bypasses_rls {
            let message =
                format!("{name} has BYPASSRLS, so it reads and writes every tenant's rows");
            self.report(Finding::new(Rule::BypassRls, name, message).fixed_by(alter("BYPASSRLS")));
        }

        let mut powers = Vec::new();
        if role.replicates {
            powers.push(("stream the whole database".to_owned(), alter("REPLICATION")));
        }
        if role.creates_roles && db.snapshot.catalog.server.version < TAMED_CREATEROLE {
            powers.push(("grant itself other roles".to_owned(), alter("CREATEROLE")));
        }
        for (group, power) in SERVER_ROLES.into_iter().filter(|(group, _)| who.has(group)) {
            powers.push((format!("{power} through {group}"), self.leave(name, group)));
        }
        for grant in db
            .privileges
            .grants(&who, (Kind::Files, 0), Privilege::Execute)
        {
            let function = grant.column.as_deref().unwrap_or_default();
            let revoke = super::fix::revoke(&format!("EXECUTE ON FUNCTION {function}"), grant);
            powers.push((format!("call {function}"), vec![revoke]));
        }
        if !powers.is_empty() {
            let (powers, fixes): (Vec<_>, Vec<_>) = powers.into_iter().unzip();
            let message = format!(
                "{name} can {}, where no policy applies",
                super::list(powers)
            );
            self.report(Finding::new(Rule::ServerAccess, name, message).fixed_by(fixes.concat()));
        }

        let statistics = db
            .privileges
            .grants(&who, (Kind::Statistics, 0), Privilege::Select);
        let mut fixes = self.leave(name, "pg_read_all_data");
        fixes.extend(statistics.map(|grant| {
            let catalog = ident(grant.column.as_deref().unwrap_or_default());
            super::fix::revoke(&format!("SELECT ON pg_catalog.{catalog}"), grant)
        }));
        if !fixes.is_empty() {
            let message = format!(
                "{name} can read the planner's statistics, which hold values from all tenants' rows"
            );
            self.report(Finding::new(Rule::RiskyPrivilege, name, message).fixed_by(fixes));
        }
    }

    pub(super) fn presets(&mut self) {
        let (snapshot, intent) = (self.db.snapshot, self.db.intent);
        let (login, database) = (&intent.login, &snapshot.catalog.server.database);
        for name in [&intent.setting].into_iter().chain(&intent.flag) {
            let is_set =
                |value: &str| !value.is_empty() && (*name == intent.setting || value == "true");
            let effect = if *name == intent.setting {
                "so a statement that names no tenant acts as that one"
            } else {
                "so every policy is open"
            };
            let message =
                |by| format!("sessions of {login} begin with {name} set by {by}, {effect}");
            // This connection shows the server's own value only if nothing of its role's hides it.
            let initial = (snapshot.initial.iter())
                .filter(|_| snapshot.preset(&snapshot.traits.login, name).is_none())
                .find(|initial| initial.name == *name && is_set(&initial.value));
            self.report(match (snapshot.preset(login, name), initial) {
                (Some((preset, value)), _) if is_set(value) => {
                    let (object, target) = preset_target(preset, database);
                    let setting: Vec<_> = name.split('.').map(ident).collect();
                    let message = message(format!("ALTER {}", target.replace('"', "")));
                    Finding::new(Rule::TenantPreset, object, message)
                        .fixed_by([format!("ALTER {target} RESET {}", setting.join("."))])
                }
                (None, Some(_)) => {
                    let by = "the server's configuration or the connection's options";
                    Finding::new(Rule::TenantPreset, database, message(by.to_owned()))
                }
                _ => continue,
            });
        }
    }

    /// Audits each role that `SET ROLE` leads to, and reports those with a hole that ours lacks.
    pub(super) fn roles_within_reach(&mut self) {
        let (db, login) = (self.db, &self.db.intent.login);
        let errors = |findings: &[Finding]| -> Vec<Finding> {
            let errors = findings.iter().filter(|f| f.severity == Severity::Error);
            errors.cloned().collect()
        };
        let ours = errors(&self.findings)
            .into_iter()
            .map(|f| (f.rule, f.object));
        let ours: HashSet<_> = ours.collect();
        for name in db.privileges.reach(login, |membership| membership.settable) {
            if name == self.role.name {
                continue;
            }
            let mut theirs = Checks::new(db, &name);
            theirs.attributes();
            if !theirs.role.bypasses_rls {
                theirs.access();
            }
            let mut holes = errors(&theirs.findings);
            holes.retain(|hole| match hole.rule {
                Rule::BypassRls => true,
                Rule::ServerAccess => !self.role.has(&name) || !name.starts_with("pg_"),
                rule => !ours.contains(&(rule, hole.object.clone())),
            });
            // A BYPASSRLS role may be there for system access. These never are.
            let grave = |f: &&Finding| {
                matches!(
                    f.rule,
                    Rule::Superuser | Rule::ServerAccess | Rule::RlsNotForced | Rule::Truncate
                )
            };
            let (severity, hole) = match (holes.iter().find(grave), holes.first()) {
                (Some(hole), _) => (Severity::Error, hole),
                (None, Some(hole)) => (Severity::Warning, hole),
                (None, None) => continue,
            };
            let message = format!(
                "any SQL of {login} can SET ROLE {name}, which is not isolated ({} on {})",
                hole.rule(),
                hole.object
            );
            let finding = Finding::new(Rule::RoleWithinReach, &name, message).rated(severity);
            self.report(finding.fixed_by(self.leave(login, &name)));
        }
    }

    pub(super) fn any_access(&mut self) {
        let mut tables = self.db.tenancy.all().iter();
        if !tables.any(|t| t.commands().iter().any(|&c| self.can(t.table, c))) {
            let name = &self.role.name;
            let message = format!(
                "{name} has no privilege on any tenant table, so no policy was put to the test: \
                 audit as the application's role"
            );
            self.report(Finding::new(Rule::NoAccess, name, message));
        }
    }
}

/// The object to report, and what follows `ALTER`.
fn preset_target<'p>(preset: &'p Preset, database: &'p str) -> (&'p str, String) {
    let quoted = ident(database);
    match (preset.role.as_deref(), preset.in_database) {
        (Some(role), true) => (role, format!("ROLE {} IN DATABASE {quoted}", ident(role))),
        (Some(role), false) => (role, format!("ROLE {}", ident(role))),
        (None, true) => (database, format!("DATABASE {quoted}")),
        (None, false) => (database, "ROLE ALL".to_owned()),
    }
}
