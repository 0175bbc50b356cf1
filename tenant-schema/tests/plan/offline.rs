use tenant_core::IdType;
use tenant_core::schema::{Table, TenantSchema};
use tenant_testing::{Role, TestDatabase};

#[test]
fn the_script_runs_twice_isolates_and_reverses() {
    let db = TestDatabase::new().unwrap();
    let setup = "CREATE TABLE \"Order\" (id int PRIMARY KEY, tenant_id bigint NOT NULL);
                 INSERT INTO \"Order\" VALUES (1, 1), (2, 2)";
    db.execute(Role::Owner, setup).unwrap();
    let table = Table::new("Order")
        .id_type(IdType::BigInt)
        .primary_key(["id"]);
    let schema = TenantSchema::new().with_table(table);
    let domain = "SELECT 'tenancy.scope'::regtype::oid";
    db.execute(Role::Owner, &schema.to_sql().unwrap()).unwrap();
    let oid = db.values(Role::App, domain).unwrap();
    db.execute(Role::Owner, &schema.to_sql().unwrap()).unwrap();
    assert_eq!(db.values(Role::App, domain).unwrap(), oid);
    let read = "SET app.current_tenant = 2; SELECT id FROM \"Order\"";
    assert_eq!(db.values(Role::App, read).unwrap(), ["2"]);
    db.execute(Role::Owner, &schema.to_down_sql().unwrap())
        .unwrap();
    assert_eq!(db.values(Role::App, read).unwrap(), ["1", "2"]);
}
