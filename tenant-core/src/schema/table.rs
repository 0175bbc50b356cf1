use crate::IdType;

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
