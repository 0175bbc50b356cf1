use std::sync::Arc;

use async_trait::async_trait;

use crate::{Error, Scope};

/// Runs SQL text, so that the audit, the planner and the registry are written once for every ORM.
///
/// Each ORM's `TenantDb` implements it. Blocking implementations do their work inside the first
/// poll, so any executor can drive them.
#[async_trait]
pub trait SqlRunner: Send + Sync {
    /// Runs `statements` in order, in one transaction under `scope`, and returns the rows of each.
    ///
    /// A statement returns no rows, or rows of one non-null `text` column named `value`.
    ///
    /// # Errors
    ///
    /// The first failure, after which the transaction is rolled back.
    async fn run(&self, scope: &Scope, statements: &[String]) -> Result<Vec<Vec<String>>, Error>;

    /// Whether [`run`](Self::run) blocks its thread, so that async code should call it on another.
    fn blocks(&self) -> bool {
        false
    }
}

/// The `TenantDb` of any ORM, for code that hands out handles without knowing which.
pub trait TenantDatabase: SqlRunner + Clone + 'static {
    /// The ORM's handle.
    type Connection: Send + 'static;

    /// A handle whose statements run under `scope`.
    fn with_scope(&self, scope: Scope) -> Self::Connection;
}

#[async_trait]
impl<R: SqlRunner + ?Sized> SqlRunner for Arc<R> {
    async fn run(&self, scope: &Scope, statements: &[String]) -> Result<Vec<Vec<String>>, Error> {
        (**self).run(scope, statements).await
    }

    fn blocks(&self) -> bool {
        (**self).blocks()
    }
}
