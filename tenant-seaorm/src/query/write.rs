use sea_orm::sea_query::{Expr, IntoIden, OnConflict};
use sea_orm::{
    ActiveModelTrait, ConnectionTrait, DbErr, DeleteMany, DeleteOne, DeleteResult, EntityTrait,
    Insert, InsertMany, InsertManyResult, InsertResult, IntoActiveModel, UpdateMany, UpdateOne,
    UpdateResult, ValidatedDeleteOne, ValidatedUpdateOne,
};

use super::{ScopedQuery, runs};
use crate::TenantEntity;

type Model<A> = <<A as ActiveModelTrait>::Entity as EntityTrait>::Model;

impl<A: ActiveModelTrait, C: ConnectionTrait> ScopedQuery<'_, Insert<A>, C>
where
    Model<A>: IntoActiveModel<A>,
{
    /// Says what to do if the row exists.
    pub fn on_conflict(self, action: OnConflict) -> Self {
        self.map(|query| query.on_conflict(action))
    }

    runs! {
        /// Inserts the row, and returns its key.
        fn exec() -> InsertResult<A>;
        /// Inserts the row, and returns how many rows changed.
        fn exec_without_returning() -> u64;
        /// Inserts the row, and returns it.
        fn exec_with_returning() -> Model<A>;
    }
}

impl<A: ActiveModelTrait, C: ConnectionTrait> ScopedQuery<'_, InsertMany<A>, C>
where
    Model<A>: IntoActiveModel<A>,
{
    /// Says what to do where a row exists.
    pub fn on_conflict(self, action: OnConflict) -> Self {
        self.map(|query| query.on_conflict(action))
    }

    runs! {
        /// Inserts the rows, and returns the last one's key.
        fn exec() -> InsertManyResult<A>;
        /// Inserts the rows, and returns how many changed.
        fn exec_without_returning() -> u64;
        /// Inserts the rows, and returns them.
        fn exec_with_returning() -> Vec<Model<A>>;
    }
}

impl<'db, A, C: ConnectionTrait> ScopedQuery<'db, UpdateOne<A>, C>
where
    A: ActiveModelTrait<Entity: TenantEntity>,
    Model<A>: IntoActiveModel<A>,
{
    /// Checks that the model has its primary key, which gives a query that takes more filters.
    ///
    /// # Errors
    ///
    /// `PrimaryKeyNotSet`.
    pub fn validate(self) -> Result<ScopedQuery<'db, ValidatedUpdateOne<A>, C>, DbErr> {
        let validated = self.map(UpdateOne::validate).transpose()?;
        Ok(validated.filtered::<A::Entity>())
    }

    /// Updates the row, and returns it.
    ///
    /// # Errors
    ///
    /// As for SeaORM's method of this name.
    pub async fn exec(self) -> Result<Model<A>, DbErr> {
        self.validate()?.exec().await
    }
}

impl<A: ActiveModelTrait, C: ConnectionTrait> ScopedQuery<'_, ValidatedUpdateOne<A>, C>
where
    Model<A>: IntoActiveModel<A>,
{
    runs! {
        /// Updates the row, and returns it.
        fn exec() -> Model<A>;
        /// Updates the row, and returns how many changed.
        fn exec_without_returning() -> UpdateResult;
    }
}

impl<E: EntityTrait, C: ConnectionTrait> ScopedQuery<'_, UpdateMany<E>, C> {
    /// Sets the columns that `model` has `Set`.
    pub fn set(self, model: impl ActiveModelTrait<Entity = E>) -> Self {
        self.map(|query| query.set(model))
    }

    /// Sets `column` to an expression.
    pub fn col_expr(self, column: impl IntoIden, value: Expr) -> Self {
        self.map(|query| query.col_expr(column, value))
    }

    runs! {
        /// Updates the rows, and returns how many.
        fn exec() -> UpdateResult;
        /// Updates the rows, and returns them.
        fn exec_with_returning() -> Vec<E::Model>;
    }
}

impl<'db, E: TenantEntity, C: ConnectionTrait> ScopedQuery<'db, DeleteOne<E>, C> {
    /// Checks that the model has its primary key, which gives a query that takes more filters.
    ///
    /// # Errors
    ///
    /// `PrimaryKeyNotSet`.
    pub fn validate(self) -> Result<ScopedQuery<'db, ValidatedDeleteOne<E>, C>, DbErr> {
        Ok(self.map(DeleteOne::validate).transpose()?.filtered::<E>())
    }

    /// Deletes the row.
    ///
    /// # Errors
    ///
    /// As for SeaORM's method of this name.
    pub async fn exec(self) -> Result<DeleteResult, DbErr> {
        self.validate()?.exec().await
    }
}

impl<E: EntityTrait, C: ConnectionTrait> ScopedQuery<'_, ValidatedDeleteOne<E>, C> {
    runs! {
        /// Deletes the row.
        fn exec() -> DeleteResult;
        /// Deletes the row, and returns it.
        fn exec_with_returning() -> Option<E::Model>;
    }
}

impl<E: EntityTrait, C: ConnectionTrait> ScopedQuery<'_, DeleteMany<E>, C> {
    runs! {
        /// Deletes the rows, and returns how many.
        fn exec() -> DeleteResult;
        /// Deletes the rows, and returns them.
        fn exec_with_returning() -> Vec<E::Model>;
    }
}

impl<'db, Q, C> ScopedQuery<'db, Result<Q, DbErr>, C> {
    fn transpose(self) -> Result<ScopedQuery<'db, Q, C>, DbErr> {
        Ok(ScopedQuery {
            query: self.query?,
            connection: self.connection,
            scope: self.scope,
        })
    }
}
