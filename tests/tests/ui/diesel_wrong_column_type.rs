use diesel::prelude::*;
use tenant_diesel::prelude::*;

diesel::table! {
    projects (id) { id -> Int8, tenant_id -> Bool }
}

#[tenant_scoped]
#[derive(Queryable)]
#[diesel(table_name = projects)]
pub struct Project {
    pub id: i64,
    pub tenant_id: bool,
}

fn main() {}
