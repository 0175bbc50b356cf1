use sea_orm::{DbBackend, DbErr, Statement};
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Connection, Executor, PgPool, Postgres, Row};
use tenant_core::adapter::{Adapter, Parameter};
use tenant_core::{Error, ErrorKind};

use crate::{TenantErrorExt, error, statement};

/// A connection of SeaORM's sqlx pool.
///
/// sqlx's own transaction type is not used: it can send nothing along with its `COMMIT`, and it
/// rolls the whole transaction back when a savepoint's future is dropped.
pub(crate) struct Sqlx(pub(crate) PoolConnection<Postgres>);

impl Adapter for Sqlx {
    type Pool = PgPool;
    type Error = DbErr;

    async fn acquire(pool: &PgPool) -> Result<Self, DbErr> {
        pool.acquire().await.map(Self).map_err(error::acquire)
    }

    async fn begin(&mut self, sql: &str) -> Result<(), DbErr> {
        self.execute(sql).await
    }

    async fn execute(&mut self, sql: &str) -> Result<(), DbErr> {
        let result = self.0.execute(AssertSqlSafe(sql)).await;
        result.map(drop).map_err(error::exec)
    }

    async fn commit(&mut self, sql: &str) -> Result<(), DbErr> {
        self.execute(sql).await
    }

    async fn rollback(&mut self) -> Result<(), DbErr> {
        self.execute("ROLLBACK").await
    }

    async fn values(&mut self, sql: &str, parameters: &[Parameter]) -> Result<Vec<String>, DbErr> {
        let statement = Statement::from_string(DbBackend::Postgres, sql);
        let query = statement::bind(&statement, parameters)?;
        let rows = self.0.fetch_all(query).await.map_err(error::exec)?;
        let values = rows.iter().map(|row| row.try_get(0).map_err(error::exec));
        values.collect()
    }

    fn fast_path_obstacle(&self) -> Option<&'static str> {
        (self.0.cached_statements_size() == 0).then_some(
            "sqlx's statement cache is off, so a pooler could send a statement's two halves to \
             different servers",
        )
    }

    fn discard(self) {
        drop(self.0.detach());
    }

    fn spawn(cleanup: impl Future<Output = ()> + Send + 'static) {
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(cleanup);
        }
    }

    fn wrap(error: Error) -> DbErr {
        error::wrap(error)
    }

    fn kind(error: &DbErr) -> ErrorKind {
        error.tenant_kind().unwrap_or(ErrorKind::Database)
    }
}
