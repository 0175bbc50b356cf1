use tenant_core::IdType;
use tenant_core::schema::{Parent, RegistryTable, Table, TenantSchema};
use tenant_testing::{Role, TestDatabase, TwoTenants};

fn schema() -> TenantSchema {
    TenantSchema::new()
        .with_table(Table::new("projects"))
        .with_table(Table::new("Tasks"))
        .with_table(Table::new("comments").through(Parent::new("Tasks", "task_id")))
}

fn tables(id_type: IdType) -> String {
    format!(
        r#"CREATE TABLE projects (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, tenant_id {0} NOT NULL,
               name text UNIQUE, shout text GENERATED ALWAYS AS (upper(name)) STORED, data json);
           CREATE TABLE "Tasks" (id serial PRIMARY KEY, tenant_id {0} NOT NULL, project_id bigint REFERENCES projects);
           CREATE TABLE comments (id serial PRIMARY KEY, task_id int NOT NULL REFERENCES "Tasks");"#,
        id_type.as_sql()
    )
}

const ROWS: &str = r#"INSERT INTO projects (name, data) VALUES ('it''s, "odd"', '{}');
    INSERT INTO "Tasks" (project_id) SELECT id FROM projects;
    INSERT INTO comments (task_id) SELECT id FROM "Tasks""#;

fn seeded() -> TwoTenants {
    let db = TwoTenants::new(&schema(), &tables(IdType::Uuid)).unwrap();
    db.seed(ROWS).unwrap();
    db
}

fn failures(db: &TwoTenants) -> Vec<String> {
    let report = db.check_isolation().unwrap_err().to_string();
    let shorten = |line: &str| {
        line.trim()
            .replace("a cross-tenant ", "")
            .replace(" got through", "")
    };
    report.lines().skip(1).map(shorten).collect()
}

#[test]
fn a_planned_schema_passes_with_every_id_type_and_keeps_its_rows() {
    for id_type in [IdType::Uuid, IdType::Integer, IdType::Text] {
        let db =
            TwoTenants::new(&schema().registry(RegistryTable::new()), &tables(id_type)).unwrap();
        db.seed(ROWS).unwrap();
        let rows = "SELECT ROW(p.*) FROM projects p ORDER BY id";
        let before = db.values(Role::System, rows).unwrap();
        db.assert_isolated();
        assert_eq!(db.values(Role::System, rows).unwrap(), before);
        assert_eq!(
            db.values(Role::System, "SELECT slug FROM tenants ORDER BY id")
                .unwrap(),
            ["acme", "globex"]
        );
    }
}

#[test]
fn each_open_command_is_named_and_no_other() {
    for (opened, expected) in [
        ("SELECT USING (true)", &["read"][..]),
        ("INSERT WITH CHECK (true)", &["insert"]),
        ("DELETE USING (true)", &["delete"]),
        ("UPDATE USING (true) WITH CHECK (false)", &["update"]),
        (
            "UPDATE USING (false) WITH CHECK (true)",
            &["update (of a row into the other tenant)"],
        ),
    ] {
        let db = seeded();
        let open = format!(
            "DROP POLICY tenant_boundary ON projects; CREATE POLICY oops ON projects FOR {opened}"
        );
        db.execute(Role::Owner, &open).unwrap();
        let expected: Vec<String> = expected
            .iter()
            .map(|what| format!("\"projects\": {what}"))
            .collect();
        assert_eq!(failures(&db), expected, "{opened}");
    }
}

#[test]
fn a_key_without_the_tenant_is_named() {
    let db = TestDatabase::new().unwrap();
    db.execute(
        Role::Owner,
        &(tables(IdType::Uuid).replace("UNIQUE", "") + &schema().to_sql().unwrap()),
    )
    .unwrap();
    let db = TwoTenants::migrated(db, &schema()).unwrap();
    db.seed(ROWS).unwrap();
    assert_eq!(
        failures(&db),
        [r#""Tasks": reference (by Tasks_project_id_fkey)"#]
    );
}

#[test]
fn an_unprotected_child_table_fails_in_every_way() {
    let db = seeded();
    db.execute(
        Role::Owner,
        "ALTER TABLE comments DISABLE ROW LEVEL SECURITY",
    )
    .unwrap();
    let report = failures(&db).join("\n");
    for what in ["read", "insert", "update", "delete", "reference"] {
        assert!(
            report.contains(&format!("\"comments\": {what}")),
            "{report}"
        );
    }
}

#[test]
fn having_no_rows_to_try_is_a_failure() {
    let db = seeded();
    db.execute(Role::System, "DELETE FROM comments WHERE id = 1")
        .unwrap();
    assert_eq!(
        failures(&db),
        [r#""comments": nothing was tried: give both tenants a row in it first"#]
    );
    assert!(
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| db.assert_isolated())).is_err()
    );
}
