//! The tenant column: its presence, `NOT NULL` and default.

use tenant_core::quote::{ident, literal};
use tenant_core::schema::spec::Spec;
use tenant_core::schema::sql::protect;
use tenant_core::{IdType, names};

use super::step::{Step, Steps, Work};
use super::tenancy::{Scoped, Tenancy};
use super::{online, restore};
use crate::catalog::{Column, Relation};

pub(super) fn add(tenancy: &Tenancy<'_>, steps: &mut Steps) {
    // Citus colocates only columns of one type, and counts `varchar` and `text` as two.
    let mut existing = tenancy
        .tables
        .iter()
        .filter_map(|table| table.relation.column(table.spec.column()?));
    let id_type = match existing.next().filter(|_| tenancy.spec.is_citus()) {
        Some(column) => &column.type_name,
        None => tenancy.spec.id_type.unwrap_or_default().as_sql(),
    };
    for table in &tenancy.tables {
        let Some(name) = table
            .spec
            .column()
            .filter(|c| table.relation.column(c).is_none())
        else {
            continue;
        };
        let (alter, column) = (
            format!("ALTER TABLE {}", table.relation.quoted()),
            ident(name),
        );
        let mut step = Step::on(table.relation, format!("add the tenant column {name}"));
        step.down.push(format!("{alter} DROP COLUMN {column}"));
        if tenancy.options.online {
            let add = format!("{alter} ADD COLUMN IF NOT EXISTS {column} {id_type}");
            step.ahead.push(Work::Brief(add));
            step.abandon
                .push(format!("{alter} DROP COLUMN IF EXISTS {column}"));
        } else {
            step.up
                .push(format!("{alter} ADD COLUMN {column} {id_type}"));
        }
        steps.push(step);
    }
}

pub(super) fn require(tenancy: &Tenancy<'_>, steps: &mut Steps) {
    for table in &tenancy.tables {
        let required = table
            .unfilled()
            .map(|name| not_null(table, name, tenancy.options.online));
        let filled = table
            .spec
            .column()
            .map(|name| default(tenancy.spec, table, name));
        for step in required.into_iter().chain(filled) {
            steps.push(super::citus::altering_column(table.relation, step));
        }
    }
}

fn not_null(table: &Scoped<'_>, name: &str, online: bool) -> Step {
    let alter = |part: &Relation, action: &str| format!("ALTER TABLE {} {action}", part.quoted());
    let (root, column) = (table.relation, ident(name));
    let set = format!("ALTER {column} SET NOT NULL");
    let mut step = Step::on(root, "require a tenant in every row");
    step.up.push(alter(root, &set));
    if let Some(before) = root.column(name) {
        let required = |part: &Relation| part.column(name).is_some_and(|column| column.not_null);
        // Both actions reach every level below, so each level then puts its own state back.
        let unset = format!("ALTER {column} DROP NOT NULL");
        step.down
            .extend((!before.not_null).then(|| alter(root, &unset)));
        for heir in table
            .heirs()
            .iter()
            .filter(|heir| required(heir) != before.not_null)
        {
            let action = if required(heir) { &set } else { &unset };
            step.down
                .extend(restore::if_present(heir, vec![alter(heir, action)]));
        }
    }
    if online {
        // With a validated check in place, SET NOT NULL reads no rows.
        let check = ident(&online::temporary(name));
        let drop = alter(root, &format!("DROP CONSTRAINT IF EXISTS {check}"));
        let add = format!("ADD CONSTRAINT {check} CHECK ({column} IS NOT NULL) NOT VALID");
        step.ahead = vec![
            Work::Brief(drop.clone()),
            Work::Brief(alter(root, &add)),
            Work::Scan(alter(root, &format!("VALIDATE CONSTRAINT {check}"))),
        ];
        step.up.push(drop.clone());
        step.abandon.push(drop);
        step.done = (!root.column(name).is_some_and(|column| column.not_null)).then(|| {
            format!(
                "EXISTS (SELECT FROM pg_catalog.pg_attribute WHERE attrelid = {} AND attname = {} AND attnotnull)",
                restore::oid_of(&root.quoted()),
                literal(name)
            )
        });
    }
    step
}

fn default(spec: &Spec, table: &Scoped<'_>, name: &str) -> Step {
    let root = table.relation;
    let mut step = Step::on(root, "give new rows the current tenant");
    let before = root.column(name);
    let in_place = |part: &&Relation| part.column(name).is_some_and(|c| reads_tenant(spec, c));
    if table.tree.iter().all(in_place) || before.is_some_and(|column| makes_ids(root, column)) {
        return step;
    }
    step.up.push(protect::set_default(
        &root.quoted(),
        name,
        Some(&spec.tenant()),
    ));
    if let Some(before) = before {
        step.down.push(protect::set_default(
            &root.quoted(),
            name,
            before.default.as_deref(),
        ));
        for heir in table.heirs() {
            let own = heir
                .column(name)
                .and_then(|column| column.default.as_deref());
            if own != before.default.as_deref() {
                let set = protect::set_default(&format!("ONLY {}", heir.quoted()), name, own);
                step.down.extend(restore::if_present(heir, vec![set]));
            }
        }
    }
    step
}

/// Whether the column's default is `Spec::tenant`, as Postgres prints it, or our reader alone.
pub(super) fn reads_tenant(spec: &Spec, column: &Column) -> bool {
    let read = format!(
        "NULLIF(current_setting({}::text, true), ''::text)",
        literal(&spec.setting)
    );
    let typed = match spec.id_type.unwrap_or_default() {
        IdType::Text => read,
        id_type => format!("({read})::{}", id_type.as_sql()),
    };
    let default = column.default.as_deref().unwrap_or_default();
    let fallback = default
        .strip_prefix(&format!("COALESCE({typed}, "))
        .filter(|_| !spec.is_citus());
    let call = fallback
        .and_then(|rest| rest.strip_suffix(')'))
        .unwrap_or(default);
    // Postgres quotes the schema only where it must.
    let schema = call.strip_suffix(&format!(".{}()", names::READER));
    schema.is_some_and(|name| name == spec.helper_schema || name == ident(&spec.helper_schema))
}

/// Whether the column gets its value another way, as the key of the table of tenants does.
fn makes_ids(table: &Relation, column: &Column) -> bool {
    let is_key = table
        .primary_key()
        .is_some_and(|key| key.columns == [column.name.as_str()]);
    let generates = column
        .default
        .as_ref()
        .is_some_and(|sql| !sql.contains("current_"));
    column.identity || column.generated || column.name == "id" || (is_key && generates)
}
