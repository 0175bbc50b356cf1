//! Tries every way from one tenant to the other's rows.

mod reference;
mod session;
mod table;

use tenant_core::Error;

use crate::TwoTenants;
use session::Session;
use table::Target;

/// One line for each thing that got through or could not be tried.
pub(crate) fn failures(tenants: &TwoTenants) -> Result<Vec<String>, Error> {
    let mut failures = Vec::new();
    if tenants.spec.tables.is_empty() {
        failures.push("the schema has no scoped table: mark one".to_owned());
    }
    let [acme, globex] = &tenants.scopes;
    for (intruder, victim) in [(acme, globex), (globex, acme)] {
        let session = Session::open(tenants, intruder, victim)?;
        for table in &tenants.spec.tables {
            for failure in Target::new(&session, &tenants.spec, table).try_everything()? {
                let line = format!("{}: {failure}", table.quoted());
                if !failures.contains(&line) {
                    failures.push(line);
                }
            }
        }
    }
    Ok(failures)
}
