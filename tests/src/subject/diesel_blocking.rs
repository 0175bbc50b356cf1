use std::sync::Arc;

use async_trait::async_trait;
use diesel::connection::{CacheSize, DefaultLoadingMode, LoadConnection};
use diesel::pg::Pg;
use diesel::r2d2::{self, ConnectionManager, CustomizeConnection};
use diesel::{Connection, PgConnection, QueryDsl, QueryResult, RunQueryDsl};
use tenant_core::{Error, Mode, Scope, SqlRunner};
use tenant_diesel::prelude::*;

use super::diesel_queries::{inline_tenant, run_step};
use super::{Adapter, Options, Step, Subject};
use crate::models::{Project, projects};

pub type Pool = r2d2::Pool<ConnectionManager<PgConnection>>;

pub struct Blocking {
    db: TenantDb<PgConnection>,
    pool: Option<Pool>,
}

#[derive(Debug)]
struct Cache(bool);

impl CustomizeConnection<PgConnection, r2d2::Error> for Cache {
    fn on_acquire(&self, connection: &mut PgConnection) -> Result<(), r2d2::Error> {
        if !self.0 {
            connection.set_prepared_statement_cache_size(CacheSize::Disabled);
        }
        Ok(())
    }
}

pub fn pool(url: &str, options: &Options) -> Pool {
    r2d2::Pool::builder()
        .max_size(options.size)
        .connection_timeout(options.wait)
        .test_on_check_out(false)
        .connection_customizer(Box::new(Cache(options.statement_cache)))
        .build_unchecked(ConnectionManager::new(url))
}

async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> QueryResult<T> + Send + 'static,
) -> Result<T, Error> {
    let span = tracing::Span::current();
    let subscriber = tracing::dispatcher::get_default(Clone::clone);
    let work = move || tracing::dispatcher::with_default(&subscriber, || span.in_scope(work));
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result.map_err(TenantErrorExt::into_tenant_error),
        Err(error) => std::panic::resume_unwind(error.into_panic()),
    }
}

impl Blocking {
    pub async fn connect(adapter: Adapter, options: Options) -> Result<Self, Error> {
        off_thread(move || {
            let config = options.config.clone();
            let shared = (adapter == Adapter::R2d2).then(|| pool(&options.url, &options));
            let mut db = match shared.clone() {
                Some(pool) => TenantDb::with_config(pool, config)?,
                None => {
                    let mut connection = PgConnection::establish(&options.url).unwrap();
                    Cache(options.statement_cache)
                        .on_acquire(&mut connection)
                        .unwrap();
                    TenantDb::with_config(connection, config)?
                }
            };
            if let Some(url) = &options.system_url {
                db = db.with_system_pool(pool(url, &options))?;
            }
            Ok(Self { db, pool: shared })
        })
        .await
    }
}

/// Generic over the connection, as applications' functions often are.
fn run<C: LoadConnection<Backend = Pg>>(on: &mut C, step: Step) -> QueryResult<Vec<String>> {
    run_step! { on, step, [],
        Step::Stream(sql) => {
            let rows = diesel::sql_query(sql).load_iter::<Value, DefaultLoadingMode>(on)?;
            rows.map(|row| Ok(row?.value)).collect()
        }
        Step::Transaction(steps) => on.transaction(|on| run_all(on, steps)),
        Step::Ignore(step) => Ok(run(on, *step).unwrap_or_default()),
        Step::Cancel(_, step) => run(on, *step),
    }
}

fn run_all<C>(on: &mut C, steps: Vec<Step>) -> QueryResult<Vec<String>>
where
    C: LoadConnection<Backend = Pg>,
{
    let values = steps.into_iter().map(|step| run(on, step));
    Ok(values.collect::<QueryResult<Vec<_>>>()?.concat())
}

#[async_trait]
impl Subject for Blocking {
    async fn run(&self, scope: Scope, step: Step) -> Result<Vec<String>, Error> {
        let (db, is_pooled) = (self.db.clone(), self.pool.is_some());
        off_thread(move || {
            let mut handle = match scope.is_system() {
                true => db.as_system()?,
                false => db.with_scope(scope),
            };
            // One subject takes the handle's own `transaction`, and the other the trait's.
            match step {
                Step::Transaction(steps) if is_pooled => {
                    handle.transaction(|connection| run_all(connection, steps))
                }
                step => run(&mut handle, step),
            }
        })
        .await
    }

    async fn find(&self, scope: Scope) -> Result<(Vec<String>, String), Error> {
        let mut handle = self.db.with_scope(scope);
        off_thread(move || {
            let query = handle
                .find::<Project>()
                .select(projects::name)
                .order(projects::id);
            Ok((
                query.clone().load(&mut handle)?,
                inline_tenant(&query, handle.scope()),
            ))
        })
        .await
    }

    async fn borrow(&self, sql: &str) -> Option<Vec<String>> {
        let (pool, step) = (self.pool.clone()?, Step::Query(sql.to_owned()));
        let values = off_thread(move || run(&mut *pool.get().unwrap(), step));
        Some(values.await.unwrap())
    }

    fn mode(&self) -> Mode {
        self.db.mode()
    }

    fn runner(&self) -> Arc<dyn SqlRunner> {
        Arc::new(self.db.clone())
    }
}
