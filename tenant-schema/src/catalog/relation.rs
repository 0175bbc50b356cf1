use serde::Deserialize;
use tenant_core::quote;

use super::{Constraint, ConstraintKind, Index, Oid, Policy, Trigger};

/// A table, view or sequence, with all that belongs to it.
#[derive(Debug, Deserialize)]
pub(crate) struct Relation {
    pub(crate) oid: Oid,
    pub(crate) schema: String,
    pub(crate) name: String,
    pub(crate) kind: RelationKind,
    pub(crate) owner: String,
    /// Each as `name=value`.
    pub(crate) options: Vec<String>,
    pub(crate) rls_enabled: bool,
    pub(crate) rls_forced: bool,
    pub(crate) is_partition: bool,
    /// The extension that it is a member of.
    pub(crate) extension: Option<String>,
    /// The table that it is a partition of, or those that it inherits from.
    #[serde(skip)]
    pub(crate) parents: Vec<Oid>,
    /// Its direct partitions or heirs.
    #[serde(skip)]
    pub(crate) children: Vec<Oid>,
    /// For a view or materialized view, the relations that its query names.
    #[serde(skip)]
    pub(crate) reads: Vec<Oid>,
    /// In the table's order.
    #[serde(skip)]
    pub(crate) columns: Vec<Column>,
    #[serde(skip)]
    pub(crate) constraints: Vec<Constraint>,
    #[serde(skip)]
    pub(crate) indexes: Vec<Index>,
    #[serde(skip)]
    pub(crate) policies: Vec<Policy>,
    #[serde(skip)]
    pub(crate) triggers: Vec<Trigger>,
    #[serde(skip)]
    pub(crate) distribution: Option<Distribution>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(crate) enum RelationKind {
    #[serde(rename = "r")]
    Table,
    #[serde(rename = "p")]
    PartitionedTable,
    #[serde(rename = "f")]
    ForeignTable,
    #[serde(rename = "v")]
    View,
    #[serde(rename = "m")]
    MaterializedView,
    #[serde(rename = "S")]
    Sequence,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Column {
    pub(super) relation: Oid,
    pub(crate) number: i16,
    pub(crate) name: String,
    /// As `character varying(20)` or `public.my_domain`.
    pub(crate) type_name: String,
    pub(crate) not_null: bool,
    /// The default, or a generated column's expression.
    pub(crate) default: Option<String>,
    #[serde(default)]
    pub(crate) identity: bool,
    #[serde(default)]
    pub(crate) generated: bool,
}

/// How Citus holds a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Distribution {
    /// Sharded by a column.
    Distributed { column: String, colocation: i64 },
    /// Copied to every node.
    Reference,
    /// Known to Citus and kept in one piece.
    Single,
}

impl Relation {
    pub(crate) fn quoted(&self) -> String {
        quote::qualified(&self.schema, &self.name)
    }

    /// Whether it can have policies.
    pub(crate) fn is_table(&self) -> bool {
        matches!(
            self.kind,
            RelationKind::Table | RelationKind::PartitionedTable
        )
    }

    pub(crate) fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    pub(crate) fn primary_key(&self) -> Option<&Constraint> {
        let mut all = self.constraints.iter();
        all.find(|key| key.kind == ConstraintKind::PrimaryKey)
    }

    pub(crate) fn foreign_keys(&self) -> impl Iterator<Item = &Constraint> {
        let all = self.constraints.iter();
        all.filter(|key| key.kind == ConstraintKind::ForeignKey)
    }

    /// An option's value, as it was written.
    pub(crate) fn option(&self, name: &str) -> Option<&str> {
        let mut all = self.options.iter();
        all.find_map(|option| option.strip_prefix(name)?.strip_prefix('='))
    }

    /// Whether a boolean option, such as `security_invoker`, is on in any of its spellings.
    pub(crate) fn option_is_on(&self, name: &str) -> bool {
        self.option(name).is_some_and(|value| {
            value.starts_with(['t', 'T', 'y', 'Y', '1']) || value.eq_ignore_ascii_case("on")
        })
    }

    pub(super) fn column_names(&self, numbers: &[i16]) -> Vec<String> {
        let names = numbers.iter().filter_map(|&n| self.column_name(n));
        names.collect()
    }

    pub(super) fn column_name(&self, number: i16) -> Option<String> {
        let found = self.columns.binary_search_by_key(&number, |c| c.number);
        Some(self.columns.get(found.ok()?)?.name.clone())
    }
}
