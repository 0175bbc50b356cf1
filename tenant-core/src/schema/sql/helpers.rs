//! What the helper schema holds.

use crate::names;
use crate::quote::{body, ident, literal};
use crate::schema::MissingTenant;
use crate::schema::spec::Spec;

/// The body of the function that gives the current tenant.
fn reader(spec: &Spec) -> String {
    let raise = format!(
        "RAISE EXCEPTION {} USING ERRCODE = '42501';",
        literal(names::NO_TENANT)
    );
    let missing = match spec.missing_tenant {
        MissingTenant::NoRows => "RETURN NULL;".to_owned(),
        // Postgres may evaluate either side of the policy's OR first.
        MissingTenant::Raise if spec.system_flag => format!(
            "IF pg_catalog.current_setting({}, true) = 'true' THEN
            RETURN NULL;
        END IF;
        {raise}",
            literal(&names::bypass_setting(&spec.setting))
        ),
        MissingTenant::Raise => raise,
    };
    format!(
        "
DECLARE
    tenant text := pg_catalog.current_setting({}, true);
BEGIN
    IF tenant IS NULL OR tenant = '' THEN
        {missing}
    END IF;
    RETURN tenant::{};
END ",
        literal(&spec.setting),
        spec.id_type.unwrap_or_default().as_sql()
    )
}

/// The domains whose checks apply a setting when a parameter is bound, with those checks.
fn domains(spec: &Spec) -> [(&'static str, String); 2] {
    let set = |name: &str, value: &str| {
        format!("pg_catalog.set_config({name}, {value}, true) IS NOT NULL")
    };
    [
        (names::SCOPE_DOMAIN, set(&literal(&spec.setting), "VALUE")),
        (
            names::CONTEXT_DOMAIN,
            set(
                "pg_catalog.split_part(VALUE, '=', 1)",
                "pg_catalog.substr(VALUE, pg_catalog.strpos(VALUE, '=') + 1)",
            ),
        ),
    ]
}

/// Creates the helpers, or brings them up to date.
pub fn install(spec: &Spec) -> Vec<String> {
    let schema = ident(&spec.helper_schema);
    let mut statements = vec![
        format!("CREATE SCHEMA IF NOT EXISTS {schema}"),
        format!("GRANT USAGE ON SCHEMA {schema} TO PUBLIC"),
        format!(
            "CREATE OR REPLACE FUNCTION {} RETURNS {}\nLANGUAGE plpgsql STABLE PARALLEL SAFE AS {}",
            spec.reader(),
            spec.id_type.unwrap_or_default().as_sql(),
            body(&reader(spec))
        ),
        format!("GRANT EXECUTE ON FUNCTION {} TO PUBLIC", spec.reader()),
    ];
    for (name, check) in domains(spec) {
        let domain = spec.helper(name);
        // Connections cache a domain's OID, so it is altered and never made again.
        let block = format!(
            "
BEGIN
    IF pg_catalog.to_regtype({}) IS NULL THEN
        CREATE DOMAIN {domain} AS text;
    END IF;
    ALTER DOMAIN {domain} DROP CONSTRAINT IF EXISTS applies;
    ALTER DOMAIN {domain} ADD CONSTRAINT applies CHECK ({check});
END ",
            literal(&domain)
        );
        statements.push(format!("DO {}", body(&block)));
    }
    statements
}

/// Drops the helpers unless a table still uses them, and their schema unless it holds more.
pub fn remove(spec: &Spec) -> String {
    let domains = domains(spec).map(|(name, _)| spec.helper(name)).join(", ");
    let schema = match spec.helper_schema.as_str() {
        "public" => "NULL".to_owned(),
        name => format!("DROP SCHEMA IF EXISTS {}", ident(name)),
    };
    let block = format!(
        "
BEGIN
    DROP FUNCTION IF EXISTS {};
    DROP DOMAIN IF EXISTS {domains};
    BEGIN
        {schema};
    EXCEPTION WHEN dependent_objects_still_exist THEN NULL;
    END;
EXCEPTION WHEN dependent_objects_still_exist THEN NULL;
END ",
        spec.reader()
    );
    format!("DO {}", body(&block))
}
