use tenant_schema::Planner;

use crate::support::{Db, TRACKER, assert_fails, tables, toml};

/// Two levels, and a partition whose columns are in another order.
const EVENTS: &str = "
    CREATE TABLE events (id int, year int, project_id int REFERENCES projects) PARTITION BY LIST (year);
    CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1) PARTITION BY HASH (id);
    CREATE TABLE events_1_all PARTITION OF events_1 FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    CREATE TABLE \"Events 2\" (project_id int, year int, id int);
    ALTER TABLE events ATTACH PARTITION \"Events 2\" FOR VALUES IN (2);
    INSERT INTO events VALUES (1, 1, 1), (2, 1, 2), (1, 2, 1), (2, 2, 2);";

fn assert_isolated(db: &Db) {
    for partition in ["events_1", "events_1_all", "\"Events 2\""] {
        assert_eq!(db.sees(2, &format!("SELECT id FROM {partition}")), ["2"]);
    }
}

#[test]
fn partitions_at_every_level_are_isolated_when_queried_by_name() {
    let db = Db::new(&format!("{TRACKER}{EVENTS}"));
    assert_eq!(db.sees(2, "SELECT id FROM events_1_all"), ["1", "2"]);
    db.round_trip(
        &tables(&["projects", "events"]),
        |planner| planner,
        |_| assert_isolated(&db),
    );
    let through = toml(
        "table = [{ name = 'projects' }, { name = 'events', through = { table = 'projects', key = 'project_id' } }]",
    );
    db.round_trip(&through, |planner| planner, |_| assert_isolated(&db));
}

#[test]
fn a_later_partition_shows_as_drift_until_one_call_covers_it() {
    let (db, schema) = (
        Db::new(&format!("{TRACKER}{EVENTS}")),
        tables(&["projects", "events"]),
    );
    db.migrate(&schema);
    let add = "CREATE TABLE events_3 PARTITION OF events FOR VALUES IN (3)";
    db.owner
        .execute(&format!(
            "SELECT tenancy.across_tenants($${add}$$, 'events', 'projects')"
        ))
        .unwrap();
    db.system
        .execute("INSERT INTO events VALUES (1, 3, 1, 1), (2, 3, 2, 2)")
        .unwrap();
    assert_eq!(db.sees(2, "SELECT id FROM events_3"), ["1", "2"]);
    db.round_trip(&schema, |planner| planner, |plan| assert!(plan.has_drift()));
    // A reader of the older partitions is not in the way.
    db.app
        .execute("BEGIN; SET LOCAL app.current_tenant = 1; SELECT * FROM events_1")
        .unwrap();
    db.owner
        .execute("SET LOCAL lock_timeout = '2s'; CALL tenancy.protect_partitions('events')")
        .unwrap();
    db.app.execute("COMMIT").unwrap();
    assert_eq!(db.sees(2, "SELECT id FROM events_3"), ["2"]);
    assert!(!db.plan(&Planner::new(schema)).unwrap().has_drift());
}

#[test]
fn a_migration_fits_a_database_with_other_partitions() {
    let (schema, setup) = (
        tables(&["projects", "events"]),
        format!("{TRACKER}{EVENTS}"),
    );
    let plan = Db::new(&format!(
        "{setup} DROP TABLE events_1; CREATE TABLE events_9 PARTITION OF events FOR VALUES IN (9)"
    ))
    .plan(&Planner::new(schema))
    .unwrap();
    let db = Db::new(&setup);
    let before = db.snapshot();
    db.run(plan.up()).unwrap();
    assert_isolated(&db);
    db.reverse(&plan);
    crate::support::assert_same(&before, &db.snapshot());
}

#[test]
fn a_changed_policy_reaches_the_partitions_and_reverses() {
    let db = Db::new(&format!("{TRACKER}{EVENTS}"));
    db.migrate(&tables(&["projects", "events"]));
    let changed = toml(
        "table = [{ name = 'projects' }, { name = 'events', policy = [{ name = 'new', using = 'year > 1' }] }]",
    );
    db.round_trip(
        &changed,
        |planner| planner,
        |_| {
            assert!(db.sees(2, "SELECT id FROM events_1_all").is_empty());
            assert_eq!(db.sees(2, "SELECT id FROM \"Events 2\""), ["2"]);
        },
    );
}

#[test]
fn a_partitions_own_index_survives_the_reverse() {
    let db = Db::new(
        "CREATE TABLE t (id int PRIMARY KEY, tenant_id bigint) PARTITION BY RANGE (id);
         CREATE TABLE t_1 PARTITION OF t (tenant_id NOT NULL DEFAULT 7) DEFAULT;
         CREATE INDEX mine ON t_1 (tenant_id, id)",
    );
    db.round_trip(&tables(&["t"]), |planner| planner, |_| ());
    db.round_trip(&tables(&["t"]), Planner::online, |_| ());
}

#[test]
fn heirs_are_protected_like_partitions_but_not_declared_alone() {
    let db = Db::new(
        "CREATE TABLE logs (id int, tenant_id bigint NOT NULL); CREATE TABLE old_logs (UNIQUE (id)) INHERITS (logs);
         INSERT INTO old_logs VALUES (1, 1), (2, 2)",
    );
    db.assert_stops(&tables(&["old_logs"]), "declare that table");
    db.round_trip(
        &tables(&["logs", "old_logs"]),
        |planner| planner,
        |_| {
            assert_eq!(db.sees(1, "SELECT id FROM old_logs"), ["1"]);
            assert_fails(
                db.attempt(1, "INSERT INTO old_logs VALUES (1)"),
                "duplicate key",
            );
            db.attempt(1, "INSERT INTO old_logs VALUES (2)").unwrap();
        },
    );
}

#[test]
fn views_read_with_the_callers_rights() {
    let db = Db::new(&format!(
        "{TRACKER} CREATE VIEW names WITH (security_invoker = off, security_barrier) AS SELECT name FROM projects;
         CREATE VIEW shouted AS SELECT upper(name) FROM names; CREATE VIEW total AS SELECT count(*) FROM projects;
         CREATE MATERIALIZED VIEW cached AS TABLE names"
    ));
    db.round_trip(&tables(&["projects"]).shared("total"), |planner| planner, |plan| {
        let invokers = "SELECT relname FROM pg_class WHERE 'security_invoker=true' = ANY (reloptions) ORDER BY 1";
        assert_eq!(db.all(invokers), ["names", "shouted"]);
        assert_eq!(db.sees(1, "TABLE shouted"), ["APOLLO"]);
        assert!(plan.notes().iter().any(|note| note.starts_with("public.cached: a materialized view")));
    });
}
