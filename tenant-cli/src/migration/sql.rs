use std::path::PathBuf;

use tenant_core::Error;
use tenant_schema::Plan;

use super::{NewFiles, version};

pub(crate) fn files(plan: &Plan, name: &str, folder: Option<PathBuf>) -> Result<NewFiles, Error> {
    let folder = folder.unwrap_or_else(|| "migrations".into());
    let version = version::next(&folder, name)?.concat();
    let mut files = NewFiles::default();
    files.add(
        folder.join(format!("{version}_{name}.up.sql")),
        plan.to_sql(),
    );
    files.add(
        folder.join(format!("{version}_{name}.down.sql")),
        plan.to_down_sql(),
    );
    Ok(files)
}
