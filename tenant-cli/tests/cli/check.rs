use std::process::{Command, ExitCode};

use serde_json::{Value, json};
use tenant_testing::{Role, TestDatabase};

use crate::support::{run, tenant};

const NOTES: &str = "
    CREATE TABLE notes (tenant_id int PRIMARY KEY DEFAULT current_setting('app.current_tenant')::int);
    CREATE POLICY own ON notes
        USING (tenant_id = (SELECT NULLIF(current_setting('app.current_tenant', true), '')::int))";

fn notes(change: &str) -> TestDatabase {
    let db = TestDatabase::new().unwrap();
    db.execute(Role::Owner, &format!("{NOTES}; {change}"))
        .unwrap();
    db
}

fn check(db: &TestDatabase, args: &[&str]) -> Command {
    let mut command = tenant(&[&["check"], args].concat());
    command.env("DATABASE_URL", db.url(Role::App));
    command
}

#[test]
fn the_exit_code_follows_the_worst_finding() {
    let db = notes("");
    let codes = || [&[][..], &["--deny-warnings"]].map(|args| run(&mut check(&db, args)).code);
    assert_eq!(codes(), [1, 1]);
    db.execute(Role::Owner, "ALTER TABLE notes ENABLE ROW LEVEL SECURITY")
        .unwrap();
    assert_eq!(codes(), [0, 1]);
    db.execute(Role::Owner, "ALTER TABLE notes FORCE ROW LEVEL SECURITY")
        .unwrap();
    assert_eq!(codes(), [0, 0]);
    assert_eq!(
        run(&mut check(&db, &["--role", &db.role_name(Role::System)])).code,
        1
    );
}

#[test]
fn text_is_grouped_by_table_and_ends_with_a_summary() {
    let db = notes(
        "ALTER TABLE notes ENABLE ROW LEVEL SECURITY; CREATE POLICY \"\x1b[2J\" ON notes USING (true)",
    );
    let text = run(&mut check(&db, &[])).stdout;
    let lines: Vec<_> = text
        .lines()
        .filter(|line| !line.starts_with("   "))
        .collect();
    assert_eq!(lines[0], "public.notes", "{text}");
    assert!(lines[1].starts_with("  error[policy-open-read] "), "{text}");
    assert!(
        lines[3].starts_with("  warning[rls-not-forced]: "),
        "{text}"
    );
    let app = db.role_name(Role::App);
    let summary = format!("1 tenant table audited as {app}: 2 errors, 2 warnings, 0 notes\n");
    assert!(text.ends_with(&summary) && !text.contains('\x1b'), "{text}");

    let coloured = run(check(&db, &[]).env("CLICOLOR_FORCE", "1")).stdout;
    assert!(coloured.contains("\x1b[31merror[") && !coloured.contains("\x1b[2J"));
}

#[test]
fn json_and_sarif_have_their_promised_shape() {
    let db = notes("ALTER TABLE notes ENABLE ROW LEVEL SECURITY");
    let report = |format| -> Value {
        serde_json::from_str(&run(&mut check(&db, &["--format", format])).stdout).unwrap()
    };
    let owner = db.role_name(Role::Owner);
    let finding = json!({
        "rule": "rls-not-forced",
        "severity": "warning",
        "object": "public.notes",
        "message": format!("without FORCE, {owner} and its views and functions see every tenant's rows"),
        "fix": r#"ALTER TABLE "public"."notes" FORCE ROW LEVEL SECURITY;"#,
    });
    assert_eq!(report("json"), json!({ "findings": [finding] }));

    let sarif = report("sarif");
    let result = &sarif["runs"][0]["results"][0];
    assert_eq!(sarif["version"], "2.1.0");
    assert_eq!(
        [&result["ruleId"], &result["level"]],
        ["rls-not-forced", "warning"]
    );
    let place = &result["locations"][0];
    assert_eq!(
        place["physicalLocation"]["artifactLocation"]["uri"],
        "tenant.toml"
    );
    assert_eq!(
        place["logicalLocations"][0]["fullyQualifiedName"],
        "public.notes"
    );
}

#[test]
fn finding_no_tenant_table_is_a_failure() {
    let ran = run(&mut check(&TestDatabase::new().unwrap(), &[]));
    assert!(
        ran.code == 1 && ran.stdout.contains("error[no-tenant-table]"),
        "{ran:?}"
    );
}

#[test]
fn a_closed_pipe_keeps_the_exit_code() {
    let (db, (reader, writer)) = (notes(""), std::io::pipe().unwrap());
    drop(reader);
    let ran = run(check(&db, &[]).stdout(writer));
    assert_eq!((ran.code, ran.stderr.as_str()), (1, ""));
}

#[test]
fn what_keeps_it_from_running_is_one_line_and_exit_2() {
    let db = notes("");
    run(&mut tenant(&["check"])).assert_refused("set DATABASE_URL");
    run(&mut check(&db, &["--role", "nobody"])).assert_refused("no role \"nobody\"");
    run(&mut check(&db, &["--config", "missing.toml"])).assert_refused("missing.toml");
    run(&mut check(&db, &["--format", "xml"])).assert_refused("text, json, sarif");
}

#[test]
fn the_library_runs_it_inside_an_async_runtime() {
    let db = notes("");
    let args = ["app", "check", "--database-url", &db.url(Role::App)];
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let code = runtime.block_on(async { tenant_cli::Cli::new().run_from(args) });
    assert_eq!(code, ExitCode::FAILURE);
}
