//! Tenant 2's tasks, through entities that `sea-orm-cli` generates. With an argument, schema sync.

#[allow(unused_imports)]
mod entities;

use entities::{projects, tasks};
use sea_orm::{Database, DbErr, EntityTrait, ModelTrait, QueryOrder};
use tenant_seaorm::TenantDb;

#[tokio::main]
async fn main() -> Result<(), DbErr> {
    let connect = |name| Database::connect(std::env::var(name).unwrap_or_default());
    if std::env::args().len() > 1 {
        let db = connect("DATABASE_URL").await?;
        return db.get_schema_builder().register(projects::Entity).sync(&db).await;
    }
    let db = TenantDb::new(connect("APP_URL").await?).await?.with_tenant(2);
    let tasks = tasks::Entity::find().order_by_asc(tasks::Column::Id);
    for (task, project) in tasks.find_also_related(projects::Entity).all(&db).await? {
        let project = project.ok_or(DbErr::RecordNotFound(task.title.clone()))?;
        let count = project.find_related(tasks::Entity).all(&db).await?.len();
        println!("{} {} {} of {count}", project.name, task.tenant_id, task.title);
    }
    Ok(())
}
