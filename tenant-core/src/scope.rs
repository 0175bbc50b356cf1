use std::fmt::Display;
use std::sync::Arc;

use crate::TenantId;

/// On whose behalf statements run: one tenant, none, or all, with any extra context for policies.
///
/// A scope is a plain value. It is checked when a statement is about to run under it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope {
    access: Access,
    context: Option<Arc<Vec<(String, String)>>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Access {
    Tenant(TenantId),
    Shared,
    System,
}

impl Scope {
    /// The most context values in one scope.
    pub const MAX_CONTEXT: usize = 32;
    /// The most bytes in one context value.
    pub const MAX_VALUE_LEN: usize = 8192;

    /// One tenant's rows, and the tables that all tenants share.
    pub fn tenant(id: impl Into<TenantId>) -> Self {
        Self::new(Access::Tenant(id.into()))
    }

    /// Only the tables that all tenants share.
    #[must_use]
    pub fn shared() -> Self {
        Self::new(Access::Shared)
    }

    /// Every tenant's rows. A database refuses this scope unless it was configured for it.
    #[must_use]
    pub fn system() -> Self {
        Self::new(Access::System)
    }

    fn new(access: Access) -> Self {
        Self {
            access,
            context: None,
        }
    }

    /// Adds a value that policies read as the setting `app.<name>`, replacing one of that name.
    ///
    /// The prefix is that of the tenant's setting. A name is lower-case ASCII letters, digits and
    /// `_`.
    #[must_use]
    pub fn with(mut self, name: impl Into<String>, value: impl Display) -> Self {
        let name = name.into();
        let context = Arc::make_mut(self.context.get_or_insert_default());
        context.retain(|(existing, _)| *existing != name);
        context.push((name, value.to_string()));
        self
    }

    /// The tenant, unless the scope is shared or system.
    #[must_use]
    pub fn tenant_id(&self) -> Option<&TenantId> {
        match &self.access {
            Access::Tenant(id) => Some(id),
            Access::Shared | Access::System => None,
        }
    }

    /// Whether the scope reaches across tenants.
    #[must_use]
    pub fn is_system(&self) -> bool {
        self.access == Access::System
    }

    /// The `tracing` span that statements under this scope run in. It leaves the context out.
    #[must_use]
    pub fn span(&self) -> tracing::Span {
        match &self.access {
            Access::Tenant(id) => tracing::info_span!(target: "tenant", "scope", tenant = %id),
            Access::Shared => tracing::info_span!(target: "tenant", "scope", shared = true),
            Access::System => tracing::info_span!(target: "tenant", "scope", system = true),
        }
    }

    /// The extra context, as names and values.
    pub fn context(&self) -> impl Iterator<Item = (&str, &str)> {
        self.context
            .iter()
            .flat_map(|context| context.iter())
            .map(|(name, value)| (name.as_str(), value.as_str()))
    }
}
