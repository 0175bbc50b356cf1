//! Takes the place of the migration that `sea-orm-cli migrate init` writes.

use sea_orm_migration::prelude::*;
use tenant_seaorm::schema::Table;
use tenant_seaorm::{IdType, TenantSchema, migration};

const TRACKER: &str = include_str!("../../../diesel/migrations/2020-01-01-000000_tracker/up.sql");

#[derive(DeriveMigrationName)]
pub struct Migration;

fn projects() -> TenantSchema {
    let projects = Table::new("projects")
        .id_type(IdType::BigInt)
        .primary_key(["id"]);
    TenantSchema::new().with_table(projects)
}

#[async_trait::async_trait]
impl MigrationTrait for Migration {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let db = manager.get_connection();
        db.execute_unprepared(TRACKER).await?;
        migration::protect(db, &projects()).await?;
        let backfill = "UPDATE projects SET name = upper(name)";
        assert_eq!(
            migration::across_tenants(db, &projects(), backfill).await?,
            2
        );
        Ok(())
    }

    async fn down(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let db = manager.get_connection();
        migration::unprotect(db, &projects()).await?;
        db.execute_unprepared("DROP TABLE tasks, projects")
            .await
            .map(drop)
    }
}
