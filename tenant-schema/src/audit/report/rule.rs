//! The rules. Reports and exceptions use their names, so a name never changes.

use super::Severity;

macro_rules! rules {
    ($($variant:ident $name:literal $severity:ident $summary:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) enum Rule {
            $($variant,)*
        }

        impl Rule {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The name, the usual severity and what it means.
            fn row(self) -> (&'static str, Severity, &'static str) {
                match self {
                    $(Self::$variant => ($name, Severity::$severity, $summary),)*
                }
            }
        }
    };
}

rules! {
    NoTenantTable "no-tenant-table" Error "No table was found to hold tenants' rows"
    Superuser "superuser" Error "The role is a superuser"
    BypassRls "bypass-rls" Error "The role has BYPASSRLS"
    ServerAccess "server-access" Error "The role can reach the data without reading a table"
    TenantPreset "tenant-preset" Error "Sessions begin with a tenant set"
    RlsDisabled "rls-disabled" Error "A table with a tenant column has no row-level security"
    RlsNotForced "rls-not-forced" Error "A table's policies do not apply to its owner"
    UnprotectedChild "unprotected-child" Error "A table that refers to a tenant table has no row-level security"
    UnprotectedPartition "unprotected-partition" Error "A partition, heir or parent of a tenant table has no row-level security"
    UnprotectedCopy "unprotected-copy" Error "A tenant table's rows are copied to a table with no row-level security"
    PolicyOpenRead "policy-open-read" Error "A policy shows other tenants' rows"
    PolicyOpenWrite "policy-open-write" Error "A policy lets other tenants' rows be written"
    PolicyOpenWithoutTenant "policy-open-without-tenant" Error "A policy admits rows when no tenant is set"
    PolicyOpenBySetting "policy-open-by-setting" Error "A policy opens on a setting that any SQL can change"
    PolicyUnproven "policy-unproven" Error "A policy cannot be shown to hold the tenant"
    CacheableReader "cacheable-reader" Error "A function that reads the tenant is marked IMMUTABLE"
    ReplaceableFunction "replaceable-function" Error "The role owns a function that a policy calls"
    CitusRestrictivePolicy "citus-restrictive-policy" Error "A Citus table relies on a restrictive policy"
    ForeignKeyWithoutTenant "foreign-key-without-tenant" Error "A foreign key can point at another tenant's row"
    SharedCascade "shared-cascade" Error "A change to a shared table cascades into every tenant's rows"
    ViewBypass "view-bypass" Error "A view sees past the policies"
    MaterializedView "materialized-view" Error "A materialized view holds every tenant's rows"
    FunctionBypass "function-bypass" Error "A function sees past the policies"
    LeakproofFunction "leakproof-function" Error "A function that can pass values on is marked LEAKPROOF"
    RewriteBypass "rule-bypass" Error "A rewrite rule sees past the policies"
    Truncate "truncate" Error "The role can empty a table for all tenants"
    Drift "drift" Error "The database differs from the declaration"
    RoleWithinReach "role-within-reach" Warning "SET ROLE leads to a role that is not isolated"
    RiskyPrivilege "risky-privilege" Warning "The role has a privilege that could be turned against isolation"
    TenantListOpen "tenant-list-open" Warning "The table of tenants is open"
    SharedRows "shared-rows" Warning "Rows with no tenant are shown to every tenant"
    ViewWithoutBarrier "view-without-barrier" Warning "A view that filters by tenant is no security barrier"
    FunctionSearchPath "function-search-path" Warning "A privileged function lets its caller choose what names mean"
    SessionTenant "session-tenant" Warning "A function sets the tenant for the whole session"
    GlobalUnique "global-unique" Warning "A unique or exclusion constraint spans all tenants"
    ForeignKeyNotValid "foreign-key-not-valid" Warning "A foreign key was never checked against existing rows"
    NullableTenant "nullable-tenant" Warning "The tenant column can be NULL"
    NoTenantDefault "no-tenant-default" Warning "Nothing fills the tenant column"
    NoPolicy "no-policy" Warning "Row-level security is on and no policy admits a row"
    NoAccess "no-access" Warning "The role can use no tenant table"
    NoTenantIndex "no-tenant-index" Warning "No index leads with the tenant"
    PolicyDefeatsIndex "policy-defeats-index" Warning "The policies cannot use the tenant's index"
    PolicyRunsPerRow "policy-runs-per-row" Warning "A policy reads the tenant again for each row"
    PolicyBreaksOnEmpty "policy-breaks-on-empty" Warning "A policy casts the empty string that a used connection holds"
    IndexUnusable "index-unusable" Warning "Row-level security keeps queries from searching an index"
    UnusedException "unused-exception" Warning "An exception matches no finding"
}

impl Rule {
    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|rule| rule.name() == name)
    }

    pub(crate) fn name(self) -> &'static str {
        self.row().0
    }

    pub(crate) fn severity(self) -> Severity {
        self.row().1
    }

    pub(crate) fn summary(self) -> &'static str {
        self.row().2
    }
}
