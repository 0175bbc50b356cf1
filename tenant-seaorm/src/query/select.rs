use futures_util::Stream;
use sea_orm::sea_query::Order;
use sea_orm::{
    ConnectionTrait, DbErr, EntityTrait, FromQueryResult, ModelTrait, Paginator, PaginatorTrait,
    PartialModelTrait, Related, Select, SelectExt, SelectGetableTuple, SelectModel, SelectTwo,
    SelectTwoMany, Selector, SelectorTrait, StreamTrait, TryGetableMany,
};

use super::{ScopedQuery, runs};

// The bound that ties `M` back to `E` is what lets `find()` infer its entity from the result.
impl<'db, E, M, C> ScopedQuery<'db, Select<E>, C>
where
    E: EntityTrait<Model = M>,
    M: ModelTrait<Entity = E> + FromQueryResult + Send + Sync + 'db,
    C: ConnectionTrait,
{
    runs! {
        /// Every row.
        fn all() -> Vec<M>;
        /// The first row, if any.
        fn one() -> Option<M>;
        /// The first row, or `RecordNotFound`.
        fn require_one() -> M;
        /// How many rows there are.
        fn count() -> u64;
        /// Whether there is any row.
        fn exists() -> bool;
    }

    /// The rows, as they arrive.
    ///
    /// # Errors
    ///
    /// As for SeaORM's method of this name.
    pub async fn stream(self) -> Result<impl Stream<Item = Result<M, DbErr>> + Send + 'db, DbErr>
    where
        C: StreamTrait,
    {
        self.query.stream(self.connection?).await
    }

    /// The rows, in pages of `page_size`.
    ///
    /// # Errors
    ///
    /// If the tenant id does not fit the entity's tenant column.
    pub fn paginate(self, page_size: u64) -> Result<Paginator<'db, C, SelectModel<M>>, DbErr> {
        Ok(self.query.paginate(self.connection?, page_size))
    }
}

impl<'db, E: EntityTrait, C> ScopedQuery<'db, Select<E>, C> {
    /// Orders by the primary key.
    pub fn order_by_id(self, order: Order) -> Self {
        self.map(|query| query.order_by_id(order))
    }

    /// Orders by the primary key, ascending.
    pub fn order_by_id_asc(self) -> Self {
        self.order_by_id(Order::Asc)
    }

    /// Orders by the primary key, descending.
    pub fn order_by_id_desc(self) -> Self {
        self.order_by_id(Order::Desc)
    }

    /// Joins a related entity with `INNER JOIN`.
    pub fn inner_join<R: EntityTrait>(self, related: R) -> Self
    where
        E: Related<R>,
    {
        self.map(|query| query.inner_join(related))
    }

    /// Joins a related entity with `LEFT JOIN`.
    pub fn left_join<R: EntityTrait>(self, related: R) -> Self
    where
        E: Related<R>,
    {
        self.map(|query| query.left_join(related))
    }

    /// Selects each row with its related row, if it has one.
    pub fn find_also_related<R>(self, related: R) -> ScopedQuery<'db, SelectTwo<E, R>, C>
    where
        R: EntityTrait,
        E: Related<R>,
    {
        self.map(|query| query.find_also_related(related))
    }

    /// Selects each row with all its related rows.
    pub fn find_with_related<R>(self, related: R) -> ScopedQuery<'db, SelectTwoMany<E, R>, C>
    where
        R: EntityTrait,
        E: Related<R>,
    {
        self.map(|query| query.find_with_related(related))
    }

    /// Reads each row as an `M`.
    pub fn into_model<M: FromQueryResult>(self) -> ScopedQuery<'db, Selector<SelectModel<M>>, C> {
        self.map(Select::into_model)
    }

    /// Selects only the columns of `M`, and reads each row as one.
    pub fn into_partial_model<M>(self) -> ScopedQuery<'db, Selector<SelectModel<M>>, C>
    where
        M: PartialModelTrait,
    {
        self.map(Select::into_partial_model)
    }

    /// Reads each row as a tuple.
    pub fn into_tuple<T>(self) -> ScopedQuery<'db, Selector<SelectGetableTuple<T>>, C>
    where
        T: TryGetableMany,
    {
        self.map(Select::into_tuple)
    }
}

impl<S: SelectorTrait, C: ConnectionTrait> ScopedQuery<'_, Selector<S>, C> {
    runs! {
        /// Every row.
        fn all() -> Vec<S::Item>;
        /// The first row, if any.
        fn one() -> Option<S::Item>;
    }
}

impl<E: EntityTrait, R: EntityTrait, C: ConnectionTrait> ScopedQuery<'_, SelectTwo<E, R>, C> {
    runs! {
        /// Every row, with its related row.
        fn all() -> Vec<(E::Model, Option<R::Model>)>;
        /// The first row, if any, with its related row.
        fn one() -> Option<(E::Model, Option<R::Model>)>;
    }
}

impl<E: EntityTrait, R: EntityTrait, C: ConnectionTrait> ScopedQuery<'_, SelectTwoMany<E, R>, C> {
    runs! {
        /// Every row, with its related rows.
        fn all() -> Vec<(E::Model, Vec<R::Model>)>;
    }
}
