use tenant_testing::{Role, TestDatabase};

use super::*;

const SCHEMA: &str = r#"
    CREATE SCHEMA "My App";
    CREATE DOMAIN slug AS text CHECK (VALUE <> '');
    CREATE TABLE "My App".projects (
        gone int, id int PRIMARY KEY, org int NOT NULL DEFAULT 7, name text,
        UNIQUE (org, id));
    ALTER TABLE "My App".projects DROP gone, ENABLE ROW LEVEL SECURITY;
    CREATE UNIQUE INDEX named ON "My App".projects (org, lower(name)) INCLUDE (id) WHERE id > 0;
    CREATE POLICY own ON "My App".projects AS RESTRICTIVE FOR UPDATE USING (org = 1);
    CREATE TABLE tasks (org int, project int, CONSTRAINT up FOREIGN KEY (org, project)
        REFERENCES "My App".projects (org, id) ON DELETE SET NULL (project) DEFERRABLE)
        PARTITION BY LIST (org);
    COMMENT ON CONSTRAINT up ON tasks IS 'why';
    CREATE TABLE tasks_1 PARTITION OF tasks FOR VALUES IN (1);
    CREATE VIEW open_tasks WITH (security_invoker = yes) AS SELECT * FROM tasks;
    CREATE FUNCTION add(a int, int DEFAULT 1, OUT sum int) RETURN a + 1;
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    CREATE TRIGGER touch BEFORE INSERT ON tasks FOR EACH ROW EXECUTE FUNCTION touch();
"#;

fn catalog() -> Catalog {
    let db = TestDatabase::new().unwrap();
    db.execute(Role::Owner, SCHEMA).unwrap();
    pollster::block_on(Catalog::read(&db.client(Role::App).unwrap())).unwrap()
}

#[test]
fn the_application_role_reads_columns_indexes_and_policies() {
    let catalog = catalog();
    let projects = catalog.relation_named("My App", "projects").unwrap();
    assert!(projects.rls_enabled && !projects.rls_forced);
    assert_eq!(projects.primary_key().unwrap().columns, ["id"]);
    assert_eq!(projects.columns[1].default.as_deref(), Some("7"));
    let index = &projects.indexes[0];
    let lower = IndexKey::Expression("lower(name)".into());
    assert_eq!(index.keys, [IndexKey::Column("org".into()), lower]);
    assert_eq!(index.included, ["id"]);
    assert_eq!(index.predicate.as_deref(), Some("(id > 0)"));
    assert!(index.constraint.is_none() && projects.indexes[1].constraint.is_some());
    let policy = &projects.policies[0];
    assert_eq!(
        (policy.command, policy.permissive),
        (Command::Update, false)
    );
    assert_eq!(policy.using.as_deref(), Some("(org = 1)"));
}

#[test]
fn the_application_role_reads_keys_partitions_views_and_functions() {
    let catalog = catalog();
    let named = |name| catalog.relation_named("public", name).unwrap();
    let (tasks, partition, view) = (named("tasks"), named("tasks_1"), named("open_tasks"));
    let key = &tasks.constraints[0];
    assert_eq!(key.referenced_columns, ["org", "id"]);
    assert_eq!((key.on_delete, key.deferrable), (Action::SetNull, true));
    assert_eq!(key.delete_set_columns, ["project"]);
    assert_eq!(key.comment.as_deref(), Some("why"));
    assert_eq!(partition.constraints[0].parent, Some(key.oid));
    assert_eq!(tasks.children, [partition.oid]);
    assert_eq!(view.reads, [tasks.oid]);
    assert!(view.option_is_on("security_invoker"));
    assert!(partition.triggers[0].inherited && tasks.triggers[0].before);
    let add = &catalog.functions_named("public", "add")[0];
    assert_eq!(add.argument_names, ["a", ""]);
    assert_eq!(add.source, "RETURN (a + 1)");
    assert_eq!(catalog.domains[0].type_name, "public.slug");
}
