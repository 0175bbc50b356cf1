//! The fixture's tables, for Diesel.

use diesel::prelude::*;
use tenant_diesel::prelude::*;
use uuid::Uuid;

diesel::table! {
    projects (id) { id -> Int8, tenant_id -> Uuid, name -> Text }
}

diesel::table! {
    tasks (id) { id -> Int8, tenant_id -> Uuid, project_id -> Int8, title -> Text }
}

diesel::allow_tables_to_appear_in_same_query!(projects, tasks);

#[tenant_scoped]
#[derive(Clone, Debug, PartialEq, Queryable, Selectable, Identifiable, AsChangeset)]
#[diesel(table_name = projects)]
pub struct Project {
    pub id: i64,
    pub tenant_id: Uuid,
    pub name: String,
}

#[tenant_scoped]
#[derive(Clone, Debug, PartialEq, Queryable, Selectable)]
#[diesel(table_name = tasks)]
pub struct Task {
    pub id: i64,
    pub tenant_id: Uuid,
    pub project_id: i64,
    pub title: String,
}

#[derive(QueryableByName)]
pub struct Value {
    #[diesel(sql_type = diesel::sql_types::Text)]
    pub value: String,
}
