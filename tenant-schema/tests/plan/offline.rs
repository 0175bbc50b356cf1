use tenant_core::schema::{MissingTenant, Parent, Table, TenantSchema};
use tenant_core::{ErrorKind, IdType, Scope};
use tenant_schema::Planner;

use crate::support::{Db, TRACKER, assert_fails, assert_same};

const ORDERS: &str = r#"CREATE TABLE "Order" (id int PRIMARY KEY, tenant_id bigint NOT NULL);
                        INSERT INTO "Order" VALUES (1, 1), (2, 2);"#;
const READ: &str = r#"SELECT id FROM "Order""#;

fn table(name: &str) -> Table {
    Table::new(name).id_type(IdType::BigInt).primary_key(["id"])
}

fn protected(setup: &str, schema: &TenantSchema) -> Db {
    Db::new(&format!("{setup}\n{}", schema.to_sql().unwrap()))
}

#[test]
fn the_script_runs_twice_isolates_and_reverses() {
    let (db, schema) = (
        Db::new(ORDERS),
        TenantSchema::new().with_table(table("Order")),
    );
    let (before, domain) = (db.snapshot(), "SELECT 'tenancy.scope'::regtype::oid");
    assert_eq!(db.sees(2, READ), ["1", "2"]);
    db.owner.execute(&schema.to_sql().unwrap()).unwrap();
    let (once, oid) = (db.snapshot(), db.all(domain));
    db.owner.execute(&schema.to_sql().unwrap()).unwrap();
    assert_same(&once, &db.snapshot());
    assert_eq!(db.all(domain), oid);
    assert_eq!(db.sees(2, READ), ["2"]);
    assert_eq!(
        db.under(&Scope::shared(), READ).unwrap_err().kind(),
        ErrorKind::NoTenant
    );
    assert_eq!(db.plan(&Planner::new(schema.clone())).unwrap().to_sql(), "");
    for _ in 0..2 {
        db.owner.execute(&schema.to_down_sql().unwrap()).unwrap();
        assert_same(&before, &db.snapshot());
    }
}

#[test]
fn reversing_one_script_keeps_the_helpers_that_another_needs() {
    let db = protected(
        &format!("{ORDERS}{TRACKER}"),
        &TenantSchema::new().with_table(table("Order")),
    );
    let (before, second) = (
        db.snapshot(),
        TenantSchema::new().with_table(table("projects")),
    );
    db.owner.execute(&second.to_sql().unwrap()).unwrap();
    db.owner.execute(&second.to_down_sql().unwrap()).unwrap();
    assert_same(&before, &db.snapshot());
}

#[test]
fn odd_and_longest_names_work_and_do_not_collide() {
    let names = ["a", "b"].map(|end| format!("{}{end}", "x".repeat(62)));
    let names = [&names[0], &names[1], "it's \"$$\" \\ %s\n--", "select"];
    let mut schema = TenantSchema::new()
        .helper_schema("My $_$ Helpers")
        .column("Org'");
    let mut setup = r#"CREATE SCHEMA "A.b";"#.to_owned();
    let quoted = names.map(|name| tenant_core::quote::qualified("A.b", name));
    for (name, quoted) in names.iter().zip(&quoted) {
        schema = schema.with_table(table(name).schema("A.b"));
        setup += &format!(
            r#"CREATE TABLE {quoted} (id int, "Org'" bigint); INSERT INTO {quoted} VALUES (1, 1), (2, 2);"#
        );
    }
    let db = protected(&setup, &schema);
    for quoted in quoted {
        assert_eq!(db.sees(1, &format!("SELECT id FROM {quoted}")), ["1"]);
    }
    assert_eq!(
        db.all("SELECT count(*) FROM pg_indexes WHERE schemaname = 'A.b'"),
        ["4"]
    );
}

#[test]
fn a_missing_tenant_can_give_no_rows() {
    let schema = TenantSchema::new().missing_tenant(MissingTenant::NoRows);
    let db = protected(ORDERS, &schema.with_table(table("Order")));
    assert!(db.under(&Scope::shared(), READ).unwrap().is_empty());
    assert_eq!(db.sees(1, READ), ["1"]);
}

#[test]
fn scoping_through_a_parent_needs_its_foreign_key() {
    let tasks = Table::new("tasks").through(Parent::new("projects", "project_id"));
    let schema = TenantSchema::new()
        .with_table(table("projects"))
        .with_table(tasks);
    let db = protected(TRACKER, &schema);
    assert_eq!(db.sees(1, "SELECT id FROM tasks"), ["10"]);
    assert!(!db.migrate(&schema).to_sql().contains("POLICY"));
    db.owner
        .execute("ALTER TABLE tasks DROP CONSTRAINT tasks_project_id_fkey")
        .unwrap();
    assert_fails(
        db.owner.execute(&schema.to_sql().unwrap()),
        "add a foreign key",
    );
}

#[test]
fn declarations_of_one_table_merge_unless_they_contradict() {
    let sql = |first: Table, second: Table| {
        TenantSchema::new()
            .with_table(first)
            .with_table(second)
            .to_sql()
    };
    let (whole, part) = (table("t").soft_delete("gone"), Table::new("t"));
    assert_eq!(
        sql(whole.clone(), part.clone()).unwrap(),
        sql(part.clone(), whole.clone()).unwrap()
    );
    assert_fails(
        sql(whole.clone(), part.soft_delete("other")),
        "declared twice",
    );
    assert_fails(
        sql(whole, Table::new("u").id_type(IdType::Text)),
        "bigint in \"t\" but text in \"u\"",
    );
    assert_fails(sql(table("t"), table(&"x".repeat(64))), "1 to 63 bytes");
    assert_fails(TenantSchema::new().to_sql(), "no table is declared");
}
