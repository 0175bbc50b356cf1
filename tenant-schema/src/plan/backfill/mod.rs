//! Gives existing rows their tenant, and stops the migration where that would be a guess.

mod batches;
mod order;
mod verify;

use std::collections::HashMap;

use tenant_core::quote::{ident, literal};
use tenant_core::schema::sql::block;
use tenant_core::{Error, TenantId};

use super::keys::{Keys, Link};
use super::step::{Step, Steps};
use super::tenancy::{Scoped, Tenancy, refuse};
use super::{online, restore};
use crate::catalog::Relation;

/// A table in which some row may have no tenant.
struct Unfilled<'a> {
    table: &'a Scoped<'a>,
    column: &'a str,
    parents: Vec<&'a Link<'a>>,
    /// The tenant of rows that no parent gives one, as a literal.
    given: Option<String>,
}

/// An `UPDATE` of `child` that ends in its `WHERE` clause.
struct Update<'a> {
    sql: String,
    child: &'a Relation,
    parent: Option<&'a Relation>,
}

/// Updates that run in order, and if `repeat`, again until they change nothing.
struct Pass<'a> {
    updates: Vec<Update<'a>>,
    repeat: bool,
}

pub(super) fn plan(tenancy: &Tenancy<'_>, keys: &Keys<'_>, steps: &mut Steps) -> Result<(), Error> {
    let unfilled = unfilled(tenancy, keys)?;
    order::refuse_without_source(tenancy, &unfilled)?;
    let groups = order::groups(tenancy, &unfilled);
    if tenancy.options.online {
        unfilled
            .iter()
            .for_each(|table| steps.push(batches::keep_up(tenancy, table)));
    }
    for group in &groups {
        let Some(first) = group.tables.first() else {
            continue;
        };
        let mut step = Step::on(first.table.relation, about(&group.tables));
        let from_parents = || Pass {
            updates: group
                .tables
                .iter()
                .flat_map(|table| table.parent_updates())
                .collect(),
            repeat: group.cyclic,
        };
        let given = Pass {
            updates: group
                .tables
                .iter()
                .filter_map(|table| table.given_update())
                .collect(),
            repeat: false,
        };
        // A table with no given tenant may be the child of one that has just got its own.
        let again = (group.tables.len() > 1 && !given.updates.is_empty()).then(from_parents);
        let passes = [from_parents(), given].into_iter().chain(again);
        for pass in passes.filter(|pass| !pass.updates.is_empty()) {
            match tenancy.options.online {
                true => step.ahead.push(batches::run(tenancy, &pass)),
                false => step.up.extend(at_once(tenancy, &pass)),
            }
        }
        steps.push(step);
    }
    for table in groups.iter().flat_map(|group| &group.tables) {
        steps.push(verify::no_orphans(tenancy, table));
    }
    for link in keys.links.iter().filter(|link| link.lacks_tenant) {
        steps.push(verify::no_crossing(tenancy, link));
    }
    Ok(())
}

fn unfilled<'a>(tenancy: &'a Tenancy<'a>, keys: &'a Keys<'a>) -> Result<Vec<Unfilled<'a>>, Error> {
    let mut parents: HashMap<_, Vec<_>> = HashMap::new();
    for link in keys.links.iter().filter(|link| link.lacks_tenant) {
        parents
            .entry(tenancy.position(link.child.oid))
            .or_default()
            .push(link);
    }
    let mut unfilled = Vec::new();
    for (position, table) in tenancy.tables.iter().enumerate() {
        let Some(column) = table.unfilled() else {
            continue;
        };
        // A distribution column holds no NULL, and cannot be updated.
        if super::citus::sharding(table.relation).is_some() {
            continue;
        }
        let given = table
            .spec
            .backfill
            .as_ref()
            .or(tenancy.options.backfill.as_ref());
        let typed = given.map(|id| {
            TenantId::from(id.to_string()).to_type(tenancy.spec.id_type.unwrap_or_default())
        });
        let typed = typed
            .transpose()
            .map_err(|e| refuse(table.relation, format!("backfill: {e}")))?;
        unfilled.push(Unfilled {
            table,
            column,
            parents: parents.remove(&Some(position)).unwrap_or_default(),
            given: typed.map(|id| literal(&id.to_string())),
        });
    }
    Ok(unfilled)
}

fn about(tables: &[&Unfilled<'_>]) -> String {
    let given = tables.iter().any(|table| table.given.is_some());
    let source = if given {
        "its parent's tenant, or else the given one"
    } else {
        "its parent's tenant"
    };
    match tables.len() {
        1 => format!("give each row {source}"),
        count => format!("give each row {source}, in {count} tables whose keys lead into a cycle"),
    }
}

impl<'a> Unfilled<'a> {
    fn parent_updates(&self) -> impl Iterator<Item = Update<'a>> {
        self.parents.iter().map(|link| {
            let (own, theirs) = (ident(link.child_tenant), ident(link.parent_tenant));
            let sql = format!(
                "UPDATE {} AS child SET {own} = parent.{theirs}\n    FROM {} AS parent\n    \
                 WHERE {} AND child.{own} IS NULL AND parent.{theirs} IS NOT NULL",
                link.child.quoted(),
                link.parent_rows(),
                link.join("child")
            );
            Update {
                sql,
                child: link.child,
                parent: Some(link.parent),
            }
        })
    }

    fn given_update(&self) -> Option<Update<'a>> {
        let (child, column) = (self.table.relation, ident(self.column));
        let sql = format!(
            "UPDATE {} AS child SET {column} = {} WHERE child.{column} IS NULL",
            child.quoted(),
            self.given.as_ref()?
        );
        Some(Update {
            sql,
            child,
            parent: None,
        })
    }
}

impl<'a> Update<'a> {
    fn relations(&self) -> Vec<&'a Relation> {
        [self.child].into_iter().chain(self.parent).collect()
    }
}

/// The statements before and after an update that keep the application's triggers, such as one that
/// stamps `updated_at`, from taking it for an edit.
fn without_triggers(tenancy: &Tenancy<'_>, children: &[&Relation]) -> [Vec<String>; 2] {
    let [mut before, mut after] = [Vec::new(), Vec::new()];
    let mut seen = std::collections::HashSet::new();
    let parts = children
        .iter()
        .flat_map(|child| super::tree(tenancy.catalog, child));
    for part in parts.filter(|part| seen.insert(part.oid)) {
        for trigger in part
            .triggers
            .iter()
            .filter(|t| t.on_update && !online::is_temporary(&t.name))
        {
            if !trigger.inherited {
                before.extend(restore::if_present(
                    part,
                    vec![restore::firing(part, trigger, 'D')],
                ));
            }
            // A partition's copy follows its parent's trigger, and may have had a state of its own.
            after.extend(restore::if_present(
                part,
                vec![restore::firing(part, trigger, trigger.firing)],
            ));
        }
    }
    [before, after]
}

fn at_once(tenancy: &Tenancy<'_>, pass: &Pass<'_>) -> Vec<String> {
    let children: Vec<&Relation> = pass.updates.iter().map(|update| update.child).collect();
    let [mut statements, after] = without_triggers(tenancy, &children);
    // A table with deferred checks pending could not be altered afterwards.
    statements.push("SET CONSTRAINTS ALL IMMEDIATE".to_owned());
    if pass.repeat {
        let counted = pass.updates.iter().flat_map(|update| {
            let count = "GET DIAGNOSTICS latest = ROW_COUNT; changed := changed + latest;";
            [format!("{};", update.sql), count.to_owned()]
        });
        let sql = block("latest bigint; changed bigint", &until_unchanged(counted));
        let relations: Vec<_> = pass.updates.iter().flat_map(Update::relations).collect();
        statements.push(tenancy.unfiltered(sql, &relations));
    } else {
        let updates = pass.updates.iter();
        statements.extend(updates.map(|u| tenancy.unfiltered(u.sql.clone(), &u.relations())));
    }
    statements.extend(after);
    statements
}

/// A loop around `lines`, which add the rows that they change to the variable `changed`.
fn until_unchanged(lines: impl Iterator<Item = String>) -> Vec<String> {
    let start = ["LOOP", "    changed := 0;"].map(str::to_owned);
    let end = ["    EXIT WHEN changed = 0;", "END LOOP;"].map(str::to_owned);
    let lines = lines.map(|line| format!("    {line}"));
    start.into_iter().chain(lines).chain(end).collect()
}
