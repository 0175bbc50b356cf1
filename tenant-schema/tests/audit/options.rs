//! Exceptions, the choice of names and role, and the library call.

use pollster::block_on;
use tenant_core::Error;
use tenant_schema::{Audit, Report, Severity};
use tenant_testing::Role;

use crate::support::{B, Shop, declaration, found};

fn refusal(result: Result<Report, Error>) -> String {
    result.unwrap_err().to_string()
}

#[test]
fn an_exception_covers_one_rule_on_one_object() {
    let shop = Shop::with("GRANT TRUNCATE ON projects, tasks TO {app}");
    let except = |rule: &str, object: &str| {
        let text = format!("[[exception]]\nrule = {rule:?}\nobject = {object:?}\nreason = 'tests'");
        shop.audit_with(&Audit::new().declaration(declaration(&text)))
    };
    for object in ["tasks", "public.tasks"] {
        let report = except("truncate", object).unwrap();
        assert_eq!(
            found(&report, Severity::Error),
            ["truncate public.projects"]
        );
        assert_eq!(found(&report, Severity::Info), ["truncate public.tasks"]);
        assert!(report.to_string().contains("(excepted: tests)"));
    }
    let report = except("rls-disabled", "tasks").unwrap();
    assert_eq!(report.count(Severity::Error), 2);
    assert!(
        found(&report, Severity::Warning).contains(&"unused-exception rls-disabled tasks".into())
    );
    assert!(refusal(except("truncated", "tasks")).contains("names no rule"));
    assert!(refusal(except("no-tenant-table", "shop")).contains("saw nothing"));
}

#[test]
fn the_column_the_setting_and_the_role_can_be_chosen() {
    let shop = Shop::with(
        "DROP TABLE tasks, projects;
         CREATE TABLE notes (org int NOT NULL);
         ALTER TABLE notes ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
         CREATE POLICY own ON notes TO {app} USING (org = current_setting('my.org')::int);
         CREATE POLICY open ON notes FOR SELECT TO {other} USING (true);
         GRANT SELECT ON notes TO {app}, {other}",
    );
    let errors = |audit: &Audit| found(&shop.audit_with(audit).unwrap(), Severity::Error);
    let chosen = Audit::new().column("org").setting("My.Org");
    assert_eq!(errors(&Audit::new()), [shop.fill("no-tenant-table {db}")]);
    assert_eq!(
        errors(&Audit::new().column("org")),
        ["policy-open-by-setting public.notes.own"]
    );
    assert_eq!(errors(&chosen), [""; 0]);
    let other = chosen.role(shop.fill("{other}"));
    assert_eq!(errors(&other), ["policy-open-read public.notes.open"]);

    assert!(refusal(shop.audit_with(&Audit::new().role("nobody"))).contains("no role \"nobody\""));
    assert!(refusal(shop.audit_with(&Audit::new().setting("org"))).contains("not a valid setting"));
    assert!(refusal(shop.audit_with(&Audit::new().column(""))).contains("cannot name a column"));
}

#[test]
fn memberships_and_createrole_count_as_this_version_has_them() {
    let shop = Shop::with(
        "GRANT SELECT ON tasks TO {other};
         CREATE POLICY open ON tasks FOR SELECT TO {other} USING (true)",
    );
    let reports = |rule| shop.audit().findings().iter().any(|f| f.rule() == rule);
    let can = |sql: &str| {
        shop.shows(&format!("{sql}; SELECT count(*) = 2 FROM tasks"))
            .unwrap_or(false)
    };
    if shop
        .shows("SELECT current_setting('server_version_num')::int >= 160000")
        .unwrap()
    {
        for (inherit, set) in [(true, false), (false, true), (false, false)] {
            shop.run(&format!(
                "GRANT {{other}} TO {{app}} WITH INHERIT {inherit}, SET {set}"
            ));
            assert_eq!((reports("policy-open-read"), can("")), (inherit, inherit));
            assert_eq!(
                (reports("role-within-reach"), can("SET ROLE {other}")),
                (set, set)
            );
        }
    }
    shop.run("ALTER ROLE {app} CREATEROLE");
    assert_eq!(reports("server-access"), can("GRANT {other} TO {app}"));
}

#[test]
fn a_tenant_in_the_connections_options_is_a_preset() {
    let shop = Shop::with("");
    let (url, tenant) = (shop.database.url(Role::App), B.trim_matches('\''));
    let url = format!("{url}?options=-c%20app.current_tenant%3D{tenant}");
    let report =
        block_on(Audit::new().run(&tenant_schema::Client::connect(&url).unwrap())).unwrap();
    assert_eq!(
        found(&report, Severity::Error),
        [shop.fill("tenant-preset {db}")]
    );
}

#[test]
fn the_audit_can_be_spawned_and_leaves_its_connection_as_it_was() {
    let shop = Shop::with("ALTER ROLE {app} SET default_transaction_read_only = on");
    let (app, audit) = (shop.app(), Audit::new());
    let settings = || app.query("SELECT name, setting FROM pg_settings").unwrap();
    let (before, running) = (settings(), audit.run(&app));
    let report = std::thread::scope(|scope| scope.spawn(|| block_on(running)).join().unwrap());
    assert!(report.unwrap().passed());
    assert_eq!(settings(), before);
}

#[test]
fn the_manual_lists_every_rule_with_its_severity() {
    let sarif: serde_json::Value =
        serde_json::from_str(&Shop::with("").audit().to_sarif("x")).unwrap();
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/check.md")).unwrap();
    let rules = sarif["runs"][0]["tool"]["driver"]["rules"]
        .as_array()
        .unwrap();
    assert!(!rules.is_empty());
    for rule in rules {
        let [name, level] =
            [&rule["id"], &rule["defaultConfiguration"]["level"]].map(|v| v.as_str().unwrap());
        assert!(
            manual.contains(&format!("| `{name}` | {level} |")),
            "{name}"
        );
    }
}
