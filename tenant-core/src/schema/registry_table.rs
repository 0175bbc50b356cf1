/// The table that lists the tenants.
///
/// The application's role can read its own tenant's row and resolve a slug. Only system access
/// lists or writes the table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "pass it to `TenantSchema::registry`"]
pub struct RegistryTable(pub(super) RegistrySpec);

#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegistrySpec {
    pub schema: Option<String>,
    pub table: String,
    pub id: String,
    pub name: String,
    pub slug: String,
    pub created_at: String,
    pub status: String,
    pub listable: bool,
    pub require_active: bool,
    /// Whether the table is the application's, and so never created or dropped here.
    pub existing: bool,
}

impl RegistrySpec {
    #[doc(hidden)]
    pub fn quoted(&self) -> String {
        crate::quote::maybe_qualified(self.schema.as_deref(), &self.table)
    }
}

impl Default for RegistryTable {
    fn default() -> Self {
        Self(RegistrySpec {
            schema: None,
            table: "tenants".to_owned(),
            id: "id".to_owned(),
            name: "name".to_owned(),
            slug: "slug".to_owned(),
            created_at: "created_at".to_owned(),
            status: "status".to_owned(),
            listable: false,
            require_active: false,
            existing: false,
        })
    }
}

impl RegistryTable {
    /// A table called `tenants`, which the generated SQL creates.
    pub fn new() -> Self {
        Self::default()
    }

    /// The application's own table, such as `organizations`.
    ///
    /// It must have the id, name and slug columns. The creation time, the status and a unique index
    /// on the slug in lower case are added where they are missing.
    pub fn existing(table: impl Into<String>) -> Self {
        Self(RegistrySpec {
            table: table.into(),
            existing: true,
            ..Self::default().0
        })
    }

    /// The schema that holds the table. Default: whichever the search path gives.
    pub fn schema(mut self, schema: impl Into<String>) -> Self {
        self.0.schema = Some(schema.into());
        self
    }

    /// The column that holds the tenant's id. Default: `id`.
    pub fn id_column(mut self, column: impl Into<String>) -> Self {
        self.0.id = column.into();
        self
    }

    /// The column that holds the name for people to read. Default: `name`.
    pub fn name_column(mut self, column: impl Into<String>) -> Self {
        self.0.name = column.into();
        self
    }

    /// The column that holds the name for URLs. Default: `slug`.
    pub fn slug_column(mut self, column: impl Into<String>) -> Self {
        self.0.slug = column.into();
        self
    }

    /// The column that holds the creation time. Default: `created_at`.
    pub fn created_at_column(mut self, column: impl Into<String>) -> Self {
        self.0.created_at = column.into();
        self
    }

    /// The column that holds `active`, `suspended` or `deleted`. Default: `status`.
    pub fn status_column(mut self, column: impl Into<String>) -> Self {
        self.0.status = column.into();
        self
    }

    /// Lets the application's role read every tenant's row.
    pub fn listable(mut self) -> Self {
        self.0.listable = true;
        self
    }

    /// Adds a policy to every scoped table, so that a tenant that is not listed as `active` sees and
    /// writes nothing, in raw SQL too. It costs one index look-up for each table in a statement.
    pub fn require_active(mut self) -> Self {
        self.0.require_active = true;
        self
    }
}
