use http::request::Parts;
use percent_encoding::percent_decode_str;

use super::{Claim, Resolver, claims};
use crate::Rejection;

/// Reads the tenant from one segment of the path. That is only the caller's claim.
///
/// It sees the path as its service does: inside axum's `nest`, without the nested prefix.
#[derive(Clone, Debug)]
pub struct PathSegment {
    prefix: Vec<String>,
}

impl PathSegment {
    /// Reads the segment after `prefix`: `acme` in `/orgs/acme/projects` after `/orgs`. After `/`,
    /// the first.
    #[must_use]
    pub fn after(prefix: &str) -> Self {
        let segments = prefix.split('/').filter(|segment| !segment.is_empty());
        Self {
            prefix: segments.map(str::to_owned).collect(),
        }
    }
}

impl Resolver for PathSegment {
    fn resolve(&self, request: &Parts) -> Result<Vec<Claim>, Rejection> {
        let segments = request.uri.path().split('/').skip(1);
        let mut segments = segments.map(|segment| percent_decode_str(segment).decode_utf8());
        let mut prefix = self.prefix.iter();
        if !prefix.all(|wanted| matches!(segments.next(), Some(Ok(segment)) if segment == *wanted))
        {
            return Ok(Vec::new());
        }
        match segments
            .next()
            .transpose()
            .map_err(|_| Rejection::Malformed)?
            .as_deref()
        {
            // Something in front of us may have read these as another path.
            Some("." | "..") => Err(Rejection::Malformed),
            Some(name) if name.contains(['/', '\\']) => Err(Rejection::Malformed),
            name => Ok(claims(name.filter(|name| !name.is_empty()))),
        }
    }
}
