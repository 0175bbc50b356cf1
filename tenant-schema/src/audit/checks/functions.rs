//! What can go wrong with a function, apart from the tables that it reaches.

use std::collections::BTreeMap;

use tenant_core::quote::ident;

use super::{Checks, list};
use crate::audit::database::{Path, setting};
use crate::audit::report::{Finding, Rule, Severity, label};
use crate::catalog::{Function, Oid, Relation};

/// A function's name as reports give it.
pub(super) fn signature(function: &Function) -> String {
    format!(
        "{}.{}({})",
        function.schema, function.name, function.arguments
    )
}

fn labels(tables: &[&Relation]) -> String {
    list(tables.iter().map(|table| label(table)).collect())
}

impl<'a> Checks<'_, 'a> {
    pub(super) fn functions(&mut self) {
        for (oid, tables) in std::mem::take(&mut self.cacheable) {
            let Some(function) = self.db.library.function(oid) else {
                continue;
            };
            let message = format!(
                "it is IMMUTABLE, so a prepared statement on {} keeps one tenant in its plan and \
                 serves that tenant's rows to the next",
                list(tables)
            );
            let fix = format!("ALTER FUNCTION {} STABLE", function.signature());
            let finding = Finding::new(Rule::CacheableReader, signature(function), message);
            self.report(finding.fixed_by([fix]));
        }
        self.replaceable();
        let functions = self.db.snapshot.catalog.functions.iter();
        for function in functions.filter(|function| function.extension.is_none()) {
            if self.can_call(function) {
                self.search_path(function);
                self.session_tenant(function);
                self.leakproof(function);
            }
        }
    }

    fn replaceable(&mut self) {
        let (library, role) = (&self.db.library, &self.role);
        if !self
            .db
            .snapshot
            .catalog
            .functions
            .iter()
            .any(|f| role.has(&f.owner))
        {
            return;
        }
        let mut owned: BTreeMap<Oid, (&Function, Vec<&Relation>)> = BTreeMap::new();
        // A table's owner has no need to replace a function, and has a finding already.
        let tables = self.db.tenancy.all().iter().map(|found| found.table);
        for table in tables.filter(|table| !role.has(&table.owner)) {
            let policies = table.policies.iter().filter(|policy| role.is_under(policy));
            for sql in policies.flat_map(|policy| policy.using.iter().chain(&policy.check)) {
                for mentions in library.reached(sql) {
                    let called = mentions
                        .calls
                        .iter()
                        .flat_map(|name| library.functions(name, &Path::Any));
                    for function in called.filter(|function| role.has(&function.owner)) {
                        owned
                            .entry(function.oid)
                            .or_insert((function, Vec::new()))
                            .1
                            .push(table);
                    }
                }
            }
        }
        for (function, tables) in owned.into_values() {
            let message = format!(
                "{} owns it, so any SQL can change what the policies of {} admit, for all sessions",
                self.role.name,
                labels(&tables)
            );
            let owner = ident(&tables[0].owner);
            let fix = format!("ALTER FUNCTION {} OWNER TO {owner}", function.signature());
            let finding = Finding::new(Rule::ReplaceableFunction, signature(function), message);
            self.report(finding.fixed_by([fix]));
        }
    }

    fn search_path(&mut self, function: &'a Function) {
        // Postgres binds the names in `RETURN ..` and `BEGIN ATOMIC` when the function is made.
        let late = function
            .definition
            .as_ref()
            .is_some_and(|sql| sql.contains("\nAS $"));
        if function.security_definer
            && late
            && setting(&function.settings, "search_path").is_none()
            && self.db.is_exposed_to(&self.db.rights(&function.owner))
        {
            let message = format!(
                "it has no search_path of its own, so a caller can have other code run with the \
                 rights of {}",
                function.owner
            );
            let (name, schema) = (function.signature(), ident(&function.schema));
            let fix = format!("ALTER ROUTINE {name} SET search_path = {schema}, pg_temp");
            let finding = Finding::new(Rule::FunctionSearchPath, signature(function), message);
            self.report(finding.fixed_by([fix]));
        }
    }

    fn leakproof(&mut self, function: &'a Function) {
        if !function.leakproof || function.argument_names.is_empty() {
            return;
        }
        let outlets = [
            "raise",
            "insert",
            "update",
            "execute",
            "set_config",
            "pg_notify",
        ];
        let reached = self.db.library.reached(&function.source);
        let tells = (reached.iter()).any(|found| outlets.iter().any(|word| found.has(word)));
        let (severity, effect) = if tells {
            (Severity::Error, "it can pass on what it sees")
        } else {
            (Severity::Warning, "any error in it would show their values")
        };
        let message = format!(
            "it is LEAKPROOF, so it may run on other tenants' rows before the policies do, and \
             {effect}"
        );
        let fix = format!("ALTER FUNCTION {} NOT LEAKPROOF", function.signature());
        let finding = Finding::new(Rule::LeakproofFunction, signature(function), message);
        self.report(finding.rated(severity).fixed_by([fix]));
    }

    fn session_tenant(&mut self, function: &'a Function) {
        let mentions = self.db.library.mentions(&function.source);
        let lasting = mentions
            .assignments
            .iter()
            .filter(|a| a.outlives_transaction);
        let mut settings = lasting.filter_map(|assignment| assignment.setting.as_deref());
        if let Some(name) = settings.find(|name| self.db.steers_policies(name)) {
            let message = format!(
                "it sets {name} past the end of the transaction, so a pooled connection's next \
                 user inherits it: make the setting local"
            );
            self.report(Finding::new(
                Rule::SessionTenant,
                signature(function),
                message,
            ));
        }
    }
}
