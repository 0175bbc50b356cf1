//! Diesel finds a prepared statement by the query's type, without building its SQL. So do we.

use std::any::TypeId;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::OnceLock;

use diesel::QueryResult;
use diesel::pg::Pg;
use diesel::query_builder::{AstPass, Query, QueryFragment, QueryId};
use tenant_core::adapter::{Parameter, Shape};

use crate::statement::{self, Carrying};

pub(super) fn shape<Q: QueryFragment<Pg> + QueryId>(query: &Q) -> QueryResult<Shape> {
    thread_local! {
        static KNOWN: RefCell<BTreeMap<TypeId, Shape>> = const { RefCell::new(BTreeMap::new()) };
    }
    let id = Q::query_id();
    if let Ok(Some(shape)) = KNOWN.try_with(|known| known.borrow().get(&id?).copied()) {
        return Ok(shape);
    }
    let shape = Shape::prepared(&statement::sql(query)?, query.count_binds(&Pg)?);
    // A type that Diesel would not cache may give other SQL next time, whatever its id says.
    if let Some(id) = id
        && query.is_safe_to_cache_prepared(&Pg)?
    {
        let _ = KNOWN.try_with(|known| known.borrow_mut().insert(id, shape));
    }
    Ok(shape)
}

/// A query that carries the tenant alone, under a type that says so.
pub(super) struct Cached<Q>(Carrying<Q>);

impl<Q> Cached<Q> {
    /// The type must stand for one list of parameter types on every connection, so only the first
    /// domain that this process meets gets it. Any other scope is cached by its SQL.
    pub(super) fn new(query: Q, scope: &[Parameter]) -> Result<Self, Carrying<Q>> {
        static DOMAIN: OnceLock<u32> = OnceLock::new();
        let query = Carrying::new(query, scope);
        match scope {
            [tenant] if tenant.oid == *DOMAIN.get_or_init(|| tenant.oid) => Ok(Self(query)),
            _ => Err(query),
        }
    }
}

impl<Q: QueryFragment<Pg>> QueryFragment<Pg> for Cached<Q> {
    fn walk_ast<'b>(&'b self, pass: AstPass<'_, 'b, Pg>) -> QueryResult<()> {
        self.0.walk_ast(pass)
    }
}

impl<Q: QueryId> QueryId for Cached<Q> {
    type QueryId = Cached<Q::QueryId>;
    const HAS_STATIC_QUERY_ID: bool = Q::HAS_STATIC_QUERY_ID;
}

impl<Q: Query> Query for Cached<Q> {
    type SqlType = Q::SqlType;
}
