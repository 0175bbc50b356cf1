//! The steps that read the same in blocking and async Diesel, but for the `.await`.

use diesel::pg::Pg;
use diesel::query_builder::QueryFragment;
use tenant_core::Scope;

/// Runs `$step` on `$on`. `$wait` is `.await` or nothing; `$rest` are the remaining match arms.
macro_rules! run_step {
    ($on:expr, $step:expr, [$($wait:tt)*], $($rest:tt)*) => {{
        use diesel::{BoolExpressionMethods, ExpressionMethods, JoinOnDsl, QueryDsl, TextExpressionMethods};
        use $crate::models::{Value, projects, tasks};
        let one = |value: &dyn ToString| Ok(vec![value.to_string()]);
        match $step {
            Step::Query(sql) => {
                let rows: Vec<Value> = diesel::sql_query(sql).load($on)$($wait)*?;
                Ok(rows.into_iter().map(|row| row.value).collect())
            }
            Step::First(sql) => one(&diesel::sql_query(sql).get_result::<Value>($on)$($wait)*?.value),
            Step::Execute(sql) => one(&diesel::sql_query(sql).execute($on)$($wait)*?),
            Step::Batch(sql) => $on.batch_execute(&sql)$($wait)*.map(|()| Vec::new()),
            Step::Projects => projects::table.select(projects::name).order(projects::id).load($on)$($wait)*,
            Step::Joined => {
                let parent = projects::id.eq(tasks::project_id).and(projects::tenant_id.eq(tasks::tenant_id));
                let pair = projects::name.concat("/").concat(tasks::title);
                tasks::table.inner_join(projects::table.on(parent)).select(pair).order(tasks::id).load($on)$($wait)*
            }
            Step::Insert(id, name, tenant) => {
                let row = (projects::id.eq(id), projects::name.eq(name), tenant.map(|id| projects::tenant_id.eq(id)));
                let insert = diesel::insert_into(projects::table).values(row).returning(projects::tenant_id);
                one(&insert.get_result::<uuid::Uuid>($on)$($wait)*?)
            }
            Step::RenameAll => {
                let rename = projects::name.eq(projects::name.concat("!"));
                one(&diesel::update(projects::table).set(rename).execute($on)$($wait)*?)
            }
            Step::DeleteTasks => one(&diesel::delete(tasks::table).execute($on)$($wait)*?),
            Step::Fail => Err(diesel::result::Error::RollbackTransaction),
            Step::Panic => std::panic::resume_unwind(Box::new("on purpose")),
            $($rest)*
        }
    }};
}

pub(super) use run_step;

/// The SQL of a query whose only parameter is the tenant, with that written in.
pub(super) fn inline_tenant(query: &impl QueryFragment<Pg>, scope: &Scope) -> String {
    let shown = diesel::debug_query::<Pg, _>(query).to_string();
    let (sql, _binds) = shown.split_once(" -- binds").unwrap();
    let tenant = scope.tenant_id().map(ToString::to_string);
    sql.replace("$1", &format!("'{}'", tenant.unwrap_or_default()))
}
