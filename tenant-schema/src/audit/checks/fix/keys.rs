//! The SQL that puts the tenant in a key.

use tenant_core::quote::ident;
use tenant_core::schema::sql::naming;

use super::{columns, key_is_safe, policy_name};
use crate::audit::database::Tenanted;
use crate::catalog::{Action, Constraint, Relation};

/// Gives `key` another definition, and keeps when it is checked.
pub(crate) fn replace_constraint(table: &Relation, key: &Constraint, definition: &str) -> String {
    let timing = match (key.deferrable, key.initially_deferred) {
        (_, true) => " DEFERRABLE INITIALLY DEFERRED",
        (true, _) => " DEFERRABLE",
        _ => "",
    };
    let (table, name) = (table.quoted(), ident(&key.name));
    format!(
        "ALTER TABLE {table} DROP CONSTRAINT {name}, ADD CONSTRAINT {name} {definition}{timing}"
    )
}

/// Puts the tenant in the key, or where a side has no tenant column checks the key by policy.
pub(crate) fn tighten(found: Tenanted, key: &Constraint, parent: Tenanted) -> Vec<String> {
    let (table, target) = (found.table, parent.table);
    let quoted = table.quoted();
    let (ours, theirs) = match (found.column, parent.column) {
        _ if parent.is_root() => return Vec::new(),
        (Some(ours), Some(theirs)) => (ours, theirs),
        (None, Some(_)) => {
            let policy = policy_name(table, &naming::fingerprint(&key.name));
            let check = key_is_safe(table, key, target);
            return vec![format!(
                "CREATE POLICY {policy} ON {quoted} AS RESTRICTIVE WITH CHECK {check}"
            )];
        }
        // The parent's policy may look at this table, and the two would never end.
        (_, None) => return Vec::new(),
    };
    let pairs = key.columns.iter().zip(&key.referenced_columns);
    let pairs = pairs.filter(|(a, b)| *a != ours && *b != theirs);
    let (rest, referenced): (Vec<&str>, Vec<&str>) = pairs.map(|(a, b)| (&**a, &**b)).unzip();
    if rest.is_empty() {
        return Vec::new();
    }
    let referenced = [&[theirs], &referenced[..]].concat();

    let mut statements = Vec::new();
    let is_keyed = target.indexes.iter().any(|index| {
        index.unique
            && index.valid
            && index.predicate.is_none()
            && index.keys.len() == referenced.len()
            && referenced.iter().all(|name| index.has_key(name))
    });
    if !is_keyed {
        let purpose = format!("key_{}", &naming::fingerprint(&referenced.join("\0"))[..6]);
        let index = ident(&naming::derived(&target.name, &purpose));
        let on = format!("{} ({})", target.quoted(), columns(&referenced));
        statements.push(format!("CREATE UNIQUE INDEX IF NOT EXISTS {index} ON {on}"));
    }
    let mut definition = format!(
        "FOREIGN KEY ({}, {}) REFERENCES {} ({})",
        ident(ours),
        columns(&rest),
        target.quoted(),
        columns(&referenced)
    );
    if matches!(key.on_update, Action::Cascade | Action::Restrict) {
        definition += &format!(" ON UPDATE {}", key.on_update.sql());
    }
    if key.on_delete != Action::None {
        definition += &format!(" ON DELETE {}", key.on_delete.sql());
    }
    if matches!(key.on_delete, Action::SetNull | Action::SetDefault) {
        let chosen = &key.delete_set_columns;
        let set = rest
            .iter()
            .filter(|c| chosen.is_empty() || chosen.iter().any(|own| own == *c));
        definition += &format!(" ({})", columns(&set.collect::<Vec<_>>()));
    }
    let replace = replace_constraint(table, key, &definition);
    statements.extend(unforced([table, target], replace));
    statements
}

/// Under FORCE, the owner would validate a key against no rows.
pub(crate) fn unforced(tables: [&Relation; 2], statement: String) -> Vec<String> {
    let mut forced: Vec<_> = tables
        .iter()
        .filter(|t| t.rls_forced)
        .map(|t| t.quoted())
        .collect();
    forced.dedup();
    let each = |how: &str| -> Vec<String> {
        let alter = |table| format!("ALTER TABLE {table} {how} ROW LEVEL SECURITY");
        forced.iter().map(alter).collect()
    };
    [each("NO FORCE"), vec![statement], each("FORCE")].concat()
}
