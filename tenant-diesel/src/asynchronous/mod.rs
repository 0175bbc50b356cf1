//! diesel-async.

mod connection;
mod detached;
mod pool;

use diesel::QueryResult;
use diesel::connection::{Instrumentation, TransactionManagerStatus};
use diesel_async::{
    AnsiTransactionManager, AsyncConnection, AsyncPgConnection, RunQueryDsl, SimpleAsyncConnection,
    TransactionManager,
};
use futures_util::future::BoxFuture;
use tenant_core::adapter::Parameter;

use crate::driver::{Driver, Operations};
use crate::statement::{Carrying, Value};

impl Driver for AsyncPgConnection {
    type Outcome<T: Send + 'static> = BoxFuture<'static, QueryResult<T>>;

    fn drive<T: Send + 'static>(
        work: impl Future<Output = QueryResult<T>> + Send + 'static,
    ) -> Self::Outcome<T> {
        Box::pin(work)
    }
}

impl Operations for AsyncPgConnection {
    const BLOCKS: bool = false;
    type Cache = detached::TypeCache;
    type Held = ();

    async fn begin(&mut self, sql: &str) -> QueryResult<()> {
        AnsiTransactionManager::begin_transaction_sql(self, sql).await
    }

    async fn batch(&mut self, sql: &str) -> QueryResult<()> {
        self.batch_execute(sql).await
    }

    async fn values(&mut self, sql: &str, parameters: &[Parameter]) -> QueryResult<Vec<Value>> {
        let query = Carrying::new(diesel::sql_query(sql), parameters);
        query.load(self).await
    }

    fn status(&mut self) -> &mut TransactionManagerStatus {
        AnsiTransactionManager::transaction_manager_status_mut(self)
    }

    fn forget_transaction(&mut self) {
        *self.transaction_state() = AnsiTransactionManager::default();
    }

    fn events(&mut self) -> &mut dyn Instrumentation {
        self.instrumentation()
    }

    fn spawn(cleanup: impl Future<Output = ()> + Send + 'static) {
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(cleanup);
        }
    }
}
