//! Views, rules and functions, which can run with rights other than the role's.

use tenant_core::quote::ident;

use super::Checks;
use super::functions::signature;
use crate::audit::database::{Kind, Privilege, setting};
use crate::audit::logic::{Door, Entry, Leak};
use crate::audit::report::{Finding, Rule, Severity, label};
use crate::catalog::{Action, Command, Function, Relation, RelationKind};

const WRITES: [Command; 3] = [Command::Insert, Command::Update, Command::Delete];

/// A foreign key's action fires triggers too, with no privilege on their table.
fn is_cascaded_to(table: &Relation, command: Command) -> bool {
    let sets = |action| matches!(action, Action::SetNull | Action::SetDefault);
    table.foreign_keys().any(|key| match command {
        Command::Delete => key.on_delete == Action::Cascade,
        Command::Update => {
            key.on_update == Action::Cascade || sets(key.on_update) || sets(key.on_delete)
        }
        _ => false,
    })
}

fn name(entry: Entry) -> String {
    match entry {
        Entry::View(relation, _) | Entry::Hooks(relation, _) | Entry::Cascade(relation, _) => {
            label(relation)
        }
        Entry::Function(function) => signature(function),
    }
}

impl<'a> Checks<'_, 'a> {
    pub(super) fn doors(&mut self) {
        let catalog = &self.db.snapshot.catalog;
        for relation in &catalog.relations {
            let is_view = self.db.view_rule(relation).is_some();
            if is_view && self.can(relation, Command::Select) {
                self.enter(Entry::View(relation, Command::Select));
            }
            self.cascaded_triggers(relation);
            for command in WRITES {
                if relation.kind == RelationKind::View && self.can(relation, command) {
                    self.enter(Entry::View(relation, command));
                } else if !is_view
                    && self.has_hooks(relation)
                    && (self.can(relation, command) || is_cascaded_to(relation, command))
                {
                    self.enter(Entry::Hooks(relation, command));
                }
            }
        }
        for function in &catalog.functions {
            if self.lends(function) && self.can_call(function) {
                self.enter(Entry::Function(function));
            }
        }
    }

    /// Before Postgres 18, an `AFTER` trigger runs once the caller's own rights are back.
    fn cascaded_triggers(&mut self, table: &'a Relation) {
        let lends_to_all = self.db.snapshot.catalog.server.version >= 180_000;
        for trigger in &table.triggers {
            let is_fired = (trigger.on_delete && is_cascaded_to(table, Command::Delete))
                || (trigger.on_update && is_cascaded_to(table, Command::Update));
            if is_fired && trigger.enabled && !trigger.inherited && (trigger.before || lends_to_all)
            {
                self.enter(Entry::Cascade(table, trigger));
            }
        }
    }

    /// Whether `function` runs as another role or tenant than its caller.
    fn lends(&self, function: &Function) -> bool {
        let mut settings = function.settings.iter().filter_map(|s| s.split_once('='));
        function.security_definer
            || settings.any(|(name, _)| name == "role" || self.db.steers_policies(name))
    }

    fn has_hooks(&self, table: &Relation) -> bool {
        let mut functions =
            (table.triggers.iter()).filter_map(|t| self.db.library.function(t.function));
        !self.db.rules(table).is_empty()
            || !table.children.is_empty()
            || functions.any(|function| self.lends(function))
    }

    pub(super) fn can_call(&self, function: &Function) -> bool {
        let privileges = self.db.privileges;
        !matches!(
            function.returns.as_deref(),
            Some("trigger" | "event_trigger")
        ) && privileges.may_execute(&self.role, function)
            && (privileges.may_use(&self.role, &function.schema)
                || self
                    .db
                    .snapshot
                    .traits
                    .called_unnamed
                    .contains(&function.oid))
    }

    fn enter(&mut self, entry: Entry<'a>) {
        let scan = self.db.scan(entry, &self.role);
        for &function in scan.cacheable_functions.iter().filter(|_| scan.filtered) {
            self.cacheable
                .entry(function)
                .or_default()
                .push(name(entry));
        }
        for leak in &scan.leaks {
            if let Some(finding) = self.finding(entry, leak) {
                let severity = self.ceiling(entry, leak);
                self.report(finding.rated(severity));
            }
        }
        if let Entry::View(view, Command::Select) = entry
            && scan.filtered
            && scan.leaks.is_empty()
            && view.kind == RelationKind::View
            && !view.option_is_on("security_barrier")
        {
            let message = "only its own filter holds the tenant, and a query's conditions may run \
                           before that filter and show other tenants' values in an error";
            let fix = format!("ALTER VIEW {} SET (security_barrier = true)", view.quoted());
            self.report(Finding::on(Rule::ViewWithoutBarrier, view, message).fixed_by([fix]));
        }
    }

    fn ceiling(&self, entry: Entry, leak: &Leak) -> Severity {
        if matches!(entry, Entry::View(view, _) if self.db.intent.shared.contains(&view.oid)) {
            return Severity::Info;
        }
        let Ok((table, privilege)) = leak.reach else {
            return Severity::Error;
        };
        let looks_up = matches!(leak.door, Door::Function(f) if !f.argument_names.is_empty());
        match privilege {
            _ if !self.db.tenancy.of(table).is_some_and(|t| t.is_root()) => Severity::Error,
            // Such as one that finds a tenant by its slug, or signs one up.
            Privilege::Select | Privilege::Insert if looks_up => Severity::Info,
            Privilege::Select if self.db.intent.listable == Some(table.oid) => Severity::Info,
            Privilege::Select | Privilege::Insert => Severity::Warning,
            _ if table.policies.is_empty() => Severity::Warning,
            _ => Severity::Error,
        }
    }

    fn finding(&self, entry: Entry<'a>, leak: &Leak<'a>) -> Option<Finding> {
        let role = &self.role.name;
        let harm = match leak.reach {
            Ok((table, Privilege::Select)) => {
                format!("{role} can read other tenants' rows of {}", label(table))
            }
            Ok((table, write)) => {
                let verb = write.sql().to_lowercase();
                format!("{role} can {verb} other tenants' rows of {}", label(table))
            }
            Err(what) => format!("it is unproven that {role} stays in its tenant through {what}"),
        };
        let cause = if leak.switches {
            "does not keep to the session's tenant".to_owned()
        } else {
            format!("runs with the rights of {}", leak.role.name)
        };
        let close = || match entry {
            Entry::Cascade(table, trigger) => vec![format!(
                "DROP TRIGGER {} ON {}",
                ident(&trigger.name),
                table.quoted()
            )],
            Entry::View(relation, command) | Entry::Hooks(relation, command) => {
                self.revoke(relation, &[command.into()])
            }
            Entry::Function(function) => self.revoke_execute(function),
        };
        let on_entry = |rule, message: String| match entry {
            Entry::View(relation, _) | Entry::Hooks(relation, _) => {
                Finding::on(rule, relation, message)
            }
            Entry::Cascade(table, trigger) => {
                Finding::on(Rule::FunctionBypass, table, message).part(&trigger.name)
            }
            Entry::Function(f) => Finding::new(Rule::FunctionBypass, signature(f), message),
        };
        Some(match leak.door {
            _ if matches!(entry, Entry::Cascade(..)) => {
                let message =
                    format!("a cascade fires this trigger, which then {cause}, so {harm}");
                on_entry(Rule::FunctionBypass, message).fixed_by(close())
            }
            Door::None => {
                // What the role can do by naming the table has a finding of its own.
                let named =
                    |(table, privilege)| self.db.privileges.reaches(&self.role, table, privilege);
                if leak.reach.is_ok_and(named) {
                    return None;
                }
                on_entry(Rule::ViewBypass, format!("through it, {harm}")).fixed_by(close())
            }
            Door::MaterializedView(view) => {
                let view = label(view);
                let message = format!("{view} keeps its rows outside any policy, so {harm}");
                on_entry(Rule::MaterializedView, message).fixed_by(close())
            }
            Door::View(view) => {
                let message = format!("the view {} {cause}, so {harm}", label(view));
                let invoker = format!("ALTER VIEW {} SET (security_invoker = true)", view.quoted());
                let fix = if leak.switches {
                    close()
                } else {
                    vec![invoker]
                };
                on_entry(Rule::ViewBypass, message).fixed_by(fix)
            }
            Door::Rule(relation, rule) => {
                let message = format!("the rule {} {cause}, so {harm}", rule.name);
                let fix = format!("DROP RULE {} ON {}", ident(&rule.name), relation.quoted());
                Finding::on(Rule::RewriteBypass, relation, message)
                    .part(&rule.name)
                    .fixed_by([fix])
            }
            Door::Function(function) => {
                let direct = matches!(entry, Entry::Function(called) if called.oid == function.oid);
                let through = if direct {
                    String::new()
                } else {
                    format!("through {}, ", name(entry))
                };
                let message = format!("the function {cause}, so {through}{harm}");
                let invoker = format!("ALTER ROUTINE {} SECURITY INVOKER", function.signature());
                let lends_role = !leak.switches && setting(&function.settings, "role").is_none();
                let fix = if lends_role { vec![invoker] } else { close() };
                Finding::new(Rule::FunctionBypass, signature(function), message).fixed_by(fix)
            }
        })
    }

    fn revoke_execute(&self, function: &Function) -> Vec<String> {
        let object = (Kind::Function, function.oid);
        let grants = self
            .db
            .privileges
            .grants(&self.role, object, Privilege::Execute);
        let what = format!("EXECUTE ON ROUTINE {}", function.signature());
        grants
            .map(|grant| super::fix::revoke(&what, grant))
            .collect()
    }
}
