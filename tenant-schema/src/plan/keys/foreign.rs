//! Replaces foreign keys with ones that hold the tenant.

use tenant_core::quote::{ident, literal};
use tenant_core::schema::sql::{list, naming};

use super::{Keys, Link, deferral, index};
use crate::catalog::{Action, Constraint, Match, Relation, RelationKind};
use crate::plan::step::{Step, Steps, Work};
use crate::plan::tenancy::Tenancy;
use crate::plan::{online, restore, tree};

impl Keys<'_> {
    /// They go first, since the unique keys that they depend on may change.
    pub(in crate::plan) fn drop_foreign(&self, tenancy: &Tenancy<'_>, steps: &mut Steps) {
        for link in self
            .links
            .iter()
            .filter(|link| link.lacks_tenant && !link.stays())
        {
            let (key, child) = (link.key, link.child);
            let mut step = Step::on(child, format!("drop {}, which can cross tenants", key.name));
            step.up.push(drop(child, &key.name));
            let create = add(child, &key.name, &key.definition);
            step.down
                .push(tenancy.unfiltered(create, &[child, link.parent]));
            step.down.extend(comment(child, key));
            steps.push(step);
        }
    }

    pub(in crate::plan) fn add_foreign(&self, tenancy: &Tenancy<'_>, steps: &mut Steps) {
        for link in self.links.iter().filter(|link| link.lacks_tenant) {
            let (key, child) = (link.key, link.child);
            let name = match link.stays() {
                true => naming::derived(&key.name, "tenant"),
                false => key.name.clone(),
            };
            let mut step = Step::on(child, format!("add {name}, which holds the tenant"));
            let validity = if key.validated || !key.is_enforced() {
                ""
            } else {
                " NOT VALID"
            };
            let create = add(child, &name, &format!("{}{validity}", definition(link)));
            let create = tenancy.unfiltered(create, &[child, link.parent]);
            if tenancy.options.online && key.validated && self.can_validate_ahead(link, steps) {
                validate_ahead(tenancy, link, &name, &mut step);
                // It adopts the partitions' keys, and so reads no rows.
                step.up
                    .extend((child.kind == RelationKind::PartitionedTable).then_some(create));
            } else {
                step.up.push(create);
            }
            step.up
                .extend(comment(child, key).filter(|_| !link.stays()));
            step.down.push(drop(child, &name));
            steps.push(step);
            if key.match_type == Match::Full && key.columns.len() > 1 && !link.stays() {
                steps.push(all_or_none(link, tenancy.options.online));
            }
        }
    }

    /// A partitioned table's new unique key exists only from the last transaction on.
    fn can_validate_ahead(&self, link: &Link<'_>, steps: &mut Steps) -> bool {
        let waits =
            link.parent.kind == RelationKind::PartitionedTable && !index::has_target_now(link);
        if waits {
            let why = "points at a partitioned table, so the last transaction validates it under its locks";
            steps.note(link.child, format!("{} {why}", link.key.name));
        }
        !waits
    }
}

pub(in crate::plan) fn add(table: &Relation, name: &str, definition: &str) -> String {
    format!(
        "ALTER TABLE {} ADD CONSTRAINT {} {definition}",
        table.quoted(),
        ident(name)
    )
}

pub(in crate::plan) fn drop(table: &Relation, name: &str) -> String {
    format!(
        "ALTER TABLE {} DROP CONSTRAINT {}",
        table.quoted(),
        ident(name)
    )
}

pub(in crate::plan) fn comment(table: &Relation, key: &Constraint) -> Option<String> {
    let object = format!("CONSTRAINT {} ON {}", ident(&key.name), table.quoted());
    restore::comment(&object, &key.comment)
}

/// Always `MATCH SIMPLE`: the tenant is never NULL, so `MATCH FULL` would forbid a NULL key.
fn definition(link: &Link<'_>) -> String {
    let key = link.key;
    let mut sql = format!(
        "FOREIGN KEY ({}, {})\n    REFERENCES {} ({}, {})",
        ident(link.child_tenant),
        list(&key.columns),
        link.parent.quoted(),
        ident(link.parent_tenant),
        list(&key.referenced_columns)
    );
    if link.stays() {
        // It must wait until the other key's actions are done.
        return sql + " DEFERRABLE INITIALLY DEFERRED";
    }
    for (event, action) in [("UPDATE", key.on_update), ("DELETE", key.on_delete)] {
        if action != Action::None {
            sql += &format!(" ON {event} {}", action.sql());
        }
    }
    if matches!(key.on_delete, Action::SetNull | Action::SetDefault) {
        let chosen = Some(&key.delete_set_columns).filter(|columns| !columns.is_empty());
        sql += &format!(" ({})", list(chosen.unwrap_or(&key.columns)));
    }
    sql + deferral(key)
        + if key.is_enforced() {
            ""
        } else {
            " NOT ENFORCED"
        }
}

/// Adds the key beside the old one, to each table that holds rows.
fn validate_ahead(tenancy: &Tenancy<'_>, link: &Link<'_>, name: &str, step: &mut Step) {
    let temporary = online::temporary(name);
    let holders = match link.child.kind {
        RelationKind::PartitionedTable => tree(tenancy.catalog, link.child),
        _ => vec![link.child],
    };
    for table in holders
        .into_iter()
        .filter(|table| table.kind == RelationKind::Table)
    {
        let (alter, key) = (format!("ALTER TABLE {}", table.quoted()), ident(&temporary));
        let create = add(
            table,
            &temporary,
            &format!("{} NOT VALID", definition(link)),
        );
        let validate = format!("{alter} VALIDATE CONSTRAINT {key}");
        step.ahead.extend([
            Work::Brief(restore::when(
                &format!("NOT {}", exists(table, &temporary, "")),
                &[create],
            )),
            Work::Scan(tenancy.unfiltered(validate, &[table, link.parent])),
        ]);
        step.up.push(format!(
            "{alter} RENAME CONSTRAINT {key} TO {}",
            ident(name)
        ));
        step.abandon
            .push(format!("{alter} DROP CONSTRAINT IF EXISTS {key}"));
    }
    let wider = format!(
        " AND pg_catalog.cardinality(conkey) > {}",
        link.key.columns.len()
    );
    step.done = Some(exists(link.child, name, &wider));
}

fn exists(table: &Relation, name: &str, more: &str) -> String {
    format!(
        "EXISTS (SELECT FROM pg_catalog.pg_constraint WHERE conrelid = {} AND conname = {}{more})",
        restore::oid_of(&table.quoted()),
        literal(name)
    )
}

/// What `MATCH FULL` meant.
fn all_or_none(link: &Link<'_>, online: bool) -> Step {
    let (key, child) = (link.key, link.child);
    let name = naming::derived(&key.name, "match_full");
    let (columns, count) = (list(&key.columns), key.columns.len());
    let check = format!("CHECK (pg_catalog.num_nulls({columns}) IN (0, {count}))");
    let mut step = Step::on(
        child,
        format!("keep the columns of {} all NULL or none", key.name),
    );
    step.down.push(drop(child, &name));
    if !key.validated {
        step.up
            .push(add(child, &name, &format!("{check} NOT VALID")));
    } else if online {
        let alter = format!("ALTER TABLE {}", child.quoted());
        let remove = format!("{alter} DROP CONSTRAINT IF EXISTS {}", ident(&name));
        step.ahead = vec![
            Work::Brief(remove.clone()),
            Work::Brief(add(child, &name, &format!("{check} NOT VALID"))),
            Work::Scan(format!("{alter} VALIDATE CONSTRAINT {}", ident(&name))),
        ];
        step.abandon.push(remove);
    } else {
        step.up.push(add(child, &name, &check));
    }
    step
}
