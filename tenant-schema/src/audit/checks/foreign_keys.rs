//! Postgres checks foreign keys, and carries out their actions, without any policy.

use std::collections::HashSet;

use super::Checks;
use super::fix::tighten;
use crate::audit::database::Tenanted;
use crate::audit::logic::{Gate, Side, Verdict};
use crate::audit::report::{Finding, Rule, Severity, label};
use crate::catalog::{Action, Command, Constraint, Relation};

impl<'a> Checks<'_, 'a> {
    pub(super) fn foreign_keys(&mut self, found: Tenanted<'a>) {
        let keys = found.table.foreign_keys();
        for key in keys.filter(|key| key.parent.is_none() && key.is_enforced()) {
            let parent = self.db.tenancy.target(key);
            if parent.is_none_or(|parent| parent.is_root()) {
                self.cascades(found, key);
            }
            if let Some(parent) = parent.filter(|_| !self.is_backed(found, key)) {
                self.loose_key(found, key, parent);
            }
        }
    }

    /// Whether `key`, or a wider one beside it, holds the tenant.
    fn is_backed(&self, found: Tenanted, key: &Constraint) -> bool {
        let table = found.table;
        let pairs = |key: &'_ Constraint| -> HashSet<(String, String)> {
            let theirs = key.referenced_columns.iter().cloned();
            key.columns.iter().cloned().zip(theirs).collect()
        };
        let never_skipped = |name: &String| {
            key.columns.contains(name)
                || found.column == Some(name)
                || table.column(name).is_some_and(|column| column.not_null)
        };
        table.foreign_keys().any(|wider| {
            wider.references == key.references
                && self.db.tenancy.holds_tenant(found, wider)
                && wider.columns.iter().all(never_skipped)
                && (wider.oid == key.oid || pairs(wider).is_superset(&pairs(key)))
        })
    }

    fn loose_key(&mut self, found: Tenanted<'a>, key: &Constraint, parent: Tenanted<'a>) {
        let (db, role, table) = (self.db, &self.role, found.table);
        let writes = |command: &Command| {
            let may = |name: &String| {
                db.privileges
                    .may_on_column(role, (table, name), (*command).into())
            };
            self.can(table, *command) && key.columns.iter().any(may)
        };
        let gates = [Command::Insert, Command::Update]
            .into_iter()
            .filter(writes);
        let gates: Vec<_> = gates.map(|c| Gate::new(table, c, Side::New)).collect();
        let loose = |gate: &Gate<'a>| match db.verdict(*gate, role, role) {
            // Such a table is open altogether, which has a finding and a fix of its own.
            verdict if found.column.is_none() && !verdict.holds() => false,
            Verdict::Bypassed => true,
            _ => db.judge(*gate, role, role).loose_keys.contains(&key.oid),
        };
        // A partition is written through its parent.
        let unchecked = gates.is_empty() && found.column.is_some();
        let severity = if gates.iter().any(loose) || (unchecked && table.is_partition) {
            Severity::Error
        } else if unchecked {
            Severity::Warning
        } else {
            return;
        };
        let ceiling = if db.intent.is_global(table, &key.name, &[]) {
            Severity::Info
        } else if parent.is_root() || found.is_root() {
            Severity::Warning
        } else {
            Severity::Error
        };
        let message = format!(
            "the foreign key {} can point at another tenant's row in {}, which shows that the row \
             exists and ties the two tenants' deletes together",
            key.name,
            label(parent.table)
        );
        let finding = Finding::on(Rule::ForeignKeyWithoutTenant, table, message).part(&key.name);
        self.report(
            finding
                .rated(severity.min(ceiling))
                .fixed_by(tighten(found, key, parent)),
        );
    }

    /// Reports the shared tables from which a change runs down `key` into `found`.
    fn cascades(&mut self, found: Tenanted<'a>, key: &'a Constraint) {
        let acts = |action| {
            matches!(
                action,
                Action::Cascade | Action::SetNull | Action::SetDefault
            )
        };
        let holds_tenant = key.columns.iter().any(|name| found.column == Some(name));
        let mut pending = Vec::new();
        if acts(key.on_delete) {
            pending.push((key, Command::Delete));
        }
        // To follow a renamed key harms nobody, unless the key is the tenant.
        if acts(key.on_update) && (key.on_update != Action::Cascade || holds_tenant) {
            pending.push((key, Command::Update));
        }
        let mut seen = HashSet::new();
        while let Some((link, command)) = pending.pop() {
            let catalog = &self.db.snapshot.catalog;
            let Some(shared) = link.references.and_then(|oid| catalog.relation(oid)) else {
                continue;
            };
            let upward = shared.foreign_keys().filter(|up| {
                command == Command::Delete && up.on_delete == Action::Cascade && seen.insert(up.oid)
            });
            pending.extend(upward.map(|up| (up, command)));
            let Some(severity) = self.exposure(shared, link, command) else {
                continue;
            };
            let message = format!(
                "{} can {} its rows, which changes every tenant's rows in {} through the foreign \
                 key {}",
                self.role.name,
                command.sql().to_lowercase(),
                label(found.table),
                key.name
            );
            let privileges = [command.into()];
            let finding = Finding::on(Rule::SharedCascade, shared, message).rated(severity);
            self.report(finding.fixed_by(self.revoke(shared, &privileges)));
        }
    }

    /// How sure it is that the role can set off `key`'s action from any row of `shared`.
    fn exposure(
        &self,
        shared: &'a Relation,
        key: &Constraint,
        command: Command,
    ) -> Option<Severity> {
        let (db, role) = (self.db, &self.role);
        let may = |name: &String| {
            db.privileges
                .may_on_column(role, (shared, name), command.into())
        };
        let gate = Gate::new(shared, command, Side::Existing);
        if !self.can(shared, command) || !key.referenced_columns.iter().any(may) {
            None
        } else if role.skips_policies(shared) {
            Some(Severity::Error)
        } else {
            let admits = gate
                .clauses(role)
                .iter()
                .any(|clause| clause.policy.permissive);
            (admits && db.tenancy.of(shared).is_none()).then_some(Severity::Warning)
        }
    }
}
