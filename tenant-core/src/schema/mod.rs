//! Which tables belong to tenants, and the SQL that protects them.
//!
//! ```
//! use tenant_core::schema::{Table, TenantSchema};
//!
//! let sql = TenantSchema::new().with_table(Table::new("projects")).to_sql()?;
//! assert!(sql.contains("FORCE ROW LEVEL SECURITY"));
//! # Ok::<(), tenant_core::Error>(())
//! ```

mod condition;
mod merge;
mod offline;
mod policy;
mod registry_table;
#[doc(hidden)]
pub mod spec;
#[doc(hidden)]
pub mod sql;
mod table;
mod tenant_schema;

pub use policy::{Command, Parent, Policy};
pub use registry_table::RegistryTable;
#[doc(hidden)]
pub use table::Marked;
pub use table::{Table, TenantScoped};
pub use tenant_schema::{Dialect, MissingTenant, TenantSchema};
