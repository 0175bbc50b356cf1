//! The checks that stop a migration, with the table and a count.

use tenant_core::quote::{ident, literal};
use tenant_core::schema::sql::block;

use super::Unfilled;
use crate::catalog::Relation;
use crate::plan::keys::Link;
use crate::plan::step::{Step, Work, label};
use crate::plan::tenancy::Tenancy;

pub(super) fn no_orphans(tenancy: &Tenancy<'_>, table: &Unfilled<'_>) -> Step {
    let relation = table.table.relation;
    let rows = format!(
        "{} AS child WHERE child.{} IS NULL",
        relation.quoted(),
        ident(table.column)
    );
    let problem = "with no tenant and no parent to take one from: give them a parent, delete \
                   them, or plan again with --backfill";
    let check = stop_if_any(relation, &rows, problem, "23502");
    let mut step = Step::on(relation, "stop if a row is left with no tenant");
    step.up.push(tenancy.unfiltered(check, &[relation]));
    step.early(tenancy.options.online, Work::Scan)
}

/// This also finds a row whose two parents disagree, since it has the tenant of one of them.
pub(super) fn no_crossing(tenancy: &Tenancy<'_>, link: &Link<'_>) -> Step {
    let rows = format!(
        "{} AS child\n    JOIN {} AS parent ON {}\n    WHERE child.{} <> parent.{}",
        link.child.quoted(),
        link.parent_rows(),
        link.join("child"),
        ident(link.child_tenant),
        ident(link.parent_tenant)
    );
    let (key, parent) = (&link.key.name, label(link.parent));
    let problem = format!(
        "whose key {key} points at a different tenant's row in {parent}: correct or delete them"
    );
    let check = stop_if_any(link.child, &rows, &problem, "23503");
    let mut step = Step::on(link.child, format!("stop if {key} crosses tenants"));
    step.up
        .push(tenancy.unfiltered(check, &[link.child, link.parent]));
    step.early(tenancy.options.online, Work::Scan)
}

/// The cure is in the message itself, since migration tools print no hint.
fn stop_if_any(table: &Relation, rows: &str, problem: &str, sqlstate: &str) -> String {
    let lines = [
        "IF stray > 0 THEN".to_owned(),
        format!(
            "    RAISE EXCEPTION '% has % % %', {}, stray,",
            literal(&label(table))
        ),
        "        CASE stray WHEN 1 THEN 'row' ELSE 'rows' END,".to_owned(),
        format!(
            "        {} USING ERRCODE = {};",
            literal(problem),
            literal(sqlstate)
        ),
        "END IF;".to_owned(),
    ];
    block(
        &format!("stray bigint := (SELECT pg_catalog.count(*) FROM {rows})"),
        &lines,
    )
}
