use tenant_core::{ErrorKind, Scope};

use crate::support::{Db, TRACKER, assert_fails, toml};

pub(crate) const POSTS: &str = "
    CREATE TABLE posts (id int, tenant_id bigint NOT NULL, author int, draft bool, deleted_at timestamptz,
        PRIMARY KEY (tenant_id, id));
    INSERT INTO posts VALUES (1, 1, 7, false), (2, 1, 7, true), (3, 1, 8, true), (4, 2, 7, false);";

pub(crate) const DRAFTS: &str = r#"
    [[table]]
    name = "posts"
    read_only_when = "{role} = 'auditor'"
    policy = [
        { name = "published", commands = ["select"], using = "NOT draft" },
        { name = "authors", using = "author = {user_id}::int" },
        { name = "editors", commands = ["select", "update"], using = "{role} = 'editor'" },
        { name = "drafts_first", restrictive = true, commands = ["insert"], check = "draft" },
    ]"#;

pub(crate) const SOFT_DELETE: &str = "table = [{ name = 'posts', soft_delete = 'deleted_at' }]";

const READ: &str = "SELECT id FROM posts";
const EDIT: &str = "UPDATE posts SET author = author RETURNING id";

fn posts(declaration: &str) -> Db {
    let db = Db::new(POSTS);
    db.migrate(&toml(declaration));
    db
}

#[track_caller]
fn assert_refused(db: &Db, scope: &Scope, sql: &str) {
    assert_eq!(
        db.under(scope, sql).unwrap_err().kind(),
        ErrorKind::CrossTenantWrite
    );
}

pub(crate) fn assert_drafts(db: &Db) {
    let [nobody, author, editor, auditor] = [
        ("other", ""),
        ("user_id", "7"),
        ("role", "editor"),
        ("role", "auditor"),
    ]
    .map(|(name, value)| Scope::tenant(1).with(name, value));
    assert_eq!(db.under(&nobody, READ).unwrap(), ["1"]);
    assert!(db.under(&nobody, EDIT).unwrap().is_empty());
    assert_eq!(db.under(&author, EDIT).unwrap(), ["1", "2"]);
    assert_eq!(db.under(&editor, EDIT).unwrap(), ["1", "2", "3"]);
    assert!(
        db.under(&editor, "DELETE FROM posts RETURNING id")
            .unwrap()
            .is_empty()
    );
    let insert = |values| format!("INSERT INTO posts (id, author, draft) VALUES ({values})");
    assert_refused(db, &author, &insert("5, 8, true"));
    assert_refused(db, &author, &insert("5, 7, false"));
    db.under(&author, &insert("5, 7, true")).unwrap();

    let auditor = auditor.with("user_id", 7);
    assert_eq!(db.under(&auditor, READ).unwrap(), ["1", "2", "3", "5"]);
    assert_refused(db, &auditor, EDIT);
    assert_refused(db, &auditor, &insert("6, 7, true"));
    assert!(
        db.under(&auditor, "DELETE FROM posts RETURNING id")
            .unwrap()
            .is_empty()
    );
}

#[test]
fn authors_see_their_drafts_editors_see_all_and_auditors_cannot_write() {
    assert_drafts(&posts(DRAFTS));
}

#[test]
fn no_policy_widens_past_the_tenant_even_without_the_wall() {
    let db =
        posts("table = [{ name = 'posts', policy = [{ name = 'all', using = 'true OR true' }] }]");
    db.owner
        .execute("CREATE POLICY careless ON posts USING (true)")
        .unwrap();
    assert_eq!(db.sees(2, READ), ["4"]);
    db.owner
        .execute("DROP POLICY tenant_boundary ON posts")
        .unwrap();
    assert_eq!(db.sees(2, READ).len(), 4);
    db.owner.execute("DROP POLICY careless ON posts").unwrap();
    assert_eq!(db.sees(2, READ), ["4"]);
}

pub(crate) fn assert_soft_delete(db: &Db) {
    let (plain, all) = (
        Scope::tenant(1),
        Scope::tenant(1).with("include_deleted", true),
    );
    let delete = "UPDATE posts SET deleted_at = '2001-01-01' WHERE id = 1 RETURNING id";
    assert_eq!(db.under(&plain, delete).unwrap(), ["1"]);
    let upsert = "INSERT INTO posts (id) VALUES (2) ON CONFLICT (tenant_id, id) DO UPDATE SET deleted_at = '2002-02-02'";
    db.under(&plain, upsert).unwrap();
    assert_eq!(db.under(&plain, READ).unwrap(), ["3"]);
    db.under(&plain, "UPDATE posts SET deleted_at = NULL")
        .unwrap();
    assert_eq!(
        db.under(&all, "SELECT id FROM posts WHERE deleted_at IS NOT NULL")
            .unwrap(),
        ["1", "2"]
    );
    db.under(&all, "UPDATE posts SET deleted_at = NULL WHERE id = 1")
        .unwrap();
    assert_eq!(db.under(&plain, READ).unwrap(), ["1", "3"]);
    assert_eq!(db.under(&all, READ).unwrap(), ["1", "2", "3"]);
}

#[test]
fn soft_delete_hides_rows_yet_can_delete_list_and_restore_them() {
    assert_soft_delete(&posts(SOFT_DELETE));
    let db = Db::new(&format!(
        "{POSTS} CREATE TRIGGER same BEFORE UPDATE ON posts FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()"
    ));
    db.assert_stops(
        &toml("table = [{ name = 'posts', soft_delete = 'id' }]"),
        "NULL in live rows",
    );
    db.migrate(&toml(SOFT_DELETE));
    assert_soft_delete(&db);
}

const THROUGH: &str = "table = [
    { name = 'projects' },
    { name = 'tasks', through = { table = 'projects', key = 'project_id' } },
    { name = 'comments', through = { table = 'tasks', key = 'task_id' } },
]";

#[test]
fn a_table_with_no_column_is_scoped_through_its_parents() {
    let db = Db::new(TRACKER);
    db.round_trip(
        &toml(THROUGH),
        |planner| planner,
        |_| {
            assert_eq!(db.sees(1, "SELECT c::text FROM comments c"), ["(100,10)"]);
            db.attempt(1, "INSERT INTO comments VALUES (101, 10)")
                .unwrap();
            for write in [
                "INSERT INTO comments VALUES (101, 20)",
                "UPDATE comments SET task_id = 20",
                "INSERT INTO comments VALUES (101, NULL)",
            ] {
                assert_refused(&db, &Scope::tenant(1), write);
            }
            // It can move to a column of its own later.
            db.round_trip(
                &crate::support::tables(&crate::support::TRACKER_TABLES),
                |planner| planner,
                |_| (),
            );
        },
    );
}

#[test]
fn keys_that_a_table_with_no_column_cannot_hold_are_refused() {
    let with = |more: &str| Db::new(&format!("{TRACKER} ALTER TABLE comments {more}"));
    with("ADD other int REFERENCES projects").assert_stops(&toml(THROUGH), "drop `through`");
    with("ADD code text UNIQUE").assert_stops(&toml(THROUGH), "cannot be per-tenant");
    with("DROP CONSTRAINT comments_task_id_fkey, ADD FOREIGN KEY (task_id) REFERENCES tasks ON DELETE SET DEFAULT").assert_stops(&toml(THROUGH), "no SET DEFAULT");
    with("DROP CONSTRAINT comments_task_id_fkey")
        .assert_stops(&toml(THROUGH), "add a valid foreign key");
}

#[test]
fn the_flag_opens_every_policy_only_in_flag_mode() {
    assert_fails(posts(DRAFTS).flagged(READ), "no tenant is set");
    let db = posts(&format!("system_flag = true\n{DRAFTS}"));
    assert_drafts(&db);
    assert_fails(db.under(&Scope::shared(), READ), "no tenant is set");
    db.flagged("INSERT INTO posts VALUES (9, 3, 1, false)")
        .unwrap();
    assert_eq!(
        db.flagged("DELETE FROM posts RETURNING id").unwrap().len(),
        6
    );
}

#[test]
fn the_optional_trigger_fills_an_explicit_null() {
    let (db, insert) = (
        posts(SOFT_DELETE),
        "INSERT INTO posts VALUES (5, NULL, 7) RETURNING posts::text",
    );
    assert_refused(&db, &Scope::tenant(2), insert);
    db.round_trip(
        &toml(SOFT_DELETE).fill_trigger(),
        |planner| planner,
        |_| {
            assert_eq!(db.sees(2, insert), ["(5,2,7,,)"]);
            db.round_trip(
                &toml(SOFT_DELETE),
                |planner| planner,
                |_| assert_refused(&db, &Scope::tenant(2), insert),
            );
        },
    );
}
