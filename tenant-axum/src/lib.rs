//! Resolve the tenant of an HTTP request, for tower and axum.
