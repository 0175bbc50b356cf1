//! Makes unique keys per-tenant, and adds the indexes that policies and foreign keys need.

use std::collections::{BTreeSet, HashMap, HashSet};

use tenant_core::quote::literal;
use tenant_core::schema::sql::naming;

use super::build::Build;
use super::{Keys, Link, constraint_of, indexes, own_indexes};
use crate::catalog::{Index, IndexKey, Oid, Relation, RelationKind};
use crate::plan::step::{Step, Steps};
use crate::plan::tenancy::Tenancy;
use crate::plan::{restore, tree};

impl Keys<'_> {
    pub(in crate::plan) fn index(&self, tenancy: &Tenancy<'_>, steps: &mut Steps) {
        let mut targets: HashMap<Oid, Vec<&Link<'_>>> = HashMap::new();
        for link in self
            .links
            .iter()
            .filter(|link| link.lacks_tenant && !self.will_have_target(link))
        {
            targets.entry(link.parent.oid).or_default().push(link);
        }
        for (table, part) in tenancy.parts() {
            let first = table.spec.leading_column();
            let mut indexed =
                part.is_partition || indexes(part).any(|index| index.leads_with(first));
            for index in own_indexes(part).filter(|index| self.widened.contains(&index.oid)) {
                steps.note(part, consequence(index, first));
                steps.push(widen(tenancy, part, index, first));
                indexed |= index.predicate.is_none();
            }
            let mut added = HashSet::new();
            for link in targets.get(&part.oid).into_iter().flatten() {
                let referenced = link.key.referenced_columns.iter().map(String::as_str);
                let columns: Vec<&str> = [first].into_iter().chain(referenced).collect();
                if added.insert(columns.iter().copied().collect::<BTreeSet<_>>()) {
                    steps.push(add(tenancy, part, &columns, true));
                    indexed = true;
                }
            }
            if !indexed {
                let key = part.primary_key().into_iter().flat_map(|key| &key.columns);
                let rest = key.map(String::as_str).filter(|column| *column != first);
                steps.push(add(
                    tenancy,
                    part,
                    &[first].into_iter().chain(rest).collect::<Vec<_>>(),
                    false,
                ));
            }
        }
    }

    fn will_have_target(&self, link: &Link<'_>) -> bool {
        indexes(link.parent).any(|index| {
            let gains = self.widened.contains(&index.oid);
            is_target(link, index, gains.then_some(link.parent_tenant))
        })
    }
}

pub(super) fn has_target_now(link: &Link<'_>) -> bool {
    indexes(link.parent).any(|index| is_target(link, index, None))
}

/// Whether the key, once it holds the tenant, can point at `index` with the column `gained`.
fn is_target(link: &Link<'_>, index: &Index, gained: Option<&str>) -> bool {
    let referenced = link.key.referenced_columns.iter().map(String::as_str);
    let mut needed: Vec<_> = referenced.chain([link.parent_tenant]).map(Some).collect();
    let mut held: Vec<_> = index
        .keys
        .iter()
        .map(IndexKey::column)
        .chain(gained.map(Some))
        .collect();
    needed.sort_unstable();
    held.sort_unstable();
    let deferrable = constraint_of(link.parent, index).is_some_and(|key| key.deferrable);
    index.unique && index.predicate.is_none() && !deferrable && held == needed
}

fn consequence(index: &Index, tenant: &str) -> String {
    let keys = index
        .keys
        .iter()
        .map(|(IndexKey::Column(key) | IndexKey::Expression(key))| key.as_str());
    let (name, keys) = (&index.name, keys.collect::<Vec<_>>().join(", "));
    let entity = if index.primary {
        ", and the entity's primary key must gain it too"
    } else {
        ""
    };
    format!(
        "{name} becomes per-tenant: ON CONFLICT ({keys}) must become ON CONFLICT ({tenant}, {keys}){entity}"
    )
}

/// Every part keeps its name, so error handling and `ON CONFLICT ON CONSTRAINT` still find it.
fn widen(tenancy: &Tenancy<'_>, table: &Relation, index: &Index, tenant: &str) -> Step {
    let mut family = HashSet::from([index.oid]);
    let mut parts = vec![(table, index)];
    for part in tree(tenancy.catalog, table).into_iter().skip(1) {
        let mut all = part.indexes.iter();
        if let Some(own) = all.find(|own| own.parent.is_some_and(|oid| family.contains(&oid))) {
            family.insert(own.oid);
            parts.push((part, own));
        }
    }
    let whole = Build::like(table, index, None);
    let mut step = Step::on(
        table,
        format!("make {} unique within each tenant", index.name),
    );
    step.up
        .extend(restore::if_present(table, vec![whole.drop()]));
    step.down.clone_from(&step.up);
    for (part, own) in parts.into_iter().rev() {
        Build::like(part, own, Some(tenant)).add_to(&mut step, tenancy.options.online);
        step.down.extend(restore::if_present(
            part,
            Build::like(part, own, None).create(),
        ));
    }
    step.done = tenancy.options.online.then(|| {
        format!(
            "EXISTS (SELECT FROM pg_catalog.pg_index WHERE indexrelid = {} AND indnkeyatts > {})",
            restore::oid_of(&whole.quoted()),
            index.keys.len()
        )
    });
    step
}

fn add(tenancy: &Tenancy<'_>, table: &Relation, columns: &[&str], unique: bool) -> Step {
    let build = |part| {
        let part: &Relation = part;
        let name = match unique {
            true => naming::derived_from(&part.name, "tenant_key", &columns.join("\0")),
            false => naming::tenant_index(&part.name),
        };
        Build::new(part, unused(tenancy, part, name), columns, unique)
    };
    let about = match unique {
        true => format!(
            "add the unique key ({}) for foreign keys to point at",
            columns.join(", ")
        ),
        false => format!(
            "add an index that leads with {}",
            columns.first().unwrap_or(&"")
        ),
    };
    let (mut step, online) = (Step::on(table, about), tenancy.options.online);
    let whole = build(table);
    step.down.push(whole.drop());
    let partitions = tree(tenancy.catalog, table).into_iter().skip(1);
    let mut covered = HashSet::new();
    for part in partitions.filter(|part| part.is_partition) {
        let alike = |index: &&Index| {
            index.unique == unique
                && index.predicate.is_none()
                && index
                    .keys
                    .iter()
                    .map(IndexKey::column)
                    .eq(columns.iter().copied().map(Some))
        };
        // Postgres adopts a partition's matching index, and later drops it with the whole.
        for index in own_indexes(part).filter(alike) {
            let own = Build::like(part, index, None);
            let (index, table) = (
                restore::oid_of(&own.quoted()),
                restore::oid_of(&part.quoted()),
            );
            step.down.push(restore::when(
                &format!("{index} IS NULL AND {table} IS NOT NULL"),
                &own.create(),
            ));
            covered.insert(part.oid);
        }
        if part.parents.iter().any(|parent| covered.contains(parent)) {
            covered.insert(part.oid);
        }
        if online && part.kind == RelationKind::Table && !covered.contains(&part.oid) {
            build(part).add_to(&mut step, true);
        }
    }
    whole.add_to(&mut step, online);
    step.done = online.then(|| {
        format!(
            "pg_catalog.to_regclass({}) IS NOT NULL",
            literal(&whole.quoted())
        )
    });
    step
}

/// `name`, unless it is taken: an index keeps its name when its table or column is renamed.
fn unused(tenancy: &Tenancy<'_>, table: &Relation, mut name: String) -> String {
    while tenancy
        .index_names
        .contains(&(table.schema.as_str(), name.as_str()))
    {
        name = naming::derived(&name, "again");
    }
    name
}
