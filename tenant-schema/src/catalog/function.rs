use serde::Deserialize;
use tenant_core::quote;

use super::Oid;

/// A function or procedure.
#[derive(Debug, Deserialize)]
pub(crate) struct Function {
    pub(crate) oid: Oid,
    pub(crate) schema: String,
    pub(crate) name: String,
    /// What goes between the brackets in `DROP FUNCTION name(..)`.
    pub(crate) arguments: String,
    /// The input arguments' names, empty where one has none.
    pub(crate) argument_names: Vec<String>,
    /// How many of the last arguments have a default.
    pub(crate) defaults: usize,
    /// As `uuid` or `SETOF public.tasks`. A procedure has none.
    pub(crate) returns: Option<String>,
    pub(crate) owner: String,
    pub(crate) language: String,
    pub(crate) volatility: Volatility,
    pub(crate) security_definer: bool,
    pub(crate) leakproof: bool,
    pub(crate) strict: bool,
    pub(crate) parallel_safe: bool,
    pub(crate) public_execute: bool,
    /// Its `SET` clauses, each as `name=value`.
    pub(crate) settings: Vec<String>,
    /// The body as it was written, or as Postgres prints `RETURN ..` and `BEGIN ATOMIC`.
    pub(crate) source: String,
    /// The whole `CREATE OR REPLACE`, unless an extension owns it.
    pub(crate) definition: Option<String>,
    pub(crate) extension: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub(crate) enum Volatility {
    #[serde(rename = "i")]
    Immutable,
    #[serde(rename = "s")]
    Stable,
    #[serde(rename = "v")]
    Volatile,
}

impl Function {
    /// The name and arguments, as `ALTER ROUTINE` takes them.
    pub(crate) fn signature(&self) -> String {
        let name = quote::qualified(&self.schema, &self.name);
        format!("{name}({})", self.arguments)
    }
}
