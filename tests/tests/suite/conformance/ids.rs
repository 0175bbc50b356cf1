//! Every type of tenant id, and what is refused before it is sent.

use std::time::Duration;

use tenant_core::schema::{Table, TenantSchema};
use tenant_core::{Config, ErrorKind, IdType, Mode, Scope, TenantId};
use tenant_testing::Role;
use tenant_tests::fixture::acme;
use tenant_tests::proxy::Proxy;
use tenant_tests::subject::Step;

use crate::case::{Case, Path, cases, execute, query, transaction};

cases!(
    all,
    [fast, transaction],
    any_text_stays_a_value,
    integer_ids_and_newtypes_work,
    bad_ids_and_context_are_refused_before_anything_is_sent,
    hand_written_policies_work,
);
cases!(
    all,
    [transaction],
    a_setting_that_the_server_refuses_leaves_the_pool_clean
);

/// Adds a table `notes` with a helper schema and a setting of its own, and connects for it.
async fn notes(case: &Case, id_type: IdType) -> Case {
    let (sql_type, helpers) = (id_type.as_sql(), format!("For {id_type:?}"));
    let schema = TenantSchema::new()
        .with_table(Table::new("notes").column("Org").id_type(id_type))
        .setting("my.org")
        .helper_schema(&helpers);
    case.as_owner(&format!(
        r#"DROP TABLE IF EXISTS notes; CREATE TABLE notes ("Org" {sql_type} NOT NULL); {}"#,
        schema.to_sql().unwrap()
    ));
    let configure = |config: Config| config.setting("my.org").helper_schema(helpers);
    let case = case
        .with(|options| options.config = configure(options.config.clone()))
        .await;
    assert_eq!(case.subject.mode() == Mode::Fast, case.path == Path::Fast);
    case
}

async fn assert_each_sees_its_own(case: &Case, ids: &[TenantId]) {
    for id in ids {
        case.ok(
            Scope::tenant(id),
            execute("INSERT INTO notes DEFAULT VALUES"),
        )
        .await;
    }
    for id in ids {
        let read = query(r#"SELECT "Org"::text AS value FROM notes"#);
        for step in [read.clone(), transaction([read])] {
            assert_eq!(case.ok(Scope::tenant(id), step).await, [id.to_string()]);
        }
    }
}

async fn any_text_stays_a_value(case: Case) {
    let longest = "x".repeat(TenantId::MAX_LEN);
    let ids = [
        "acme",
        "ACME",
        " acme ",
        "o'brien",
        r"\",
        r"\'; RESET ALL; --",
        "\"a\", b",
        "$1 $$",
        "a=b",
        "line\r\nbreak",
        "株式会社",
        "🙂",
        "DEFAULT",
        &longest,
    ];
    // Postgres 19 has only the standard reading of backslashes.
    let version = "SELECT current_setting('server_version_num')::int < 190000";
    let readings: &[&str] = if case.stored(version) == ["t"] {
        &["on", "off"]
    } else {
        &["on"]
    };
    for reading in readings {
        let app = case.db.role_name(Role::App);
        case.as_admin(&format!(
            "ALTER ROLE {app} SET standard_conforming_strings = {reading}"
        ));
        let case = notes(&case, IdType::Text).await;
        assert_each_sees_its_own(&case, &ids.map(TenantId::from)).await;
    }
}

async fn integer_ids_and_newtypes_work(case: Case) {
    struct OrgId(i64);
    impl From<OrgId> for TenantId {
        fn from(id: OrgId) -> Self {
            id.0.into()
        }
    }
    let wide = [i64::MIN.into(), 0.into(), OrgId(i64::MAX).into()];
    assert_each_sees_its_own(&notes(&case, IdType::BigInt).await, &wide).await;

    let case = notes(&case, IdType::Integer).await;
    assert_each_sees_its_own(&case, &[(-1).into(), i32::MAX.into()]).await;
    case.fails(
        Scope::tenant(i64::MAX),
        Step::Projects,
        ErrorKind::InvalidTenantId,
    )
    .await;
}

async fn bad_ids_and_context_are_refused_before_anything_is_sent(case: Case) {
    let proxy = Proxy::start(&case.options().url, Duration::ZERO);
    let case = case
        .with(|options| options.url = proxy.url(&options.url))
        .await;
    let crowded = (0..=Scope::MAX_CONTEXT).fold(acme(), |scope, n| scope.with(format!("n{n}"), n));
    let (id, context) = (ErrorKind::InvalidTenantId, ErrorKind::InvalidContext);
    let refused = [
        (Scope::tenant(""), id, "empty"),
        (Scope::tenant("a\0b"), id, "NUL"),
        (
            Scope::tenant("x".repeat(TenantId::MAX_LEN + 1)),
            id,
            "at most 255",
        ),
        (Scope::tenant(7), id, "uuid"),
        (Scope::tenant("acme"), id, "uuid"),
        (acme().with("current_tenant", 1), context, "with_tenant"),
        (acme().with("Current_Tenant", 1), context, "lower-case"),
        (acme().with("bypass_rls", true), context, "as_system"),
        (acme().with("a; b", 1), context, "lower-case"),
        (acme().with("", 1), context, "lower-case"),
        (acme().with("note", "a\0b"), context, "NUL"),
        (
            acme().with("note", "x".repeat(Scope::MAX_VALUE_LEN + 1)),
            context,
            "8192",
        ),
        (crowded, context, "32"),
    ];
    let before = proxy.round_trips();
    for (scope, kind, reason) in refused {
        for step in [
            Step::Projects,
            transaction([]),
            Step::Batch("SELECT".into()),
        ] {
            let error = case.fails(scope.clone(), step, kind).await;
            assert!(error.to_string().contains(reason), "{error}");
        }
        assert_eq!(case.subject.find(scope).await.unwrap_err().kind(), kind);
    }
    assert_eq!(proxy.round_trips(), before);
    case.ok(acme(), Step::Projects).await;
    assert!(proxy.round_trips() > before);
}

async fn hand_written_policies_work(case: Case) {
    case.as_owner(
        "DROP SCHEMA tenancy CASCADE;
         CREATE POLICY mine ON projects
             USING (tenant_id = NULLIF(current_setting('app.current_tenant', true), '')::uuid)",
    );
    let case = case.with(|_| {}).await;
    assert_ne!(case.subject.mode(), Mode::Fast);
    assert_eq!(case.ok(acme(), Step::Projects).await, ["anvil", "arrow"]);
    assert!(case.ok(Scope::shared(), Step::Projects).await.is_empty());
    case.assert_clean().await;
}

async fn a_setting_that_the_server_refuses_leaves_the_pool_clean(case: Case) {
    // Once PL/pgSQL is loaded, Postgres refuses unknown settings under its prefix.
    let case = case
        .with(|o| o.config = o.config.clone().setting("plpgsql.tenant"))
        .await;
    let load = Step::Batch("DO $$ BEGIN END $$".into());
    let backend = "SELECT pg_backend_pid()::text AS value";
    let before = case.subject.borrow(backend).await;
    case.ok(acme(), load).await;
    for step in [Step::Projects, transaction([Step::Projects])] {
        let error = case.fails(acme(), step, ErrorKind::Database).await;
        assert!(error.to_string().contains("plpgsql.tenant"), "{error}");
    }
    assert_eq!(case.subject.borrow(backend).await, before);
}
