use std::ops::Deref;

use pollster::block_on;
use tenant_core::registry::Registry;
use tenant_core::schema::TenantSchema;
use tenant_core::schema::spec::Spec;
use tenant_core::{Config, Error, ErrorKind, IdType, Scope, SqlRunner, TenantId};
use tenant_schema::Planner;
use uuid::Uuid;

use crate::{Role, TestDatabase, isolation};

/// A migrated [`TestDatabase`] with two tenants, whose slugs are `acme` and `globex`.
///
/// ```
/// use tenant_core::schema::{Table, TenantSchema};
/// use tenant_testing::TwoTenants;
///
/// let schema = TenantSchema::new().with_table(Table::new("notes"));
/// let db = TwoTenants::new(&schema, "CREATE TABLE notes (tenant_id uuid NOT NULL, body text)")?;
/// db.seed("INSERT INTO notes (body) VALUES ('hello')")?;
/// db.assert_isolated();
/// # Ok::<(), tenant_core::Error>(())
/// ```
#[derive(Debug)]
pub struct TwoTenants {
    pub(crate) db: TestDatabase,
    pub(crate) spec: Spec,
    pub(crate) scopes: [Scope; 2],
    ids: [TenantId; 2],
}

impl TwoTenants {
    /// Runs `tables`, the SQL that creates the application's tables, and then the plan for `schema`.
    /// Both run as the owner.
    ///
    /// # Errors
    ///
    /// If the database cannot be created, or either fails.
    pub fn new(schema: &TenantSchema, tables: &str) -> Result<Self, Error> {
        let db = TestDatabase::new()?;
        let owner = db.client(Role::Owner)?;
        owner.execute(tables)?;
        owner.execute(&block_on(Planner::new(schema.clone()).plan(&owner))?.to_sql())?;
        Self::migrated(db, schema)
    }

    /// Adds the two tenants to a database that the application's own migrations have run on, so that
    /// it is those migrations that are tested.
    ///
    /// # Errors
    ///
    /// If `schema` is not valid, or its registry cannot be written.
    pub fn migrated(db: TestDatabase, schema: &TenantSchema) -> Result<Self, Error> {
        let spec = Spec::new(schema)?;
        let id_type = block_on(spec.live_id_type(&db.client(Role::Owner)?))?;
        // Far from 1, so that an identity column does not run into them.
        let ids = [("acme", 1_000_001_u32), ("globex", 1_000_002)].map(|(slug, n)| match id_type {
            IdType::Uuid => TenantId::from(Uuid::from_u128(n.into())),
            IdType::Text => slug.into(),
            _ => i64::from(n).into(),
        });
        let tenants = Self {
            scopes: ids.clone().map(Scope::tenant),
            ids,
            db,
            spec,
        };
        if tenants.spec.registry.is_some() {
            let system = tenants
                .db
                .client(Role::System)?
                .with_config(tenants.config());
            let registry = Registry::new(system, &schema.clone().id_type(id_type))?;
            block_on(registry.create_with_id(tenants.acme(), "Acme", "acme"))?;
            block_on(registry.create_with_id(tenants.globex(), "Globex", "globex"))?;
        }
        Ok(tenants)
    }

    /// The first tenant.
    #[must_use]
    pub fn acme(&self) -> &TenantId {
        &self.ids[0]
    }

    /// The second tenant.
    #[must_use]
    pub fn globex(&self) -> &TenantId {
        &self.ids[1]
    }

    /// Adds context to the scopes that [`seed`](Self::seed) and the assertion use. Give the widest
    /// that a user can have, such as an admin's role.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        self.scopes = self.scopes.map(|scope| scope.with(name, &value));
        self
    }

    /// Runs `sql` as the application, once for each tenant.
    ///
    /// # Errors
    ///
    /// The first statement's that fails.
    pub fn seed(&self, sql: &str) -> Result<(), Error> {
        let app = self.db.client(Role::App)?.with_config(self.config());
        let run = |scope: &Scope| block_on(app.run(scope, &[sql.to_owned()])).map(drop);
        self.scopes.iter().try_for_each(run)
    }

    /// As each tenant, tries to read, insert, update, delete and reference the other's rows in every
    /// scoped table. Nothing that it tries is kept. It needs plain Postgres, not Citus.
    ///
    /// # Errors
    ///
    /// Names everything that got through, and each table in which a tenant has no row to try.
    pub fn check_isolation(&self) -> Result<(), Error> {
        let failures = isolation::failures(self)?;
        if failures.is_empty() {
            return Ok(());
        }
        let message = format!(
            "tenants are not shown to be isolated:\n  {}",
            failures.join("\n  ")
        );
        Err(Error::new(ErrorKind::Database, message))
    }

    /// [`check_isolation`](Self::check_isolation), as a test's assertion.
    ///
    /// # Panics
    ///
    /// If that fails.
    #[track_caller]
    pub fn assert_isolated(&self) {
        let failure = self.check_isolation().err().map(|error| error.to_string());
        assert!(failure.is_none(), "{}", failure.unwrap_or_default());
    }

    pub(crate) fn config(&self) -> Config {
        Config::new().setting(&self.spec.setting)
    }
}

impl Deref for TwoTenants {
    type Target = TestDatabase;

    fn deref(&self) -> &TestDatabase {
        &self.db
    }
}
