//! What makes isolation slow.

use tenant_core::quote::ident;

use super::Checks;
use crate::audit::database::{Origin, Path, Tenanted};
use crate::audit::logic::{Gate, Side, Verdict};
use crate::audit::report::{Finding, Rule};
use crate::audit::syntax::{Expr, Name, Step};
use crate::catalog::{Command, Volatility};

impl<'a> Checks<'_, 'a> {
    pub(super) fn speed(&mut self, found: Tenanted<'a>) {
        let table = found.table;
        let scoped = matches!(found.origin, Origin::Column | Origin::Child(_));
        // A partition has its parent's indexes, and is read under its parent's policies.
        if !table.is_table() || table.is_partition || !scoped {
            return;
        }
        self.tenant_index(found);
        if !table.rls_enabled {
            return;
        }
        let leaky = &self.db.snapshot.traits.leaky_indexes;
        for index in table
            .indexes
            .iter()
            .filter(|index| leaky.contains(&index.oid))
        {
            let message = format!(
                "behind a policy, Postgres searches an index only with leakproof functions and \
                 operators, and some of those in {} are not",
                index.name
            );
            self.report(Finding::on(Rule::IndexUnusable, table, message).part(&index.name));
        }
        self.predicates(found);
    }

    fn tenant_index(&mut self, found: Tenanted<'a>) {
        let table = found.table;
        let parents = table
            .foreign_keys()
            .filter(|key| self.db.tenancy.target(key).is_some());
        let columns: Vec<&str> = match found.column {
            Some(column) => vec![column],
            None => parents
                .flat_map(|key| &key.columns)
                .map(String::as_str)
                .collect(),
        };
        let indexed = |name: &&str| table.indexes.iter().any(|index| index.leads_with(name));
        if let Some(column) = columns.first().filter(|_| !columns.iter().any(indexed)) {
            let message = format!(
                "no index leads with {column}, so finding one tenant's rows reads them all"
            );
            let fix = format!("CREATE INDEX ON {} ({})", table.quoted(), ident(column));
            self.report(Finding::on(Rule::NoTenantIndex, table, message).fixed_by([fix]));
        }
    }

    fn predicates(&mut self, found: Tenanted<'a>) {
        let (db, table) = (self.db, found.table);
        let gate = Gate::new(table, Command::Select, Side::Existing);
        let clauses = gate.clauses(&self.role);
        let parsed: Vec<_> = clauses
            .iter()
            .map(|c| (c, db.library.expression(c.sql)))
            .collect();
        // Citus refuses the subquery that would help.
        for (clause, expr) in parsed.iter().filter(|_| table.distribution.is_none()) {
            if expr.any(&|part| self.reads_setting(part)) {
                let name = &clause.policy.name;
                let message = format!(
                    "the policy {name} reads a setting again for each row that no index finds: \
                     wrap the call in (SELECT ..)"
                );
                self.report(Finding::on(Rule::PolicyRunsPerRow, table, message).part(name));
            }
        }
        let Some(column) = found.column.and_then(|name| table.column(name)) else {
            return;
        };
        let kind = db.library.base_type(&column.type_name);
        let searches = |expr: &Expr| self.searches(expr, &column.name, kind);
        let (doors, walls): (Vec<_>, Vec<_>) =
            parsed.iter().partition(|(c, _)| c.policy.permissive);
        let indexed =
            walls.iter().any(|(_, x)| searches(x)) || doors.iter().all(|(_, x)| searches(x));
        let judged = db.verdict(gate, &self.role, &self.role) != Verdict::Bypassed;
        if judged && !indexed && !self.tests_flag(table) {
            let message = format!(
                "the policies do not come down to a plain {} = value, so a query with no tenant \
                 filter of its own reads the whole table",
                column.name
            );
            self.report(Finding::on(Rule::PolicyDefeatsIndex, table, message));
        }
    }

    fn reads_setting(&self, expr: &Expr) -> bool {
        let Expr::Call(name, _) = expr else {
            return false;
        };
        let library = &self.db.library;
        let reads = |name: &[Name]| matches!(name, [.., last] if &**last == "current_setting");
        reads(name)
            || (library.functions(name, &Path::Printed).iter())
                .flat_map(|function| library.reached(&function.source))
                .any(|found| found.calls.iter().any(|name| reads(name)))
    }

    /// Whether Postgres can turn `expr` into a search of an index on `column`.
    fn searches(&self, expr: &Expr, column: &str, kind: &str) -> bool {
        let is_column = |expr: &Expr| {
            let expr = match expr {
                // These casts only relabel the value.
                Expr::Cast(inner, to)
                    if &**to == kind || (&**to == "text" && kind.starts_with("character v")) =>
                {
                    inner
                }
                expr => expr,
            };
            matches!(expr, Expr::Name(name) if name.last().is_some_and(|last| &**last == column))
        };
        let compares = |a: &Expr, b: &Expr| {
            (is_column(a) && self.is_fixed(b)) || (is_column(b) && self.is_fixed(a))
        };
        match expr {
            Expr::And(all) => all.iter().any(|x| self.searches(x, column, kind)),
            Expr::Or(all) => all.iter().all(|x| self.searches(x, column, kind)),
            Expr::Equal(a, b) => compares(a, b),
            Expr::Same(a, b) => is_column(a) && matches!(**b, Expr::Null),
            Expr::AnyOf(a, list) => list.iter().all(|b| compares(a, b)),
            Expr::Call(name, operands) => match (name.last().map(|last| &**last), &operands[..]) {
                (Some("="), [a, b]) => compares(a, b),
                (_, [a]) if is_column(a) => self.inlines_to_search(name, kind),
                _ => false,
            },
            _ => false,
        }
    }

    /// Whether `expr` has one value for a whole scan.
    fn is_fixed(&self, expr: &Expr) -> bool {
        !expr.any(&|part| match part {
            Expr::Name(_) => true,
            Expr::Call(name, _) => (self.db.library.functions(name, &Path::Any).iter())
                .any(|f| f.volatility == Volatility::Volatile && f.language != "sql"),
            _ => false,
        })
    }

    /// Whether the function `name` is a plain comparison of its argument, which Postgres inlines.
    fn inlines_to_search(&self, name: &[Name], kind: &str) -> bool {
        let library = &self.db.library;
        library
            .functions(name, &Path::Printed)
            .into_iter()
            .any(|function| {
                let plain = function.language == "sql"
                    && !function.security_definer
                    && function.settings.is_empty();
                let body = library.body(function).filter(|_| plain);
                let Some([Step::Return(value)]) = body.as_ref().map(|steps| &steps[..]) else {
                    return false;
                };
                let names = function.argument_names.iter().map(String::as_str);
                matches!(value.bare(), Expr::Equal(..))
                    && !value.bare().any(&|part| part.subquery().is_some())
                    && names
                        .chain(["$1"])
                        .any(|name| self.searches(value.bare(), name, kind))
            })
    }
}
