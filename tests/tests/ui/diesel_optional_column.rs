use diesel::prelude::*;
use tenant_diesel::prelude::*;

diesel::table! {
    projects (id) { id -> Int8, tenant_id -> Nullable<Int8> }
}

#[tenant_scoped]
#[derive(Queryable)]
#[diesel(table_name = projects)]
pub struct Project {
    pub id: i64,
    pub tenant_id: Option<i64>,
}

fn main() {}
