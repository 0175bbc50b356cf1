use std::ops::{Deref, DerefMut};

use axum_core::extract::{FromRef, FromRequestParts};
use http::StatusCode;
use http::request::Parts;
use tenant_core::{Scope, TenantDatabase};

/// Extracts a handle for the request's tenant from the `TenantDb` in the router's state.
///
/// `D` is that `TenantDb`, of any ORM: `async fn list(Scoped(db): Scoped<TenantDb>)`. On a route
/// that no [`TenantLayer`](crate::TenantLayer) covers, the response is a 500.
pub struct Scoped<D: TenantDatabase>(pub D::Connection);

impl<D, State> FromRequestParts<State> for Scoped<D>
where
    D: TenantDatabase + FromRef<State>,
    State: Sync,
{
    type Rejection = StatusCode;

    async fn from_request_parts(request: &mut Parts, state: &State) -> Result<Self, StatusCode> {
        let Some(scope) = request.extensions.get::<Scope>() else {
            let path = request.uri.path();
            tracing::error!(target: "tenant", path, "no tenant is set: put a `TenantLayer` on this route");
            return Err(StatusCode::INTERNAL_SERVER_ERROR);
        };
        Ok(Self(D::from_ref(state).with_scope(scope.clone())))
    }
}

impl<D: TenantDatabase> Deref for Scoped<D> {
    type Target = D::Connection;

    fn deref(&self) -> &D::Connection {
        &self.0
    }
}

impl<D: TenantDatabase> DerefMut for Scoped<D> {
    fn deref_mut(&mut self) -> &mut D::Connection {
        &mut self.0
    }
}

impl<D: TenantDatabase<Connection: std::fmt::Debug>> std::fmt::Debug for Scoped<D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Scoped").field(&self.0).finish()
    }
}
