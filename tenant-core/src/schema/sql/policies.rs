//! The policies of one table.

use crate::names;
use crate::quote::{ident, literal};
use crate::schema::spec::{Spec, TableSpec};

/// The restrictive policy that no policy added later can reach past.
pub const BOUNDARY: &str = "tenant_boundary";
/// The permissive policy of a table that declares none.
pub const ACCESS: &str = "tenant_access";

/// Creates the table's policies.
pub fn create(spec: &Spec, table: &TableSpec) -> Vec<String> {
    let mut wall = format!("{} = (SELECT {})", ident(&table.column), spec.reader());
    if spec.system_flag {
        let flag = literal(&names::bypass_setting(&spec.setting));
        wall = format!("{wall} OR (SELECT pg_catalog.current_setting({flag}, true)) = 'true'");
    }
    let create = |name: &str, kind: &str| {
        format!(
            "CREATE POLICY {} ON {} AS {kind}\n    USING ({wall})\n    WITH CHECK ({wall})",
            ident(name),
            table.quoted()
        )
    };
    vec![
        create(BOUNDARY, "RESTRICTIVE"),
        create(ACCESS, "PERMISSIVE"),
    ]
}
