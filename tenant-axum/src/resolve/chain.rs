use std::fmt;

use http::request::Parts;
use tenant_core::Error;

use super::{Claim, Resolver};
use crate::Rejection;

/// Two resolvers, joined by [`Resolver::or`] or [`Resolver::and`].
pub struct Chain {
    links: [Box<dyn Resolver>; 2],
    needs_both: bool,
}

impl Chain {
    pub(super) fn new(first: impl Resolver, second: impl Resolver, needs_both: bool) -> Self {
        let links: [Box<dyn Resolver>; 2] = [Box::new(first), Box::new(second)];
        Self { links, needs_both }
    }
}

impl Resolver for Chain {
    fn resolve(&self, request: &Parts) -> Result<Vec<Claim>, Rejection> {
        let [first, second] = &self.links;
        let (mut claims, more) = (first.resolve(request)?, second.resolve(request)?);
        match (self.needs_both, claims.is_empty(), more.is_empty()) {
            (true, true, false) => Err(first.when_missing()),
            (true, false, true) => Err(second.when_missing()),
            _ => {
                claims.extend(more);
                Ok(claims)
            }
        }
    }

    fn is_verified(&self) -> bool {
        let [first, second] = self.links.each_ref().map(|link| link.is_verified());
        if self.needs_both {
            first || second
        } else {
            first && second
        }
    }

    fn check(&self) -> Result<(), Error> {
        self.links.iter().try_for_each(|link| link.check())
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chain").finish_non_exhaustive()
    }
}
