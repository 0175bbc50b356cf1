//! SQL that puts an object back as the catalog has it.

use tenant_core::quote::{ident, literal};
use tenant_core::schema::sql::block;
use tenant_core::schema::sql::protect::Definition;

use crate::catalog::{Policy, Relation, Trigger};

/// Makes a printed expression read back as itself. Postgres would fold the cast of a `varchar`
/// column's `IN (..)` into each element.
pub(super) fn exact(definition: &str) -> String {
    const PRINTED: &str = "::character varying])::text[]";
    definition.replace(
        PRINTED,
        "::character varying]::character varying[])::text[]",
    )
}

/// `object` is what follows `COMMENT ON`.
pub(super) fn comment(object: &str, text: &Option<String>) -> Option<String> {
    Some(format!(
        "COMMENT ON {object} IS {}",
        literal(text.as_deref()?)
    ))
}

/// Skips `statements` on a database that lacks the partition: environments differ in those.
pub(super) fn if_present(relation: &Relation, statements: Vec<String>) -> Vec<String> {
    if !relation.is_partition || statements.is_empty() {
        return statements;
    }
    vec![when(
        &format!("{} IS NOT NULL", oid_of(&relation.quoted())),
        &statements,
    )]
}

/// An expression for the id of a relation, or NULL.
pub(super) fn oid_of(quoted: &str) -> String {
    format!("pg_catalog.to_regclass({})", literal(quoted))
}

pub(super) fn when(condition: &str, statements: &[String]) -> String {
    let mut lines = vec![format!("IF {condition} THEN")];
    lines.extend(
        statements
            .iter()
            .map(|statement| format!("    {statement};")),
    );
    lines.push("END IF;".to_owned());
    block("", &lines)
}

pub(super) fn row_security(table: &Relation) -> String {
    let enable = if table.rls_enabled {
        "ENABLE"
    } else {
        "DISABLE"
    };
    let force = if table.rls_forced {
        "FORCE"
    } else {
        "NO FORCE"
    };
    format!(
        "ALTER TABLE {} {enable} ROW LEVEL SECURITY, {force} ROW LEVEL SECURITY",
        table.quoted()
    )
}

pub(super) fn policy(table: &Relation, policy: &Policy) -> Vec<String> {
    let definition = Definition {
        name: &policy.name,
        permissive: policy.permissive,
        command: policy.command.sql(),
        roles: &policy.roles,
        using: policy.using.as_deref(),
        check: policy.check.as_deref(),
    };
    let create = definition.create(&table.quoted(), table.distribution.is_some());
    let object = format!("POLICY {} ON {}", ident(&policy.name), table.quoted());
    (create
        .iter()
        .map(|sql| exact(sql))
        .chain(comment(&object, &policy.comment)))
    .collect()
}

pub(super) fn trigger(table: &Relation, trigger: &Trigger) -> Vec<String> {
    let object = format!("TRIGGER {} ON {}", ident(&trigger.name), table.quoted());
    let mut statements = vec![exact(&trigger.definition)];
    statements.extend((trigger.firing != 'O').then(|| firing(table, trigger, trigger.firing)));
    statements.extend(comment(&object, &trigger.comment));
    statements
}

/// `state` is a value of `pg_trigger.tgenabled`.
pub(super) fn firing(table: &Relation, trigger: &Trigger, state: char) -> String {
    let action = match state {
        'A' => "ENABLE ALWAYS",
        'R' => "ENABLE REPLICA",
        'D' => "DISABLE",
        _ => "ENABLE",
    };
    format!(
        "ALTER TABLE {} {action} TRIGGER {}",
        table.quoted(),
        ident(&trigger.name)
    )
}
