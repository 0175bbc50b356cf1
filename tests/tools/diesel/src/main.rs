//! With arguments, the `tenant` command line over these models. With none, tenant 2's tasks.

mod joins;
mod schema;

use std::process::ExitCode;

use diesel::prelude::*;
use schema::{projects, tasks};
use tenant_diesel::prelude::*;

#[tenant_scoped]
#[derive(Queryable, Selectable, Identifiable)]
#[diesel(table_name = projects)]
struct Project {
    id: i64,
    tenant_id: i64,
    name: String,
}

#[tenant_scoped(soft_delete = "deleted_at")]
#[derive(Queryable, Selectable, Identifiable, Associations)]
#[diesel(table_name = tasks, belongs_to(Project))]
struct Task {
    id: i64,
    tenant_id: i64,
    project_id: i64,
    title: String,
}

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    if std::env::args().len() > 1 {
        return Ok(tenant_cli::Cli::new().schema(TenantSchema::marked()).run());
    }
    let db = TenantDb::new(PgConnection::establish(&std::env::var("APP_URL")?)?)?;
    let rows: Vec<(Task, Project)> = tasks::table
        .inner_join(projects::table)
        .select((Task::as_select(), Project::as_select()))
        .order(tasks::id)
        .load(&mut db.with_tenant(2))?;
    for (task, project) in rows {
        println!("{} {} {} {}", project.tenant_id, project.name, task.tenant_id, task.title);
    }
    Ok(ExitCode::SUCCESS)
}
