use super::{Parent, Policy};
use crate::{IdType, TenantId};

/// An entity whose rows each belong to one tenant. `#[tenant_scoped]` implements it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not marked as belonging to a tenant",
    label = "not a tenant-scoped entity",
    note = "put `#[tenant_scoped]` on its model struct, above the other attributes",
    note = "for a table that all tenants share, pass the handle to the ORM's own query instead"
)]
pub trait TenantScoped {
    /// The entity's table.
    fn table() -> Table;
}

/// One table whose rows each belong to a tenant.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use = "pass it to `TenantSchema::with_table`"]
pub struct Table {
    pub(super) name: String,
    pub(super) schema: Option<String>,
    pub(super) column: Option<String>,
    pub(super) id_type: Option<IdType>,
    pub(super) primary_key: Vec<String>,
    pub(super) parent: Option<Parent>,
    pub(super) policies: Vec<Policy>,
    pub(super) soft_delete: Option<String>,
    pub(super) read_only_when: Option<String>,
    pub(super) global_keys: Vec<String>,
    pub(super) backfill: Option<TenantId>,
}

impl Table {
    /// The table called `name`, spelled as the catalog has it: no quotes, and case matters.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..Self::default()
        }
    }

    /// The schema that holds the table. Default: whichever the search path finds it in.
    pub fn schema(mut self, schema: impl Into<String>) -> Self {
        self.schema = Some(schema.into());
        self
    }

    /// The tenant column. Default: that of the [`TenantSchema`](super::TenantSchema).
    pub fn column(mut self, column: impl Into<String>) -> Self {
        self.column = Some(column.into());
        self
    }

    /// The type of the tenant column, on which all tables must agree.
    pub fn id_type(mut self, id_type: IdType) -> Self {
        self.id_type = Some(id_type);
        self
    }

    /// The primary key's columns, which follow the tenant in the generated index.
    pub fn primary_key(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.primary_key = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Gives each row the tenant of its parent row, for a table with no tenant column.
    ///
    /// The parent's table must be declared too, and a foreign key must lead to it. A row is visible
    /// while its parent is.
    pub fn through(mut self, parent: Parent) -> Self {
        self.parent = Some(parent);
        self
    }

    /// Adds a rule about who may reach which rows inside the tenant.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.policies.push(policy);
        self
    }

    /// Hides rows whose `column` is not NULL, unless the context has `include_deleted` as `true`.
    ///
    /// Setting the column deletes a row, and needs no such context.
    pub fn soft_delete(mut self, column: impl Into<String>) -> Self {
        self.soft_delete = Some(column.into());
        self
    }

    /// Grants reading all the tenant's rows, and denies every write, while `condition` holds.
    ///
    /// It is written like a [`Policy`]'s: `{role} = 'auditor'`.
    pub fn read_only_when(mut self, condition: impl Into<String>) -> Self {
        self.read_only_when = Some(condition.into());
        self
    }

    /// Has the planner leave a unique or foreign key as it is, spanning all tenants.
    ///
    /// `key` is its name, or the column of a one-column unique key. A tenant can then learn which
    /// values others hold, or point at their rows.
    pub fn global_key(mut self, key: impl Into<String>) -> Self {
        self.global_keys.push(key.into());
        self
    }

    /// The tenant to which the planner gives existing rows that have no parent to take one from.
    pub fn backfill(mut self, tenant: impl Into<TenantId>) -> Self {
        self.backfill = Some(tenant.into());
        self
    }
}

/// The record that `#[tenant_scoped]` leaves in the binary for each entity.
#[doc(hidden)]
#[derive(Debug)]
pub struct Marked(pub(super) fn() -> Table);

impl Marked {
    #[must_use]
    pub const fn new(table: fn() -> Table) -> Self {
        Self(table)
    }
}

inventory::collect!(Marked);
