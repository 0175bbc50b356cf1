//! diesel-async's connection traits for the async handle.

use diesel::associations::HasTable;
use diesel::pg::Pg;
use diesel::query_builder::{AsQuery, CollectedQuery, QueryFragment, QueryId};
use diesel::result::Error as DieselError;
use diesel::{Identifiable, QueryResult};
use diesel_async::{
    AsyncConnectionCore, AsyncPgConnection, SimpleAsyncConnection, UpdateAndFetchResults,
};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use tenant_core::adapter::Shape;
use tracing::Instrument;

use super::detached::Detached;
use crate::statement::Binds;
use crate::{TenantConnection, TransactionBuilder};

type Row = <AsyncPgConnection as AsyncConnectionCore>::Row<'static, 'static>;
type Run<T> =
    for<'c> fn(&'c mut AsyncPgConnection, CollectedQuery<Binds>) -> BoxFuture<'c, QueryResult<T>>;

impl TenantConnection<AsyncPgConnection> {
    /// Runs `work` in a transaction under this handle's scope, on diesel-async's own connection.
    ///
    /// It commits on `Ok`, and rolls back on `Err`, a panic, or when the future is dropped. A
    /// transaction begun on the lent connection is a savepoint.
    ///
    /// # Errors
    ///
    /// That of `work`, or [`TransactionAborted`](crate::ErrorKind::TransactionAborted) if `work`
    /// ignored a failed statement, or the commit's own.
    pub async fn transaction<T, E, F>(&self, work: F) -> Result<T, E>
    where
        F: AsyncFnOnce(&mut AsyncPgConnection) -> Result<T, E>,
        E: From<DieselError>,
    {
        self.build_transaction().run(work).await
    }

    fn statement<T: Send + 'static>(
        &self,
        query: QueryResult<Detached>,
        run: Run<T>,
    ) -> BoxFuture<'_, QueryResult<T>> {
        let Self { db, scope, .. } = self;
        let work = async move {
            let query = query?;
            let has_custom_types = query.has_custom_types();
            let mut lease = db.engine.statement(scope, query.shape()).await?;
            let (pooled, parameters) = lease.parts();
            let connection = pooled.connection();
            let result = match query.attach(connection, &db.cache, parameters).await {
                Ok(query) => run(connection, query).await,
                Err(error) => Err(error),
            };
            if has_custom_types && result.is_err() {
                // The type may have been dropped and made again under a new OID.
                db.cache.clear();
            }
            lease.finish(result).await
        };
        work.instrument(scope.span()).boxed()
    }
}

impl TransactionBuilder<'_, AsyncPgConnection> {
    /// Runs `work` in the transaction, as the handle's `transaction` does.
    ///
    /// # Errors
    ///
    /// As for that.
    pub async fn run<T, E, F>(self, work: F) -> Result<T, E>
    where
        F: AsyncFnOnce(&mut AsyncPgConnection) -> Result<T, E>,
        E: From<DieselError>,
    {
        let span = self.handle.scope.span();
        let transaction = async move {
            let mut lease = self.lease().await?;
            let result = work(lease.connection()).await;
            lease.finish_with(result).await
        };
        transaction.instrument(span).await
    }
}

impl SimpleAsyncConnection for TenantConnection<AsyncPgConnection> {
    async fn batch_execute(&mut self, sql: &str) -> QueryResult<()> {
        let work = async {
            let mut lease = self
                .db
                .engine
                .statement(&self.scope, Shape::unprepared(sql))
                .await?;
            let result = lease.connection().batch_execute(sql).await;
            lease.finish(result).await
        };
        work.instrument(self.scope.span()).await
    }
}

impl AsyncConnectionCore for TenantConnection<AsyncPgConnection> {
    type ExecuteFuture<'conn, 'query> = BoxFuture<'conn, QueryResult<usize>>;
    type LoadFuture<'conn, 'query> = BoxFuture<'conn, QueryResult<Self::Stream<'conn, 'query>>>;
    type Stream<'conn, 'query> = BoxStream<'static, QueryResult<Row>>;
    type Row<'conn, 'query> = Row;
    type Backend = Pg;

    fn load<'conn, 'query, T>(&'conn mut self, source: T) -> Self::LoadFuture<'conn, 'query>
    where
        T: AsQuery + 'query,
        T::Query: QueryFragment<Pg> + QueryId + 'query,
    {
        self.statement(Detached::new(&source.as_query()), |connection, query| {
            // Read to the end: `get_result` drops the stream after one row, and would miss both the
            // commit and a deferred constraint's error.
            Box::pin(async move {
                let rows: Vec<Row> = connection.load(query).await?.try_collect().await?;
                Ok(stream::iter(rows).map(Ok).boxed())
            })
        })
    }

    fn execute_returning_count<'conn, 'query, T>(
        &'conn mut self,
        source: T,
    ) -> Self::ExecuteFuture<'conn, 'query>
    where
        T: QueryFragment<Pg> + QueryId + 'query,
    {
        self.statement(Detached::new(&source), |connection, query| {
            connection.execute_returning_count(query)
        })
    }
}

impl<Changes, Output> UpdateAndFetchResults<Changes, Output> for TenantConnection<AsyncPgConnection>
where
    AsyncPgConnection: UpdateAndFetchResults<Changes, Output>,
    Changes: Identifiable + HasTable + Send,
    Output: Send,
{
    fn update_and_fetch<'conn, 'changes>(
        &'conn mut self,
        changes: Changes,
    ) -> BoxFuture<'changes, QueryResult<Output>>
    where
        Changes: 'changes,
        'conn: 'changes,
    {
        let span = self.scope.span();
        let work = async move {
            let mut lease = self.build_transaction().lease().await?;
            let result = lease.connection().update_and_fetch(changes).await;
            lease.finish(result).await
        };
        work.instrument(span).boxed()
    }
}
