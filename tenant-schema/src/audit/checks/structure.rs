//! A tenant table's column and keys.

use tenant_core::quote::{ident, qualified};

use super::Checks;
use super::fix::{columns, replace_constraint, unforced};
use crate::audit::database::{Origin, Tenanted};
use crate::audit::report::{Finding, Rule, Severity};
use crate::catalog::{Command, Constraint, Index};

impl<'a> Checks<'_, 'a> {
    pub(super) fn structure(&mut self, found: Tenanted<'a>) {
        let table = found.table;
        if !table.is_table() || !matches!(found.origin, Origin::Column | Origin::Child(_)) {
            return;
        }
        if !table.is_partition {
            self.tenant_column(found);
        }
        for index in table.indexes.iter().filter(|index| index.parent.is_none()) {
            let constraint = table
                .constraints
                .iter()
                .find(|c| Some(c.oid) == index.constraint);
            if (index.unique || index.exclusion) && self.spans_tenants(found, index, constraint) {
                self.global_unique(found, index, constraint);
            }
        }
        for key in table
            .foreign_keys()
            .filter(|key| !key.validated && key.parent.is_none())
        {
            let parent = self.db.tenancy.target(key);
            if let Some(parent) = parent.filter(|_| self.db.tenancy.holds_tenant(found, key)) {
                let name = &key.name;
                let message =
                    format!("{name} is NOT VALID, so old rows may point at other tenants'");
                let validate = format!(
                    "ALTER TABLE {} VALIDATE CONSTRAINT {}",
                    table.quoted(),
                    ident(name)
                );
                let finding = Finding::on(Rule::ForeignKeyNotValid, table, message).part(name);
                self.report(finding.fixed_by(unforced([table, parent.table], validate)));
            }
        }
    }

    fn tenant_column(&mut self, found: Tenanted<'a>) {
        let table = found.table;
        let Some(column) = found.column.and_then(|name| table.column(name)) else {
            return;
        };
        let name = &column.name;
        let alter = format!("ALTER TABLE {} ALTER {} SET", table.quoted(), ident(name));
        if !column.not_null {
            let message = format!(
                "{name} can be NULL, so a row can be no tenant's and skip its foreign keys"
            );
            let fix = format!("{alter} NOT NULL");
            self.report(Finding::on(Rule::NullableTenant, table, message).fixed_by([fix]));
        }
        let triggers = table.triggers.iter();
        let mut triggers =
            triggers.filter(|t| t.enabled && t.before && t.for_each_row && t.on_insert);
        let filled = triggers.any(|trigger| {
            let function = self.db.library.function(trigger.function);
            trigger.definition.contains(&format!("'{name}'"))
                || function.is_some_and(|f| f.source.contains(name))
        });
        let generated = column.generated || column.identity;
        if self.can(table, Command::Insert)
            && !filled
            && !generated
            && !self.db.defaults_to_tenant(found)
        {
            let message = format!(
                "no default or trigger gives {name} the current tenant, so every INSERT must name it"
            );
            let fix = self
                .current_tenant(found)
                .map(|tenant| format!("{alter} DEFAULT {tenant}"));
            self.report(Finding::on(Rule::NoTenantDefault, table, message).fixed_by(fix));
        }
    }

    /// Whether one tenant's row can be in the way of another's, on a value that people choose.
    fn spans_tenants(
        &self,
        found: Tenanted,
        index: &Index,
        constraint: Option<&Constraint>,
    ) -> bool {
        let table = found.table;
        // An exclusion keeps tenants apart only if it asks for equal ones.
        let separates = |name: &str| {
            let equal = |c: &Constraint| {
                [name, &ident(name)]
                    .map(|n| format!("{n} WITH ="))
                    .iter()
                    .any(|x| c.definition.contains(x))
            };
            index.has_key(name) && (index.unique || constraint.is_some_and(equal))
        };
        let mut parents = table
            .foreign_keys()
            .filter(|key| self.db.tenancy.target(key).is_some());
        let per_tenant = match found.column {
            Some(name) => separates(name),
            None => parents.any(|key| key.columns.iter().all(|name| separates(name))),
        };
        let mut columns = index
            .keys
            .iter()
            .filter_map(|key| table.column(key.column()?));
        let surrogate = columns.any(|column| {
            let kind = self.db.library.base_type(&column.type_name);
            let drawn = ["nextval(", "uuid_generate", "uuidv", "random"];
            column.identity
                || (column.default.as_ref())
                    .is_some_and(|sql| drawn.iter().any(|w| sql.contains(w)))
                || (index.primary
                    && (index.keys.len() == 1 || column.name == "id")
                    && matches!(kind, "uuid" | "bigint" | "integer" | "smallint"))
        });
        // A wider form of the primary key forbids nothing more.
        let implied = (table.primary_key().filter(|_| !index.primary))
            .is_some_and(|key| key.columns.iter().all(|name| separates(name)));
        !(per_tenant || implied || (surrogate && index.unique))
    }

    fn global_unique(&mut self, found: Tenanted, index: &Index, constraint: Option<&Constraint>) {
        let (table, name) = (found.table, &index.name);
        let message = format!(
            "{name} spans all tenants, so one tenant can learn which values another holds, and \
             block them"
        );
        let finding = Finding::on(Rule::GlobalUnique, table, message).part(name);
        if self.db.intent.is_global(table, name, &index.keys) {
            return self.report(finding.rated(Severity::Info));
        }
        let widen = |column: &str| match constraint {
            _ if index.exclusion => None,
            Some(constraint) => {
                let keys = [column]
                    .into_iter()
                    .chain(constraint.columns.iter().map(String::as_str));
                let kind = match (index.primary, index.nulls_not_distinct) {
                    (true, _) => "PRIMARY KEY",
                    (_, true) => "UNIQUE NULLS NOT DISTINCT",
                    _ => "UNIQUE",
                };
                let mut definition = format!("{kind} ({})", columns(&Vec::from_iter(keys)));
                if !index.included.is_empty() {
                    definition += &format!(" INCLUDE ({})", columns(&index.included));
                }
                Some(vec![replace_constraint(table, constraint, &definition)])
            }
            None => {
                let (_, keys) = index.definition.split_once(" USING btree (")?;
                Some(vec![
                    format!("DROP INDEX {}", qualified(&table.schema, name)),
                    format!(
                        "CREATE UNIQUE INDEX {} ON {} ({}, {keys}",
                        ident(name),
                        table.quoted(),
                        ident(column)
                    ),
                ])
            }
        };
        let referenced = self.db.tenancy.is_referenced(index);
        let fix = found.column.filter(|_| !referenced).and_then(widen);
        self.report(finding.fixed_by(fix.unwrap_or_default()));
    }
}
