//! Tells an id that the system made from a value that a tenant chose.

use super::own_foreign_keys;
use crate::catalog::Relation;
use crate::plan::tenancy::Tenancy;

/// How many foreign keys are followed from a column to the id that it copies.
const MAX_HOPS: usize = 8;

/// Whether `column` is part of the table's primary key, and no two tenants would want one value.
pub(super) fn is_surrogate(tenancy: &Tenancy<'_>, table: &Relation, column: &str) -> bool {
    let (mut table, mut name) = (table, column);
    for _ in 0..MAX_HOPS {
        let key = table
            .primary_key()
            .filter(|key| key.columns.iter().any(|c| c == name));
        let (Some(key), Some(column)) = (key, table.column(name)) else {
            return false;
        };
        let copied = own_foreign_keys(table).find_map(|key| {
            let position = key.columns.iter().position(|own| own == name)?;
            Some((key.references?, key.referenced_columns.get(position)?))
        });
        match copied.and_then(|(oid, name)| Some((tenancy.catalog.relation(oid)?, name))) {
            // A join table's key would tell a tenant which of another's rows are linked.
            Some(_) if key.columns.len() > 1 => return false,
            // Two tenants may each have a row for one shared row.
            Some((parent, _)) if tenancy.scoped(parent.oid).is_none() => return false,
            Some((parent, referenced)) => (table, name) = (parent, referenced),
            None => {
                let makes = |sql: &String| sql.contains("nextval(") || sql.contains("uuid");
                let id_like = ["uuid", "bigint", "integer"].contains(&column.type_name.as_str());
                return name == "id"
                    || column.identity
                    || column.default.as_ref().is_some_and(makes)
                    || (id_like && key.columns.len() == 1);
            }
        }
    }
    false
}
