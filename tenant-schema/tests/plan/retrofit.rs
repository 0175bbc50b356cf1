use tenant_core::ErrorKind;
use tenant_schema::Planner;

use crate::support::{Db, TRACKER, TRACKER_TABLES, assert_fails, tables, toml};

#[test]
fn descendants_get_the_tenant_of_their_ancestor() {
    let db = Db::new(TRACKER);
    assert_eq!(db.sees(1, "SELECT id FROM comments"), ["100", "200"]);
    db.round_trip(
        &tables(&TRACKER_TABLES),
        |planner| planner,
        |_| {
            assert_eq!(db.sees(1, "SELECT id FROM comments"), ["100"]);
            assert_eq!(
                db.sees(
                    2,
                    "INSERT INTO comments VALUES (201, 20) RETURNING tenant_id"
                ),
                ["2"]
            );
            let planted = db.attempt(2, "INSERT INTO comments VALUES (201, 10, 1)");
            assert_eq!(planted.unwrap_err().kind(), ErrorKind::CrossTenantWrite);
            assert_fails(db.owner.query("SELECT * FROM comments"), "no tenant is set");
        },
    );
}

#[test]
fn orphans_stop_the_migration_with_the_table_and_a_count() {
    let db = Db::new(&format!(
        "{TRACKER} INSERT INTO comments VALUES (1, NULL), (2, NULL)"
    ));
    db.assert_stops(
        &tables(&TRACKER_TABLES),
        "public.comments has 2 rows with no tenant",
    );
}

#[test]
fn a_row_whose_parents_disagree_stops_the_migration() {
    let db = Db::new(&format!(
        "{TRACKER} ALTER TABLE comments ADD project_id int REFERENCES projects;
         UPDATE comments SET project_id = 1"
    ));
    db.assert_stops(
        &tables(&TRACKER_TABLES),
        "public.comments has 1 row whose key",
    );
}

#[test]
fn a_given_tenant_takes_only_the_rows_that_have_no_parent() {
    let db = Db::new(&format!(
        "{TRACKER} INSERT INTO tasks VALUES (30, NULL); INSERT INTO comments VALUES (300, 30);
         CREATE TABLE notes (id int); INSERT INTO notes VALUES (1)"
    ));
    let schema = tables(&["projects", "tasks", "comments", "notes"]);
    db.assert_stops(&schema, "public.notes: it has no column \"tenant_id\"");
    assert_fails(
        db.plan(&Planner::new(schema.clone()).backfill("acme")),
        "not of type bigint",
    );
    db.round_trip(
        &schema,
        |planner| planner.backfill("3"),
        |_| {
            assert_eq!(
                db.sees(3, "SELECT id FROM comments UNION SELECT id FROM notes"),
                ["1", "300"]
            );
            assert_eq!(db.sees(2, "SELECT id FROM comments"), ["200"]);
        },
    );
}

#[test]
fn chains_and_cycles_of_keys_are_followed_to_their_ends() {
    let db = Db::new(&format!(
        "{TRACKER}
         ALTER TABLE comments ADD reply_to int REFERENCES comments DEFERRABLE INITIALLY DEFERRED;
         ALTER TABLE tasks ADD from_comment int REFERENCES comments;
         INSERT INTO comments SELECT n, NULL, n - 1 FROM generate_series(201, 220) n;
         INSERT INTO tasks VALUES (21, NULL, 220); INSERT INTO comments VALUES (221, 21)"
    ));
    db.round_trip(
        &tables(&TRACKER_TABLES),
        |planner| planner,
        |_| {
            assert_eq!(db.sees(2, "SELECT count(*) FROM comments"), ["22"]);
        },
    );
}

#[test]
fn the_backfill_fires_none_of_the_applications_triggers() {
    let db = Db::new(&format!(
        "{TRACKER} ALTER TABLE tasks ADD edits int DEFAULT 0;
         CREATE FUNCTION edited() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN NEW.edits := OLD.edits + 1; RETURN NEW; END';
         CREATE TRIGGER edited BEFORE UPDATE ON tasks FOR EACH ROW EXECUTE FUNCTION edited()"
    ));
    db.round_trip(
        &tables(&TRACKER_TABLES),
        |planner| planner,
        |_| {
            assert_eq!(
                db.sees(1, "UPDATE tasks SET id = id RETURNING edits"),
                ["1"]
            );
        },
    );
}

/// With no rows for a missing tenant, a plain backfill would change nothing and still succeed.
fn projects_that_hide_from_their_owner() -> Db {
    let db = Db::new(TRACKER);
    db.migrate(&toml(
        "missing_tenant = 'no_rows'\ntable = [{ name = 'projects' }]",
    ));
    assert!(db.owner.query("SELECT * FROM projects").unwrap().is_empty());
    db
}

#[test]
fn a_parent_that_is_already_protected_still_fills_and_checks_its_children() {
    let db = projects_that_hide_from_their_owner();
    let schema = tables(&TRACKER_TABLES).missing_tenant(tenant_core::schema::MissingTenant::NoRows);
    db.round_trip(
        &schema,
        |planner| planner,
        |_| {
            assert_eq!(db.sees(2, "SELECT id FROM comments"), ["200"]);
        },
    );
    db.owner
        .execute("ALTER TABLE tasks ADD tenant_id bigint NOT NULL DEFAULT 1")
        .unwrap();
    db.assert_stops(&schema, "public.tasks has 1 row whose key");
}

#[test]
fn later_backfills_and_keys_see_every_row_through_the_helper() {
    let db = projects_that_hide_from_their_owner();
    let across = |sql: &str, table: &str| {
        db.owner.query(&format!(
            "SELECT tenancy.across_tenants($${sql}$$, '{table}')"
        ))
    };
    let rename = "UPDATE projects SET name = upper(name)";
    assert_eq!(
        across(rename, "projects").unwrap(),
        [[Some("2".to_owned())]]
    );
    assert_eq!(
        db.all("SELECT name FROM projects ORDER BY id"),
        ["APOLLO", "BOREALIS"]
    );
    assert_fails(
        across(rename, "tasks"),
        "would be affected by row-level security",
    );
    let key = "ALTER TABLE projects ADD FOREIGN KEY (id) REFERENCES tasks";
    assert_fails(across(key, "projects"), "violates foreign key constraint");
    assert!(db.owner.query("SELECT * FROM projects").unwrap().is_empty());
    let as_app = db.app.query(&format!(
        "SELECT tenancy.across_tenants($${rename}$$, 'projects')"
    ));
    assert_fails(as_app, "must be owner");
}

#[test]
fn a_migration_that_cannot_get_its_lock_gives_up() {
    let db = Db::new(TRACKER);
    let planner = Planner::new(tables(&TRACKER_TABLES)).lock_timeout(std::time::Duration::ZERO);
    let plan = db.plan(&planner).unwrap();
    db.app.execute("BEGIN; SELECT * FROM tasks").unwrap();
    assert_fails(db.run(plan.up()), "lock timeout");
}

#[test]
fn a_declaration_that_does_not_fit_the_database_is_refused_with_the_cure() {
    let db = Db::new(&format!(
        "{TRACKER} CREATE VIEW names AS SELECT name FROM projects;
         CREATE TABLE texts (tenant_id text); CREATE TABLE arrays (tenant_id varchar(9)[])"
    ));
    db.assert_stops(&tables(&["nothing"]), "\"nothing\" does not exist");
    db.assert_stops(
        &tables(&["Projects"]),
        "for public.projects, give that schema and spelling",
    );
    db.assert_stops(&tables(&["names"]), "only a table can have policies");
    db.assert_stops(&tables(&["projects", "texts"]), "give them one type");
    db.assert_stops(
        &tables(&["arrays"]),
        "tenant ids are uuid, bigint, integer or text",
    );
    db.assert_stops(
        &tables(&["projects"]).shared("public.projects"),
        "both shared and scoped",
    );
    db.assert_stops(&tables(&[]), "no table is declared");
}
