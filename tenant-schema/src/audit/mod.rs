//! Looks for ways round tenant isolation in a live database.
//!
//! `database` reads the catalog and finds the tenant tables, `syntax` parses their SQL, `logic`
//! proves what it can of that SQL, and `checks` words the rest as findings.

mod checks;
mod database;
mod exceptions;
mod intent;
mod logic;
mod report;
mod syntax;

use tenant_core::schema::TenantSchema;
use tenant_core::schema::spec::Spec;
use tenant_core::{Error, ErrorKind, SqlRunner};

pub use report::{Finding, Report, Severity};

use crate::Declaration;
use database::{Database, Snapshot};
use intent::Intent;

/// Room for the deepest SQL within the limits, whatever stack the caller has. Little is touched.
const STACK_BYTES: usize = 256 << 20;

/// Finds the ways in which a role can read or change another tenant's rows.
///
/// ```no_run
/// # async fn example(db: &dyn tenant_core::SqlRunner) -> Result<(), tenant_core::Error> {
/// let report = tenant_schema::Audit::new().run(db).await?;
/// assert!(report.passed(), "{report}");
/// # Ok(())
/// # }
/// ```
///
/// # Behavior
///
/// The audit reads the catalog in one read-only transaction, and no row of any table. It needs no
/// privilege, and runs none of the database's own functions. What it cannot show to be safe is an
/// error, and so is a database in which it finds no tenant table.
#[derive(Clone, Debug, Default)]
#[must_use = "call `run`"]
pub struct Audit {
    declaration: Declaration,
    column: Option<String>,
    setting: Option<String>,
    role: Option<String>,
}

impl Audit {
    /// Audits as the connected role, with no declaration.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also reports drift from `declaration`, and accepts its exceptions and what it chose on
    /// purpose.
    pub fn declaration(mut self, declaration: Declaration) -> Self {
        self.declaration = declaration;
        self
    }

    /// The column that marks a tenant table. Default: the declaration's, or else `tenant_id`.
    pub fn column(mut self, name: impl Into<String>) -> Self {
        self.column = Some(name.into());
        self
    }

    /// The setting that holds the tenant. Default: the declaration's, or else `app.current_tenant`.
    pub fn setting(mut self, name: impl Into<String>) -> Self {
        self.setting = Some(name.into());
        self
    }

    /// Audits what this role can do, in place of the connected one.
    pub fn role(mut self, name: impl Into<String>) -> Self {
        self.role = Some(name.into());
        self
    }

    /// Audits `db`, which is either ORM's `TenantDb`. Once the catalog is read, it blocks while it
    /// works.
    ///
    /// # Errors
    ///
    /// If the catalog cannot be read, or an option or exception is not valid. A hole is not an
    /// error but a finding.
    pub async fn run(&self, db: &(impl SqlRunner + ?Sized)) -> Result<Report, Error> {
        let mut schema = self.declaration.schema().clone();
        if let Some(column) = &self.column {
            schema = schema.column(column);
        }
        if let Some(setting) = &self.setting {
            // Postgres compares the names of settings without case.
            schema = schema.setting(setting.to_lowercase());
        }
        let spec = Spec::located(&schema, |_| Some("public".to_owned()))?;
        self.declaration
            .exceptions()
            .iter()
            .try_for_each(exceptions::check)?;
        let declared = !spec.tables.is_empty() || spec.registry.is_some();
        let snapshot = Snapshot::read(db, &spec.setting, declared).await?;

        let analyse = || self.analyse(&snapshot, &schema, declared);
        let failed = |cause: &dyn std::fmt::Display| {
            Error::new(
                ErrorKind::Database,
                format!("the audit did not finish: {cause}"),
            )
        };
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
            let thread = thread
                .spawn_scoped(scope, analyse)
                .map_err(|e| failed(&e))?;
            thread
                .join()
                .map_err(|_| failed(&"this is a bug, please report it"))?
        })
    }

    fn analyse(
        &self,
        snapshot: &Snapshot,
        schema: &TenantSchema,
        declared: bool,
    ) -> Result<Report, Error> {
        let intent = Intent::new(snapshot, schema, self.role.as_deref())?;
        let database = Database::new(snapshot, &intent);
        let (mut findings, tables) = (checks::run(&database), database.tenancy.all().len());
        drop(database);
        if declared {
            findings.extend(intent::drift(&snapshot.catalog, schema));
        }
        exceptions::apply(self.declaration.exceptions(), &mut findings);
        Ok(Report::new(findings, &intent.role, tables))
    }
}
