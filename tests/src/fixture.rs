//! A migrated database with two tenants.

use tenant_core::Scope;
use tenant_core::schema::TenantSchema;
use tenant_testing::{Role, TestDatabase};
use uuid::Uuid;

use crate::entities::{project, task};

pub const ACME: Uuid = Uuid::from_u128(0xa);
pub const GLOBEX: Uuid = Uuid::from_u128(0xb);

pub fn acme() -> Scope {
    Scope::tenant(ACME)
}

pub fn globex() -> Scope {
    Scope::tenant(GLOBEX)
}

pub fn schema() -> TenantSchema {
    TenantSchema::new()
        .table::<project::Entity>()
        .table::<task::Entity>()
}

/// The tables, with `key` as the primary key of both.
pub fn tables(key: &str) -> String {
    format!(
        "CREATE TABLE countries (code text PRIMARY KEY);
         CREATE TABLE projects (
             id bigint, tenant_id uuid NOT NULL, name text NOT NULL, PRIMARY KEY ({key}),
             CONSTRAINT projects_name UNIQUE (tenant_id, name) DEFERRABLE INITIALLY DEFERRED);
         CREATE TABLE tasks (
             id bigint, tenant_id uuid NOT NULL, project_id bigint NOT NULL, title text NOT NULL,
             PRIMARY KEY ({key}));"
    )
}

pub fn rows() -> String {
    format!(
        "INSERT INTO countries VALUES ('NZ');
         INSERT INTO projects VALUES
             (1, '{ACME}', 'anvil'), (2, '{ACME}', 'arrow'), (3, '{GLOBEX}', 'globe');
         INSERT INTO tasks VALUES (1, '{ACME}', 1, 'forge'), (2, '{GLOBEX}', 3, 'spin');"
    )
}

/// Creates the tables and their rows, and applies `schema`, all as the owner.
pub fn migrate(db: &TestDatabase, schema: &TenantSchema) {
    let sql = [tables("id"), rows(), schema.to_sql().unwrap()].concat();
    db.execute(Role::Owner, &sql).unwrap();
}

pub fn database() -> TestDatabase {
    let db = TestDatabase::new().unwrap();
    migrate(&db, &schema());
    db
}
