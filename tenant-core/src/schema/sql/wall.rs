//! The conditions that policies are built from.

use crate::names;
use crate::quote::{ident, literal};
use crate::schema::spec::{Source, Spec, TableSpec};

/// What every row must meet, whatever else is declared.
pub(super) fn wall(spec: &Spec, table: &TableSpec) -> String {
    belongs_to_tenant(spec, table, 0)
}

/// `depth` counts the parents between the protected table and `table`.
fn belongs_to_tenant(spec: &Spec, table: &TableSpec, depth: usize) -> String {
    let alias = |depth| format!("tenant_parent_{depth}");
    let column = ident(table.leading_column());
    let column = match (depth, &table.tenant) {
        (0, Source::Column(_)) => column,
        (0, Source::Parent { .. }) => format!("{}.{column}", ident(&table.name)),
        _ => format!("{}.{column}", alias(depth)),
    };
    match (&table.tenant, spec.parent(table)) {
        (Source::Parent { references, .. }, Some(parent)) => format!(
            "EXISTS (SELECT FROM {} AS {row} WHERE {row}.{} = {column} AND {})",
            parent.quoted(),
            ident(references),
            belongs_to_tenant(spec, parent, depth + 1),
            row = alias(depth + 1)
        ),
        _ => format!("{column} = {}", once(spec, &spec.tenant())),
    }
}

/// A context value, or NULL. A setting reads as empty once its transaction is over.
pub(super) fn context(spec: &Spec, setting: &str) -> String {
    once(spec, &format!("NULLIF({}, '')", read(setting)))
}

/// In flag mode, whether the flag is on.
pub(super) fn flag(spec: &Spec) -> Option<String> {
    let flag = || once(spec, &read(&names::bypass_setting(&spec.setting)));
    spec.system_flag.then(|| format!("{} = 'true'", flag()))
}

/// Whether a row may be seen under soft delete.
pub(super) fn not_deleted(spec: &Spec, column: &str) -> String {
    let included = context(spec, &names::include_deleted_setting(&spec.setting));
    // Postgres tests an UPDATE's new row against the SELECT policies, which would refuse the delete
    // itself. That row alone has no address yet.
    format!(
        "({} IS NULL OR {included} = 'true' OR ctid = '(4294967295,0)')",
        ident(column)
    )
}

fn read(setting: &str) -> String {
    format!("pg_catalog.current_setting({}, true)", literal(setting))
}

/// A subquery is evaluated once for a statement, not for each row. Citus allows none in a policy.
fn once(spec: &Spec, value: &str) -> String {
    if spec.is_citus() {
        value.to_owned()
    } else {
        format!("(SELECT {value})")
    }
}
