//! Decides which foreign keys gain the tenant.

use std::collections::HashSet;

use tenant_core::Error;
use tenant_core::quote::ident;
use tenant_core::schema::spec::Source;

use super::own_foreign_keys;
use crate::catalog::{Action, Constraint, Oid, Relation, RelationKind};
use crate::plan::resolve;
use crate::plan::step::{Steps, label};
use crate::plan::tenancy::{Scoped, Tenancy, refuse};

const OPEN_LIST: &str = "it lists the tenants and has no policy, so each can read and delete the \
                         others: declare it as the registry, or as a table whose column is its key";

/// A foreign key between two tables that have, or will have, a tenant column.
pub(in crate::plan) struct Link<'a> {
    pub(in crate::plan) key: &'a Constraint,
    pub(in crate::plan) child: &'a Relation,
    pub(in crate::plan) parent: &'a Relation,
    pub(in crate::plan) child_tenant: &'a str,
    pub(in crate::plan) parent_tenant: &'a str,
    /// Whether it can point at another tenant's row, and so must change.
    pub(in crate::plan) lacks_tenant: bool,
}

impl Link<'_> {
    /// The rows that the key can point at. Unlike partitions, heirs are not among them.
    pub(in crate::plan) fn parent_rows(&self) -> String {
        let has_heirs = self.parent.kind == RelationKind::Table && !self.parent.children.is_empty();
        format!(
            "{}{}",
            if has_heirs { "ONLY " } else { "" },
            self.parent.quoted()
        )
    }

    /// The condition that joins the row `child` to the row `parent`.
    pub(in crate::plan) fn join(&self, child: &str) -> String {
        let equal = |(own, theirs)| format!("{child}.{} = parent.{}", ident(own), ident(theirs));
        pairs(self.key).map(equal).collect::<Vec<_>>().join(" AND ")
    }

    /// `ON UPDATE SET ..` takes no column list, and would clear the tenant too. Such a key stays to
    /// do that work, and a second one holds the tenant.
    pub(in crate::plan) fn stays(&self) -> bool {
        matches!(self.key.on_update, Action::SetNull | Action::SetDefault)
    }

    /// Whether this key, or one beside it on the same columns, holds the tenant.
    fn is_held(&self) -> bool {
        let needed = || pairs(self.key).chain([(self.child_tenant, self.parent_tenant)]);
        own_foreign_keys(self.child).any(|other| {
            other.references == self.key.references
                && (other.oid == self.key.oid || other.is_enforced())
                && needed().all(|pair| pairs(other).any(|theirs| theirs == pair))
                && pairs(other).all(|theirs| needed().any(|pair| pair == theirs))
        })
    }
}

fn pairs(key: &Constraint) -> impl Iterator<Item = (&str, &str)> {
    let columns = key.columns.iter().zip(&key.referenced_columns);
    columns.map(|(own, theirs)| (own.as_str(), theirs.as_str()))
}

pub(super) fn find<'a>(
    tenancy: &Tenancy<'a>,
    widened: &HashSet<Oid>,
    steps: &mut Steps,
) -> Result<Vec<Link<'a>>, Error> {
    let mut parent_keys = HashSet::new();
    for table in &tenancy.tables {
        parent_keys.extend(parent_key(tenancy, table)?);
    }
    let (mut links, mut lists) = (Vec::new(), HashSet::new());
    for child in &tenancy.catalog.relations {
        for key in own_foreign_keys(child) {
            let Some(parent) = key.references.and_then(|oid| tenancy.catalog.relation(oid)) else {
                continue;
            };
            let Some(parent_table) = tenancy.scoped(parent.oid) else {
                let column = tenancy
                    .scoped(child.oid)
                    .and_then(|table| table.spec.column());
                let is_open = !parent.rls_enabled && !tenancy.shared.contains(&parent.oid);
                if is_open
                    && column.is_some_and(|column| key.columns == [column])
                    && lists.insert(parent.oid)
                {
                    steps.note(parent, OPEN_LIST);
                }
                continue;
            };
            let (name, target) = (&key.name, label(parent));
            let link = match tenancy.scoped(child.oid) {
                Some(_) if parent_keys.contains(&key.oid) => None,
                Some(table) if table.spec.global_keys.contains(name) => None,
                Some(table) => Some(link(key, (table, child), (parent_table, parent))?),
                None if tenancy.shared.contains(&child.oid) => None,
                None => {
                    let cure = "declare it, or list it as shared";
                    steps.note(
                        child,
                        format!("it points at {target} but is not declared: {cure}"),
                    );
                    None
                }
            };
            let follows = link
                .as_ref()
                .is_some_and(|link| link.lacks_tenant && !link.stays());
            if key.index.is_some_and(|index| widened.contains(&index)) && !follows {
                return Err(refuse(
                    child,
                    format!(
                        "the foreign key {name} needs {} of {target} to stay unique across \
                         tenants: list that key in its global_keys, or declare this table with a \
                         tenant column and a key that can take it",
                        key.referenced_columns.join(", ")
                    ),
                ));
            }
            links.extend(link);
        }
    }
    Ok(links)
}

fn link<'a>(
    key: &'a Constraint,
    (child_table, child): (&Scoped<'a>, &'a Relation),
    (parent_table, parent): (&Scoped<'a>, &'a Relation),
) -> Result<Link<'a>, Error> {
    let cannot = |why: &str| {
        let (name, cure) = (&key.name, "or list the key in global_keys");
        refuse(
            child,
            format!("the foreign key {name} cannot hold the tenant, since {why}, {cure}"),
        )
    };
    let (Some(child_tenant), Some(parent_tenant)) =
        (child_table.spec.column(), parent_table.spec.column())
    else {
        return Err(cannot(
            "one of its tables has no tenant column: drop `through` from that",
        ));
    };
    let mut link = Link {
        key,
        child,
        parent,
        child_tenant,
        parent_tenant,
        lacks_tenant: false,
    };
    link.lacks_tenant = !link.is_held();
    if link.lacks_tenant {
        let mut pairs = pairs(key);
        if let Some((own, theirs)) =
            pairs.find(|pair| pair.0 == child_tenant || pair.1 == parent_tenant)
        {
            return Err(cannot(&format!(
                "it pairs {own} with {theirs} and only one is a tenant column: declare both as such"
            )));
        }
        if key.definition.contains(", PERIOD ") {
            return Err(cannot("it is temporal: add the tenant to it by hand"));
        }
    }
    Ok(link)
}

/// The key that a table with no tenant column is scoped through. Without one, a deleted parent's
/// children would pass to whoever next uses its id.
fn parent_key(tenancy: &Tenancy<'_>, table: &Scoped<'_>) -> Result<Option<Oid>, Error> {
    let (
        Source::Parent {
            key, references, ..
        },
        Some(parent),
    ) = (&table.spec.tenant, tenancy.spec.parent(table.spec))
    else {
        return Ok(None);
    };
    let parent = resolve::table(tenancy.catalog, parent)?;
    let found = own_foreign_keys(table.relation).find(|candidate| {
        candidate.references == Some(parent.oid)
            && candidate.validated
            // The default may be another tenant's row.
            && ![candidate.on_delete, candidate.on_update].contains(&Action::SetDefault)
            && pairs(candidate).eq([(key.as_str(), references.as_str())])
    });
    found.map(|key| Some(key.oid)).ok_or_else(|| {
        let parent = label(parent);
        refuse(
            table.relation,
            format!("it takes its tenant from {parent}: add a valid foreign key from {key} to {references} there, with no SET DEFAULT"),
        )
    })
}
