use std::fmt;

use http::request::Parts;

use super::{Claim, Resolver, claims};
use crate::Rejection;

type Read<T> = Box<dyn Fn(&T) -> Claim + Send + Sync>;

/// Reads the tenant from a `T` that the application's own authentication layer left on the request.
///
/// It counts as verified, since no caller can set an extension.
pub struct Extension<T>(Read<T>);

impl<T> Extension<T> {
    /// `read` gives the tenant's id or slug, or a [`Claim`] with context.
    pub fn new<Found: Into<Claim>>(read: impl Fn(&T) -> Found + Send + Sync + 'static) -> Self {
        Self(Box::new(move |value| read(value).into()))
    }
}

impl<T: Send + Sync + 'static> Resolver for Extension<T> {
    fn resolve(&self, request: &Parts) -> Result<Vec<Claim>, Rejection> {
        Ok(claims(request.extensions.get().map(&self.0)))
    }

    fn is_verified(&self) -> bool {
        true
    }
}

impl<T> fmt::Debug for Extension<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Extension")
            .field(&std::any::type_name::<T>())
            .finish()
    }
}
