//! For hand-written migrations. Pass `manager.get_connection()` as the connection.
//!
//! A migration is history, so name its tables with [`Table`](crate::schema::Table) values: an
//! entity's later changes would change what an old migration does.
//!
//! ```no_run
//! use sea_orm::{ConnectionTrait, DbErr};
//! use tenant_seaorm::schema::Table;
//! use tenant_seaorm::{TenantSchema, migration};
//!
//! async fn up(db: &impl ConnectionTrait) -> Result<(), DbErr> {
//!     let projects = TenantSchema::new().with_table(Table::new("projects").primary_key(["id"]));
//!     migration::protect(db, &projects).await?;
//!     migration::across_tenants(db, &projects, "UPDATE projects SET name = trim(name)").await?;
//!     Ok(())
//! }
//! ```

use sea_orm::{ConnectionTrait, DbBackend, DbErr, Statement};

use crate::TenantSchema;
use crate::error::wrap;

/// Runs [`TenantSchema::to_sql`].
///
/// # Errors
///
/// If the declaration is not valid, or the database refuses the SQL.
pub async fn protect(db: &impl ConnectionTrait, schema: &TenantSchema) -> Result<(), DbErr> {
    db.execute_unprepared(&schema.to_sql().map_err(wrap)?)
        .await
        .map(drop)
}

/// Runs [`TenantSchema::to_down_sql`].
///
/// # Errors
///
/// If the declaration is not valid, or the database refuses the SQL.
pub async fn unprotect(db: &impl ConnectionTrait, schema: &TenantSchema) -> Result<(), DbErr> {
    db.execute_unprepared(&schema.to_down_sql().map_err(wrap)?)
        .await
        .map(drop)
}

/// Runs `sql`, such as a backfill or a new foreign key, over every tenant's rows of the tables in
/// `schema`, and returns the number of rows that it changed.
///
/// # Errors
///
/// If `sql` fails, or reaches a protected table that `schema` lacks.
pub async fn across_tenants(
    db: &impl ConnectionTrait,
    schema: &TenantSchema,
    sql: &str,
) -> Result<u64, DbErr> {
    let query = Statement::from_string(
        DbBackend::Postgres,
        schema.across_tenants(sql).map_err(wrap)?,
    );
    let row = db.query_one_raw(query).await?;
    let changed = row.map(|row| row.try_get_by_index::<i64>(0)).transpose()?;
    Ok(changed.unwrap_or_default().unsigned_abs())
}
