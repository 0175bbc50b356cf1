//! The SQL that ends findings.

mod keys;

use tenant_core::quote::{ident, literal};
use tenant_core::schema::sql::naming;

pub(super) use keys::{replace_constraint, tighten, unforced};

use super::Checks;
use crate::audit::database::{Grant, Kind, Privilege, Tenanted};
use crate::catalog::{Constraint, Relation};

/// `what` is as in `SELECT ON tasks`.
pub(super) fn revoke(what: &str, grant: &Grant) -> String {
    let grantee = grant.grantee.as_deref().map_or("PUBLIC".to_owned(), ident);
    format!("REVOKE {what} FROM {grantee}")
}

pub(super) fn columns(names: &[impl AsRef<str>]) -> String {
    let quoted: Vec<_> = names.iter().map(|name| ident(name.as_ref())).collect();
    quoted.join(", ")
}

/// A policy's name that `table` does not use yet, nor any other of its fixes.
fn policy_name(table: &Relation, purpose: &str) -> String {
    let mut name = naming::derived(&table.name, purpose);
    while table.policies.iter().any(|policy| policy.name == name) {
        name = naming::derived(&name, purpose);
    }
    ident(&name)
}

/// Whether `key` of `table` points at a row that the role can see.
fn parent_is_visible(table: &Relation, key: &Constraint, parent: &Relation) -> String {
    let pairs = key.columns.iter().zip(&key.referenced_columns);
    let pairs = pairs.map(|(ours, theirs)| {
        format!(
            "parent.{} = {}.{}",
            ident(theirs),
            table.quoted(),
            ident(ours)
        )
    });
    let pairs = pairs.collect::<Vec<_>>().join(" AND ");
    format!(
        "EXISTS (SELECT FROM {} AS parent WHERE {pairs})",
        parent.quoted()
    )
}

/// The same, or at nothing.
fn key_is_safe(table: &Relation, key: &Constraint, parent: &Relation) -> String {
    let nulls = key
        .columns
        .iter()
        .map(|name| format!("{} IS NULL OR ", ident(name)));
    format!(
        "({}{})",
        String::from_iter(nulls),
        parent_is_visible(table, key, parent)
    )
}

impl Checks<'_, '_> {
    /// The current tenant as the type of the tenant column, or NULL.
    pub(super) fn current_tenant(&self, found: Tenanted) -> Option<String> {
        let kind = self
            .db
            .library
            .base_type(&found.table.column(found.column?)?.type_name);
        // A cast to a type with a length would cut a long id short.
        let kind = if kind.starts_with("character") {
            "text"
        } else {
            kind
        };
        let setting = literal(&self.db.intent.setting);
        Some(format!(
            "NULLIF(current_setting({setting}, true), '')::{kind}"
        ))
    }

    /// The condition that makes a row the current tenant's.
    fn wall(&self, found: Tenanted) -> Option<String> {
        let table = found.table;
        if let Some((column, tenant)) = found.column.zip(self.current_tenant(found)) {
            // Citus refuses a subquery in a policy.
            return Some(match table.distribution {
                Some(_) => format!("{} = {tenant}", ident(column)),
                None => format!("{} = (SELECT {tenant})", ident(column)),
            });
        }
        // Policies that looked at each other's tables would never end.
        let tenancy = &self.db.tenancy;
        let mut keys: Vec<_> = (table.foreign_keys())
            .filter_map(|key| Some((key, tenancy.target(key)?.table)))
            .filter(|(_, parent)| tenancy.precedes(parent, table) && !parent.is_partition)
            .collect();
        let required = |name: &String| table.column(name).is_some_and(|column| column.not_null);
        keys.sort_by_key(|(key, _)| !key.columns.iter().all(required));
        let ((key, parent), others) = keys.split_first()?;
        let others = others
            .iter()
            .map(|(key, parent)| key_is_safe(table, key, parent));
        let all: Vec<_> = [parent_is_visible(table, key, parent)]
            .into_iter()
            .chain(others)
            .collect();
        Some(all.join(" AND "))
    }

    /// Holds every policy of the table to the tenant, or failing that closes the table.
    pub(super) fn add_wall(&self, found: Tenanted) -> Vec<String> {
        let table = found.table;
        let Some(wall) = self.wall(found).filter(|_| table.is_table()) else {
            let privileges = found.commands().iter().map(|&command| command.into());
            return self.revoke(table, &privileges.collect::<Vec<_>>());
        };
        if table.distribution.is_some() {
            return super::citus::narrow_doors(table, &wall, &wall);
        }
        let (name, table) = (policy_name(table, "wall"), table.quoted());
        vec![
            // Several findings on one table have this fix.
            format!("DROP POLICY IF EXISTS {name} ON {table}"),
            format!("CREATE POLICY {name} ON {table} AS RESTRICTIVE USING ({wall})"),
        ]
    }

    /// Admits the tenant's rows.
    pub(super) fn add_door(&self, found: Tenanted) -> Option<String> {
        let (name, table) = (policy_name(found.table, "access"), found.table.quoted());
        let wall = self.wall(found)?;
        Some(format!("CREATE POLICY {name} ON {table} USING ({wall})"))
    }

    /// For a table that has row-level security off.
    pub(super) fn protect(&self, found: Tenanted) -> Vec<String> {
        let table = found.table;
        let Some(door) = self.add_door(found).filter(|_| table.is_table()) else {
            return self.add_wall(found);
        };
        let mut statements = vec![format!(
            "ALTER TABLE {} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY",
            table.quoted()
        )];
        if table.policies.iter().any(|policy| policy.permissive) {
            statements.extend(self.add_wall(found));
        } else {
            statements.push(door);
        }
        statements
    }

    /// Takes `privileges` from the role, wherever it has them from.
    pub(super) fn revoke(&self, relation: &Relation, privileges: &[Privilege]) -> Vec<String> {
        let mut statements = Vec::new();
        for &privilege in privileges {
            let what = format!("{} ON {}", privilege.sql(), relation.quoted());
            let grants =
                (self.db.privileges).grants(&self.role, (Kind::Relation, relation.oid), privilege);
            statements.extend(grants.map(|grant| revoke(&what, grant)));
            let blanket = privilege.blanket_role().into_iter();
            statements.extend(blanket.flat_map(|group| self.leave(&self.role.name, group)));
        }
        statements.sort();
        statements.dedup();
        statements
    }

    /// Ends each membership of `member` that leads to `group`.
    pub(super) fn leave(&self, member: &str, group: &str) -> Vec<String> {
        let privileges = self.db.privileges;
        let direct = privileges
            .role(member)
            .into_iter()
            .flat_map(|role| &role.memberships);
        direct
            .filter(|direct| privileges.reach(&direct.role, |_| true).contains(group))
            .map(|direct| format!("REVOKE {} FROM {}", ident(&direct.role), ident(member)))
            .collect()
    }
}
