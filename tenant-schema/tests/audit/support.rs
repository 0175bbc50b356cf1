use pollster::block_on;
use tenant_core::Error;
use tenant_schema::{Audit, Client, Declaration, Report, Severity};
use tenant_testing::{Role, TestDatabase};

pub(crate) const A: &str = "'00000000-0000-0000-0000-00000000000a'";
pub(crate) const B: &str = "'00000000-0000-0000-0000-00000000000b'";
pub(crate) const CURRENT: &str =
    "(SELECT NULLIF(current_setting('app.current_tenant', true), '')::uuid)";

/// The two tenants of `base.sql`, correctly isolated by hand.
pub(crate) struct Shop {
    admin: Client,
    pub(crate) database: TestDatabase,
}

impl Shop {
    /// Runs `change` as a superuser, after `base.sql`.
    #[track_caller]
    pub(crate) fn with(change: &str) -> Self {
        Self::on(TestDatabase::new().unwrap(), change)
    }

    #[track_caller]
    pub(crate) fn on(database: TestDatabase, change: &str) -> Self {
        let shop = Self {
            admin: database.client(Role::Admin).unwrap(),
            database,
        };
        shop.run(
            "ALTER ROLE {other} NOBYPASSRLS;
             ALTER DEFAULT PRIVILEGES FOR ROLE {owner} REVOKE ALL ON TABLES FROM {app}, {other};
             ALTER DEFAULT PRIVILEGES FOR ROLE {owner} REVOKE ALL ON SCHEMAS FROM {app}, {other}",
        );
        shop.run(include_str!("base.sql"));
        shop.run(change);
        shop
    }

    pub(crate) fn fill(&self, text: &str) -> String {
        let role = |role| self.database.role_name(role);
        let values = [
            ("{app}", role(Role::App)),
            ("{owner}", role(Role::Owner)),
            ("{other}", role(Role::System)),
            ("{db}", self.database.name().to_owned()),
            ("{A}", A.to_owned()),
            ("{B}", B.to_owned()),
            ("{CURRENT}", CURRENT.to_owned()),
        ];
        let fill = |text: String, (mark, value): (&str, String)| text.replace(mark, &value);
        values.into_iter().fold(text.to_owned(), fill)
    }

    /// As a superuser.
    #[track_caller]
    pub(crate) fn run(&self, sql: &str) {
        if let Err(error) = self.admin.execute(&self.fill(sql)) {
            panic!("{sql}\n{error}");
        }
    }

    pub(crate) fn app(&self) -> Client {
        self.database.client(Role::App).unwrap()
    }

    #[track_caller]
    pub(crate) fn audit(&self) -> Report {
        self.audit_with(&Audit::new()).unwrap()
    }

    pub(crate) fn audit_with(&self, audit: &Audit) -> Result<Report, Error> {
        block_on(audit.run(&self.app()))
    }

    /// Whether `proof` ends in true for the application as tenant A. Nothing is kept.
    pub(crate) fn shows(&self, proof: &str) -> Result<bool, Error> {
        let sql = format!("BEGIN; SET app.current_tenant = {A}; {proof}; ROLLBACK");
        let rows = self.app().query(&self.fill(&sql))?;
        Ok(rows
            .last()
            .is_some_and(|row| row[0].as_deref() == Some("t")))
    }
}

/// Each finding of `severity`, as `rule object`.
pub(crate) fn found(report: &Report, severity: Severity) -> Vec<String> {
    let findings = report
        .findings()
        .iter()
        .filter(|f| f.severity() == severity);
    findings
        .map(|f| format!("{} {}", f.rule(), f.object()))
        .collect()
}

/// `text` is a `tenant.toml` without its version.
pub(crate) fn declaration(text: &str) -> Declaration {
    let declaration = Declaration::default().with_toml(format!("version = 1\n{text}"));
    declaration.unwrap()
}
