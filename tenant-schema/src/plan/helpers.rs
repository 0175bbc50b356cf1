//! The helper schema, its routines and its domains.

use tenant_core::quote::ident;
use tenant_core::schema::sql::helpers::{self, Routine};

use super::step::{Step, Steps, Work};
use super::tenancy::Tenancy;
use crate::catalog::{Function, Volatility};

pub(super) fn plan(tenancy: &Tenancy<'_>, steps: &mut Steps) {
    let (catalog, spec) = (tenancy.catalog, tenancy.spec);
    if spec.is_empty() {
        return;
    }
    let mut push = |about: String, up: Vec<String>, down: Vec<String>| {
        let object = spec.helper_schema.clone();
        let step = Step {
            object,
            about,
            up,
            down,
            ..Step::default()
        };
        steps.push(step.early(tenancy.options.online, Work::Brief));
    };

    let (name, [create, grant]) = (ident(&spec.helper_schema), helpers::create_schema(spec));
    match catalog
        .schemas
        .iter()
        .find(|schema| schema.name == spec.helper_schema)
    {
        Some(schema) if schema.public_usage => {}
        Some(_) => {
            let revoke = format!("REVOKE USAGE ON SCHEMA {name} FROM PUBLIC");
            push(
                "let every role use the helpers".into(),
                vec![grant],
                vec![revoke],
            );
        }
        None => {
            let drop = format!("DROP SCHEMA {name}");
            push(
                "create the schema for helpers".into(),
                vec![create, grant],
                vec![drop],
            );
        }
    }

    for routine in helpers::routines(spec) {
        let (name, signature) = (routine.name, routine.signature(spec));
        let (create, grant) = (routine.create(spec), routine.grant(spec));
        let mut overloads = catalog.functions_named(&spec.helper_schema, name).iter();
        let Some(live) = overloads.find(|live| live.arguments == routine.arguments) else {
            let drop = format!("DROP ROUTINE {signature}");
            push(format!("create {name}"), vec![create, grant], vec![drop]);
            continue;
        };
        if !is_same(tenancy, live, &routine) {
            let restore = live.definition.iter().map(|sql| sql.trim_end().to_owned());
            push(
                format!("replace {name}, which differs"),
                vec![create],
                restore.collect(),
            );
        }
        if !live.public_execute {
            let revoke = format!("REVOKE EXECUTE ON ROUTINE {signature} FROM PUBLIC");
            push(
                format!("let every role call {name}"),
                vec![grant],
                vec![revoke],
            );
        }
    }

    for (name, check) in helpers::domains(spec) {
        let mut domains = catalog.domains.iter();
        let down = match domains.find(|d| d.schema == spec.helper_schema && d.name == name) {
            Some(live) if live.checks.contains(&check) => continue,
            Some(live) => helpers::set_domain(spec, name, live.checks.first().map(String::as_str)),
            None => format!("DROP DOMAIN {}", spec.helper(name)),
        };
        let about = format!("the domain {name} lets one round trip carry a setting");
        push(
            about,
            vec![helpers::set_domain(spec, name, Some(&check))],
            vec![down],
        );
    }
}

fn is_same(tenancy: &Tenancy<'_>, live: &Function, routine: &Routine) -> bool {
    let volatility = if routine.stable {
        Volatility::Stable
    } else {
        Volatility::Volatile
    };
    // By lines, since a checkout may have changed a migration's line ends.
    let has_source = |source: &str| live.source.lines().eq(source.lines());
    (has_source(&routine.source) || has_source(&tenancy.unqualified(routine.source.clone(), None)))
        && live.volatility == volatility
        && live.parallel_safe == routine.stable
        && !live.security_definer
        && (live.settings.join(";").replace('"', ""))
            .eq_ignore_ascii_case(&routine.settings.join(";"))
}
